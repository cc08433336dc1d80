"""Today's decision for a real account: around its cash buffer, and beside its household."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.errors import DataError, MandateError
from zipline_sparsetrack.orders.cash_flow import buffer_amount, decide_with_buffer
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, max_idle_cash
from zipline_sparsetrack.trading.decision import Decision, decide
from zipline_sparsetrack.trading.snapshot import Snapshot


def decide_for(
    prepared: PreparedAccount, request: RebalanceRequest, view: MarketView
) -> Decision | None:
    """Return ``decide_today`` with the request's cash buffer set aside."""
    account = prepared.account
    buffer = buffer_amount(request.cash_buffer, account.value)
    return decide_with_buffer(partial(decide_today, view, request.settings), account, buffer)


def decide_today(view: MarketView, settings: Settings, account: Account) -> Decision | None:
    """Return the decision, or None if a withdrawal leaves the account with no portfolio."""
    free, costs = account.tradable, settings.trading_costs
    values = free.values[free.worth_selling(costs)]
    fees = free.commission(free.shares[values.index], costs)
    proceeds = values.sum() * (1 - account.margin) - fees
    left = account.cash + proceeds
    if account.cash <= 0 and (left < 0 or values.empty):
        raise DataError(
            f"Nothing is left to invest: selling every stock that may be traded would raise "
            f"{proceeds:,.2f} after costs, and the cash is {account.cash:,.2f}. Change --cash."
        )
    if account.side < 0 and free.values.empty:  # Nothing can be sold, or may be bought.
        return None
    # The risk of a holding that may stay must be known, whether or not it is a member.
    held, recently_traded = account.values.index, set(account.no_buy)
    if account.tax is not None and settings.plans_for_tax:
        recently_traded = account.tax.recently_traded
    elif not (settings.may_defer_sales or account.side):
        held = held.intersection(list(account.untraded))
    if account.others is not None:
        held, recently_traded = held.union(account.others.index), recently_traded | account.avoided
    snapshot = view.snapshot(view.day, settings, held, recently_traded)
    try:
        return _with_few_overlaps(partial(_within_own_cap, snapshot, settings), account)
    except MandateError:
        # This is the smallest account that can hold one share of each present holding by itself.
        smallest = (free.prices * free.steps)[values.index].max() / (settings.max_weight or 1)
        if account.cash < 0 and left <= max(max_idle_cash(values.sum(), costs), smallest):
            return None
        raise


def _within_own_cap(snapshot: Snapshot, settings: Settings, account: Account) -> Decision:
    """Decide for the household, unless that breaks the account's own ``max_tracking_error``."""
    if account.others is None or (cap := settings.max_tracking_error) is None:
        return decide(snapshot, account, settings)
    if snapshot.universe.alpha is None:
        decision = decide(snapshot, account, replace(settings, max_tracking_error=None))
        if decision.portfolio.tracking_error <= cap:
            return decision
    return decide(snapshot, replace(account, others=None), settings)


def _with_few_overlaps(decide_one: Callable[[Account], Decision], account: Account) -> Decision:
    """Buy what another account holds only if the limits cannot be met without it.

    Each such stock is then given up again if another can take its place.
    """
    try:
        return decide_one(account)
    except MandateError:
        if not account.avoided:
            raise

    def bought(decision: Decision) -> frozenset[str]:
        return frozenset(decision.orders.index[decision.orders > 0])

    best = decide_one(replace(account, avoided=frozenset()))
    for symbol in sorted(bought(best) & account.avoided):
        if symbol in bought(best):
            with suppress(MandateError):
                avoided = account.avoided - bought(best) | {symbol}
                trial = decide_one(replace(account, avoided=avoided))
                best = trial if len(bought(trial)) >= len(bought(best)) else best
    if not (overlaps := tuple(sorted(bought(best) & account.avoided))):
        return best
    text = f"The limits need {abbreviate(overlaps)}, which another account holds too."
    return replace(best, findings=(*best.findings, Finding("note", "overlap", text, overlaps)))
