"""A table of prices, in any shape, to each security's columns of numbers."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.market.columns import find_columns, meaning_of, plain
from zipline_sparsetrack.market.dates import date_place, dated_rows
from zipline_sparsetrack.market.header import is_number
from zipline_sparsetrack.market.numbers import holds_numbers, numbers
from zipline_sparsetrack.market.table import Table
from zipline_sparsetrack.market.tickers import (
    clean_ticker,
    is_ticker,
    ticker_codes,
    ticker_of_file,
)

_FIELDS = (
    *("open", "high", "low", "close", "adj_close", "volume"),
    *("dividend", "special_dividend", "split", "cap"),
)
_CRSP_FIELDS = ("extra_shares", "split_divisor", "return", "delisting_return", "shares_outstanding")
_CLOSES = {"close", "adj_close"}
_WANTED = "a date column and a close column (or a column of closes for each ticker)"


@dataclass(frozen=True)
class Quotes:
    """One security's rows as a file gives them: in its order, with its meaning of close."""

    key: str  # the ticker, or CRSP's PERMNO
    file: str
    vendor: str  # "crsp", "yfinance", "price-only" or "", as far as the header tells
    dates: np.ndarray
    fields: Mapping[str, np.ndarray]
    tickers: np.ndarray | None = None  # by row, where the key is a PERMNO


def read_quotes(table: Table) -> list[Quotes]:
    """Return the securities in a long table, a wide one, or a file for one ticker."""
    place = date_place(table)
    if place is None:
        raise table.lacks(_WANTED)
    table, dates = dated_rows(_without_unfinished_row(table), place, daily=True)
    if not len(table):
        return []
    table = _with_owners(table, place)
    if table.owners:
        return list(_by_owner(table, table.owners, dates))
    places = {meaning: table.place(meaning) for meaning in (*_FIELDS, *_CRSP_FIELDS, "value")}
    found = {meaning: at for meaning, at in places.items() if at is not None}
    key = _key_place(table)
    lone = key is not None or len(table.header) == 2 or "vwretd" in table.header
    if _CLOSES & found.keys() or ({"return", "value"} & found.keys() and lone):
        quotes = _quotes(table, ticker_of_file(table.sheet.title), dates, found)
        _refuse_other_periods(table)
        return [quotes] if key is None else list(_by_row(table, key, quotes))
    if key is not None or {"high", "volume"} <= found.keys():
        raise table.lacks(_WANTED)
    return list(_by_column(table, place, dates))


def _without_unfinished_row(table: Table) -> Table:
    """A broken download may end in the middle of a price."""
    if not table.sheet.cut_short or not any(map(is_number, table.cells(len(table) - 1))):
        return table
    table.note("warning", "cut-short", "the last row is unfinished, so it is left out.")
    return table.keep(table.rows != table.rows[-1])


def _key_place(table: Table) -> int | None:
    """Return the place of the column that says whose row it is. Some call it "name"."""
    place, name = table.place("permno", "symbol"), table.place("name")
    if place is None and name is not None and table.texts(name).unique()[1:]:
        return name
    return place


def _refuse_other_periods(table: Table) -> None:
    if "<PER>" in table.header:
        place = table.header.index("<PER>")
        others = np.asarray(pc.match_substring_regex(table.texts(place), "[^D]"))
        table.refuse(others, place, "daily bars (D)", "Download daily prices.")


def _with_owners(table: Table, date: int) -> Table:
    """Read names such as ``AAA.Close`` and ``Close_AAA`` as a header of two rows."""
    if table.owners or _CLOSES & table.meanings.keys():
        return table
    for pattern in (
        r"(?P<ticker>.+?)[._ ](?P<field>(adj\W?_?)?[a-z]+( splits)?)",
        r"(?P<field>(adj\W?_?)?[a-z]+( splits)?)[._ ](?P<ticker>.+)",
        r"\('(?P<field>.*)', '(?P<ticker>.+)'\)",
    ):
        parts = [re.fullmatch(pattern, name, re.IGNORECASE) for name in table.header]
        others = [part for at, part in enumerate(parts) if at != date]
        if others and all(part and meaning_of(part["field"]) for part in others):
            header = [part["field"] if part else "" for part in parts]
            owners = [
                part["ticker"] if part and at != date else "" for at, part in enumerate(parts)
            ]
            return replace(table, header=header, owners=owners)
    return table


def _by_owner(table: Table, owners: list[str], dates: np.ndarray) -> Iterator[Quotes]:
    columns: dict[str, list[int]] = {}
    for place, owner in enumerate(owners):
        if owner and meaning_of(table.header[place]) not in (None, "date"):
            columns.setdefault(clean_ticker(owner), []).append(place)
    for ticker, places in columns.items():
        meanings = find_columns([table.header[place] for place in places])
        found = {meaning: places[at[0]] for meaning, at in meanings.items()}
        if not _CLOSES & found.keys():
            raise table.lacks(f"a close column for {ticker}")
        yield _quotes(table, ticker, dates, found)


