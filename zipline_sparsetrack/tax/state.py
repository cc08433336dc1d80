"""An account's tax state on the day of a trade: its lots, gains and wash sale dates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Lot, sale_order
from zipline_sparsetrack.tax.netting import TaxPosition
from zipline_sparsetrack.tax.wash import WINDOW, Sale, first_free_day

DAYS_A_YEAR = 365
# Over a longer wait for the long-term rate, a gain is likely to change by more than its tax.
MAX_WAIT = pd.Timedelta(days=90)


@dataclass(frozen=True)
class TaxState:
    """A ledger, and what is known of the taxpayer's trades in other accounts."""

    ledger: Ledger
    day: pd.Timestamp  # the first day on which an order can fill
    bought_elsewhere: Mapping[str, pd.Timestamp] = field(default_factory=dict)  # the latest day
    sold_at_a_loss: Mapping[str, pd.Timestamp] = field(default_factory=dict)  # the latest day
    other_gains: float = 0.0  # net, so far this year
    # The year so far, with any loss carried into it. None assumes gains elsewhere for every loss.
    position: TaxPosition | None = None
    days_between_decisions: float = 1  # a real account can be traded again on any day
    possible_gains: float = 0.0  # further ones this year that are not ruled out, for max_gains only

    @cached_property
    def lots(self) -> dict[str, list[Lot]]:
        return self.ledger.open_lots()

    @cached_property
    def gains_this_year(self) -> float:
        """The net gain realised so far, of both terms."""
        own = (sale.gain for sale in self.ledger.sales() if sale.sold.year == self.day.year)
        return self.other_gains + sum(own)

    @cached_property
    def not_before(self) -> dict[str, pd.Timestamp]:
        """The stocks whose purchase would wash a loss, with the first day on which it would not."""
        latest = dict(self.sold_at_a_loss)
        for sale in self.ledger.sales():
            if sale.loss > sale.disallowed:
                latest[sale.symbol] = max(sale.sold, latest.get(sale.symbol, sale.sold))
        free = {symbol: first_free_day(sold) for symbol, sold in latest.items()}
        return {symbol: day for symbol, day in sorted(free.items()) if day > self.day}

    @property
    def recently_traded(self) -> set[str]:
        """The stocks sold at a loss, or bought in another account, within the wash sale window."""
        return {*self.not_before, *filter(self.was_bought_elsewhere, self.bought_elsewhere)}

    def basis(self, symbol: str) -> float:
        """Return the basis of all of a stock's lots."""
        return sum(lot.basis for lot in self.lots.get(symbol, ()))

    def in_sale_order(self, symbol: str, price: float) -> list[Lot]:
        """Return a stock's lots in the order that a sale at this price takes them."""
        ledger = self.ledger
        return sale_order(
            self.lots.get(symbol, ()), price, self.day, ledger.lot_method, ledger.rates
        )

    def marginal_share(self, further_gains: float = 0.0) -> float:
        """Return ``TaxPosition.marginal_share`` once these gains are realised too."""
        return self.position.plus(further_gains, 0.0).marginal_share if self.position else 1.0

    def days_to_wait(self, lot: Lot, price: float) -> float | None:
        """Return the days until a lot's gain can be taken at the lower rate, if that is soon."""
        rates, step = self.ledger.rates, self.days_between_decisions
        if price <= lot.cost or rates.short <= rates.long or lot.is_long(self.day):
            return None
        wait = lot.long_term_from - self.day
        return step * math.ceil(wait.days / step) if wait <= MAX_WAIT else None

    def recent_lots(self, symbol: str) -> list[Lot]:
        """Return the lots that were bought recently enough to wash a loss taken now."""
        first = self.day - WINDOW
        return [lot for lot in self.lots.get(symbol, ()) if lot.acquired >= first]

    def was_bought_elsewhere(self, symbol: str) -> bool:
        """Tell whether a purchase outside the ledger would wash a loss taken now."""
        return (
            symbol in self.bought_elsewhere and self.day - self.bought_elsewhere[symbol] <= WINDOW
        )

    def sales_of(self, orders: pd.Series, prices: pd.Series, costs: TradingCosts) -> list[Sale]:
        """Return the lots that these orders would sell at these prices. Nothing is changed."""
        trial = self.ledger.without_history()
        for symbol, shares in orders[orders < 0].items():
            value = -shares * prices[symbol]
            trial.sell(self.day, symbol, -shares, value - costs.commission(shares, value))
        return trial.sales()


def foreign_tax_warnings(calendar: str) -> list[str]:
    """Return a warning unless ``calendar`` is the canonical name of the US exchanges' calendar."""
    if calendar == "XNYS":
        return []
    return [
        f"Taxes follow US federal rules only, and {calendar} is not a US exchange. Other countries "
        "match lots and defer losses differently."
    ]
