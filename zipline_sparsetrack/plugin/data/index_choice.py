"""Which index a tracker follows: an asset, a series of levels, or the weights themselves."""

import os
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zipline.assets import Asset

from zipline_sparsetrack._base.symbols import match_symbols, suggest
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.prices.histories import levels, read_index
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap
from zipline_sparsetrack.tables.dates import naive_days
from zipline_sparsetrack.tables.reader import TableReader

WEIGHTS = "weights"  # as ``index``, this word says that the weights are the index


class NoIndexError(SettingError):
    """There is nothing to track. The algorithm may yet set a benchmark."""


@dataclass(frozen=True, eq=False)
class TrackedIndex:
    """The index that is tracked. With neither an asset nor levels, the weights are the index."""

    name: str
    asset: Any = None
    levels: pd.Series | None = None  # on every session from the first to the last
    first: pd.Timestamp = pd.Timestamp.min
    last: pd.Timestamp = pd.Timestamp.max

    @property
    def is_weights(self) -> bool:
        return self.asset is None and self.levels is None


@dataclass(frozen=True)
class IndexChooser:
    """Finds the index among what was given, what the bundle holds and the run's benchmark."""

    stocks: SymbolMap
    metadata: BundleMetadata | None
    sessions: pd.DatetimeIndex
    reader: TableReader

    def choose(self, inputs: TrackerInputs, benchmark: Any) -> TrackedIndex:
        """Return the index, by order of precedence. ``benchmark`` is a sid, returns or None."""
        own = self.metadata.index_sid if self.metadata else None
        has_weights = inputs.index_weights is not None or (
            self.metadata is not None and self.metadata.weights is not None
        )
        if isinstance(inputs.index, str) and inputs.index == WEIGHTS:
            if not has_weights:
                raise SettingError("index=weights needs weights, and there are none. Give some.")
            return TrackedIndex(WEIGHTS)
        if inputs.index is not None:
            return self._given(inputs.index)
        if "index_weights" in inputs.terms:  # A factor is a strategy to track in its own right.
            return TrackedIndex(WEIGHTS)
        if own is not None:
            return self._asset(own)
        if inputs.index_weights is None and isinstance(benchmark, Asset | Integral):
            return self._asset(benchmark)
        if has_weights:
            return TrackedIndex(WEIGHTS)
        if benchmark is not None:
            return self._benchmark(benchmark)
        raise NoIndexError(
            "The bundle has no index. Give one as a symbol or a file of levels (index='SPY', "
            "--index SPY or -x sparsetrack.index=SPY), or give its weights as index_weights."
        )

    def _given(self, index: Any) -> TrackedIndex:
        if isinstance(index, Asset | Integral):
            return self._asset(index)
        if isinstance(index, pd.DataFrame) and index.shape[1] == 1:
            index = index.iloc[:, 0]
        if isinstance(index, pd.Series):
            return self._levels(index, "index", str(index.name or "a series of levels"))
        if not isinstance(index, str | os.PathLike):
            raise SettingError(
                "index: expected a symbol, an asset, a Series of levels or a file, got "
                f"{type(index).__name__}. Weights go in index_weights."
            )
        if isinstance(index, str) and (match := match_symbols([index], self.stocks.assets)):
            return self._asset(self.stocks.assets[match[index]])
        if (path := Path(index).expanduser()).exists():
            return self._levels(levels(read_index(path, self.reader)), str(path), path.name)
        raise SettingError(
            f"index: the bundle has no symbol {index}, and there is no such file."
            f"{suggest(str(index), self.stocks.assets)} Name one that there is."
        )

    def _asset(self, sid: Any) -> TrackedIndex:
        if int(sid) not in self.stocks.symbols:
            raise SettingError(f"index: the bundle has no equity {sid}. Name one that it has.")
        asset, metadata = self.stocks.assets[self.stocks.symbols[int(sid)]], self.metadata
        last = asset.end_date
        if metadata and metadata.index_end and asset.sid == metadata.index_sid:
            last = min(last, pd.Timestamp(metadata.index_end))
        return TrackedIndex(asset.symbol, asset, first=asset.start_date, last=last)

    def _benchmark(self, returns: pd.Series) -> TrackedIndex:
        returns = returns.set_axis(naive_days(returns.index, "benchmark_returns")).sort_index()
        growth = (1 + returns.dropna()).cumprod()
        start = pd.Series(1.0, self.sessions[self.sessions < growth.index[0]][-1:])
        return self._levels(pd.concat([start, growth]), "benchmark_returns", "the benchmark")

    def _levels(self, series: pd.Series, source: str, name: str) -> TrackedIndex:
        series = series.set_axis(naive_days(series.index, source)).sort_index().dropna()
        numbers = pd.to_numeric(series, errors="coerce").astype(float)
        wrong = ~np.isfinite(numbers) | (numbers <= 0)
        if wrong.any():
            raise DataError(
                f"{source}: expected a level above 0 on {wrong.idxmax():%Y-%m-%d}, got "
                f"{series[wrong].iloc[0]}. For returns, pass (1 + returns).cumprod()."
            )
        days = self.sessions[
            (self.sessions >= numbers.index.min()) & (self.sessions <= numbers.index.max())
        ]
        missing = days.difference(numbers.index)
        if 2 * len(missing) >= len(days):
            raise DataError(
                f"{source}: expected a level for each session, got {len(days) - len(missing)} "
                f"for {len(days)}. Give daily levels of the same exchange."
            )
        if len(missing):
            text = (
                f"no level on {len(missing):,} sessions, from {missing[0]:%Y-%m-%d}. "
                "The level before is repeated."
            )
            self.reader.log.add("warning", "missing-sessions", text, source)
        return TrackedIndex(name, None, numbers.reindex(days, method="ffill"), days[0], days[-1])
