"""What today's orders mean for tax: the lots to sell, the gains, and what not to buy yet."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.tax.ledger import realized_table
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.tax.wash import first_free_day
from zipline_sparsetrack.trading.waiting import Wait
from zipline_sparsetrack.trading.wash_guard import Classes, first_safe_days


@dataclass(frozen=True, eq=False)
class TaxOutcome:
    """The tax side of an order list, if every order fills at its price on ``day``.

    Attributes:
        lots: The lots to sell, in the columns of ``match_lots(...).realized``.
        short: The orders' net short-term gain.
        long: Their net long-term gain.
        tax: What those add to the year's tax. If ``carried_forward`` is None, it is at the two
            rates, and a figure below zero needs other gains to offset.
        gains_this_year: The net gain of the year, with these orders.
        not_before: The stocks whose purchase would wash a loss, with the first safe day.
        day: The first day on which the orders can fill. If they fill later, so do those dates.
        carried_forward: The loss left for next year, or None if no loss is carried forward and
            the year's gains are neither stated nor a net loss.
        long_term_from: The stocks whose sale is deferred until a lot turns long-term, with the
            first day on which it has.

    Examples:
        This withdraws 10,000 from a simulated account.

        >>> from zipline_sparsetrack import rebalance
        >>> result = rebalance(
        ...     "bundles/example", "examples/lots.csv", cash=-10_000, k=10, window=250,
        ...     tax_short=0.35, tax_long=0.15,
        ... )
        >>> list(result.taxes.lots.columns)
        ['symbol', 'shares', 'acquired', 'sold', 'proceeds', 'basis', 'disallowed', 'gain', 'term']
    """

    lots: pd.DataFrame
    short: float
    long: float
    tax: float
    gains_this_year: float
    not_before: pd.Series
    day: pd.Timestamp
    carried_forward: float | None = None
    long_term_from: pd.Series = field(default_factory=lambda: pd.Series(dtype="datetime64[ns]"))


def tax_outcome(
    tax: TaxState,
    shares: pd.Series,
    prices: pd.Series,
    costs: TradingCosts,
    classes: Classes,
    waits: Sequence[Wait] = (),
) -> TaxOutcome:
    """Enter the orders in a copy of the account's ledger."""
    lots = realized_table(tax.sales_of(shares, prices, costs))
    short, long = (float(lots.gain[lots.term == term].sum()) for term in ("short", "long"))
    days = tax.not_before | dict.fromkeys(lots.symbol[lots.gain < 0], first_free_day(tax.day))
    rates, before = tax.ledger.rates, tax.position
    added, carried = rates.short * short + rates.long * long, None
    if before is not None:
        after = before.plus(short, long)
        added, carried = after.tax(rates) - before.tax(rates), after.carried
    first_days = {wait.symbol: wait.day for wait in reversed(waits) if wait.is_deferred}
    return TaxOutcome(
        lots,
        short,
        long,
        added,
        tax.gains_this_year + short + long,
        first_safe_days(days, classes),
        tax.day,
        carried,
        pd.Series(first_days, dtype="datetime64[ns]").sort_values(),
    )
