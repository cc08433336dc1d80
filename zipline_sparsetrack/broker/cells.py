"""What the cells of an account file's column hold, whatever the column is called."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from zipline_sparsetrack._base.currencies import CALENDAR_CURRENCY, QUOTED_IN
from zipline_sparsetrack._base.symbols import clean_ticker
from zipline_sparsetrack.broker.row_rules import BLANKS
from zipline_sparsetrack.tables.columns import NOT_EQUITY
from zipline_sparsetrack.tables.date_formats import find_date, is_date
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.numbers import numbers_among_words
from zipline_sparsetrack.tables.table import Table

TOTAL = re.compile(r"(.+ )?(SUB-? ?)?TOTALS?( .+)?:?", re.IGNORECASE)

_CURRENCY_CODES = {*CALENDAR_CURRENCY.values(), *QUOTED_IN.values(), "CZK", "HUF", "RUB", "TRY"}
_OTHER_CODES = r"OPT|FOP|IOPT|OPTN|FUT|WAR|BILL|CMDTY|CFD|FX"
_OTHER_ASSET = re.compile(
    rf"{_OTHER_CODES}|((us|equity|stock|index|call|put|corporate|municipal|treasury)[ _])?"
    r"(options?|bonds?|futures?|warrants?|calls?|puts?|forex|fixed income|crypto(currenc\w+)?)",
    re.IGNORECASE,
)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DAY = rf"\d\d?/\d\d?/\d\d|\d{{6}}|\d ?{_MONTH}|{_MONTH}\w* ?'?\d"  # on which an option expires
_OPTION_SYMBOL = re.compile(rf"(?=.*({_DAY})).*(\d ?[CP]\b|\d[CP]\d|\b(call|put)\b)", re.IGNORECASE)
_OPTION_NAME = re.compile(rf"(?=.*({_DAY}|\$ ?\d)).*\b(call|put)\b(?!.*\b(etf|fund)\b)", re.I)
_CUSIP = re.compile(r"[0-9A-Z]\d\d[0-9A-Z]{5}\d")
_LONGEST = 200  # characters of a description that are searched
_CURRENCY_MARKS = re.compile(
    r"^[A-Z]{3} ?|^[A-Z]{1,2}(?=\$)| ?([A-Z]{3}|kr|[KkMm])$|[¥₹=\"\u2019\u2212]"
)
_STOCK = re.compile(r"\b(stocks?|stk|eq|equit(y|ies)|shares?|etfs?)\b", re.IGNORECASE)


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
    return mostly(table, col, lambda cell: cell.upper() in _CURRENCY_CODES)


def holds_asset_classes(table: Table, col: int) -> bool:
    """Tell whether a column marks some rows as options, bonds or the like.

    "Bonds" among words that are no asset classes is the sector of a fund.
    """
    others = [cell for cell in distinct(table, col) if _OTHER_ASSET.fullmatch(cell)]
    if all(re.search("bond|income", cell, re.IGNORECASE) for cell in others):
        return bool(others) and mostly(table, col, lambda c: is_other_asset(c) or _STOCK.search(c))
    return True


def mixes_asset_classes_with_margin(table: Table, col: int) -> bool:
    """Tell whether "Cash" in such a column may mean a stock that is not bought on margin."""
    cells = {cell.lower() for cell in distinct(table, col)}
    return "cash" in cells and ("margin" in cells or not any(map(_STOCK.search, cells)))


@lru_cache(maxsize=256)
def is_other_asset(asset_class: str) -> bool:
    """Tell whether a row's asset class is anything but a stock or a fund of stocks."""
    return bool(_OTHER_ASSET.fullmatch(asset_class) or re.search(NOT_EQUITY, asset_class, re.I))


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
