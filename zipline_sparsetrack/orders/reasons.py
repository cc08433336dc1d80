"""Why each order is in the list, in a few words."""

import pandas as pd

from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import NOT_OFFERED, Decision

WITHDRAWAL = "sold to pay for the withdrawal"
_BETTERED = "others track better"


def order_reasons(decision: Decision, before: Account, view: MarketView) -> list[str]:
    """Return a reason for each of the decision's orders."""
    settings, left_out = view.settings, decision.portfolio.left_out
    old, new = before.tradable.values, decision.account.tradable.values
    # Weights are of the money that is there, before a withdrawal but after a deposit.
    old = old / (old.sum() + max(before.cash, 0))
    new = new / decision.account.tradable.value
    reasons = []
    for symbol, shares in decision.orders.items():
        was, now = old.get(symbol, 0.0), new.get(symbol, 0.0)
        if symbol in left_out:
            reasons.append(_why_barred(symbol, left_out[symbol], view))
            continue
        if shares > 0 and was:
            why = "topped up"
        elif shares > 0:
            why = "named in include" if symbol in settings.include else "new, to track the index"
        elif not now:
            why = _BETTERED if before.cash >= 0 else "dropped, to raise cash"
        elif was > (settings.max_weight or 1):
            why = "above max_weight"
        else:
            why = "trimmed" if before.cash >= 0 else "trimmed, to raise cash"
        reasons.append(f"{why}: {was:.1%} to {now:.1%}")
    return reasons


def with_gains(orders: pd.DataFrame, lots: pd.DataFrame) -> list[str]:
    """Return the orders' reasons, with the gain or loss that each sale realises."""
    gains, reasons = lots.groupby("symbol").gain.sum(), []
    for symbol, reason in zip(orders.symbol, orders.reason, strict=True):
        if symbol not in gains:
            reasons.append(reason)
        elif gains[symbol] < 0:
            reason = reason.replace(_BETTERED, "replaced")
            reasons.append(f"{reason}; harvests a loss of {-gains[symbol]:,.0f}")
        else:
            reasons.append(f"{reason}; realises a gain of {gains[symbol]:,.0f}")
    return reasons


def _why_barred(symbol: str, reason: str, view: MarketView) -> str:
    if reason != NOT_OFFERED:
        return reason
    if symbol in view.settings.exclude:
        return "excluded"
    members = view.market.members
    if members is not None and symbol in members and members[symbol][: view.day].any():
        return "no longer in the index"
    return "not in the index"
