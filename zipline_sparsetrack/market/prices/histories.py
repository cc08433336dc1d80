"""Reading price files: gathering each security's rows, naming it, and applying the calendar."""

import re
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.symbols import (
    dotted,
    is_index_symbol,
    is_ticker,
    match_index,
    suggest,
)
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.model import Prices, TickerPeriod, reinvested
from zipline_sparsetrack.market.prices.bars import History, correct_dividends, make_history
from zipline_sparsetrack.market.prices.by_security import (
    read_together,
    refuse_holdings,
    split_by_security,
)
from zipline_sparsetrack.market.prices.raw import STATED_RETURNS, RawPrices
from zipline_sparsetrack.market.securities import name_securities
from zipline_sparsetrack.tables import size_limits
from zipline_sparsetrack.tables.columns import MissingColumnsError
from zipline_sparsetrack.tables.dates import DAY, date_index
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.table import read_each
from zipline_sparsetrack.tables.unpacking import list_files

_NOT_A_NAME = re.compile(r"HISTORICAL|PRICES$")  # Nasdaq.com's files do not name their stock
_NOT_PRICES = (
    "not tables of prices, so left out. Name a file of weights or members weights.csv or "
    "members.csv. If these are prices, name their columns: --columns date=NAME,close=NAME."
)
_REUSE_GAP = np.timedelta64(365, "D")  # after this long without a price, it is another company


@dataclass(frozen=True)
class PriceSource:
    """The files to read prices from."""

    path: Path  # the file or folder that an error names
    files: list[Path]
    mixed: bool = False  # other tables may lie among them, and are then skipped


@dataclass(frozen=True)
class Histories:
    """Every security's history by its symbol, and the tickers that each has had."""

    by_symbol: dict[str, History]
    periods: list[TickerPeriod] = field(default_factory=list)
    indexes: dict[str, pd.Series] = field(default_factory=dict)  # see ``Prices``

    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """Return the first and the last date of any price."""
        dates = [history.columns["date"] for history in self.by_symbol.values()]
        return min(days[0] for days in dates), max(days[-1] for days in dates)

    def without(self, symbols: Collection[str]) -> "Histories":
        """Return the other securities."""
        kept = {name: history for name, history in self.by_symbol.items() if name not in symbols}
        return Histories(kept, [period for period in self.periods if period.symbol in kept])

    def prices(self, log: FindingLog) -> Prices:
        """Return the bars, with impossible dividends corrected."""
        bars = {
            symbol: correct_dividends(history, symbol, log).frame()
            for symbol, history in sorted(self.by_symbol.items())
        }
        adjusted = frozenset(name for name, history in self.by_symbol.items() if history.adjusted)
        return Prices(bars, adjusted, log.findings(), tuple(self.periods), self.indexes)


def read_raw_prices(source: Path | PriceSource, reader: TableReader) -> list[RawPrices]:
    """Return the raw prices in a file or folder, joining a security's from several files."""
    if isinstance(source, Path):
        source = PriceSource(source, list_files(source, reader.log))
    path, not_prices = source.path, []
    plain = read_together(source.files, reader.options)

    def read(file: Path) -> list[RawPrices]:
        if file in plain:
            return [plain[file]]
        tables = reader.read_tables(file)
        try:
            if source.mixed and tables:
                refuse_holdings(tables[0])
            found = [raw for table in tables for raw in split_by_security(table)]
        except MissingColumnsError as error:
            if not source.mixed:
                raise
            not_prices.append(error)
            reader.log.add("warning", "skipped", _NOT_PRICES, file.name)
            return []
        if not found:
            reader.log.add("warning", "empty", "no rows of prices, so left out.", file.name)
        return found

    parts: dict[str, list[RawPrices]] = {}
    for found in read_each(source.files, read):
        for raw in found:
            parts.setdefault(dotted(raw.key), []).append(raw)
        size_limits.limit_symbols(len(parts), path)
    if not_prices and not parts:
        raise not_prices[0]
    return [_join(group) for group in parts.values()]


