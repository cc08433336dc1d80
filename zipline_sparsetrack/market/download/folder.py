"""Building a market folder from a fund's holdings and Yahoo's prices."""

import datetime
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.files import spreadsheet_text, write_whole
from zipline_sparsetrack.market.constituents.weights import read_amounts
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.sessions import last_closed_session
from zipline_sparsetrack.market.tickers import is_ticker

YEARS = 10  # of history by default: three to fit on, and seven to test
_RECORD, _VERSION = ".download.json", 1
_GIVE_UP = 3  # tickers in a row without an answer, after which Yahoo itself is taken to be down
_SAFE_TICKER = re.compile(r"[A-Z0-9][A-Z0-9&./ -]{0,19}")
_SAFE_SYMBOL = re.compile(r"\^?[A-Z0-9][A-Z0-9&.=-]{0,19}")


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
    if not _SAFE_SYMBOL.fullmatch(index):
        raise SettingError(f"index: expected a Yahoo symbol such as ^SP500TR, got {index!r}.")
    if not re.fullmatch(r"(\.[A-Z]{1,3})?", suffix):
        raise SettingError(f"suffix: expected an exchange's code such as .L, got {suffix!r}.")
    result = Download(last_closed_session(reading.calendar, pd.Timestamp.now("UTC")).date())
    amounts = read_amounts(holdings, reading)
    weights = amounts.weights()
    weights = weights.set_axis(weights.index.fillna(pd.Timestamp(result.through)))
    reading.warn()
    with yahoo.connect() as yfinance:
        folder = _Folder(out, yfinance, start, result.through)
        try:
            folder.update("index.csv", [index])
        except DataError as error:
            raise DataError(
                f"{index} could not be downloaded ({error}). Check the symbol and the connection."
            ) from None
        _write_holdings(out, weights, amounts.sectors, folder.start)
        # Past members are kept fresh too, since whoever holds one needs its price to sell it.
        tickers = list(weights.iloc[-1].sort_values(ascending=False, kind="stable").index)
        tickers += sorted(folder.tickers() - {_file_stem(ticker) for ticker in tickers})
        try:
            _update_prices(folder, progress(tickers), suffix, result)
        finally:
            _write_failures(out / "failed.txt", result.failed)
    result.failed_weight = float(weights.iloc[-1].reindex(list(result.failed)).sum())
    if not folder.tickers():
        raise DataError(f"No ticker in {holdings} could be downloaded. See {out / 'failed.txt'}.")
    return result


class _Folder:
    """The output folder, with a record of what each file holds so that a run can be resumed."""

    def __init__(
        self, path: Path, yfinance: Any, start: datetime.date | None, through: datetime.date
    ) -> None:
        self.path, self.yfinance, self.through = path, yfinance, through
        default = datetime.date(through.year - YEARS, 1, 1)
        self.start, self.files = self._load(start, default)
        if self.start >= through:
            raise SettingError(f"start: expected a day before {through}, got {self.start}.")

    def _load(
        self, start: datetime.date | None, default: datetime.date
    ) -> tuple[datetime.date, dict[str, Any]]:
        record = self.path / _RECORD
        if not record.exists():
            if self.path.exists() and any(entry.name[0] != "." for entry in self.path.iterdir()):
                raise DataError(
                    f"{self.path} holds files that are not from a download. Choose a new folder."
                )
            return start or default, {}
        try:
            saved = json.loads(record.read_bytes())
            if saved["version"] <= _VERSION:
                return start or datetime.date.fromisoformat(saved["start"]), dict(saved["files"])
        except (ValueError, KeyError, TypeError):
            raise DataError(f"{record} is damaged. Download into a new folder.") from None
        raise DataError(
            f"{record} is from a newer zipline-sparsetrack. Upgrade, or use a new folder."
        )

    def tickers(self) -> set[str]:
        """Return the names of the price files that are there."""
        return {file.stem for file in (self.path / "prices").glob("*.csv")}

    def update(self, name: str, symbols: list[str]) -> bool:
        """Fetch a file unless it is up to date, and return whether it was fetched."""
        wanted = [symbols[0], self.start.isoformat(), self.through.isoformat()]
        if self.files.get(name) == wanted and (self.path / name).exists():
            return False
        bars = yahoo.fetch_bars(self.yfinance, symbols, self.start)
        bars = bars.loc[
            : pd.Timestamp(self.through)
        ]  # while the market is open, today has no close
        if bars.empty:
            raise DataError("no close yet")
        (self.path / "prices").mkdir(parents=True, exist_ok=True)
        self._save()  # first, so that a folder with files in it always has a record
        # Yahoo's prices have single precision, so further digits are noise.
        text = bars.assign(volume=bars.volume.round().astype("Int64")).to_csv(float_format="%.7g")
        write_whole(self.path / name, text.encode())
        self.files[name] = [*wanted[:2], f"{bars.index[-1]:%Y-%m-%d}"]
        self._save()
        return True

    def _save(self) -> None:
        record = {"version": _VERSION, "start": self.start.isoformat(), "files": self.files}
        write_whole(self.path / _RECORD, json.dumps(record).encode())


def _file_stem(ticker: str) -> str:
    return re.sub(r"[./ ]+", ".", ticker).rstrip(".")


def _update_prices(folder: _Folder, tickers: Iterable[str], suffix: str, result: Download) -> None:
    silent = 0
    for ticker in tickers:
        try:
            if not _SAFE_TICKER.fullmatch(ticker) or ".." in ticker:
                raise DataError("not a ticker")
            fetched = folder.update(
                f"prices/{_file_stem(ticker)}.csv", yahoo.spellings(ticker, suffix)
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
    }
    tables["sectors"] = pd.DataFrame(sorted(sectors.items()), columns=["symbol", "sector"])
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
