"""The stocks in a fund's holdings, each under a symbol of its own and with its row's details.

The fund's cash, futures, totals and footnotes are left out.
"""

import datetime
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from zipline_sparsetrack._base.symbols import (
    duplicate_symbol,
    is_money_fund,
    is_ticker,
    security_id,
)
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.identifiers import isins_and_cusips
from zipline_sparsetrack.tables.columns import NOT_EQUITY
from zipline_sparsetrack.tables.header import has_figure
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_codes, ticker_column

CASH_TICKERS = frozenset({"CASH", "USD", "EUR", "GBP"})
_CASH_NAME = r"^(u\.?s\.? dollars?|euros?|pound sterling|(\w{3} )?cash( \w{3}|\W.*equiv.*)?|)$"
_FUND_NAME = (
    r"\be-?mini\b|\bmini\b.*\b(mar|jun|sep|dec) ?\d\d|\bfutures?\b.*\d|money market|cash collateral"
)
_EQUITY = r"^(equity|common stock)$"  # such a row is a stock, whatever the company is called
_MONEY_FUND_NAME = r"\b(mm|money|gov(ernmen)?t|treasury|liquid\w*|cash|reserves?)\b"
_NEVER_A_STOCK = re.compile(r"|(GRAND |SUB)?TOTALS?:?|\$?CASH[_ &-].+|\w{3}[_ ]CASH|\$(CASH|USD)")
_HEADER = ("SYMBOL", "TICKER", "HOLDING TICKER", "PERMNO")  # repeated where files were joined
_AMOUNTS = ("weight", "value", "cap", "shares", "start", "date")

# Its name, the currency or exchange in which it trades, and its CUSIP or ISIN.
_Company = tuple[str, str, str]


def stock_rows(table: Table, symbol: int) -> tuple[Table, frozenset[str]]:
    """Return the rows that are stocks, and the tickers that only prices can tell from cash."""
    distinct, codes = ticker_codes(table, symbol)
    never = [bool(_NEVER_A_STOCK.fullmatch(name)) or name in _HEADER for name in distinct]
    dropped = np.array(never, bool)[codes]
    odd = ~np.array([is_ticker(name) for name in distinct], bool)[codes]
    for row in np.flatnonzero(odd & ~dropped).tolist():
        dropped[row] = _is_footnote(table, table.cells(row))
    cash = np.array([name in CASH_TICKERS for name in distinct], bool)[codes]
    money_fund = np.array([is_money_fund(name) for name in distinct], bool)[codes]
    others = (
        _contains(table, "asset_class", NOT_EQUITY)
        | _contains(table, "sector", r"^cash\b|derivat")
        | (_contains(table, "name", _FUND_NAME) & ~_contains(table, "asset_class", _EQUITY))
        | (money_fund & _contains(table, "name", _MONEY_FUND_NAME))
        | (cash & _contains(table, "name", _CASH_NAME))
    )
    for ticker in distinct[np.setdiff1d(codes[others & ~odd], codes[~others])]:
        table.log.add("info", "not-stocks", "not stocks, so given no weight.", ticker)
    described = {"name", "asset_class"} & table.meanings.keys()
    return table.keep(~dropped & ~others), frozenset() if described else CASH_TICKERS


def _is_footnote(table: Table, cells: list[str]) -> bool:
    """Tell whether a sentence among the tickers is a footnote, with no amount or date beside it."""
    amounts = [cells[at] for meaning in _AMOUNTS for at in table.meanings.get(meaning, ())]
    return not has_figure(amounts)


def _contains(table: Table, meaning: str, pattern: str) -> np.ndarray:
    """Tell which rows have a pattern in any column with this meaning."""
    found = np.zeros(len(table), bool)
    for col in table.meanings.get(meaning, ()):
        coded = table.texts(col).dictionary_encode()
        fits = [bool(re.search(pattern, text, re.I)) for text in coded.dictionary.to_pylist()]
        found |= np.array(fits, bool)[coded.indices.to_numpy()]
    return found


