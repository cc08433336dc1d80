"""Splitting a table of prices by security, whether it is long, wide or for one ticker."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.symbols import clean_ticker, is_ticker, ticker_of_file
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.prices.raw import (
    CHECKS,
    CLOSES,
    MEANINGS,
    RawPrices,
    parse_raw_prices,
)
from zipline_sparsetrack.tables.columns import find_columns, meaning_of
from zipline_sparsetrack.tables.dates import date_column, dated_rows
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.numbers import holds_numbers, numbers
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.stacking import stack_plain_files
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_codes, ticker_column
from zipline_sparsetrack.tables.unpacking import stem

_WANTED = "a date column and a close column (or a column of closes for each ticker)"
_SHARE_SERIES = ("EQ", "BE", "BZ", "SM", "ST", "SZ", "RR", "IV")  # a stock moves between these
_MAX_FIELDS = 30  # columns; a wider table is not about one stock
_LONGEST_TICKER = 5  # letters; longer words are more likely the names of fields
_DAYS_RANGE = 1.1  # a day's high is seldom further above its low


def split_by_security(table: Table) -> list[RawPrices]:
    """Return the securities in a long table, a wide one, or a file for one ticker."""
    col = date_column(table)
    if col is None:
        raise table.missing_columns_error(_WANTED)
    table, dates = dated_rows(_shares_only(_without_unfinished_row(table)), col, daily=True)
    if not len(table):
        return []
    table = _with_column_tickers(table, col)
    if table.column_tickers:
        return list(_by_column_ticker(table, table.column_tickers, dates))
    cols = {meaning: table.find(meaning) for meaning in MEANINGS}
    found = {meaning: at for meaning, at in cols.items() if at is not None}
    found |= {name: table.meanings[name][0] for name in CHECKS if name in table.meanings}
    key = _key_column(table)
    lone = key is not None or len(table.header) == 2 or "vwretd" in table.header
    if CLOSES & found.keys() or ({"return", "value"} & found.keys() and lone):
        raw = parse_raw_prices(table, _file_ticker(table.path, table.sheet.title), dates, found)
        _refuse_other_periods(table)
        return [raw] if key is None else list(_by_row(table, key, raw))
    if key is not None or {"high", "volume"} <= found.keys():
        raise table.missing_columns_error(_WANTED)
    return list(_by_column(table, col, dates))


def read_together(files: Sequence[Path], options: ReadOptions) -> dict[Path, RawPrices]:
    """Check as one table the files that each hold one stock's plain numbers, which is far quicker.

    Files that lead to an error or a finding are not returned. The caller reads those one at a time,
    so that the message names the file and the row.
    """
    found: dict[Path, RawPrices] = {}
    if options.decimal == ",":  # 1.234 is then not a plain number
        return found
    for sheet, lengths in stack_plain_files(files):
        log = FindingLog()
        try:
            table = TableReader(options, log).from_sheet(sheet, files[0])
            if not (table and CLOSES & table.meanings.keys() and _key_column(table) is None):
                continue
            raws = split_by_security(table)
        except DataError:
            continue
        ends = list(accumulate(lengths.values()))
        if log.findings() or [len(raw.dates) for raw in raws] != ends[-1:]:
            continue
        for path, rows in zip(lengths, map(slice, [0, *ends], ends), strict=True):
            ticker = _file_ticker(path, stem(path))
            found[path] = replace(raws[0].take(rows), key=ticker, files=(path.name,))
    return found


def refuse_holdings(table: Table) -> None:
    """Raise for a list of a fund's or an account's stocks, though it has a date and a price."""
    if "symbol" in table.meanings:
        one_day = not any(map(table.varies, table.meanings.get("date", ())))
        sized = {"weight", "shares"} & table.meanings.keys()
        if (sized and one_day) or {"start", "acquired", "action"} & table.meanings.keys():
            raise table.missing_columns_error(_WANTED)


def _without_unfinished_row(table: Table) -> Table:
    """Drop a truncated last row, since a broken download may end in the middle of a price."""
    if not table.sheet.truncated or not any(map(is_number, table.cells(len(table) - 1))):
        return table
    table.note("warning", "cut-short", "the last row is unfinished, so it is left out.")
    return table.keep(table.rows != table.rows[-1])


def _shares_only(table: Table) -> Table:
    """Drop the bonds and warrants that India's exchange lists under a stock's ticker."""
    if "series" not in table.meanings:
        return table
    series = np.array(table.texts_of("series"), object)
    if "EQ" not in series:
        return table
    wanted = np.isin(series, ("", *_SHARE_SERIES))
    if others := sorted(set(series[~wanted])):
        table.note(
            "info", "not-stocks", f"the series {abbreviate(others)} are not shares, so left out."
        )
    return table.keep(wanted)


def _file_ticker(path: Path, title: str) -> str:
    """Return the ticker in the file's name, or in its folder's where Parquet is partitioned."""
    column, _, ticker = path.parent.name.partition("=")
    partitioned = ticker and meaning_of(column) == "symbol"
    return clean_ticker(ticker) if partitioned else ticker_of_file(title)


def _key_column(table: Table) -> int | None:
    """Return the column that identifies each row's security. Some files call it "name"."""
    col, name = table.find("permno", "symbol"), table.find("name")
    if col is None and name is not None and table.texts(name).unique()[1:]:
        return name
    return col


