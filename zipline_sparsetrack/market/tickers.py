"""Tickers as they are written in cells, lists and the names of files."""

import os
import re
import unicodedata
from pathlib import Path

import numpy as np

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.tables import limits
from zipline_sparsetrack.market.tables.columns import find_columns
from zipline_sparsetrack.market.tables.sheets import HEAD, read_sheets
from zipline_sparsetrack.market.tables.table import Table

# What vendors put around the ticker when they name a download.
_FILE_NAME = re.compile(
    r"(?:daily_adjusted_|daily_|table_|wiki[-_]|eod[-_]|download data - [a-z]+_[a-z]{2}_[a-z]+_)?"
    r"(?P<ticker>.+?)"
    r"(?:_us_d|_(?:19|20)\d\d(?:-?\d\d-?\d\d)?|[ _-](?:stock price history|historische daten"
    r"|historical[ _]?(?:data|prices)|history|daily|data|prices?|quotes|1d))*"
    r"(?: ?\(\d+\)| - copy| copy)?",
    re.IGNORECASE,
)
_TICKER = re.compile(r"[\^$]?[A-Z0-9][A-Z0-9&=^*+./:_-]{0,19}( [A-Z]{1,2})?")
_US_SUFFIX = re.compile(r"\.US$| U[SNW]( EQUITY)?$")  # Stooq's and Bloomberg's
_ONE_STOCK = re.compile(r"\S+ ([AB]|U[SNW]( EQUITY)?)", re.IGNORECASE)  # BRK B, not BRK and B
_WORDS = re.compile(r"[A-Z][a-z]")  # "Apple Inc" is not two tickers
_NO_TICKER = ("", "N/A", "#N/A", "NULL", "NONE")  # but NA and NAN are tickers


def clean_ticker(text: str) -> str:
    """Return a ticker in capitals, without a US suffix, or "" where the cell has none."""
    ticker = unicodedata.normalize("NFKC", text).replace("\u200b", "")
    ticker = " ".join(ticker.split()).strip("'\"=").upper()
    ticker = re.sub(r"^(\d+)\.0$", r"\1", ticker)  # a PERMNO that passed through a float
    return "" if ticker.strip("-") in _NO_TICKER else _US_SUFFIX.sub("", ticker)


def is_ticker(text: str) -> bool:
    """Tell a cleaned ticker from a company's name or a sentence."""
    return bool(_TICKER.fullmatch(text))


def ticker_of_file(stem: str) -> str:
    """Return the ticker in a name such as ``daily_adjusted_AAA`` or ``aaa_us_d``."""
    found = _FILE_NAME.fullmatch(stem)
    return clean_ticker(found["ticker"] if found else stem)


def ticker_codes(table: Table, place: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's distinct tickers, sorted, and each row's place among them."""
    coded = table.texts(place).dictionary_encode()
    limits.refuse_above(limits.MAX_SYMBOLS, len(coded.dictionary), "symbols", table.path)
    cleaned = np.array([clean_ticker(text) for text in coded.dictionary.to_pylist()], object)
    distinct, codes = np.unique(cleaned, return_inverse=True)
    return distinct, codes[coded.indices.to_numpy()]


def ticker_column(table: Table, place: int) -> np.ndarray:
    """Return each row's ticker."""
    distinct, codes = ticker_codes(table, place)
    return distinct[codes]


def split_tickers(text: str) -> list[str]:
    """Return the tickers in one cell, such as ``AAA,BBB``, ``AAA BBB`` or ``['AAA', 'BBB']``."""
    parts = re.split(r"[,;|\n]", text.strip("[]{}() "))
    if len(parts) == 1 and not _ONE_STOCK.fullmatch(parts[0]) and not _WORDS.search(text):
        parts = parts[0].split()
    return [ticker for ticker in map(clean_ticker, parts) if ticker]


def read_tickers(path: str | os.PathLike[str], encoding: str | None = None) -> list[str]:
    """Read a list of tickers: one or several to a line, or a table with a column of them.

    Text after ``#`` is a comment. The order is kept and repeats are dropped.
    """
    path = Path(path).expanduser()
    return listed_tickers(path, Reading(encoding=encoding))


def listed_tickers(path: Path, reading: Reading) -> list[str]:
    """Do the work of ``read_tickers`` within a wider reading."""
    rows = [_uncomment(row) for row in read_sheets(path, reading)[0].rows()]
    start, place = _ticker_header(rows)
    tickers = []
    for number, row in enumerate(rows[start:], start + 1):
        if place is None:
            found = [ticker for cell in row for ticker in split_tickers(cell)]
        else:
            found = [ticker for ticker in map(clean_ticker, row[place : place + 1]) if ticker]
        if place is not None and sum(map(bool, row)) == 1 and not all(map(is_ticker, found)):
            continue  # a note below the table
        if bad := [ticker for ticker in found if not is_ticker(ticker)]:
            raise DataError(
                f'{path}, row {number}: expected a ticker, got "{bad[0][:40]}". '
                'Start a comment with #, or head the column of tickers "symbol".'
            )
        tickers += found
    limits.refuse_above(limits.MAX_SYMBOLS, len(set(tickers)), "symbols", path)
    return list(dict.fromkeys(tickers))


def _uncomment(row: list[str]) -> list[str]:
    if row[:1] == ["#"] and any(row[1:]):  # the header of a table with numbered rows
        return row
    for place, cell in enumerate(row):
        if comment := re.search(r"(^|\s)#(?!N/A)", cell):
            return [*row[:place], cell[: comment.start()]]
    return row


def _ticker_header(rows: list[list[str]]) -> tuple[int, int | None]:
    """Return the first row below a header and the place of its tickers, or 0 and None."""
    for at, row in enumerate(rows[:HEAD]):
        meanings = find_columns(row)
        places = meanings.get("symbol") or meanings.get("tickers")
        if places and not row[places[0]].endswith(":") and row[places[0]] not in ("TIC", "CODE"):
            return at + 1, places[0]
    return 0, None
