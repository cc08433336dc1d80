"""Earlier runs in today's symbols and shares, so that a split or a new ticker is no trade."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.account.history.run import HeldLot, Holding, Run
from zipline_sparsetrack.market.splits import SPLIT_SIZED_MOVE, implied_split
from zipline_sparsetrack.orders.market_view import FolderSymbols
from zipline_sparsetrack.orders.reconcile.prices import split_adjusted_closes
from zipline_sparsetrack.orders.reconcile.tickers import match_trades


@dataclass(frozen=True)
class ShareBasis:
    """The folder's prices and splits, in terms of the shares that are held today."""

    symbols: FolderSymbols
    splits: pd.DataFrame  # as ``ReconciledAccount`` has them, with any after the last bar
    _closes: dict[str, pd.Series] = field(default_factory=dict)
    _arrays: dict[str, tuple[np.ndarray, ...]] = field(default_factory=dict)

    def bars(self, symbol: str) -> pd.DataFrame | None:
        return self.symbols.prices.bars.get(symbol)

    def closes(self, symbol: str) -> pd.Series:
        """Return the closes of one of today's shares, of a stock that has prices."""
        if symbol not in self._closes:
            bars = self.symbols.prices.bars[symbol]
            self._closes[symbol] = split_adjusted_closes(symbol, bars, self.splits)
        return self._closes[symbol]

    def factor(self, symbol: str, holding: Holding, day: pd.Timestamp) -> float:
        """Return how many of today's shares one share of a run of ``day`` has become."""
        if (bars := self.bars(symbol)) is None:
            return 1.0
        if symbol not in self._arrays:
            columns = bars.index, bars.close, bars.close / self.closes(symbol)
            self._arrays[symbol] = tuple(column.to_numpy() for column in columns)
        days, closes, later_splits = self._arrays[symbol]
        row = int(days.searchsorted(day.to_datetime64(), "right")) - 1
        factor = later_splits[max(row, 0)] / holding.later_split
        # A folder of adjusted prices lists no split, but its old closes change with each.
        move = math.log(closes[row] / holding.close) if row >= 0 and holding.close else 0.0
        return round(factor * (implied_split(move) if abs(move) > SPLIT_SIZED_MOVE else 1.0), 12)


def restated(runs: Sequence[Run], basis: ShareBasis) -> list[Run]:
    """Return the runs as if each had been made with today's tickers and after every split."""
    rows = [(symbol, run.day) for run in runs for symbol in run.holdings]
    symbols = iter(todays_symbols(rows, basis.symbols))
    result = []
    for run in runs:
        holdings, factors = dict[str, Holding](), {}
        for holding in run.holdings.values():
            symbol = next(symbols)
            factors[symbol] = basis.factor(symbol, holding, run.day)
            holding = scaled(holding, factors[symbol])
            holdings[symbol] = _sum(holdings[symbol], holding) if symbol in holdings else holding
        result.append(replace(run, holdings=holdings, factors=factors))
    return result


def todays_symbols(dated: Sequence[tuple[str, pd.Timestamp]], known: FolderSymbols) -> list[str]:
    """Return what the folder now calls the stock that each symbol named on its day."""
    symbols = [symbol for symbol, _ in dated]
    if known.changed_tickers.isdisjoint(symbols) and known.prices.bars.keys() >= set(symbols):
        return symbols
    return match_trades(pd.DataFrame(dated, columns=["symbol", "date"]), known)[0].symbol.tolist()


def scaled(holding: Holding, factor: float) -> Holding:
    """Return a holding after a split. Its lots keep their dates and their basis."""
    if factor == 1:
        return holding
    lots = tuple(HeldLot(lot.acquired, lot.shares * factor, lot.basis) for lot in holding.lots)
    return Holding(holding.shares * factor, lots, holding.ordered * factor)


def later_splits(splits: pd.DataFrame, day: pd.Timestamp) -> Mapping[str, float]:
    """Return the ratio by which each stock has split since the close of ``day``."""
    return splits[splits.date > day].groupby("symbol").ratio.prod().to_dict()


def _sum(one: Holding, other: Holding) -> Holding:
    return Holding(one.shares + other.shares, one.lots + other.lots, one.ordered + other.ordered)
