"""Each stock's sector."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import is_ticker
from zipline_sparsetrack.market.constituents.identifiers import listings_in
from zipline_sparsetrack.market.securities import Securities, latest_symbols
from zipline_sparsetrack.tables.dates import date_column, dated_rows
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_column

_UNKNOWN = ("", "-", "--", "n/a", "#n/a", "na", "nan", "none", "null", "unknown", "unassigned")


def read_sectors(path: Path, reader: TableReader) -> tuple[dict[str, str], pd.DataFrame]:
    """Return the sectors of a table with a symbol and a sector column, and the table's listings.

    If it has dates, the latest row counts.
    """
    table, symbol, dates = _sector_table(path, reader)
    return sectors_in(table, symbol, dates), listings_in(table, symbol, None)


def read_sector_history(path: Path, reader: TableReader) -> dict[pd.Timestamp, dict[str, str]]:
    """Return the sectors that each date of the file gives. A file with no dates gives NaT."""
    table, symbol, dates = _sector_table(path, reader)
    if dates is None:
        return {pd.NaT: sectors_in(table, symbol, None)}
    return {
        pd.Timestamp(day): sectors_in(table.keep(dates == day), symbol, None)
        for day in np.unique(dates)
    }


def align_sectors(by_ticker: Mapping[str, str], securities: Securities) -> pd.Series | None:
    """Return sectors by symbol. A ticker's sector goes to the security that had it last."""
    symbols = latest_symbols(by_ticker, securities)
    sectors = {symbols.get(ticker, ticker): sector for ticker, sector in by_ticker.items()}
    return pd.Series(sectors, name="sector").sort_index() if sectors else None


def _sector_table(path: Path, reader: TableReader) -> tuple[Table, int, np.ndarray | None]:
    table = reader.read_table(path)
    if table.header == ["", ""]:
        table = replace(table, header=["symbol", "sector"])
    symbol = table.find("symbol", "permno")
    if symbol is None or table.find("sector") is None:
        raise table.missing_columns_error(
            "a symbol column and a sector column", "symbol=NAME,sector=NAME"
        )
    table = table.keep(np.array([*map(is_ticker, ticker_column(table, symbol))], bool))
    table.refuse_overlong()
    dates = None
    if "date" in table.meanings and (col := date_column(table)) is not None:
        table, dates = dated_rows(table, col)
    sectors = sectors_in(table, symbol, dates)
    table.note(
        "info", "layout", f"{len(set(sectors.values()))} sectors of {len(sectors):,} stocks."
    )
    return table, symbol, dates


def sectors_in(table: Table, symbol: int, dates: np.ndarray | None) -> dict[str, str]:
    """Return the latest known sector of each ticker. Spellings that differ in case are one."""
    col = table.find("sector")
    if col is None:
        return {}
    tickers, names = ticker_column(table, symbol), table.texts(col).to_pylist()
    spellings: dict[str, str] = {}
    sectors = {}
    for row in range(len(table)) if dates is None else np.argsort(dates, kind="stable"):
        name = " ".join(names[row].split())
        if tickers[row] and name.lower() not in (*_UNKNOWN, table.header[col].lower()):
            sectors[tickers[row]] = spellings.setdefault(name.lower(), name)
    return sectors
