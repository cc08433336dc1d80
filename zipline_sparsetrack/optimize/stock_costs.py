"""What an order in each stock costs on one day. Every planned cost comes from here."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

# The message and the remedy for a missing value in each column of ``liquidity_table``.
_MISSING = {
    "half_spread": ("half_spread has no value for {}", "Add it"),
    "impact": ("impact needs a recent volume, and there is none for {}", "Add volumes"),
}


@dataclass(frozen=True)
class StockCosts:
    """Costs as arrays over some stocks. A trade is given by its value, whose sign does not matter.

    A trade of value ``x`` loses ``half_spreads + impacts * min(x, daily_limits) ** power`` of it.
    """

    stated: TradingCosts
    prices: Floats  # of one share
    half_spreads: Floats
    impacts: Floats
    daily_limits: Floats  # Zipline fills a larger order over several days, each at this impact
    margin: float = 0.0  # how far limit prices are from the close

    @classmethod
    def of(
        cls,
        stated: TradingCosts,
        liquidity: pd.DataFrame | None,
        prices: pd.Series,
        margin: float = 0.0,
    ) -> "StockCosts":
        """Return the costs of the stocks in ``prices``, from the day's ``liquidity_table``.

        A stock that lacks a value there gets the highest of any stock, which is the safe side.
        """
        closes = np.nan_to_num(prices.to_numpy(float), nan=np.inf)  # no price, so no order

        def column(name: str, default: float) -> Floats:
            if liquidity is None or name not in liquidity:
                return np.full(len(closes), default)
            return liquidity[name].reindex(prices.index).fillna(liquidity[name].max()).to_numpy()

        spreads = (
            column("half_spread", stated.common_spread) + stated.half_spread_per_share / closes
        )
        return cls(stated, closes, spreads, column("impact", 0.0), column("limit", np.inf), margin)

    @property
    def power(self) -> float:
        """The exponent of the impact: that of ``VolumeShareSlippage``, or the square root."""
        return 2.0 if self.stated.price_impact else 0.5

    @property
    def commission_rates(self) -> Floats:
        """The commission on each further unit of value, once an order is past any minimum."""
        return self.stated.per_value + self.stated.per_share / self.prices

    @property
    def base_rates(self) -> Floats:
        """The cost of each unit of value in the smallest order, beyond its least commission."""
        is_past_minimum = self.stated.minimum <= self.stated.per_order
        return self.half_spreads + self.commission_rates * is_past_minimum

    def take(self, names: Names) -> "StockCosts":
        """Return the costs of only ``names``."""
        prices, spreads = self.prices[names], self.half_spreads[names]
        impacts, limits = self.impacts[names], self.daily_limits[names]
        return StockCosts(self.stated, prices, spreads, impacts, limits, self.margin)

    def commissions(self, trades: Floats) -> Floats:
        """Return the commission of each trade, at its limit price if there is one."""
        shares = np.maximum(abs(trades) / self.prices, np.finfo(float).tiny) * (trades != 0)
        return self.stated.commission(shares, trades * (1 + self.margin))

    def impact_rates(self, trades: Floats) -> Floats:
        """Return the fraction of each trade that its impact loses."""
        return self.impacts * np.minimum(abs(trades), self.daily_limits) ** self.power

    def slippage_rates(self, trades: Floats) -> Floats:
        """Return the fraction of each trade that it loses against the close."""
        return (self.half_spreads + self.impact_rates(trades)).clip(self.margin, 1.0)

    def variable(self, trades: Floats) -> Floats:
        """Return each trade's cost beyond the commission that even the smallest order has."""
        return self.each(trades) - self.stated.least_commission * (trades != 0)

    def each(self, trades: Floats) -> Floats:
        """Return each trade's commission and slippage."""
        return self.commissions(trades) + abs(trades) * self.slippage_rates(trades)

    def total(self, trades: Floats) -> float:
        """Return the commission and slippage of all the trades."""
        return float(self.each(trades).sum())

    def at_closes(self) -> "StockCosts":
        """Return the costs that are expected, and not the most that limit orders allow."""
        return replace(self, margin=0.0)


def daily_volatilities(returns: pd.DataFrame, periods_per_year: float) -> pd.Series:
    """Return each stock's daily standard deviation over the last year of the ``returns``."""
    last_year = returns.tail(max(round(periods_per_year), 2))
    return last_year.std() * np.sqrt(periods_per_year / SESSIONS_A_YEAR)


def liquidity_table(
    costs: TradingCosts,
    half_spreads: pd.Series | None,
    traded_values: pd.Series | None,
    volatilities: pd.Series | None,
) -> pd.DataFrame | None:
    """Return by symbol what the slippage depends on, or None if that is the same for all stocks.

    ``traded_values`` are the average daily volumes in money, which a split does not change.
    """
    columns = {}
    # Spreads that were given are not used if the algorithm's own slippage model overrules them.
    if half_spreads is not None and costs.spreads_by_stock is not None:
        if len(wrong := half_spreads[(half_spreads < 0) | (half_spreads > 1)]):
            raise DataError(
                "half_spread: expected a fraction from 0 to 1 (5 basis points are 0.0005) for "
                f"{wrong.index[0]}, got {wrong.iloc[0]:g}. Correct it."
            )
        columns["half_spread"] = half_spreads
    if traded_values is not None:
        traded = traded_values.where(traded_values > 0)
        if costs.price_impact:
            # ``ingest`` stores an unknown volume as a huge one, for which Zipline charges nothing.
            columns["impact"] = (costs.price_impact / traded**2).fillna(0.0)
            columns["limit"] = (costs.volume_limit * traded).fillna(np.inf)
        elif volatilities is not None:
            # A stock that was listed today has no volatility yet.
            typical = volatilities.reindex(traded.index).fillna(volatilities.median())
            columns["impact"] = costs.impact * typical / np.sqrt(traded)
    return pd.DataFrame(columns, dtype=float) if columns else None


def check_liquidity(liquidity: pd.DataFrame | None, symbols: pd.Index) -> Iterator[Finding]:
    """Refuse a cost that is known for none of ``symbols``, and warn of those that lack it."""
    for name, (fault, remedy) in _MISSING.items():
        if liquidity is None or name not in liquidity:
            continue
        unknown = tuple(symbols.difference(liquidity[name].dropna().index))
        if len(unknown) == len(symbols) > 0:
            raise DataError(f"{fault.format('any of the stocks')}. {remedy}, or drop {name}.")
        if unknown:
            text = (
                f"{fault.format(abbreviate(unknown))}, so the highest cost of any stock is assumed "
                f"there. {remedy}."
            )
            yield Finding("warning", "costs", text, unknown)
