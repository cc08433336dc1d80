"""The tracked index's total return on each day of a run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.plugin.catalog import Catalog
from zipline_sparsetrack.plugin.corporate_actions import CorporateActions, day_key
from zipline_sparsetrack.plugin.internals import daily_reader
from zipline_sparsetrack.settings import SESSIONS_A_YEAR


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


class Basket:
    """An index that is its weights: it buys them at a close, and holds them until the next ones.

    A stock that is delisted leaves its weight to the others.
    """

    def __init__(self, context: Any, catalog: Catalog) -> None:
        self._symbols = pd.Index(catalog.listing.assets)
        assets = list(catalog.listing.assets.values())
        self._sids = pd.Index([asset.sid for asset in assets])
        self._ends = pd.DatetimeIndex([asset.end_date for asset in assets])
        self._reader = daily_reader(context.data_portal)
        self._ratios = CorporateActions(context.data_portal.adjustment_reader).price_ratios
        self._held = np.zeros(len(assets))
        self._last = np.full(len(assets), np.nan)  # each stock's latest close, in today's terms
        self._closes = pd.DataFrame()

    def buy(self, weights: pd.Series) -> None:
        """Take these weights at the close of the day that was last asked about."""
        self._held = weights.reindex(self._symbols, fill_value=0.0).to_numpy(float)

    def on(self, day: pd.Timestamp) -> float:
        """Return the day's return. Call this once for every session, in order."""
        for sid, ratio in self._ratios.get(day_key(day), ()):
            if sid in self._sids:
                self._last[self._sids.get_loc(sid)] *= ratio
        closes = self._closes_on(day)
        before = np.where(self._ends < day, 0.0, self._held)
        self._held = before * np.nan_to_num(closes / self._last, nan=1.0)
        self._last = np.where(np.isnan(closes), self._last, closes)
        return float(self._held.sum() / before.sum() - 1) if before.any() else 0.0

    def _closes_on(self, day: pd.Timestamp) -> np.ndarray:
        if day not in self._closes.index:  # reading a year at once is far quicker than day by day
            sessions = self._reader.sessions
            days = sessions[sessions >= day][:SESSIONS_A_YEAR]
            (closes,) = self._reader.load_raw_arrays(["close"], days[0], days[-1], self._sids)
            self._closes = pd.DataFrame(closes, days)
        return self._closes.loc[day].to_numpy()


def known_returns(context: Any, catalog: Catalog) -> pd.Series | None:
    """Return the whole run's index returns, if the index is levels or a table of weights."""
    run, levels = context.sim_params.sessions, catalog.index.levels
    if levels is not None:
        days = levels.index[levels.index < run[0]][-1:].append(run)
        return levels.reindex(days, method="ffill").pct_change()[run]
    weights = catalog.composition.weights
    if not catalog.index.is_weights or weights is None or "members" in catalog.given.terms:
        return None
    basket, returns, rows_bought = Basket(context, catalog), {}, 0
    for day in _sessions_from_weights(catalog, weights.index, run):
        rows_known = weights.index.searchsorted(day)  # those dated before this day
        if rows_known > rows_bought:
            row, rows_bought = weights.iloc[rows_known - 1], rows_known
            members = catalog.composition.members_on(day - pd.Timedelta(days=1))
            basket.buy(row if members is None else row[members])
        returns[day] = basket.on(day)
    return pd.Series(returns).reindex(run, fill_value=0.0)


def _sessions_from_weights(
    catalog: Catalog, dates: pd.DatetimeIndex, run: pd.DatetimeIndex
) -> pd.DatetimeIndex:
    """Return the sessions from the purchase of the weights in force at the start, to the end."""
    sessions = catalog.calendar.sessions
    sessions = sessions[(sessions >= catalog.listing.securities.span()[0]) & (sessions <= run[-1])]
    bought = max(dates[dates < run[0]], default=run[0])
    return sessions[max(sessions.searchsorted(bought, side="right") - 1, 0) :]
