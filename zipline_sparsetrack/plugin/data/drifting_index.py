"""Every stock's daily total return, and a basket of weights that drifts with them."""

from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.plugin._compat.internals import daily_reader
from zipline_sparsetrack.plugin.data.corporate_actions import CorporateActions
from zipline_sparsetrack.plugin.data.index_data import IndexData

_LOOKBACK = 63  # sessions before a year in which a stock's last close is looked for


class StockReturns:
    """Arrays over the catalog's stocks. A day's values owe nothing to later days.

    A year is read at once, which is far quicker than reading day by day.
    """

    def __init__(self, context: Any, catalog: IndexData, actions: CorporateActions) -> None:
        assets = list(catalog.listing.assets.values())
        self.symbols = pd.Index(catalog.listing.assets)
        self._sids = pd.Index([asset.sid for asset in assets])
        self._ends = np.array([asset.end_date.value for asset in assets])
        self._reader, self.actions = daily_reader(context.data_portal), actions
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

    def listed(self, day: pd.Timestamp) -> Any:
        """Tell which stocks have not yet been delisted."""
        return self._ends >= day.value

    def _row(self, day: pd.Timestamp) -> int:
        if day.year != self._year:
            self._read(day.year)
        return self._rows[day]

    def _read(self, year: int) -> None:
        sessions = self._reader.sessions
        first, end = sessions.year.searchsorted([year, year + 1])
        days = sessions[max(first - _LOOKBACK, 0) : end]
        (closes,) = self._reader.load_raw_arrays(["close"], days[0], days[-1], self._sids)
        ratios = self.actions.ratio_table(days, self._sids)
        # What one share of the first day has grown to, with its splits and dividends.
        levels = pd.DataFrame(closes / ratios.cumprod(axis=0)).ffill()
        self._returns = (levels / levels.shift() - 1).fillna(0.0).to_numpy().copy("C")
        self._closes = pd.DataFrame(closes).ffill().fillna(0.0).to_numpy().copy("C")
        self._year, self._rows = year, {day: row for row, day in enumerate(days)}


class DriftingIndex:
    """Weights that are bought at a close and held. A delisted stock's goes to the others."""

    def __init__(self, returns: StockReturns) -> None:
        self._returns = returns
        self._held = np.zeros(len(returns.symbols))

    def buy(self, weights: pd.Series) -> None:
        """Take these weights at the close of the day that was last asked about."""
        self._held = weights.reindex(self._returns.symbols, fill_value=0.0).to_numpy(float)

    def weights_before(self, day: pd.Timestamp) -> Floats:
        """Return the weights with which a day begins."""
        held = self._held * self._returns.listed(day)
        return held / (held.sum() or 1.0)

    def on(self, day: pd.Timestamp) -> float:
        """Return the day's return. Call this once for every session, in order."""
        before, returns = self.weights_before(day), self._returns.on(day)
        self._held = before * (1 + returns)
        return float(before @ returns)