def _by_column(table: Table, date: int, dates: np.ndarray) -> Iterator[Quotes]:
    places = [
        at
        for at, name in enumerate(table.header)
        if at != date and (name or at > date) and holds_numbers(table, at)
    ]
    if not places:
        raise table.lacks(_WANTED)
    for place in places:
        name = table.header[place]
        ticker = clean_ticker(name)
        if len(places) == 1 and not (is_ticker(ticker) and name.isupper()):
            ticker = ticker_of_file(table.sheet.title)
        elif not ticker or (meaning_of(name) and name.istitle()):
            raise table.lacks(_WANTED)
        yield _quotes(table, ticker, dates, {"close": place})


def _by_row(table: Table, place: int, quotes: Quotes) -> Iterator[Quotes]:
    ticker = table.place("symbol")
    keys, codes = ticker_codes(table, place)
    table.refuse((keys == "")[codes], place, "a ticker", "Fill it in or remove the row.")
    names = ticker_codes(table, ticker) if ticker is not None and ticker != place else None
    order = np.argsort(codes, kind="stable")
    for key, rows in zip(keys, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True):
        fields = {meaning: values[rows] for meaning, values in quotes.fields.items()}
        tickers = names[0][names[1][rows]] if names else None
        if key != "TOTAL":
            yield replace(quotes, key=key, dates=quotes.dates[rows], fields=fields, tickers=tickers)


def _quotes(table: Table, key: str, dates: np.ndarray, found: dict[str, int]) -> Quotes:
    names = {meaning: plain(table.header[place]) for meaning, place in found.items()}
    vendor = _vendor(table, names)
    priced = bool(_CLOSES & found.keys())
    if not priced and "value" in found:
        found, priced = {**found, "close": found["value"]}, True
    wanted = _FIELDS + (_CRSP_FIELDS if vendor == "crsp" else () if priced else ("return",))
    fields = {
        meaning: _field(table, meaning, place, vendor == "crsp")
        for meaning, place in found.items()
        if meaning in wanted
    }
    if "shares_outstanding" in fields and "close" in fields:
        fields.setdefault("cap", fields.pop("shares_outstanding") * fields["close"])
    return Quotes(key, table.path.name, vendor, dates, fields)


def _vendor(table: Table, names: dict[str, str]) -> str:
    """Name the source where its header gives away what its close means."""
    if "permno" in table.meanings or names.get("close") in ("prc", "dlyprc"):
        return "crsp"
    if names.get("split") == "stocksplits":
        return "yfinance"
    investing = "change" in table.meanings and names.get("close") in (
        "price",
        "zuletzt",
        "dernier",
        "ultimo",
    )
    fred = "observationdate" in map(plain, table.header[:1])
    return "price-only" if investing or fred or names.get("close") == "closelast" else ""


def _field(table: Table, meaning: str, place: int, crsp: bool) -> np.ndarray:
    """Return one column, with NaN wherever it says that there is no price or no event."""
    if meaning == "split" and table.columns[place].type == pa.string():
        values = _ratios(table, place)
    else:
        values = numbers(table, place, codes=crsp, counts=meaning == "volume")
    if meaning in ("return", "delisting_return"):
        if not crsp:
            remedy = "Write returns as fractions: 0.01 for 1%."
            percent = np.asarray(pc.ends_with(table.texts(place), "%"))
            values = np.where(percent, values / 100, values)
            table.refuse(values <= -1, place, "a return above -1", remedy)
        return np.where(values < -1, np.nan, values)  # CRSP's codes are -55 to -99
    if crsp and meaning in ("close", "high", "low", "open"):
        values = np.abs(values)  # a negative price marks the middle of bid and ask
    if meaning in ("close", "adj_close", "split"):
        table.refuse(values < 0, place, "a number above 0", "Fix or remove the row.")
    if meaning == "volume":
        return np.where(values < 0, np.nan, values)
    if meaning in ("dividend", "special_dividend"):
        return np.where(values == 0, np.nan, values)
    if meaning == "extra_shares":
        return np.where((values == 0) | (values <= -1), np.nan, values)  # -1 marks a delisting
    return np.where((values <= 0) | ((values == 1) & (meaning == "split")), np.nan, values)


def _ratios(table: Table, place: int) -> np.ndarray:
    """Read splits, of which some may be written 2:1, 3/2 or 2-for-1."""
    texts = table.columns[place].unique().to_pylist()
    pattern = r"\s*([1-9]\d*)\s*(?::|/|-?for-?)\s*([1-9]\d*)\s*"
    ratios = {text: found for text in texts if text and (found := re.fullmatch(pattern, text))}
    if not ratios:
        return numbers(table, place, codes=True)
    cells = table.columns[place].to_pylist()
    written = np.array([cell in ratios for cell in cells])
    values = np.empty(len(table))
    values[written] = [int(ratios[c][1]) / int(ratios[c][2]) for c in cells if c in ratios]
    values[~written] = numbers(table.keep(~written), place)
    return values
