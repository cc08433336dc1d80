"""Two companies under one ticker, as in a fund that holds stocks of several countries."""

import re
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from zipline_sparsetrack.symbols import duplicate_symbol
from zipline_sparsetrack.tables.table import Table

_Company = tuple[str, str]  # its name, and the currency or exchange in which it trades


def separate_duplicate_tickers(table: Table, symbol: int, rows: pd.DataFrame) -> Table:
    """Return the table with a symbol of its own for each further company that shares a ticker.

    ``rows`` has each row's date, ticker and size. The company that keeps the ticker, and so gets
    its prices, is the one in the file's commonest currency, or else the largest.
    """
    rows = rows.assign(name=table.texts_of("name"), venue=table.texts_of("currency", "exchange"))
    rows["at_home"] = rows.venue == rows.venue.mode().iloc[0] if _has_main_venue(rows) else False
    shared = rows[rows.duplicated(["date", "ticker"], keep=False)]
    ranked = shared.sort_values(["date", "at_home", "size"], ascending=False, kind="stable")
    symbols: dict[tuple[str, _Company], str] = {}
    for (_, ticker), group in ranked.groupby(["date", "ticker"], sort=False, dropna=False):
        companies = list(zip(group.name, group.venue, strict=True))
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
    keys = zip(rows.ticker, zip(rows.name, rows.venue, strict=True), strict=True)
    column = pa.chunked_array([[symbols.get(key, key[0]) for key in keys]], pa.string())
    return replace(table, columns=[*table.columns[:symbol], column, *table.columns[symbol + 1 :]])


def _has_main_venue(rows: pd.DataFrame) -> bool:
    return len(rows.venue.mode()) == 1


def _is_same(one: _Company, other: _Company) -> bool:
    """Tell whether two rows are one company. A second one may add words, as "when issued"."""
    shorter, longer = sorted(
        (re.findall(r"\w+", name.casefold()) for name, _ in (one, other)), key=len
    )
    return longer[: len(shorter)] == shorter and (one[1] == other[1] or "" in (one[1], other[1]))


def _new_symbol(ticker: str, company: _Company, taken: set[str]) -> str:
    name, venue = company
    choices = (name or venue, venue + name, f"{len(taken)}{name}")
    symbols = [duplicate_symbol(ticker, text) for text in choices]
    return next((symbol for symbol in symbols if symbol not in taken), symbols[-1])
