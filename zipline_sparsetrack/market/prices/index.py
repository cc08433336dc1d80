"""The index's levels."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog, abbreviate
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.model import reinvested
from zipline_sparsetrack.market.prices.bars import History, correct_dividends, make_history
from zipline_sparsetrack.market.prices.histories import Histories, read_raw_prices
from zipline_sparsetrack.symbols import is_index_symbol, match_index, suggest
from zipline_sparsetrack.tables.reader import TableReader


def read_index(path: Path, reader: TableReader) -> History:
    """Read the one series in an index file, which may be in any layout of prices."""
    found = read_raw_prices(path, reader)
    if len(found) > 1:
        raise DataError(
            f"{path}: expected one series, got {abbreviate([raw.key for raw in found])}. "
            'Keep only the index, or head its column "close".'
        )
    history = make_history(found[0], reader.options.calendar, reader.log) if found else None
    if history is None:
        raise DataError(f"{path}: expected dates and levels, got none. Fill or remove the file.")
    return correct_dividends(history, path.name, reader.log)


def take_index(stocks: Histories, symbol: str, log: FindingLog) -> tuple[Histories, History]:
    """Take the series that ``--index`` names out of the prices."""
    found = match_index(symbol, stocks.by_symbol)
    if found is None:
        marked = abbreviate([name for name in sorted(stocks.by_symbol) if is_index_symbol(name)])
        hint = f" The indexes there are {marked}." if marked else suggest(symbol, stocks.by_symbol)
        raise SettingError(
            f'index: expected a file, or a symbol among the prices, got "{symbol}".{hint}'
        )
    if len(stocks.by_symbol) == 1:
        raise DataError(f"Expected prices of stocks besides the index {found}, got none. Add some.")
    log.add("info", "index", "read as the index, and so not a candidate.", found)
    return stocks.without({found}), correct_dividends(stocks.by_symbol[found], found, log)


def without_indexes(stocks: Histories, log: FindingLog) -> Histories:
    """Set apart the series whose symbols mark them as indexes, unless there are no others."""
    marked = sorted(filter(is_index_symbol, stocks.by_symbol))
    if len(marked) == len(stocks.by_symbol):
        return stocks
    for symbol in marked:
        text = "indexes, not stocks, so left out. To track one, pass --index and its symbol."
        log.add("info", "indexes", text, symbol)
    indexes = {symbol: levels(stocks.by_symbol[symbol]) for symbol in marked}
    return replace(stocks.without(marked), indexes=indexes)


def levels(history: History) -> pd.Series:
    """Return the closes with events reinvested, so that a fund can be a proxy for its index."""
    bars = history.frame()
    return pd.Series(reinvested(bars), bars.index, name="index")
