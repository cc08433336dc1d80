"""What the cells of an account file's column hold, whatever the column is called."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache, lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack._base.currencies import CALENDAR_CURRENCY, QUOTED_IN
from zipline_sparsetrack._base.symbols import CUSIP_LENGTH, clean_ticker, security_id
from zipline_sparsetrack.broker.row_rules import BLANKS
from zipline_sparsetrack.tables.date_formats import find_date, is_date
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.sheets import NumberedRows
from zipline_sparsetrack.tables.table import Table

TOTAL = re.compile(r"(.+ )?(SUB-? ?)?TOTALS?( .+)?:?", re.IGNORECASE)
CURRENCY_CODES = {*CALENDAR_CURRENCY.values(), *QUOTED_IN.values(), "RUB"}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAY = rf"\d\d?/\d\d?/\d\d|\d{{6}}|\d ?{_MONTH}|{_MONTH}\w* ?'?\d"  # on which an option expires
_OPTION_SYMBOL = re.compile(rf"(?=.*({_DAY})).*(\d ?[CP]\b|\d[CP]\d|\b(call|put)\b)", re.IGNORECASE)
_OPTION_NAME = re.compile(rf"(?=.*({_DAY}|\$ ?\d)).*\b(call|put)\b(?!.*\b(etf|fund)\b)", re.I)
_CUSIP = re.compile(r"[0-9A-Z]\d\d[0-9A-Z]{5}\d")
# A ticker with a note after it. Other texts there are the names of bonds, futures or balances.
_NOTED_TICKER = re.compile(r"[A-Z]{1,5}([./-][A-Z])?( ?[(\[!~^:,\u2013\u2014].*| - .+| [^\d%]+)")
_LONGEST = 200  # characters of a description that are searched
_CURRENCY_MARKS = re.compile(
    r"^[A-Z]{3} ?|^[A-Z]{1,2}(?=\$)| ?([A-Z]{3}|kr|[KkMm])$|[¥₹=\"\u2019\u2212]"
)
_BLANKS = pa.array(BLANKS, pa.large_string())
# Most of a file's different cells are such numbers, and none of them needs to be looked at singly.
_PLAIN_NUMBER = r"^[-+]?\$?\d[\d,]*(\.\d*)?$"


def each(function: Callable[..., Any], *columns: np.ndarray, dtype: type = object) -> np.ndarray:
    """Return a function's result for each row of some columns. Equal rows share one call."""
    size = len(columns[0])
    if all((column == column[:1]).all() for column in columns):
        columns = tuple(column[:1] for column in columns)
    results = map(cache(function), *(column.tolist() for column in columns))
    return np.broadcast_to(np.fromiter(results, dtype), size).copy()


def passes(test: Callable[..., object], *columns: np.ndarray) -> np.ndarray:
    """Mark the rows of some columns that pass a test."""
    return each(test, *columns).astype(bool)


def texts(table: Table, meaning: str) -> np.ndarray:
    """Return the first column with a meaning, with "" for a cell that says it is empty."""
    col = table.find_first(meaning)
    return np.full(len(table), "", object) if col is None else _as_objects(table.texts(col))


def dates(table: Table) -> np.ndarray:
    """Return the column of dates, with one time of day for all."""
    return _as_objects(at_midnight(table.texts(table.meanings["date"][0])))


def at_midnight(column: pa.Array) -> pa.Array:
    """Give all timestamps one time of day, so that each day needs to be parsed only once."""
    return pc.replace_substring_regex(column, r" \d\d:\d\d:\d\d$", " 00:00:00")


def words_in(rows: NumberedRows) -> set[str]:
    """Return the different cells of some rows, apart from the plain numbers."""
    found = pa.array(list(chain.from_iterable(row for _, row in rows)), pa.large_string()).unique()
    return set(without_plain_numbers(found).to_numpy(zero_copy_only=False))


def _as_objects(column: pa.Array) -> np.ndarray:
    coded = column.dictionary_encode()
    values = coded.dictionary.to_numpy(zero_copy_only=False)
    values[is_blank(coded.dictionary)] = ""
    return values[coded.indices.to_numpy()]


def is_blank(column: pa.Array) -> np.ndarray:
    """Mark the cells that are empty, or say so."""
    return np.asarray(pc.is_in(column, _BLANKS))


def is_plain_number(column: pa.Array) -> np.ndarray:
    """Mark the cells that have only digits, their separators, a sign and a dollar sign."""
    return np.array(pc.match_substring_regex(column, _PLAIN_NUMBER))


