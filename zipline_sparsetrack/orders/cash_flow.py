"""An account's cash from the export to the last fill, in amounts that add up to the cent."""

from dataclasses import dataclass

import pandas as pd

SMALL_DEPOSIT = 100.0  # a smaller one cannot be told from the cash that any account has left over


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
    fee: float,
    left: float,
    buffer: float,
) -> CashFlow:
    """Return the flow of ``orders``, which take the reconciled cash from ``before`` to ``left``."""
    sales, purchases = (orders.value[orders.side == side].sum() for side in ("sell", "buy"))
    correction, fees = before - deposit - exported, fee * len(orders)
    amounts = (exported, correction, deposit, sales, purchases, fees, left, buffer)
    # Adding zero turns -0.0 into 0.0.
    return CashFlow(*(round(float(amount), 2) + 0.0 for amount in amounts))
