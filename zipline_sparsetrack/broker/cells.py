"""What the cells of an account file's column hold, whatever the column is called."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from zipline_sparsetrack._base.currencies import CALENDAR_CURRENCY, QUOTED_IN
from zipline_sparsetrack._base.symbols import CUSIP_LENGTH, clean_ticker, security_id
from zipline_sparsetrack.broker.row_rules import BLANKS
from zipline_sparsetrack.tables.date_formats import find_date, is_date
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.numbers import numbers_among_words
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


def texts(table: Table, meaning: str) -> list[str]:
    """Return the first column with a meaning, with "" for a cell that says it is empty."""
    return ["" if cell in BLANKS else cell for cell in table.texts_of(meaning)]


@lru_cache(maxsize=4096)
def ticker(cell: str) -> str:
    """Return a cell's ticker without a stray full stop. London's two-letter tickers keep theirs."""
    return re.sub(r"(?<=[A-Z0-9]{3})\.$", "", clean_ticker(cell))


def distinct(table: Table, col: int) -> list[str]:
    """Return a column's different cells, apart from the empty ones."""
    return [cell for cell in table.texts(col).unique().to_pylist() if cell not in BLANKS]


def amounts(table: Table, col: int | None) -> np.ndarray:
    """Return a column's numbers, with NaN for words and for a column that the table lacks."""
    return numbers_among_words(table, col, is_amount)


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
    cells = distinct(table, col)[:200]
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