def separate_duplicate_tickers(table: Table, symbol: int, rows: pd.DataFrame) -> Table:
    """Return the table with a symbol of its own for each further company that shares a ticker.

    ``rows`` has each row's date, ticker and size. The company that keeps the ticker, and so gets
    its prices, is the one in the file's commonest currency and country, or else the largest.
    """
    isins, cusips = isins_and_cusips(table)
    rows = rows.assign(name=table.texts_of("name"), venue=table.texts_of("currency", "exchange"))
    rows["code"] = [security_id(isin) or cusip for isin, cusip in zip(isins, cusips, strict=True)]
    places = (rows.venue, pd.Series([isin[:2] for isin in isins], rows.index))
    rows["at_home"] = sum(each == each.mode().iloc[0] for each in places if len(each.mode()) == 1)
    shared = rows[rows.duplicated(["date", "ticker"], keep=False)]
    ranked = shared.sort_values(["date", "at_home", "size"], ascending=False, kind="stable")
    symbols: dict[tuple[str, _Company], str] = {}
    for (_, ticker), group in ranked.groupby(["date", "ticker"], sort=False, dropna=False):
        companies = list(zip(group.name, group.venue, group.code, strict=True))
        companies.sort(key=lambda company: symbols.get((ticker, company)) != ticker)
        for at, company in enumerate(companies):
            same = next((other for other in companies[:at] if _is_same(company, other)), None)
            if same or not at:
                symbols.setdefault((ticker, company), symbols[ticker, same] if same else ticker)
            elif (ticker, company) not in symbols:
                symbols[ticker, company] = _new_symbol(ticker, company, set(symbols.values()))
                text = "another company with the same ticker, so given a symbol of its own."
                shown = f"{symbols[ticker, company]} ({' '.join(filter(None, company))})"
                table.log.add("warning", "shared-ticker", text, symbols[ticker, company], shown)
    keys = zip(rows.ticker, zip(rows.name, rows.venue, rows.code, strict=True), strict=True)
    column = pa.chunked_array([[symbols.get(key, key[0]) for key in keys]], pa.string())
    return replace(table, columns=[*table.columns[:symbol], column, *table.columns[symbol + 1 :]])


def _is_same(one: _Company, other: _Company) -> bool:
    """Tell whether two rows are one company. A second one may add words, as "when issued"."""
    if one[2] and other[2]:
        return one[2] == other[2]
    shorter, longer = sorted(
        (re.findall(r"\w+", name.casefold()) for name, *_ in (one, other)), key=len
    )
    return longer[: len(shorter)] == shorter and (one[1] == other[1] or "" in (one[1], other[1]))


def _new_symbol(ticker: str, company: _Company, taken: set[str]) -> str:
    name, venue, code = company
    choices = (name or venue or code, venue + name, code or name, f"{len(taken)}{name}")
    symbols = [duplicate_symbol(ticker, text) for text in choices]
    return next((symbol for symbol in symbols if symbol not in taken), symbols[-1])


class RowDetails(NamedTuple):
    """One row of holdings. What it does not say is "", NaN or None."""

    date: datetime.date | None
    ticker: str
    is_blank: bool  # whether the row has no weight
    name: str
    isin: str
    cusip: str
    price: float
    currency: str
    exchange: str


def row_details(
    table: Table, symbol: int, dates: np.ndarray, sizes: np.ndarray
) -> list[RowDetails]:
    """Return the details of every row. Of a stock's rows on one date, the largest comes last."""
    columns = (
        [None if pd.isna(day) else day.date() for day in pd.DatetimeIndex(dates)],
        ticker_column(table, symbol).tolist(),
        np.isnan(sizes).tolist(),
        [" ".join(name.split()) for name in table.texts_of("name")],
        *isins_and_cusips(table),
        _prices(table).tolist(),
        [code.upper().strip("-") for code in table.texts_of("currency")],
        table.texts_of("exchange"),
    )
    rows = [RowDetails(*cells) for cells in zip(*columns, strict=True)]
    return [rows[at] for at in np.argsort(np.nan_to_num(sizes), kind="stable")]


def _prices(table: Table) -> np.ndarray:
    """Return the prices. They only serve a check, so a file is not refused for them."""
    try:
        if (col := table.find_first("close")) is not None:
            return numbers(table, col)
    except DataError:
        table.note("info", "skipped", "its prices cannot be read, so they are not used.")
    return np.full(len(table), np.nan)
