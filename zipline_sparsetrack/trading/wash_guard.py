"""Which trades would cause a wash sale, so that a decision can rule them out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.tax.state import TaxState

# A lot with a smaller gain than this could be at a loss by the time that an order fills.
NEAR_LOSS = 0.05

Classes = Mapping[str, list[str]]  # symbol -> the other share classes of its company


def with_other_classes(symbols: Collection[str], classes: Classes) -> frozenset[str]:
    """Return some stocks, and the other share classes of their companies."""
    return frozenset(symbols).union(*(classes.get(symbol, ()) for symbol in symbols))


def first_safe_days(days: Mapping[str, pd.Timestamp], classes: Classes) -> pd.Series:
    """Return the days before which stocks must not be bought, with those of their other classes."""
    every = dict(days)
    for symbol, day in days.items():
        every |= {other: max(day, every.get(other, day)) for other in classes.get(symbol, ())}
    return pd.Series(every, dtype="datetime64[ns]").sort_index()


@dataclass(frozen=True)
class WashGuard:
    """The stocks that must not be bought or sold today."""

    no_buy: frozenset[str]
    no_part_sale: frozenset[str]  # selling the whole holding leaves no share to take the loss
    no_sale: frozenset[str]

    @classmethod
    def of(cls, tax: TaxState, prices: pd.Series, classes: Classes) -> "WashGuard":
        no_buy, no_part_sale, no_sale = {*with_other_classes(tax.not_before, classes)}, set(), set()
        for symbol, lots in tax.lots.items():
            price, others = prices.get(symbol, np.inf), classes.get(symbol, [])
            losing = {lot.purchase for lot in lots if lot.cost * (1 + NEAR_LOSS) > price}
            if not losing:
                continue
            no_buy.update(others)  # the loss may be taken today
            recent = {lot.purchase for lot in tax.recent_lots(symbol)}
            if recent and len(recent | losing) > 1:  # a purchase cannot wash its own loss
                no_part_sale.add(symbol)
            outside = any(map(tax.was_bought_elsewhere, [symbol, *others]))
            if outside or any(map(tax.recent_lots, others)):
                no_sale.add(symbol)
        return cls(frozenset(no_buy), frozenset(no_part_sale), frozenset(no_sale))

    def without_sales(self) -> "WashGuard":
        """Return only the restrictions on purchases."""
        return WashGuard(self.no_buy, frozenset(), frozenset())

    def limit(self, limits: Limits, symbols: pd.Index) -> Limits:
        """Return tighter limits. Where the mandate demands a trade, the mandate comes first."""
        holdings = limits.holdings.clip(limits.lower, limits.upper)
        staying = symbols.isin(self.no_sale) & (limits.holdings > 0) & (limits.upper > 0)
        not_sold = symbols.isin(self.no_part_sale) | staying
        return replace(
            limits,
            lower=np.where(not_sold, holdings, limits.lower),
            upper=np.where(symbols.isin(self.no_buy), holdings, limits.upper),
            required=limits.required | staying,
        )
