"""Why each order is in the list, in a few words."""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision
from zipline_sparsetrack.trading.snapshot import Exclusion


def order_reasons(
    shares: pd.Series,
    decision: Decision | None,
    before: Account,
    gains: pd.Series,
    view: MarketView,
) -> list[str]:
    """Return a reason for each order of signed ``shares``, with the gain that a sale realises."""
    if decision is None:
        reasons = dict.fromkeys(shares.index, "sold to pay for the withdrawal")
    else:
        reasons = dict(_decision_reasons(decision, before, gains, view))
    for symbol, gain in gains.items():
        result = "harvests a loss" if gain < 0 else "realises a gain"
        reasons[symbol] += f"; {result} of {abs(gain):,.0f}"
    return [reasons[symbol] for symbol in shares.index]


def _decision_reasons(
    decision: Decision, before: Account, gains: pd.Series, view: MarketView
) -> Iterator[tuple[str, str]]:
    old, new = before.tradable.values, decision.account.tradable.values
    # Weights are of the account's value before a withdrawal, but after a deposit.
    old = old / (old.sum() + max(before.cash, 0))
    new = new / decision.account.tradable.value
    new_name, dropped_name = _reasons_of_choice(decision.model.universe)
    for symbol, shares in decision.orders.items():
        was, now = old.get(symbol, 0.0), new.get(symbol, 0.0)
        if symbol in decision.left_out:
            why = _why_left_out(symbol, decision.left_out[symbol], view)
            is_partial = now > 0 and view.settings.max_participation is not None
            yield (
                symbol,
                why + "; max_participation leaves the rest for another day" * bool(is_partial),
            )
            continue
        if shares > 0 and was:
            why = "topped up"
        elif shares > 0:
            why = "named in include" if symbol in view.settings.include else new_name
        elif not now and before.cash < 0:
            why = "dropped, to raise cash"
        elif not now:
            why = "replaced" if gains.get(symbol, 0) < 0 else dropped_name
        elif was > (view.settings.max_weight or 1):
            why = "above max_weight"
        else:
            why = "trimmed" if before.cash >= 0 else "trimmed, to raise cash"
        yield symbol, f"{why}: {was:.1%} to {now:.1%}"


def _reasons_of_choice(universe: Universe) -> tuple[str, str]:
    """Return why a stock is chosen, and why one is dropped.

    The stocks are chosen together, so no one constraint can be named as the cause.
    """
    within = " within the constraints" if universe.constraints else ""
    if universe.alpha is not None:
        return f"new, for alpha or tracking{within}", f"others give more alpha for the risk{within}"
    return f"new, to track the index{within}", f"others track better{within}"


def _why_left_out(symbol: str, reason: str, view: MarketView) -> str:
    if reason is not Exclusion.NOT_IN_UNIVERSE:
        return str(reason)
    if symbol in view.settings.exclude:
        return "excluded"
    members = view.market.members
    if members is not None and symbol in members and members[symbol][: view.day].any():
        return "no longer in the index"
    return "not in the index"