def without_plain_numbers(column: pa.Array) -> pa.Array:
    """Return the other cells, which are those that need a closer look."""
    return column.filter(pa.array(~is_plain_number(column)))


def are_amounts(table: Table, col: int) -> np.ndarray:
    """Mark a column's cells that are numbers, with or without a currency."""
    column = table.texts(col)
    found = is_plain_number(column)
    found[~found] = passes(is_amount, _as_objects(column.filter(pa.array(~found))))
    return found


@lru_cache(maxsize=4096)
def ticker(cell: str) -> str:
    """Return a cell's ticker without a stray full stop. London's two-letter tickers keep theirs."""
    return re.sub(r"(?<=[A-Z0-9]{3})\.$", "", clean_ticker(cell))


def distinct(table: Table, col: int, most: int | None = None) -> list[str]:
    """Return a column's different cells, or the first ``most``, apart from the empty ones."""
    column, enough = table.texts(col), most + len(BLANKS) if most else len(table)
    found = column[: 2 * enough].unique()  # The first rows often have enough.
    found = found if len(found) >= enough else column.unique()
    return [cell for cell in found[:enough].to_pylist() if cell not in BLANKS][:most]


def amounts(table: Table, col: int | None) -> np.ndarray:
    """Return a column's numbers, with NaN for words and for a column that the table lacks."""
    values = np.full(len(table), np.nan)
    if col is not None:
        numeric = are_amounts(table, col)
        values[numeric] = numbers(table.keep(numeric), col, counts=True)
    return values


@lru_cache(maxsize=2**14)
def is_amount(cell: str) -> bool:
    """Tell whether a cell is a number, with or without a currency."""
    bare = _CURRENCY_MARKS.sub("", unicodedata.normalize("NFKC", cell))
    return is_number(bare) and not ("-" in cell[1:-1] and is_date(cell))


@lru_cache(maxsize=2**14)
def is_day(cell: str) -> bool:
    """Tell whether a cell is a date, or begins with one."""
    return cell[:1].isalnum() and (is_date(cell) or cell.startswith(find_date(cell[:40]) or "\0"))


def mostly(table: Table, col: int, test: Callable[[str], object]) -> bool:
    """Tell whether over half of a column's different cells pass a test. A sample is enough."""
    cells = distinct(table, col, 200)
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def holds_currencies(table: Table, col: int) -> bool:
    """Tell whether a column has codes of currencies."""
    return mostly(table, col, lambda cell: cell.upper() in CURRENCY_CODES)


def has_column_of(table: Table, test: Callable[[str], bool]) -> bool:
    """Tell whether most cells pass a test in any column but that of the tickers."""
    others = set(range(len(table.header))) - set(table.meanings.get("symbol", ()))
    return any(mostly(table, col, test) for col in others)


def is_comment(table: Table, row: list[str]) -> bool:
    """Tell a row that begins with # from one whose account or rank does, before its ticker."""
    first = next((col for col, cell in enumerate(row) if cell), 0)
    if not row[first].startswith("#"):
        return False
    is_a_number = re.fullmatch(r"#+ ?\d+", row[first])
    return not is_a_number or first in table.meanings.get("symbol", ())


def marks_an_option(cell: str) -> bool:
    """Tell whether a cell is filled, in a column such as a strike that only options have."""
    return cell not in BLANKS and bool(cell.strip("$0.,"))


def is_option_symbol(symbol: str) -> bool:
    """Tell whether a symbol has an expiry date and a call or a put, in any broker's notation."""
    return bool(_OPTION_SYMBOL.match(symbol[:_LONGEST]))


def describes_an_option(name: str) -> bool:
    """Tell "AAA 10/20/2023 Call $50" from a fund that sells covered calls."""
    return bool(_OPTION_NAME.match(name[:_LONGEST]))


def is_cusip(symbol: str) -> bool:
    """Tell whether a symbol is a US security's number, which stands where there is no ticker."""
    return bool(_CUSIP.fullmatch(symbol))


def is_ticker_with_a_note(cell: str) -> bool:
    """Tell whether a cell that is no ticker begins with one, as "AAA (restricted)" does."""
    return bool(_NOTED_TICKER.fullmatch(cell[:_LONGEST])) and not is_option_symbol(cell)


def identifier(cell: str) -> str:
    """Return a cell's CUSIP or ISIN, or "". A spreadsheet drops a CUSIP's leading zeros."""
    code = cell.strip("'\"= ").upper()
    return security_id(code.zfill(CUSIP_LENGTH) if code.isdigit() else code)
