"""A table of the stocks' attributes, such as scores and countries, for constraints and alpha."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack._base.symbols import is_ticker, suggest
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.columns import find_columns
from zipline_sparsetrack.tables.dates import ALWAYS, date_index, dated_rows
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.size_limits import within_memory
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_column

KEYS = ("date", "symbol")
# NA and None are not among these, since they are a region, a country and a rating.
_NO_LABEL = ("", "-", "--", "n/a", "#n/a", "nan", "null", "<na>")
_TOTALS = ("Total", "TOTAL", "Sum", "Average", "Mean")  # SUM, in capitals, is a ticker


@dataclass(frozen=True, eq=False)
class Attributes:
    """Columns by date and ticker. Rows that have no date are dated ``ALWAYS``.

    Only a constraint says whether a column is numbers or labels, so each is kept as both.
    """

    source: str  # the file, for messages
    labels: pd.DataFrame
    numbers: pd.DataFrame  # the columns that can be read as numbers
    faults: Mapping[str, str] = field(default_factory=dict)  # column -> why it cannot be
    findings: tuple[Finding, ...] = ()

    def find(self, name: str) -> str | None:
        """Return the column of this name. Letter case and spacing count only where they must."""
        if name in self.labels:
            return name
        fits = [column for column in self.labels if _folded(column) == _folded(name)]
        return fits[0] if len(fits) == 1 else None

    def column(self, name: str, as_numbers: bool) -> pd.Series:
        """Return a column, or refuse one that is not there or that is not numbers."""
        if (column := self.find(name)) is None:
            known = list(self.labels)
            raise SettingError(
                f'{self.source} has no column "{name}".{suggest(name, known)} '
                f"Its columns are {abbreviate(known, 20)}."
            )
        if as_numbers and column in self.faults:
            raise DataError(self.faults[column])
        return (self.numbers if as_numbers else self.labels)[column]

    def fractions(self, name: str) -> pd.Series:
        """Return a column of returns or rates, in which a cell of 5% is 0.05."""
        values = self.column(name, as_numbers=True)
        if self.labels is self.numbers:  # A caller's table has numbers, and no text to read.
            return values
        is_percent = self.column(name, as_numbers=False).str.contains("%", na=False).to_numpy(bool)
        if "%" in str(values.name) and not is_percent.any():
            raise DataError(
                f'{self.source}: the name "{values.name}" has a % sign and its cells have none, so '
                "their unit is not known. Write 1% in the cells, or write 0.01 and rename it."
            )
        return values.mask(is_percent, values / 100)


@dataclass(frozen=True)
class AttributesFile:
    """A market folder's attributes, not yet read. A run that uses none never opens the file."""

    paths: tuple[Path, ...]  # more than one is an error, but only for a run that uses them
    options: ReadOptions

    def read(self) -> Attributes:
        """Read the file."""
        if len(self.paths) > 1:
            names = abbreviate([path.name for path in self.paths])
            raise DataError(
                f"{self.paths[0].parent}: expected one source of attributes, got {names}. Keep one."
            )
        return read_attributes(self.paths[0], self.options)


def read_attributes(path: Path, options: ReadOptions) -> Attributes:
    """Read a table with a symbol column, perhaps a date column, and any other columns."""
    if not path.is_file():
        raise DataError(f"{path}: expected a file of attributes, got none. Check the path.")
    log = FindingLog()
    with within_memory(path):
        table = TableReader(options, log).read_table(path)
        symbol, date = _key_columns(table)
        table, dates = _stock_rows(table, symbol, date)
        columns = _named_columns(table, (symbol, date))
        keys = pd.MultiIndex.from_arrays([dates, ticker_column(table, symbol)], names=KEYS)
        labels = pd.DataFrame({name: _labels(table, col) for name, col in columns.items()}, keys)
        parsed, faults = {}, {}
        for name, col in columns.items():
            try:
                parsed[name] = _numbers(table, col)
            except DataError as error:
                faults[name] = str(error)
        first = _first_rows(table, labels, is_dated=date is not None)
    return Attributes(
        str(path), labels[first], pd.DataFrame(parsed, keys)[first], faults, log.findings()
    )


