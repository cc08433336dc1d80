"""The tracked index's total return on each day of a run."""

import math
from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin.data.drifting_index import DriftingIndex, StockReturns
from zipline_sparsetrack.plugin.data.index_data import IndexData


class AssetReturns:
    """An index that is one of the bundle's assets."""

    def __init__(self, context: Any, asset: Any) -> None:
        self._context, self._asset = context, asset
        calendar = context.trading_calendar
        before = calendar.previous_session(context.sim_params.start_session)
        self._latest = before, self._level(calendar.session_close(before))

    def on(self, day: pd.Timestamp) -> float:
        """Return today's return. Call this once at every close."""
        (then, last), level = self._latest, self._level(self._context.datetime)
        if math.isnan(level):
            return 0.0
        self._latest = day, level
        ratio = self._context.data_portal.get_adjustments([self._asset], "close", then, day)[0]
        return 0.0 if math.isnan(last) else level / (last * ratio) - 1

    def _level(self, minute: pd.Timestamp) -> float:
        portal = self._context.data_portal
        return portal.get_scalar_asset_spot_value(self._asset, "close", minute, "daily")


def known_returns(context: Any, catalog: IndexData, stocks: StockReturns) -> pd.Series | None:
    """Return the whole run's index returns, if the index is levels or a table of weights."""
    run, levels = context.sim_params.sessions, catalog.index.levels
    if levels is not None:
        days = levels.index[levels.index < run[0]][-1:].append(run)
        return levels.reindex(days, method="ffill").pct_change()[run]
    weights = catalog.composition.weights
    if not catalog.index.is_weights or weights is None or "members" in catalog.given.terms:
        return None
    basket, returns, rows_bought = DriftingIndex(stocks), {}, 0
    for day in _sessions_from_weights(catalog, weights.index, run):
        rows_known = weights.index.searchsorted(day)  # those dated before this day
        if rows_known > rows_bought:
            row, rows_bought = weights.iloc[rows_known - 1], rows_known
            members = catalog.composition.members_on(day - pd.Timedelta(days=1))
            basket.buy(row if members is None else row[members])
        returns[day] = basket.on(day)
    return pd.Series(returns).reindex(run, fill_value=0.0)


def _sessions_from_weights(
    catalog: IndexData, dates: pd.DatetimeIndex, run: pd.DatetimeIndex
) -> pd.DatetimeIndex:
    """Return the sessions from the purchase of the weights in force at the start, to the end."""
    sessions = catalog.calendar.sessions
    sessions = sessions[(sessions >= catalog.listing.securities.span()[0]) & (sessions <= run[-1])]
    bought = max(dates[dates < run[0]], default=run[0])
    return sessions[max(sessions.searchsorted(bought, side="right") - 1, 0) :]
