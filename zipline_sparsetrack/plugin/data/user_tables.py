"""Members, weights and sectors that were given as tables or files, matched to a bundle's stocks."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from zipline.assets import Asset

from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.symbols import clean_ticker
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.checks.coverage import MAX_UNPRICED
from zipline_sparsetrack.market.constituents.identifiers import align_identifiers
from zipline_sparsetrack.market.constituents.membership import align_members, read_members
from zipline_sparsetrack.market.constituents.sectors import align_sectors, read_sector_history
from zipline_sparsetrack.market.constituents.weights import (
    align_weights,
    normalise,
    read_raw_weights,
)
from zipline_sparsetrack.market.securities import tickers_to_symbols
from zipline_sparsetrack.market.ticker_changes import all_changes, ticker_periods
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap
from zipline_sparsetrack.tables.dates import ALWAYS, naive_days
from zipline_sparsetrack.tables.reader import TableReader


def members_table(given: Any, stocks: SymbolMap, reader: TableReader) -> pd.DataFrame:
    """Return dates x symbols, true for members."""
    if isinstance(given, list | tuple | set | pd.Index):
        given = pd.DataFrame(True, [ALWAYS], list(given))
    if isinstance(given, str | os.PathLike):
        table = align_members(read_members(Path(given).expanduser(), reader), stocks.securities)
    else:
        table = _by_date(given, "members", stocks) > 0
    return _bundle_columns(table.astype(float), "members", stocks, reader.log) > 0


def weights_table(
    given: Any, stocks: SymbolMap, reader: TableReader
) -> tuple[pd.DataFrame, dict[str, str], SymbolMap]:
    """Return dates x symbols, and what else a fund's file gives.

    That is the sectors by ticker, and the stocks with its names, CUSIPs and ticker changes.
    """
    if isinstance(given, str | os.PathLike):
        amounts = read_raw_weights(Path(given).expanduser(), reader)
        stocks = _with_listings(stocks, amounts.listings)
        table, sectors = align_weights(amounts, stocks.securities, reader.log), amounts.sectors
    else:
        table, sectors = normalise(_by_date(given, "index_weights", stocks)), {}
    return _bundle_columns(table, "index_weights", stocks, reader.log), sectors, stocks


def _with_listings(stocks: SymbolMap, listings: pd.DataFrame) -> SymbolMap:
    """Add a fund's identifiers, and the former tickers that they imply and the bundle lacks."""
    known = stocks.tickers()
    periods = [
        period
        for period in ticker_periods(all_changes((), listings))
        if period.symbol in stocks.assets and period.ticker not in known
    ]
    stocks = replace(stocks, ticker_periods=(*stocks.ticker_periods, *periods))
    if (listed := align_identifiers(listings, stocks.securities)) is None:
        return stocks
    identifiers = listed.where(listed != "").combine_first(stocks.identifiers)
    return replace(stocks, identifiers=identifiers.where(pd.notna, ""))


def sectors_table(given: Any, stocks: SymbolMap, reader: TableReader) -> pd.DataFrame:
    """Return dates x symbols of sectors. A row repeats those that are known from earlier dates."""
    if isinstance(given, str | os.PathLike):
        dated = read_sector_history(Path(given).expanduser(), reader)
    elif isinstance(given, pd.Series | Mapping):
        known = pd.Series(given, dtype=object).dropna()
        dated = {ALWAYS: {label_ticker(key, stocks): str(name) for key, name in known.items()}}
    else:
        raise SettingError(
            "sectors: expected a Pipeline classifier, a Series by symbol or a file, got "
            f"{type(given).__name__}. Pass the column of sectors, indexed by symbol."
        )
    rows, securities = {}, stocks.securities
    for day, sectors in dated.items():
        if sectors:
            rows[ALWAYS if day is pd.NaT else day] = align_sectors(sectors, securities)
    table = pd.DataFrame(rows).T.sort_index()
    _check_any_match(table.columns, "sectors", stocks)
    return table.ffill().loc[:, table.columns.isin(stocks.assets)]


