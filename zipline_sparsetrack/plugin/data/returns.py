"""The daily total returns of a run: the tracked index's, and every stock's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap

_LOOKBACK = 63  # sessions before a year in which a stock's last close is looked for


class IndexReturns:
    """The returns of an index that is an asset, levels, a table of weights or a Pipeline factor.

    Attributes:
        stock_returns: The returns of the bundle's stocks.
        weight_updates: Each row of the table of weights, by the first session on which it holds.
        precomputed: The whole run's returns, if they can be known before it starts.
    """

    def __init__(self, context: Any, index_data: IndexData, actions: CorporateActions) -> None:
        index, run = index_data.index, simulation.sessions(context)
        self.stock_returns = StockReturns(daily_reader(context), index_data.stocks, actions)
        self.weight_updates: dict[pd.Timestamp, pd.Series] = {}
        self.precomputed: pd.Series | None = None
        self._bundle_sessions = index_data.calendar.sessions
        self._daily: _AssetReturns | DriftingIndex | None = None
        composition, weights = index_data.composition, index_data.composition.weights
        # Members that are a Pipeline filter are known only at each decision, not in advance.
        if weights is not None and "members" not in index_data.inputs.terms:
            sessions = _sessions_with_weights(index_data, weights.index, run)
            self.weight_updates = _weight_updates(weights, composition.members_on, sessions)
            if index.is_weights:
                returns = _returns_of_weights(self.stock_returns, self.weight_updates, sessions)
                self.precomputed = returns.reindex(run, fill_value=0.0)
        if index.levels is not None:
            days = index.levels.index[index.levels.index < run[0]][-1:].append(run)
            self.precomputed = index.levels.reindex(days, method="ffill").pct_change()[run]
        elif index.asset is not None:
            self._daily = _AssetReturns(context, index.asset)
        elif self.precomputed is None:
            self._daily = DriftingIndex(self.stock_returns)

    def advance(self, day: pd.Timestamp) -> float:
        """Return the index's total return today. Call this once at every close."""
        if self.precomputed is not None:
            return float(self.precomputed[day])
        return self._daily.advance(day) if self._daily and day in self._bundle_sessions else 0.0

    def update_weights(self, weights: pd.Series | None) -> None:
        """Take today's weights from a decision, if the index has no other source of returns."""
        if isinstance(self._daily, DriftingIndex):
            self._daily.set_weights(weights)


class _AssetReturns:
    """The returns of an index that is one of the bundle's assets."""

    def __init__(self, context: Any, asset: Any) -> None:
        self._context, self._asset = context, asset
        calendar = simulation.calendar(context)
        self._last_day = calendar.previous_session(simulation.sessions(context)[0])
        self._last_level = simulation.data_portal(context).get_scalar_asset_spot_value(
            asset, "close", calendar.session_close(self._last_day), "daily"
        )

    def advance(self, day: pd.Timestamp) -> float:
        level = simulation.daily_value(self._context, self._asset, "close")
        if math.isnan(level):
            return 0.0
        portal, last_level = simulation.data_portal(self._context), self._last_level
        ratio = portal.get_adjustments([self._asset], "close", self._last_day, day)[0]
        self._last_day, self._last_level = day, level
        return 0.0 if math.isnan(last_level) else level / (last_level * ratio) - 1


def _sessions_with_weights(
    index_data: IndexData, dates: pd.DatetimeIndex, run: pd.DatetimeIndex
) -> pd.DatetimeIndex:
    """Return the sessions from the date of the weights in force at the run's start, to its end."""
    sessions = index_data.calendar.sessions
    first_price, _ = index_data.stocks.securities.span()
    sessions = sessions[(sessions >= first_price) & (sessions <= run[-1])]
    start = max(dates[dates < run[0]], default=run[0])
    return sessions[max(sessions.searchsorted(start, side="right") - 1, 0) :]


def _weight_updates(
    weights: pd.DataFrame,
    members_on: Callable[[pd.Timestamp], pd.Index | None],
    sessions: pd.DatetimeIndex,
) -> dict[pd.Timestamp, pd.Series]:
    """Return the members' weights on each of the sessions that begins with a new row of them."""
    rows_known = weights.index.searchsorted(sessions)  # those dated before each day
    is_new = np.diff(rows_known, prepend=0) > 0
    updates = {}
    for day, count in zip(sessions[is_new], rows_known[is_new], strict=True):
        row = weights.iloc[count - 1]
        members = members_on(day - pd.Timedelta(days=1))
        updates[day] = row if members is None else row[members]
    return updates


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


def _returns_of_weights(
    stock_returns: StockReturns, updates: dict[pd.Timestamp, pd.Series], sessions: pd.DatetimeIndex
) -> pd.Series:
    """Return the daily returns of holding each row of weights until the next."""
    index, returns = DriftingIndex(stock_returns), {}
    for day in sessions:
        if day in updates:
            index.set_weights(updates[day])
        returns[day] = index.advance(day)
    return pd.Series(returns)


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
