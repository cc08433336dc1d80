"""Prices from a running algorithm: the day's closes, the index's return and the trailing window."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd
from zipline.pipeline import Pipeline
from zipline.pipeline.domain import BUILT_IN_DOMAINS, EquityCalendarDomain

from zipline_sparsetrack.plugin.catalog import Catalog
from zipline_sparsetrack.plugin.factor import TrailingLogReturns
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.snapshot import Snapshot, take_snapshot


class Feed:
    """Reads one run's market, never past the present day."""

    def __init__(self, context: Any, catalog: Catalog, window: int, universe: Any) -> None:
        self._context, self._catalog = context, catalog
        # Pipeline ends yesterday. Today's close supplies the window's last return.
        self._factor = TrailingLogReturns(window=window - 1)
        columns = {"total": self._factor} | ({} if universe is None else {"offered": universe})
        self._pipeline = Pipeline(columns, domain=_domain(context, catalog))
        self._last_level: tuple[pd.Timestamp, float] | None = None

    def snapshot(self, day: pd.Timestamp, settings: Settings) -> tuple[Snapshot, pd.Series]:
        """Return what is known after today's close, and the closes by symbol."""
        catalog = self._catalog
        # Run for this day alone. An attached pipeline would be computed for every day.
        output = self._context.engine.run_pipeline(self._pipeline, day, day).droplevel(0)
        closes = self._closes([catalog.index, *catalog.assets.values()], day)
        returns = self._factor.daily(closes)
        sessions = self._context.trading_calendar.sessions
        returns.index = sessions[: sessions.get_loc(day) + 1][-len(returns) :]
        index_returns = returns[catalog.index.sid].fillna(0.0)
        returns = returns.loc[:, returns.columns.isin(catalog.symbols)]
        prices = closes[closes.index.isin(catalog.symbols)].rename(catalog.symbols)
        offered = None
        if "offered" in output:
            sids = (asset.sid for asset in output.index[output["offered"].to_numpy(bool)])
            offered = [catalog.symbols[sid] for sid in sids if sid in catalog.symbols]
        returns.columns = returns.columns.map(catalog.symbols)
        composition = catalog.composition
        return take_snapshot(returns, index_returns, prices, composition, settings, offered), prices

    def prices(self, symbols: Iterable[str], day: pd.Timestamp) -> pd.Series:
        """Return today's closes by symbol, for those stocks that have one."""
        assets = [self._catalog.assets[symbol] for symbol in symbols]
        return self._closes(assets, day).rename(self._catalog.symbols)

    def index_return(self, day: pd.Timestamp) -> float:
        """Return the index's total return today. Call it once on every day."""
        portal, index = self._context.data_portal, self._catalog.index
        if self._last_level is None:
            calendar = self._context.trading_calendar
            before = calendar.previous_session(day)
            self._last_level = before, self._close(index, calendar.session_close(before))
        (then, last), level = self._last_level, self._close(index, self._context.datetime)
        if math.isnan(level):
            return 0.0
        self._last_level = day, level
        ratio = portal.get_adjustments([index], "close", then, day)[0]
        return 0.0 if math.isnan(last) else level / (last * ratio) - 1

    def _close(self, asset: Any, minute: pd.Timestamp) -> float:
        return self._context.data_portal.get_scalar_asset_spot_value(
            asset, "close", minute, "daily"
        )

    def _closes(self, assets: list[Any], day: pd.Timestamp) -> pd.Series:
        # Asking about a stock outside its life gives NaN anyway, only more slowly.
        assets = [asset for asset in assets if asset.start_date <= day <= asset.end_date]
        closes = [self._close(asset, self._context.datetime) for asset in assets]
        # Zipline multiplies thousandths by 0.001, which is a hair off the price in the file.
        return pd.Series(closes, [asset.sid for asset in assets], float).dropna().round(3)


def _domain(context: Any, catalog: Catalog) -> Any:
    """Return the domain that finds this bundle's stocks, even csvdir's, which have no country."""
    countries = pd.Series([asset.country_code for asset in catalog.assets.values()])
    wanted = countries.mode()[0], context.trading_calendar.name
    known = (d for d in BUILT_IN_DOMAINS if (d.country_code, d.calendar_name) == wanted)
    return next(known, None) or EquityCalendarDomain(*wanted)
