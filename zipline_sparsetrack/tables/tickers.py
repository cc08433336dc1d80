"""Reading tickers from a table's column, or from a file that lists them."""

import re
from pathlib import Path

import numpy as np

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.symbols import clean_ticker, is_ticker, split_tickers
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits
from zipline_sparsetrack.tables.columns import UserColumns, find_columns
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sheets import HEAD_ROWS, read_sheets
from zipline_sparsetrack.tables.table import Table


def ticker_codes(table: Table, col: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's distinct tickers, sorted, and each row's index among them."""
    coded = table.texts(col).dictionary_encode()
    size_limits.limit_symbols(len(coded.dictionary), table.path)
    cleaned = np.array([clean_ticker(text) for text in coded.dictionary.to_pylist()], object)
    distinct, codes = np.unique(cleaned, return_inverse=True)
    return distinct, codes[coded.indices.to_numpy()]


def ticker_column(table: Table, col: int) -> np.ndarray:
    """Return each row's ticker."""
    distinct, codes = ticker_codes(table, col)
    return distinct[codes]


def read_tickers(path: FilePath, encoding: str | None = None) -> list[str]:
    """Read a list of tickers: one or several to a line, or a table with a column of them.

    Text after ``#`` is a comment. The order is kept and repeats are dropped.
    """
    path = Path(path).expanduser()
    return listed_tickers(path, ReadOptions(encoding=encoding), FindingLog())


def listed_tickers(path: Path, options: ReadOptions, log: FindingLog) -> list[str]:
    """Do the work of ``read_tickers`` with all the options, and record its findings in ``log``."""
    rows = [_uncomment(row) for row in read_sheets(path, options, log)[0].rows()]
    start, col = _ticker_header(rows, options.user_columns)
    tickers = []
    for number, row in enumerate(rows[start:], start + 1):
        if col is None:
            found = [ticker for cell in row for ticker in split_tickers(cell)]
        else:
            found = [ticker for ticker in map(clean_ticker, row[col : col + 1]) if ticker]
        if col is not None and sum(map(bool, row)) == 1:
            title = not start and _is_name("".join(row))
            if title or not all(map(is_ticker, found)):
                continue  # a note above or below the table
        if bad := [ticker for ticker in found if not is_ticker(ticker)]:
            raise DataError(
                f'{path}, row {number}: expected a ticker, got "{bad[0][:40]}". '
                "Start a comment with #, or name the column of tickers: --columns symbol=NAME."
            )
        tickers += found
    size_limits.limit_symbols(len(set(tickers)), path)
    return list(dict.fromkeys(tickers))


def _uncomment(row: list[str]) -> list[str]:
    if row[:1] == ["#"] and any(row[1:]):  # the header of a table with numbered rows
        return row
    for col, cell in enumerate(row):
        if comment := re.search(r"(^|\s)#(?!N/A)", cell):
            return [*row[:col], cell[: comment.start()]]
    return row


def _ticker_header(rows: list[list[str]], user_columns: UserColumns) -> tuple[int, int | None]:
    """Return the first row below a header and its column of tickers, or 0 and None."""
    for at, row in enumerate(rows[:HEAD_ROWS]):
        meanings = find_columns(row, user_columns)
        cols = meanings.get("symbol") or meanings.get("tickers")
        if cols and not row[cols[0]].endswith(":") and row[cols[0]] not in ("TIC", "CODE"):
            return at + 1, cols[0]
    return 0, _ticker_column_beside_names([row for row in rows if sum(map(bool, row)) > 1])


def _ticker_column_beside_names(rows: list[list[str]]) -> int | None:
    """Return the column of tickers in a table that has companies' names and no header."""
    columns = list(zip(*rows, strict=False))
    if len(rows) < 2 or not any(sum(map(_is_name, cells)) > len(rows) / 2 for cells in columns):
        return None
    cols = [
        col
        for col, cells in enumerate(columns)
        if all(is_ticker(clean_ticker(cell)) and not _is_name(cell) for cell in cells)
    ]
    lettered = [col for col in cols if not all(map(str.isdigit, columns[col]))]
    return next(iter(lettered or cols), None)  # a column of digits may only number the rows


def _is_name(cell: str) -> bool:
    """Tell "Apple" and "APPLE INC" from "AAPL", "aapl" and "BRK B"."""
    mixed_case = re.search(r"[A-Z][a-z]{2}", cell) and not cell.endswith(" Equity")
    return bool(cell) and bool(mixed_case or not is_ticker(clean_ticker(cell)))