def _refuse_other_periods(table: Table) -> None:
    if "<PER>" in table.header:
        col = table.header.index("<PER>")
        others = np.asarray(pc.match_substring_regex(table.texts(col), "[^D]"))
        table.refuse(others, col, "daily bars (D)", "Download daily prices.")


def _with_column_tickers(table: Table, date: int) -> Table:
    """Read names such as ``AAA.Close`` and ``Close_AAA`` as a header of two rows."""
    if table.column_tickers or CLOSES & table.meanings.keys():
        return table
    for pattern in (
        r"(?P<ticker>.+?)[._ ](?P<field>(adj\W?_?)?[a-z]+( splits)?)",
        r"(?P<field>(adj\W?_?)?[a-z]+( splits)?)[._ ](?P<ticker>.+)",
        r"\('(?P<field>.*)', '(?P<ticker>.+)'\)",
    ):
        parts = [re.fullmatch(pattern, name, re.IGNORECASE) for name in table.header]
        others = [part for at, part in enumerate(parts) if at != date]
        if others and all(
            part and meaning_of(part["field"], table.options.user_columns) for part in others
        ):
            header = [part["field"] if part else "" for part in parts]
            column_tickers = [
                part["ticker"] if part and at != date else "" for at, part in enumerate(parts)
            ]
            return replace(table, header=header, column_tickers=column_tickers)
    return table


def _by_column_ticker(
    table: Table, column_tickers: list[str], dates: np.ndarray
) -> Iterator[RawPrices]:
    user_columns = table.options.user_columns
    columns: dict[str, list[int]] = {}
    for col, ticker in enumerate(column_tickers):
        if ticker and meaning_of(table.header[col], user_columns) not in (None, "date"):
            columns.setdefault(clean_ticker(ticker), []).append(col)
    for ticker, cols in columns.items():
        meanings = find_columns([table.header[col] for col in cols], user_columns)
        found = {meaning: cols[at[0]] for meaning, at in meanings.items()}
        if not CLOSES & found.keys():
            raise table.missing_columns_error(f"a close column for {ticker}")
        yield parse_raw_prices(table, ticker, dates, found)


def _by_column(table: Table, date: int, dates: np.ndarray) -> Iterator[RawPrices]:
    cols = [
        at
        for at, name in enumerate(table.header)
        if at != date and (name or at > date) and holds_numbers(table, at)
    ]
    if not cols or _is_one_stock(table, cols):
        raise table.missing_columns_error(_WANTED)
    for col in cols:
        name = table.header[col]
        ticker = clean_ticker(name)
        # A file of dividends alone must not pass for prices, but LOW and "low" can be tickers.
        if meaning_of(name) and not name.isupper() and (name.istitle() or len(cols) == 1):
            raise table.missing_columns_error(_WANTED)
        if len(cols) == 1 and not (is_ticker(ticker) and name.isupper()):
            ticker = _file_ticker(table.path, table.sheet.title)
        if not ticker:
            raise table.missing_columns_error(_WANTED)
        yield parse_raw_prices(table, ticker, dates, {"close": col})


def _is_one_stock(table: Table, cols: list[int]) -> bool:
    """Tell a stock's bars under names that we do not know from a column of closes per company.

    Bars have changes below zero, or a price that always lies between a nearby low and high.
    """
    names = [clean_ticker(table.header[col]) for col in cols]
    words = [
        not is_ticker(name) or (name.isalpha() and len(name) > _LONGEST_TICKER) for name in names
    ]
    if not 1 < len(cols) <= _MAX_FIELDS or sum(words) < len(cols) / 2:
        return False
    values = pd.DataFrame({col: numbers(table, col) for col in cols}).dropna().to_numpy().T
    negative = (values < 0).any(axis=1)
    if negative.any() or not values.size:
        return bool(negative.any() and not negative.all())  # all of them would be returns
    for low, high in permutations(values, 2):
        near = (high <= _DAYS_RANGE * low).mean() > 0.5
        between = [prices for prices in values if ((low <= prices) & (prices <= high)).all()]
        if near and len(between) > 3:  # the low and the high themselves, the open and the close
            return True
    return False


def _by_row(table: Table, col: int, raw: RawPrices) -> Iterator[RawPrices]:
    keys, codes = ticker_codes(table, col)
    table.refuse((keys == "")[codes], col, "a ticker", "Fill it in or remove the row.")
    tickers = _crsp_tickers(table, codes, raw.dates) if "permno" in table.meanings else None
    order = np.argsort(codes, kind="stable")
    for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True):
        if key != "TOTAL":
            yield replace(
                raw.take(rows), key=key, tickers=None if tickers is None else tickers[rows]
            )


def _crsp_tickers(table: Table, permnos: np.ndarray, dates: np.ndarray) -> np.ndarray | None:
    """Return each row's ticker. CRSP calls BRK.A and BRK.B both BRK, so there add the class."""
    col, share_class = table.find("symbol"), table.find("share_class")
    if col is None:
        return None
    distinct, codes = ticker_codes(table, col)
    tickers = distinct[codes]
    if share_class is not None:
        rows = pd.DataFrame({"date": dates, "code": codes, "permno": permnos}).drop_duplicates()
        shared = np.isin(codes, rows.code[rows.duplicated(["date", "code"])].unique())
        classes = ticker_column(table, share_class)
        shared &= (classes != "") & (tickers != "")
        tickers[shared] += "." + classes[shared]
    return tickers
