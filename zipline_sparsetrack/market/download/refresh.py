"""Building a market folder from a fund's holdings and Yahoo's prices."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.files import spreadsheet_text, write_whole
from zipline_sparsetrack.market.constituents.weights import read_amounts
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.download.price_files import PriceFiles
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.sessions import last_closed_session
from zipline_sparsetrack.symbols import (
    file_stem,
    is_safe_ticker,
    is_ticker,
    is_yahoo_suffix,
    is_yahoo_symbol,
    yahoo_spellings,
)

_GIVE_UP = 3  # tickers in a row without an answer, after which Yahoo itself is taken to be down


@dataclass
class Download:
    """What became of each ticker."""

    through: datetime.date
    fetched: list[str] = field(default_factory=list)
    current: list[str] = field(default_factory=list)  # already up to date
    failed: dict[str, str] = field(default_factory=dict)  # ticker -> reason
    failed_weight: float = 0.0


def download_market(
    holdings: Path,
    index: str,
    out: Path,
    start: datetime.date | None = None,
    suffix: str = "",
    progress: Callable[[list[str]], Iterable[str]] = iter,
    **options: Any,
) -> Download:
    """Write or refresh a market folder. Files that are up to date are not fetched again.

    ``suffix`` is Yahoo's code for a foreign exchange, such as ``.L``. The options are those of
    ``read_weights``.
    """
    reading, index, suffix = Reading(**options), index.strip().upper(), suffix.upper()
    if not is_yahoo_symbol(index):
        raise SettingError(f"index: expected a Yahoo symbol such as ^SP500TR, got {index!r}.")
    if suffix and not is_yahoo_suffix(suffix):
        raise SettingError(f"suffix: expected an exchange's code such as .L, got {suffix!r}.")
    result = Download(last_closed_session(reading.calendar, pd.Timestamp.now("UTC")).date())
    amounts = read_amounts(holdings, reading)
    weights = amounts.weights()
    weights = weights.set_axis(weights.index.fillna(pd.Timestamp(result.through)))
    reading.warn()
    with yahoo.connect() as yfinance:
        store = PriceFiles.open(out, yfinance, start, result.through)
        try:
            store.update("index.csv", [index])
        except DataError as error:
            raise DataError(
                f"{index} could not be downloaded ({error}). Check the symbol and the connection."
            ) from None
        _write_holdings(out, weights, amounts.sectors, store.start)
        # Past members are kept fresh too, since whoever holds one needs its price to sell it.
        tickers = list(weights.iloc[-1].sort_values(ascending=False, kind="stable").index)
        tickers += sorted(store.tickers() - {file_stem(ticker) for ticker in tickers})
        try:
            _update_prices(store, progress(tickers), suffix, result)
        finally:
            _write_failures(out / "failed.txt", result.failed)
    result.failed_weight = float(weights.iloc[-1].reindex(list(result.failed)).sum())
    if not store.tickers():
        raise DataError(f"No ticker in {holdings} could be downloaded. See {out / 'failed.txt'}.")
    return result


def _update_prices(
    store: PriceFiles, tickers: Iterable[str], suffix: str, result: Download
) -> None:
    silent = 0
    for ticker in tickers:
        try:
            if not is_safe_ticker(ticker):
                raise DataError("not a ticker")
            fetched = store.update(
                f"prices/{file_stem(ticker)}.csv", yahoo_spellings(ticker, suffix)
            )
        except DataError as error:
            result.failed[ticker] = str(error)
            silent = silent + 1 if isinstance(error, yahoo.UnreachableError) else 0
            if silent == _GIVE_UP:
                raise DataError(
                    f"Yahoo has stopped answering ({error}). Run the same command later to resume."
                ) from None
        else:
            silent = 0 if fetched else silent
            (result.fetched if fetched else result.current).append(ticker)


def _write_holdings(
    out: Path, weights: pd.DataFrame, sectors: dict[str, str], start: datetime.date
) -> None:
    """Write the weights at their own dates, and their first members as members from the start."""
    rows = weights.rename_axis(columns="symbol").stack().rename("weight").reset_index()
    rows = rows[rows.weight > 0]
    first = rows.date.min()
    members = rows.assign(date=rows.date.replace(first, min(first, pd.Timestamp(start))))
    tables = {
        "weights": rows,
        "members": members.loc[members.symbol.map(is_ticker), ["date", "symbol"]],
        "sectors": pd.DataFrame(sorted(sectors.items()), columns=["symbol", "sector"]),
    }
    for name, table in tables.items():
        safe = table.map(lambda cell: spreadsheet_text(cell) if isinstance(cell, str) else cell)
        if len(table):
            write_whole(out / f"{name}.csv", safe.to_csv(index=False).encode())


def _write_failures(path: Path, failed: dict[str, str]) -> None:
    lines = [
        f"{spreadsheet_text(ticker)}  # {' '.join(why.split())}\n" for ticker, why in failed.items()
    ]
    if lines:
        write_whole(path, "".join(lines).encode())
    else:
        path.unlink(missing_ok=True)
