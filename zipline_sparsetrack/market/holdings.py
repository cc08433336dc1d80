"""Telling the stocks in a fund's holdings from its cash, futures, totals and small print."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.columns import meaning_of
from zipline_sparsetrack.market.table import Table
from zipline_sparsetrack.market.tickers import is_ticker, ticker_codes

CASH_TICKERS = frozenset({"CASH", "USD", "EUR", "GBP"})
_OTHER_CLASSES = (
    r"cash|money market|geldmarkt|barmittel|future|forward|option|swap|derivat|currenc|^fx$|bond"
    r"|fixed income|treasury|collateral|warrant|^rights?$"
)
_CASH_NAMES = (
    r"^(?:u\.?s\.? dollars?|euros?|pound sterling|(?:\w{3} )?cash(?: \w{3}|\W.*equiv.*)?|)$"
)
_NEVER_STOCKS = r"^(?:(?:GRAND |SUB)?TOTALS?:?|\$?CASH[_ -]\w+|\w{3}[_ ]CASH|\$CASH|\$USD)$"
_FUND_NAMES = r"\be-?mini\b|\bfutures?\b.*\d|money market|cash collateral"


def stock_rows(table: Table, symbol: int) -> tuple[Table, frozenset[str]]:
    """Return the rows that are stocks, and those of their tickers that may yet be cash."""
    distinct, codes = ticker_codes(table, symbol)
    names = pd.Series(distinct, dtype=object)
    headers = names.map(lambda name: len(name) > 4 and meaning_of(name) == "symbol")
    dropped = ((names == "") | names.str.match(_NEVER_STOCKS) | headers).to_numpy(bool)[codes]
    odd = ~names.map(is_ticker).to_numpy(bool)[codes] & ~dropped
    for row in np.flatnonzero(
        odd
    ).tolist():  # small print fills one cell, or spills without numbers
        cells = table.cells(row)
        sized = any(
            cells[at] and cells[at][-1] in "0123456789%"
            for m in ("weight", "value", "cap", "shares")
            for at in table.meanings.get(m, ())
        )
        dropped[row] = not sized or cells[symbol].count(" ") > 2
    for meaning, pattern in (
        ("asset_class", _OTHER_CLASSES),
        ("sector", r"^cash\b|derivat"),
        ("name", _FUND_NAMES),
    ):
        dropped |= _contains(table, meaning, pattern)
    cash = names.isin(CASH_TICKERS).to_numpy()[codes]
    dropped |= cash & _contains(table, "name", _CASH_NAMES)
    for ticker in np.unique(distinct[codes[dropped & ~odd]]):
        if ticker and is_ticker(ticker) and meaning_of(ticker) != "symbol":
            table.reading.note("info", "not-stocks", "not stocks, so given no weight.", ticker)
    described = {"name", "asset_class"} & table.meanings.keys()
    return table.keep(~dropped), frozenset() if described else CASH_TICKERS


def _contains(table: Table, meaning: str, pattern: str) -> np.ndarray:
    place = table.place(meaning)
    if place is None:
        return np.zeros(len(table), bool)
    coded = table.texts(place).dictionary_encode()
    texts = pd.Series(coded.dictionary.to_pylist(), dtype=object)
    return texts.str.contains(pattern, case=False).to_numpy(bool)[coded.indices.to_numpy()]
