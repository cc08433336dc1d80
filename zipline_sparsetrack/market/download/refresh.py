"""Building a market folder from a fund's holdings and Yahoo's prices."""

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.files import spreadsheet_csv, spreadsheet_text, write_whole
from zipline_sparsetrack.market.constituents.weights import read_raw_weights
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.download.price_files import PriceFiles, price_file
from zipline_sparsetrack.market.download.record import INDEX_FILE, RECORD_FILE
from zipline_sparsetrack.market.parts import refuse_overwrite
from zipline_sparsetrack.sessions import last_closed_session
from zipline_sparsetrack.symbols import (
    is_safe_ticker,
    is_ticker,
    is_yahoo_suffix,
    is_yahoo_symbol,
    yahoo_spellings,
)
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

_MAX_UNANSWERED = 3  # tickers in a row without an answer, after which Yahoo is taken to be down
_WRITTEN = (INDEX_FILE, RECORD_FILE, "weights.csv", "members.csv", "sectors.csv", "failed.txt")


@dataclass
class Download:
    """What became of each ticker."""

    through: datetime.date
    fetched: list[str] = field(default_factory=list)
    current: list[str] = field(default_factory=list)  # already up to date
    failed: dict[str, str] = field(default_factory=dict)  # ticker -> reason
    failed_weight: float = 0.0
    has_index: bool = False


def download_market(
    holdings: Path,
    index: str | None,
    out: Path,
    start: datetime.date | None = None,
    suffix: str = "",
    progress: Callable[[list[str]], Iterable[str]] = iter,
    **options: Any,
) -> Download:
    """Write or refresh a market folder. Files that are up to date are not fetched again.

    Without ``index``, a folder keeps the one that it has, and in a new one the weights are the
    index. ``suffix`` is Yahoo's code for a foreign exchange, such as ``.L``. The options are those
    of ``read_weights``.
    """
    reader = TableReader(ReadOptions.parse(options, "download", ("close",)), FindingLog())
    index, suffix = (index or "").strip().upper(), suffix.upper()
    if index and not is_yahoo_symbol(index):
        raise SettingError(f"index: expected a Yahoo symbol such as ^SP500TR, got {index!r}.")
    if suffix and not is_yahoo_suffix(suffix):
        raise SettingError(f"suffix: expected an exchange's code such as .L, got {suffix!r}.")
    refuse_overwrite([out / name for name in _WRITTEN], [holdings])
    result = Download(last_closed_session(reader.options.calendar, pd.Timestamp.now("UTC")).date())
    raw_weights = read_raw_weights(holdings, reader)
    weights = raw_weights.weights()
    weights = weights.set_axis(weights.index.fillna(pd.Timestamp(result.through)))
    reader.note_unused_layouts()
    reader.log.emit_warnings()
    with yahoo.connect() as yfinance:
        store = PriceFiles.open(out, yfinance, start, result.through, suffix)
        _refuse_worse_holdings(weights, holdings, out / "weights.csv")
        refuse_overwrite([out / price_file(t) for t in weights if is_safe_ticker(t)], [holdings])
        result.has_index = _update_index(store, index)
        store.begin()
        _write_holdings(out, weights, raw_weights.sectors, store.start)
        members = list(weights.iloc[-1].sort_values(ascending=False, kind="stable").index)
        files = store.files_for(members)
        try:
            _update_prices(store, progress(list(files)), files, result)
        finally:
            _write_failures(out / "failed.txt", result.failed)
    result.failed_weight = float(weights.iloc[-1].reindex(list(result.failed)).sum())
    if not store.tickers():
        raise DataError(f"No ticker in {holdings} could be downloaded. See {out / 'failed.txt'}.")
    return result


def _update_index(store: PriceFiles, index: str) -> bool:
    """Fetch the index that is named, or else the one that the folder has. Say if there is one."""
    if not index and (store.path / INDEX_FILE).exists() and INDEX_FILE in store.record.files:
        index = store.record.files[INDEX_FILE].asked
    if index:
        try:
            store.update(INDEX_FILE, [index])
        except DataError as error:
            raise DataError(
                f"{index} could not be downloaded ({error}). Check the symbol and the connection."
            ) from None
    return (store.path / INDEX_FILE).exists()


def _refuse_worse_holdings(weights: pd.DataFrame, holdings: Path, stored: Path) -> None:
    """Refuse holdings that are older than the stored ones, or truncated.

    A member that is missing from the new weights would be sold.
    """
    try:
        old = pd.read_csv(stored, usecols=["date", "symbol"], dtype=str, keep_default_na=False)
        dates = pd.to_datetime(old.date, format="%Y-%m-%d")
    except (FileNotFoundError, ValueError):
        return
    had, has = int((dates == dates.max()).sum()), int((weights.iloc[-1] > 0).sum())
    remedy = f"Save the fund's holdings again, or delete {stored} to use these."
    if weights.index[-1] < dates.max():
        raise DataError(
            f"{holdings} is of {weights.index[-1]:%Y-%m-%d}, but the folder has weights of "
            f"{dates.max():%Y-%m-%d}. {remedy}"
        )
    if has < had / 2:
        raise DataError(f"{holdings} lists {has} stocks, but the folder has {had}. {remedy}")


def _update_prices(
    store: PriceFiles, tickers: Iterable[str], files: dict[str, str], result: Download
) -> None:
    unanswered = 0
    for ticker in tickers:
        try:
            if not is_safe_ticker(ticker):
                raise DataError("not a ticker")
            fetched = store.update(files[ticker], yahoo_spellings(ticker, store.record.suffix))
        except DataError as error:
            result.failed[ticker] = str(error)
            unanswered = unanswered + 1 if isinstance(error, yahoo.UnreachableError) else 0
            if unanswered == _MAX_UNANSWERED:
                raise DataError(
                    f"Yahoo has stopped answering ({error}). Run the same command later to resume."
                ) from None
        else:
            unanswered = 0 if fetched else unanswered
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
        if len(table):
            write_whole(out / f"{name}.csv", spreadsheet_csv(table))


def _write_failures(path: Path, failed: dict[str, str]) -> None:
    lines = [
        f"{spreadsheet_text(ticker)}  # {' '.join(why.split())}\n" for ticker, why in failed.items()
    ]
    if lines:
        write_whole(path, "".join(lines).encode())
    else:
        path.unlink(missing_ok=True)
