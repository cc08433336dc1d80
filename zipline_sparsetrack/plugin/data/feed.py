"""A running algorithm's market: the day's closes, the trailing window, and who is in the index."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.plugin.data.drifting_index import DriftingIndex, StockReturns
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.data.index_returns import AssetReturns
from zipline_sparsetrack.plugin.pipeline.factor import TrailingLogReturns
from zipline_sparsetrack.plugin.pipeline.terms import HasTraded, Terms
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.snapshot import Snapshot, take_snapshot

_QUIET_SESSIONS = 60  # an asset with no volume for a whole quarter is taken never to trade


class Feed:
    """Reads one run's market, never past the present day."""

    def __init__(
        self,
        context: Any,
        catalog: IndexData,
        window: int,
        index_returns: pd.Series | None,
        stocks: StockReturns,
    ) -> None:
        self._context, self._catalog, self._listing = context, catalog, catalog.listing
        self._terms = Terms(context, catalog, stocks.actions)
        # Pipeline ends yesterday. Today's close supplies the window's last return.
        self._factor = TrailingLogReturns(window=window - 1)
        self._columns = catalog.given.terms.copy()
        if not catalog.knows_members:
            self._columns["traded"] = HasTraded(window_length=min(window, _QUIET_SESSIONS))
        self._known_returns, self.stock_returns = index_returns, stocks
        self._index: AssetReturns | DriftingIndex | None = None
        if catalog.index.asset is not None:
            self._index = AssetReturns(context, catalog.index.asset)
        elif index_returns is None:
            self._index = DriftingIndex(stocks)

    def is_open(self, day: pd.Timestamp) -> bool:
        """Tell whether the bundle's exchange is open, which the run's calendar may not know."""
        return day in self._catalog.calendar.sessions

    def index_return(self, day: pd.Timestamp) -> float:
        """Return the index's total return today. Call it once on every day."""
        if self._known_returns is not None:
            return float(self._known_returns[day])
        return self._index.on(day) if self._index and self.is_open(day) else 0.0

    def snapshot(
        self, day: pd.Timestamp, settings: Settings, held: Collection[str]
    ) -> tuple[Snapshot, pd.Series]:
        """Return what is known after today's close, and the closes by symbol.

        ``held`` are stocks whose risk must be known, even if they are no longer members.
        """
        output = self._terms.run(day, self._columns)
        returns, index_returns, prices = self._window(day)
        idle = output.index[~output["traded"]] if "traded" in output else output.index[:0]
        if len(idle) and len(idle) == len(output):
            raise DataError(
                f"No stock has any volume before {day:%Y-%m-%d}, so Zipline would fill no order. "
                "Add volumes, or use `sparsetrack ingest`, which makes them up."
            )
        prices = prices.drop(idle, errors="ignore")
        offered = output.index[output["universe"]] if "universe" in output else None
        composition = self._terms.composition(day, output)
        snapshot = take_snapshot(
            returns, index_returns, prices, composition, settings, offered, held
        )
        if isinstance(self._index, DriftingIndex):
            self._index.buy(snapshot.universe.index_weights)
        left_out = snapshot.left_out | dict.fromkeys(idle, "it does not trade")
        return replace(snapshot, left_out=left_out), prices

    def on_offer(self, day: pd.Timestamp) -> pd.Index:
        """Return the stocks that may be bought today: the universe, or else the members."""
        terms = {
            name: term for name, term in self._catalog.given.terms.items() if name != "sectors"
        }
        output = self._terms.run(day, terms)
        if "universe" in output:
            return output.index[output["universe"]]
        members = self._terms.composition(day, output).members_on(day)
        return pd.Index(self._listing.assets) if members is None else members

    def prices(self, symbols: Iterable[str], day: pd.Timestamp) -> pd.Series:
        """Return today's closes by symbol, for those stocks that have one."""
        assets = [self._listing.assets[symbol] for symbol in symbols]
        return self._closes(assets, day).rename(self._listing.symbols)

    def _window(self, day: pd.Timestamp) -> tuple[pd.DataFrame, pd.Series | None, pd.Series]:
        """Return the stocks' log returns, the index's if it has its own, and today's closes."""
        index, symbols = self._catalog.index, self._listing.symbols
        assets = list(self._listing.assets.values())
        closes = self._closes(assets if index.asset is None else [index.asset, *assets], day)
        self._terms.compute_window(day, self._factor)
        returns = self._factor.daily(closes)
        sessions = self._catalog.calendar.sessions
        returns.index = sessions[: sessions.get_loc(day) + 1][-len(returns) :]
        index_returns = None
        if index.asset is not None:
            index_returns = returns[index.asset.sid].fillna(0.0)
        elif index.levels is not None:
            index_returns = np.log(index.levels[:day]).diff()[returns.index]
        returns = returns.loc[:, returns.columns.isin(symbols)]
        returns.columns = returns.columns.map(symbols)
        return returns, index_returns, closes[closes.index.isin(symbols)].rename(symbols)

    def _closes(self, assets: list[Any], day: pd.Timestamp) -> pd.Series:
        # Asking about a stock outside its life gives NaN anyway, only more slowly.
        assets = [asset for asset in assets if asset.start_date <= day <= asset.end_date]
        read, now = self._context.data_portal.get_scalar_asset_spot_value, self._context.datetime
        closes = [read(asset, "close", now, "daily") for asset in assets]
        # Zipline multiplies thousandths by 0.001, which is a hair off the price in the file.
        return pd.Series(closes, [asset.sid for asset in assets], float).dropna().round(3)
