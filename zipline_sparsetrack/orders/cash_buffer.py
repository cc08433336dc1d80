"""The cash that the orders leave uninvested, which is set aside before the decision."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from zipline_sparsetrack.errors import DataError, MandateError
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision

Decide = Callable[[Account], Decision | None]


def buffer_amount(cash_buffer: float, value: float) -> float:
    """Return the buffer in money. Below 1, ``cash_buffer`` is a fraction of the account's value."""
    return cash_buffer * max(value, 0.0) if cash_buffer < 1 else float(cash_buffer)


def decide_with_buffer(decide: Decide, account: Account, buffer: float) -> Decision | None:
    """Return a decision that leaves ``buffer`` in cash, or None where everything must be sold.

    A buffer that is short never starts a trade. It is refilled on a day that has sales anyway, by
    no more than those sales raise. The decision's account has all its cash.
    """
    present = min(buffer, max(account.cash, 0.0))
    try:
        decision = _decide_without(decide, account, present)
    except (DataError, MandateError) as error:
        # Where the buffer is most of the money, it is the likely cause.
        if present <= max(account.tradable.value, 0.0) / 2:
            raise
        raise MandateError(
            f"cash_buffer sets aside {present:,.2f} of the {account.tradable.value:,.2f} that may "
            "be traded, which leaves too little to invest. Lower it, or add cash."
        ) from error
    if decision is None or present == buffer:
        return decision
    sold = decision.orders[decision.orders < 0]
    if sold.empty:
        return decision
    refilled = min(buffer, present - float(sold @ account.prices[sold.index]))
    if decision.account.cash >= refilled:
        return decision
    # After a withdrawal of nearly everything, there may be no room for a buffer.
    with suppress(DataError, MandateError):
        fuller = _decide_without(decide, account, refilled)
        # A refill is not worth a wash sale, or gains past their cap.
        if fuller is not None and len(fuller.warnings) <= len(decision.warnings):
            return fuller
    return decision


def _decide_without(decide: Decide, account: Account, reserve: float) -> Decision | None:
    decision = decide(replace(account, cash=account.cash - reserve))
    if decision is None:
        return None
    after = decision.account
    return replace(decision, account=replace(after, cash=after.cash + reserve))