def _key_columns(table: Table) -> tuple[int, int | None]:
    """Return the columns of symbols and of dates."""
    # Attributes may be called anything, so a header of unknown capitals is not a row of tickers.
    usual = find_columns(table.header, table.options.user_columns)
    declared = {usual[key][0]: (key,) for key in KEYS if key in usual}
    table = replace(table, declared=table.declared or declared)
    symbol = table.find("symbol", "permno")
    if symbol is None:
        raise table.missing_columns_error(
            "a symbol column, and a column for each attribute", "symbol=NAME,date=NAME"
        )
    return symbol, table.find("date")


def _stock_rows(table: Table, symbol: int, date: int | None) -> tuple[Table, pd.DatetimeIndex]:
    """Return the rows that describe a stock, and their dates."""
    all_rows = table.rows
    table = table.keep(np.array(table.texts(symbol).to_pylist()) != table.header[symbol])
    below_headers = table.rows
    is_total = np.isin(table.texts(symbol).to_pylist(), _TOTALS)
    table = table.keep(np.array([*map(is_ticker, ticker_column(table, symbol))], bool) & ~is_total)
    table.refuse_overlong()
    if date is None:
        dates = pd.DatetimeIndex([ALWAYS] * len(table))
    else:
        table, days = dated_rows(table, date)
        dates = date_index(days)
    if not len(table):
        raise DataError(
            f'{table.where}: expected tickers under "{table.header[symbol]}", got none in '
            f"{len(all_rows)} rows. Name the column of tickers, as in --columns symbol=NAME."
        )
    if skipped := np.setdiff1d(below_headers, table.rows).tolist():
        lacks = "no ticker" if date is None else "no ticker or no date"
        rows = "row" if len(skipped) == 1 else "rows"
        table.note("note", "skipped", f"left out, with {lacks}: {rows} {abbreviate(skipped)}.")
    return table, dates


def _named_columns(table: Table, keys: tuple[int | None, ...]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for col, text in enumerate(table.header):
        if not (name := " ".join(text.split())) or col in keys:
            continue
        if not table.columns[columns.setdefault(name, col)].equals(table.columns[col]):
            raise DataError(
                f'{table.where}: expected one "{name}" column, got two that differ. '
                "Remove or rename one."
            )
    if not columns:
        raise DataError(f"{table.where}: expected a named column beside the symbols. Add one.")
    return columns


def _labels(table: Table, col: int) -> np.ndarray:
    """Return a column as text, with None for a blank. Spellings that differ in case are one."""
    coded = table.texts(col).dictionary_encode()
    spellings: dict[str, str | None] = dict.fromkeys(_NO_LABEL)
    names = (" ".join(text.split()) for text in coded.dictionary.to_pylist())
    # A code such as 10 becomes 10.0 when it passes through a column of floats.
    names = (name[:-2] if name.endswith(".0") and name[:-2].isdigit() else name for name in names)
    distinct = np.array([spellings.setdefault(name.lower(), name) for name in names], object)
    return distinct[coded.indices.to_numpy()]


def _numbers(table: Table, col: int) -> np.ndarray:
    values = numbers(table, col)
    if any("%" in text for text in table.texts(col).unique().to_pylist()):
        how = "5% is read as 5, or as 0.05 for expected_returns and half_spread"
        table.note("note", "numbers", f'under "{table.header[col]}", {how}.')
    return values


def _first_rows(table: Table, labels: pd.DataFrame, is_dated: bool) -> np.ndarray:
    """Return a mask without the rows that repeat another, or refuse two that disagree."""
    repeated = labels.index.duplicated()
    if not repeated.any():
        return ~repeated
    differs = repeated & ~labels.set_axis(range(labels.shape[1]), axis=1).reset_index().duplicated()
    if differs.any():
        row = int(differs.to_numpy().argmax())
        day, ticker = labels.index[row]
        first = table.rows[labels.index.get_indexer_for([(day, ticker)]).min()]
        when = f" on {day:%Y-%m-%d}" if is_dated else ""
        dating = "" if is_dated else ", or name the column of dates, as in --columns date=NAME"
        raise DataError(
            f"{table.where}, rows {first} and {table.rows[row]}: {ticker} appears twice{when}, "
            f"with different values. Keep one row{dating}."
        )
    return ~repeated


def _folded(name: str) -> str:
    return "".join(name.casefold().replace("_", " ").split())
