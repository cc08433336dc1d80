"""An account's cash: the buffer that stays uninvested, and the flow from export to last fill.

The buffer is set aside before the decision. The flow's amounts add up to the cent.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.errors import DataError, MandateError
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision

SMALL_DEPOSIT = 100.0  # a smaller one cannot be told from the cash that any account has left over


Decide = Callable[[Account], Decision | None]


@dataclass(frozen=True)
class CashFlow:
    """Where the cash comes from and where it goes, if every order fills at its price.

    Attributes:
        exported: The cash in the broker's export.
        correction: What the reconciliation added to that, as for cash in another currency.
        deposit: The ``cash`` option. A withdrawal is negative.
        sales: The sum of the sales' values.
        purchases: The sum of the purchases' values.
        fees: The fees of all the orders.
        left: The cash at the end.
        buffer: The ``cash_buffer`` that was asked for, in money.

    Examples:
        >>> from zipline_sparsetrack import rebalance
        >>> flow = rebalance("bundles/example", cash=80_000, k=10, window=250).cash_flow
        >>> print(f"{flow.deposit:.0f} in, {flow.fees:.0f} in fees")
        80000 in, 50 in fees
    """

    exported: float
    correction: float
    deposit: float
    sales: float
    purchases: float
    fees: float
    left: float
    buffer: float

    def terms(self) -> dict[str, float]:
        """Return the signed amounts that add up to ``left``, by name."""
        terms = {
            "in the export": self.exported,
            "corrected for currency": self.correction,
            "withdrawal" if self.deposit < 0 else "deposit": self.deposit,
            "sales": self.sales,
            "purchases": -self.purchases,
            "fees": -self.fees,
        }
        # Each order's value is rounded to the cent, and the cash that is left is not.
        terms["rounding"] = round(self.left - sum(terms.values()), 2)
        only_if_any = ("corrected for currency", "deposit", "rounding")
        return {name: amount for name, amount in terms.items() if amount or name not in only_if_any}


def cash_flow(
    orders: pd.DataFrame,
    *,
    exported: float,
    deposit: float,
    before: float,
    fees: float,
    left: float,
    buffer: float,
) -> CashFlow:
    """Return the flow of ``orders``, which take the reconciled cash from ``before`` to ``left``."""
    sales, purchases = (orders.value[orders.side == side].sum() for side in ("sell", "buy"))
    correction = before - deposit - exported
    amounts = (exported, correction, deposit, sales, purchases, fees, left, buffer)
    # Adding zero turns -0.0 into 0.0.
    return CashFlow(*(round(float(amount), 2) + 0.0 for amount in amounts))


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
