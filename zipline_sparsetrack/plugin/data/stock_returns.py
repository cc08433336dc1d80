"""Every stock's daily total return, and index weights that drift with those returns."""

from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap

_LOOKBACK = 63  # sessions before a year in which a stock's last close is looked for


class StockReturns:
    """Daily arrays in the order of ``symbols``. A day's values do not depend on later days.

    A year is read at once, which is far quicker than reading day by day.
    """

    def __init__(self, daily_reader: Any, stocks: SymbolMap, actions: CorporateActions) -> None:
        assets = list(stocks.assets.values())
        self.symbols = pd.Index(stocks.assets)
        self.sids = pd.Index([asset.sid for asset in assets])
        self._end_dates = np.array([asset.end_date.value for asset in assets])
        self._reader, self._actions = daily_reader, actions
        self._year, self._rows = 0, dict[pd.Timestamp, int]()
        self._closes = self._returns = np.zeros((0, len(assets)))

    def on(self, day: pd.Timestamp) -> Floats:
        """Return the day's total returns, with 0 where there is no close."""
        row = self._row(day)
        return self._returns[row]

    def closes(self, day: pd.Timestamp) -> Floats:
        """Return the latest closes, with 0 where there is none."""
        row = self._row(day)
        return self._closes[row]

    def is_listed(self, day: pd.Timestamp) -> Any:
        """Tell which stocks have not yet been delisted."""
        return self._end_dates >= day.value

    def _row(self, day: pd.Timestamp) -> int:
        """Return a day's row in the arrays, after replacing them if they are another year's."""
        if day.year != self._year:
            self._read(day.year)
        return self._rows[day]

    def _read(self, year: int) -> None:
        sessions = self._reader.sessions
        first, end = sessions.year.searchsorted([year, year + 1])
        days = sessions[max(first - _LOOKBACK, 0) : end]
        (closes,) = self._reader.load_raw_arrays(["close"], days[0], days[-1], self.sids)
        ratios = self._actions.ratio_table(days, self.sids)
        # This is what one share of the first day has grown to, with its splits and dividends.
        levels = pd.DataFrame(closes / ratios.cumprod(axis=0)).ffill()
        self._returns = (levels / levels.shift() - 1).fillna(0.0).to_numpy().copy("C")
        self._closes = pd.DataFrame(closes).ffill().fillna(0.0).to_numpy().copy("C")
        self._year, self._rows = year, {day: row for row, day in enumerate(days)}


class DriftingIndex:
    """Weights that are bought at a close and held. A delisted stock's weight goes to the others."""

    def __init__(self, returns: StockReturns) -> None:
        self._returns = returns
        self._weights = np.zeros(len(returns.symbols))

    def set_weights(self, weights: pd.Series) -> None:
        """Replace the weights at the close of the last day that ``advance`` was called for."""
        self._weights = weights.reindex(self._returns.symbols, fill_value=0.0).to_numpy(float)

    def opening_weights(self, day: pd.Timestamp) -> Floats:
        """Return the weights with which a day begins."""
        weights = self._weights * self._returns.is_listed(day)
        return weights / (weights.sum() or 1.0)

    def advance(self, day: pd.Timestamp) -> float:
        """Let the weights drift for a day, and return its return. Call this on every session."""
        opening, returns = self.opening_weights(day), self._returns.on(day)
        self._weights = opening * (1 + returns)
        return float(opening @ returns)
