"""The sales that a decision defers until their lots are long-term, and those that it does not."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.trading.taxes import TaxPlan

_MIN_SAVING = 50.0  # less tax than this is not worth another run, or a warning
_SOON = pd.Timedelta(days=30)  # a sale this shortly before the long-term rate is warned of


@dataclass(frozen=True)
class Wait:
    """Shares of one stock that are long-term from ``day``, and the tax that waiting saves."""

    symbol: str
    shares: float
    day: pd.Timestamp
    saving: float
    is_deferred: bool  # or else the shares are sold today all the same


def find_waits(tax: TaxPlan, orders: pd.Series, prices: pd.Series) -> tuple[Wait, ...]:
    """Return the deferred and the early sales whose tax matters, the earliest first."""
    sold = planned = tax.early_sales(orders, prices)
    if tax.long_term_orders is not None:
        planned = tax.early_sales(tax.long_term_orders, prices)
    soon = sold[sold.index.get_level_values("day") <= tax.state.day + _SOON]
    rates = tax.state.ledger.rates
    rate = tax.marginal_share * (rates.short - rates.long)
    waits = [
        Wait(symbol, round(shares, 4), day, rate * gain, is_deferred)
        for is_deferred, lots in ((True, planned.sub(sold, fill_value=0.0)), (False, soon))
        for (symbol, day), shares, gain in lots.itertuples()
        if rate * gain >= _MIN_SAVING
    ]
    return tuple(sorted(waits, key=lambda wait: wait.day))


def waiting_findings(waits: tuple[Wait, ...]) -> Iterator[Finding]:
    """Say when to come back for each deferred sale, and what each early sale costs."""
    for wait in waits:
        shares, day = f"{wait.shares:,.10g} shares of {wait.symbol}", f"{wait.day:%Y-%m-%d}"
        if wait.is_deferred:
            text = (
                f"Come back on {day}. The sale of {shares} is deferred until they are long-term, "
                f"which saves about {wait.saving:,.0f} of tax. Until then the account tracks less "
                "closely."
            )
        else:
            text = (
                f"{shares} are sold before they turn long-term on {day}, for about "
                f"{wait.saving:,.0f} more tax. The risk of waiting, a limit or the cash needed "
                f"outweighs that. To wait all the same, add --keep {wait.symbol}."
            )
        # A deferred sale needs nothing today, and its day is shown with the taxes.
        if wait.is_deferred:
            yield Finding("note", "long-term", text, (wait.symbol,))
        else:
            yield Finding("warning", "early-sale", text, (wait.symbol,))
