"""The market as a running algorithm knows it: today's closes, past returns and the members."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import AVERAGED_SESSIONS, volumes_in_last_shares
from zipline_sparsetrack.optimize.stale_prices import stopped_stocks
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader
from zipline_sparsetrack.plugin.bundle.stored_bars import ASSUMED_VOLUME
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.data.returns import IndexReturns
from zipline_sparsetrack.plugin.pipeline.engine import HasTraded, OneDayEngine, TermValues
from zipline_sparsetrack.plugin.pipeline.factor import TrailingLogReturns
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.constraint_inputs import HALF_SPREAD, is_pipeline_term
from zipline_sparsetrack.trading.snapshot import Snapshot, needs_volumes, take_snapshot

_NO_VOLUME_SESSIONS = 60  # an asset with no volume for a whole quarter is taken never to trade


class MarketData:
    """Reads one run's market. To avoid look-ahead, it returns nothing from after today."""

    def __init__(
        self,
        context: Any,
        index_data: IndexData,
        index_returns: IndexReturns,
        actions: CorporateActions,
        window: int,
    ) -> None:
        self.stocks, self.index_returns = index_data.stocks, index_returns
        self._context, self._index_data, self._actions = context, index_data, actions
        self._engine = OneDayEngine(context, index_data, actions)
        # Pipeline ends yesterday. Today's close supplies the window's last return.
        self._factor = TrailingLogReturns(window=window - 1)
        self._terms = index_data.terms
        self._term_values = TermValues(index_data.constraint_inputs.terms)
        self._spreads: tuple[pd.Timestamp, pd.Series] | None = None  # the last that were read
        if not index_data.knows_members:
            self._terms["traded"] = HasTraded(window_length=min(window, _NO_VOLUME_SESSIONS))

    def is_open(self, day: pd.Timestamp) -> bool:
        """Tell whether the bundle's exchange is open, which the run's calendar may not know."""
        return day in self._index_data.calendar.sessions

    def snapshot(
        self,
        day: pd.Timestamp,
        settings: Settings,
        held: Collection[str],
        recently_traded: Collection[str],
    ) -> tuple[Snapshot, pd.Series]:
        """Return what is known after today's close, and the closes by symbol.

        ``held`` are stocks whose risk must be known, even if they are no longer members. Of those
        that were ``recently_traded``, only the share classes must be.
        """
        output = self._engine.run(day, self._terms)
        returns, index_returns, prices = self._window(day)
        untraded = output.index[~output["traded"]] if "traded" in output else output.index[:0]
        if len(untraded) and len(untraded) == len(output):
            raise DataError(
                f"No stock has any volume before {day:%Y-%m-%d}, so Zipline would fill no order. "
                "Add volumes, or use `sparsetrack ingest`, which makes them up."
            )
        prices = prices.drop(untraded, errors="ignore")
        investable = output.index[output["universe"]] if "universe" in output else None
        composition = self._engine.composition(day, output)
        values = self._index_data.constraint_inputs.on(
            day, composition.sectors, self._term_values.of(output, day)
        )
        volumes = self.volumes(self.stocks.assets, day) if needs_volumes(settings) else None
        composition = replace(composition, values=values, volumes=volumes)
        snapshot = take_snapshot(
            returns, index_returns, prices, composition, settings, investable, held, recently_traded
        )
        self.index_returns.update_weights(snapshot.universe.index_weights)
        left_out = snapshot.left_out | dict.fromkeys(untraded, "it does not trade")
        return replace(snapshot, left_out=left_out), prices

    def investable(self, day: pd.Timestamp) -> pd.Index:
        """Return the stocks that may be bought today: the universe, or else the members."""
        terms = self._index_data.inputs.terms
        output = self._engine.run(day, {name: terms[name] for name in terms if name != "sectors"})
        if "universe" in output:
            return output.index[output["universe"]]
        members = self._engine.composition(day, output).members_on(day)
        return pd.Index(self.stocks.assets) if members is None else members

    def stopped(self, day: pd.Timestamp, settings: Settings) -> pd.Index:
        """Return the stocks that may not be bought, since their prices have stopped moving."""
        return stopped_stocks(self._window(day)[0], settings)

    def closes(self, symbols: Iterable[str], day: pd.Timestamp) -> pd.Series:
        """Return today's closes by symbol, for those stocks that have one."""
        assets = [self.stocks.assets[symbol] for symbol in symbols]
        return self._by_symbol(self._closes_by_sid(assets, day))

    def _window(self, day: pd.Timestamp) -> tuple[pd.DataFrame, pd.Series | None, pd.Series]:
        """Return the stocks' log returns, the index's if it has its own, and today's closes."""
        index, symbols = self._index_data.index, self.stocks.symbols
        assets = list(self.stocks.assets.values())
        closes = self._closes_by_sid(assets if index.asset is None else [index.asset, *assets], day)
        self._engine.compute_window(day, self._factor)
        returns = self._factor.daily(closes)
        sessions = self._index_data.calendar.sessions
        returns.index = sessions[: sessions.get_loc(day) + 1][-len(returns) :]
        index_returns = None
        if index.asset is not None:
            index_returns = returns[index.asset.sid].fillna(0.0)
        elif index.levels is not None:
            index_returns = np.log(index.levels[:day]).diff()[returns.index]
        returns = returns.loc[:, returns.columns.isin(symbols)]
        returns.columns = pd.Index([symbols[sid] for sid in returns.columns.tolist()], object)
        return returns, index_returns, self._by_symbol(closes)

    def _by_symbol(self, closes: pd.Series) -> pd.Series:
        """Relabel closes from sids to symbols, leaving out the assets that are not stocks."""
        symbols = pd.Index(map(self.stocks.symbols.get, closes.index.tolist()), object)
        return closes.set_axis(symbols)[symbols.notna()]

    def half_spread(self, asset: Any) -> float:
        """Return an asset's half spread today, or the widest of any stock if it has none."""
        day = simulation.today(self._context)
        if self._spreads is None or self._spreads[0] != day:
            source = self._index_data.constraint_inputs.sources[HALF_SPREAD]
            if is_pipeline_term(source):
                terms = {HALF_SPREAD: source}
                spreads = TermValues(terms).of(self._engine.run(day, terms), day)[HALF_SPREAD]
            else:
                spreads = source.on(day).dropna()
            # On a day with no values at all, the last ones still serve.
            self._spreads = day, spreads if len(spreads) or not self._spreads else self._spreads[1]
        spreads = self._spreads[1]
        return float(spreads.get(self.stocks.symbols.get(asset.sid, ""), spreads.max()))

    def volumes(self, symbols: Iterable[str], day: pd.Timestamp) -> pd.DataFrame:
        """Return the recent daily volumes up to today, without those that ``ingest`` made up."""
        sessions = self._index_data.calendar.sessions
        days = sessions[: sessions.get_loc(day) + 1][-AVERAGED_SESSIONS:]
        assets = [self.stocks.assets[symbol] for symbol in symbols]
        assets = [asset for asset in assets if asset.start_date <= day <= asset.end_date]
        sids = pd.Index([asset.sid for asset in assets], dtype="int64")
        (cells,) = daily_reader(self._context).load_raw_arrays(["volume"], days[0], day, sids)
        is_listed = (
            days.to_numpy()[:, None] >= pd.DatetimeIndex([a.start_date for a in assets]).to_numpy()
        )
        names = [self.stocks.symbols[sid] for sid in sids]
        volumes = pd.DataFrame(
            np.where(is_listed & (cells != ASSUMED_VOLUME), cells, np.nan), days, names
        )
        # Zipline counts a split in old shares per new.
        by_day = map(self._actions.splits_on, days)
        splits = [[1 / ratios.get(asset.sid, 1.0) for asset in assets] for ratios in by_day]
        return volumes_in_last_shares(volumes, pd.DataFrame(np.array(splits), days, names))

    def _closes_by_sid(self, assets: list[Any], day: pd.Timestamp) -> pd.Series:
        # Asking about a stock outside its life gives NaN anyway, only more slowly.
        assets = [asset for asset in assets if asset.start_date <= day <= asset.end_date]
        closes = [simulation.daily_value(self._context, asset, "close") for asset in assets]
        # Zipline multiplies thousandths by 0.001, which is slightly off the price in the file.
        return pd.Series(closes, [asset.sid for asset in assets], float).dropna().round(3)