def _by_date(given: Any, name: str, stocks: SymbolMap) -> pd.DataFrame:
    """Return a caller's table as dates x symbols of numbers, with 0 where it has none."""
    wide = _wide(given, name)
    wide = wide.set_axis(naive_days(wide.index, name)).sort_index()
    try:
        values = wide.astype(float).fillna(0.0)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name}: expected a number or a boolean in each cell ({error}).") from None
    wrong = (~np.isfinite(values) | (values < 0)).to_numpy()
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise DataError(
            f"{name}: expected 0 or more for {wide.columns[column]} on {wide.index[row]:%Y-%m-%d}, "
            f"got {values.iat[row, column]:g}. The tracker holds no shorts; make it 0."
        )
    values.columns = [label_ticker(column, stocks) for column in wide.columns]
    if values.columns.has_duplicates:
        twice = values.columns[values.columns.duplicated()][0]
        raise DataError(f"{name}: {twice} has two columns. Keep one.")
    has_tickers = any(isinstance(column, str) for column in wide.columns)
    return tickers_to_symbols(values, stocks.securities) if has_tickers else values


def _wide(given: Any, name: str) -> pd.DataFrame:
    """Accept a long table too: by (date, asset) as Pipeline gives it, or with those columns."""
    if isinstance(given, pd.DataFrame):
        if given.index.name == "date" and "symbol" in given:
            given = given.reset_index()
        if {"date", "symbol"} <= set(given.columns):
            given = given.set_index(["date", "symbol"])
        if given.index.nlevels == 2 and given.shape[1] <= 1:
            given = given.iloc[:, 0] if given.shape[1] else pd.Series(1.0, given.index)
    if isinstance(given, pd.Series) and given.index.nlevels == 2:
        if given.index.has_duplicates:
            day, symbol = given.index[given.index.duplicated()][0]
            raise DataError(f"{name}: {symbol} appears twice on {day}. Keep one row.")
        given = given.unstack()
    if not isinstance(given, pd.DataFrame) or given.index.nlevels > 1 or given.empty:
        raise SettingError(
            f"{name}: expected a Pipeline term, a file, or a table of dates x symbols, got "
            f"{'an empty' if getattr(given, 'empty', False) else 'a'} {type(given).__name__} "
            "of another shape. To date a Series, pass series.to_frame(day).T."
        )
    return given


def label_ticker(label: Any, stocks: SymbolMap) -> str:
    """Return the symbol of an asset or a sid, or else the label as a ticker."""
    if isinstance(label, Asset | Integral):
        return stocks.symbols.get(int(label), str(label))
    return clean_ticker(str(label))


def _bundle_columns(
    table: pd.DataFrame, name: str, stocks: SymbolMap, log: FindingLog
) -> pd.DataFrame:
    """Keep the columns of the bundle's stocks, and warn if the others matter."""
    _check_any_match(table.columns, name, stocks)
    shares = normalise(table)
    missing = shares.loc[:, ~shares.columns.isin(stocks.assets)]
    total = missing.sum(axis=1)
    if total.max() >= MAX_UNPRICED:
        names = abbreviate(list(missing.max().sort_values(ascending=False, kind="stable").index))
        text = (
            f"the bundle has no {names}, so they cannot be held. They are {total.max():.1%} of "
            f"the index on {total.idxmax():%Y-%m-%d}."
        )
        log.add("warning", "unpriced-members", text, name)
    return table.reindex(columns=list(stocks.assets), fill_value=0.0)


def _check_any_match(labels: pd.Index, name: str, stocks: SymbolMap) -> None:
    if not labels.isin(stocks.assets).any():
        raise DataError(
            f"{name}: expected the bundle's symbols, such as {next(iter(stocks.assets))}, got "
            f"{abbreviate(list(labels), 3) or 'none'}. Use the same tickers in both."
        )
