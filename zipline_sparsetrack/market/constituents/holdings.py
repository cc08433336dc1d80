"""Telling the stocks in a fund's holdings from its cash, futures, totals and footnotes."""

import re

import numpy as np

from zipline_sparsetrack.symbols import is_ticker
from zipline_sparsetrack.tables.columns import NOT_EQUITY
from zipline_sparsetrack.tables.date_formats import is_date
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_codes

CASH_TICKERS = frozenset({"CASH", "USD", "EUR", "GBP"})
_CASH_NAME = r"^(u\.?s\.? dollars?|euros?|pound sterling|(\w{3} )?cash( \w{3}|\W.*equiv.*)?|)$"
_FUND_NAME = r"\be-?mini\b|\bfutures?\b.*\d|money market|cash collateral"
_NEVER_A_STOCK = re.compile(r"|(GRAND |SUB)?TOTALS?:?|\$?CASH[_ &-].+|\w{3}[_ ]CASH|\$(CASH|USD)")
_HEADER = ("SYMBOL", "TICKER", "HOLDING TICKER", "PERMNO")  # repeated where files were joined
_AMOUNTS = ("weight", "value", "cap", "shares", "start", "date")


def stock_rows(table: Table, symbol: int) -> tuple[Table, frozenset[str]]:
    """Return the rows that are stocks, and the tickers that only prices can tell from cash."""
    distinct, codes = ticker_codes(table, symbol)
    never = [bool(_NEVER_A_STOCK.fullmatch(name)) or name in _HEADER for name in distinct]
    dropped = np.array(never, bool)[codes]
    odd = ~np.array([is_ticker(name) for name in distinct], bool)[codes]
    for row in np.flatnonzero(odd & ~dropped).tolist():
        dropped[row] = _is_footnote(table, table.cells(row))
    cash = np.array([name in CASH_TICKERS for name in distinct], bool)[codes]
    others = (
        _contains(table, "asset_class", NOT_EQUITY)
        | _contains(table, "sector", r"^cash\b|derivat")
        | _contains(table, "name", _FUND_NAME)
        | (cash & _contains(table, "name", _CASH_NAME))
    )
    for ticker in np.unique(distinct[codes[others & ~odd]]):
        table.log.add("info", "not-stocks", "not stocks, so given no weight.", ticker)
    described = {"name", "asset_class"} & table.meanings.keys()
    return table.keep(~dropped & ~others), frozenset() if described else CASH_TICKERS


def _is_footnote(table: Table, cells: list[str]) -> bool:
    """Tell whether a sentence among the tickers is a footnote, with no amount or date beside it."""
    amounts = [cells[at] for meaning in _AMOUNTS for at in table.meanings.get(meaning, ())]
    return not any(is_number(cell) or is_date(cell) for cell in amounts)


def _contains(table: Table, meaning: str, pattern: str) -> np.ndarray:
    col = table.find(meaning)
    if col is None:
        return np.zeros(len(table), bool)
    coded = table.texts(col).dictionary_encode()
    found = [re.search(pattern, text, re.IGNORECASE) for text in coded.dictionary.to_pylist()]
    return np.array([match is not None for match in found], bool)[coded.indices.to_numpy()]