def read_histories(source: PriceSource, reader: TableReader) -> Histories:
    """Read a file or folder of prices."""
    histories, ends, periods = {}, {}, []
    raws = deque(read_raw_prices(source, reader))
    while raws:
        raw = raws.popleft()  # Removing it frees its memory for the next security.
        history = make_history(raw, reader.options.calendar, reader.log, reader.options.close)
        if history is None:
            reader.log.add("warning", "empty", "no price on any date, so left out.", raw.key)
            continue
        like_a_symbol = is_ticker(raw.key) or is_index_symbol(raw.key)
        if not like_a_symbol or _NOT_A_NAME.match(raw.key):
            text = (
                "not like tickers. Name each file after its stock, add a symbol column, or say "
                "which column is which with --columns."
            )
            reader.log.add("warning", "names", text, raw.key)
        own = _ticker_periods(raw)
        for number, piece in enumerate(_split_at_reuse(history, raw, reader.log)):
            key = f"{raw.key}~{number}" if number else raw.key
            histories[key] = piece
            ends[key] = (own[-1].ticker if own else raw.key, piece.columns["date"][-1])
        if raw.vendor == "crsp":
            dates = history.columns["date"]
            periods += [*own, TickerPeriod(raw.key, raw.key, *pd.to_datetime(dates[[0, -1]]))]
    if not histories:
        raise DataError(
            f"{source.path}: expected prices, got none. Check that the download worked."
        )
    symbols = name_securities(ends)
    return Histories(
        {symbols[key]: history for key, history in histories.items()},
        [period._replace(symbol=symbols[period.symbol]) for period in periods],
    )


def on_sessions(
    histories: Histories, sessions: pd.DatetimeIndex, calendar: str, log: FindingLog
) -> Histories:
    """Drop the rows of days when the exchange was closed. Their events move to the next bar."""
    open_days = sessions.to_numpy().astype(DAY)
    first, last = histories.span()
    is_open = np.isin(np.arange(first, last + 1), open_days)
    kept, closed, affected = {}, set(), []
    for symbol, history in histories.by_symbol.items():
        dates = history.columns["date"]
        wanted = is_open[(dates - first).astype(int)]
        if not wanted.all():
            closed.update(dates[~wanted].tolist())
            affected.append(symbol)
            history = history.keep(wanted)
        if wanted.any():
            kept[symbol] = history
    problem = f"rows on days when {calendar} was closed ({abbreviate(sorted(closed))})"
    remedy = "If the prices are from another exchange, pass --calendar."
    if not kept:
        raise DataError(f"{abbreviate(affected)}: there are only {problem}. {remedy}")
    for symbol in affected:
        log.add("warning", "extra-sessions", f"{problem} are left out. {remedy}", symbol)
    periods = [period for period in histories.periods if period.symbol in kept]
    return replace(histories, by_symbol=kept, periods=periods)


def _join(parts: list[RawPrices]) -> RawPrices:
    first = parts[0]
    if len(parts) == 1:
        return first
    for part in parts:
        if _layout(part) != _layout(first):
            raise DataError(
                f"{first.file} and {part.file} both hold {first.key}, in different layouts. "
                "Keep one of them."
            )
    return replace(
        first,
        files=tuple(dict.fromkeys(file for part in parts for file in part.files)),
        dates=np.concatenate([part.dates for part in parts]),
        fields={
            name: np.concatenate([part.fields[name] for part in parts])
            for name in first.fields
            if all(name in part.fields for part in parts)
        },
        tickers=None if first.tickers is None else np.concatenate([part.tickers for part in parts]),
    )


def _layout(raw: RawPrices) -> tuple[str, str, set[str], bool]:
    return raw.vendor, raw.close, raw.fields.keys() - set(STATED_RETURNS), raw.tickers is None


def _ticker_periods(raw: RawPrices) -> list[TickerPeriod]:
    """Return the tickers that a PERMNO has had, oldest first."""
    if raw.tickers is None:
        return []
    order = np.argsort(raw.dates, kind="stable")
    order = order[raw.tickers[order] != ""]
    tickers, dates = raw.tickers[order], date_index(raw.dates[order])
    starts = np.flatnonzero(np.r_[len(order) > 0, tickers[1:] != tickers[:-1]])
    ends = np.r_[starts[1:], len(order)] - 1
    return [
        TickerPeriod(tickers[start], raw.key, dates[start], dates[end])
        for start, end in zip(starts, ends, strict=False)
    ]


def _split_at_reuse(history: History, raw: RawPrices, log: FindingLog) -> list[History]:
    """Split a ticker's history where it passed to another company, which a PERMNO never does."""
    dates = history.columns["date"]
    breaks = np.diff(dates) > _REUSE_GAP
    if raw.vendor == "crsp" or not breaks.any():
        return [history]
    text = (
        "over a year without prices, so read as separate securities. "
        "The earlier one has its last year added to its ticker."
    )
    log.add("warning", "reused-ticker", text, raw.key, f"{raw.key} (after {dates[:-1][breaks][0]})")
    segment = np.r_[0, np.cumsum(breaks)]
    return [history.keep(segment == number) for number in range(segment[-1] + 1)]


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
