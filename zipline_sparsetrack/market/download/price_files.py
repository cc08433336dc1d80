"""The downloaded price files: fetching those that are stale, and never making one worse."""

import datetime
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.currencies import divide_prices
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.files import write_whole
from zipline_sparsetrack.market.download.record import (
    INDEX_FILE,
    DownloadRecord,
    FileEntry,
    read_record,
)
from zipline_sparsetrack.market.download.yahoo import Fetched, fetch_bars
from zipline_sparsetrack.market.model import BAR_COLUMNS
from zipline_sparsetrack.symbols import file_stem, match_symbols, ticker_of_file, yahoo_spellings

_YEARS = 10  # of history by default: three to fit on, and seven to test
_DIGITS = "%.7g"  # Yahoo's prices have single precision, so further digits are noise
_FEW_DAYS = 5  # Yahoo drops or corrects the odd day; more than this is a broken answer
_SAME_PRICE = 0.02  # prices as traded never change, apart from the rounding of a split's ratio
_OTHER_UNIT = 20  # no stock moves by this factor in a day, but a price in pounds for pence does


def price_file(ticker: str) -> str:
    """Return the path, within a download, of a safe ticker's prices."""
    return f"prices/{file_stem(ticker)}.csv"


@dataclass(frozen=True)
class PriceFiles:
    """A folder whose price files are to run from ``start`` to ``through``."""

    path: Path
    yfinance: Any
    through: datetime.date
    record: DownloadRecord

    @classmethod
    def open(
        cls,
        path: Path,
        yfinance: Any,
        start: datetime.date | None,
        through: datetime.date,
        suffix: str = "",
    ) -> "PriceFiles":
        """Open a new folder, or an earlier download, whose start and suffix are the defaults."""
        earlier = read_record(path)
        if earlier is None and path.exists() and any(e.name[0] != "." for e in path.iterdir()):
            raise DataError(f"{path} holds files that are not from a download. Use a new folder.")
        earlier = earlier or DownloadRecord(datetime.date(through.year - _YEARS, 1, 1))
        record = DownloadRecord(start or earlier.start, suffix or earlier.suffix, earlier.files)
        if record.start >= through:
            raise SettingError(f"start: expected a day before {through}, got {record.start}.")
        if earlier.stocks() and record.suffix != earlier.suffix:
            raise SettingError(
                f"suffix: {path} was downloaded with {earlier.suffix or 'none'}, so {suffix} "
                "would mix two exchanges. Use a new folder."
            )
        return cls(path, yfinance, through, record)

    @property
    def start(self) -> datetime.date:
        return self.record.start

    def tickers(self) -> set[str]:
        """Return the tickers of the stocks' files that are there."""
        return {ticker_of_file(file.stem) for file in (self.path / "prices").glob("*.csv")}

    def files_for(self, members: list[str]) -> dict[str, str]:
        """Return the file of each member, and then of each past member.

        Past members are kept fresh too, since whoever holds one needs its price to sell it. A
        ticker that another fund spells another way keeps its file, or it would be two stocks.
        """
        stored, entries = self.tickers(), self.record.stocks()
        files = {ticker: price_file(ticker) for ticker in members}
        past = {ticker for ticker in stored if price_file(ticker) not in files.values()}
        for ticker, earlier in match_symbols(members, past).items():
            answered = entries[earlier].symbol if earlier in entries else ""
            same = answered in ("", *yahoo_spellings(ticker, self.record.suffix))
            if same and earlier in past and not (self.path / files[ticker]).exists():
                files[ticker] = price_file(earlier)
                past.remove(earlier)
        return files | {ticker: price_file(ticker) for ticker in sorted(past)}

    def begin(self) -> None:
        """Mark the folder as a download, and rename the files whose names Windows reserves."""
        (self.path / "prices").mkdir(parents=True, exist_ok=True)
        self.record.write(self.path)
        for file in sorted((self.path / "prices").glob("*.csv")):
            old, new = f"prices/{file.name}", price_file(ticker_of_file(file.stem))
            if old != new and old in self.record.files:
                file.replace(self.path / new)
                self.record.files[new] = self.record.files.pop(old)
                self.record.write(self.path)

    def update(self, name: str, symbols: list[str]) -> bool:
        """Fetch a file unless it is up to date, and return whether it was fetched."""
        entry = self.record.files.get(name)
        if entry and name == INDEX_FILE and entry.asked != symbols[0]:
            entry, old = None, None  # the user has chosen another index
        else:
            old = self._stored(name)
        if entry and old is not None and self._is_current(entry):
            return False
        # Another spelling could be another company, so one that has worked is the only one tried.
        known = [entry.symbol] if entry and entry.symbol and old is not None else symbols
        fetched = fetch_bars(self.yfinance, known, self.start)
        # An open session has no close yet.
        bars = fetched.bars[fetched.bars.index <= pd.Timestamp(self.through)]
        if bars.empty:
            raise DataError("no close yet")
        if old is not None and len(old):
            # Format 1 recorded no currency, and left prices in Yahoo's unit.
            unconverted = (old.close / bars.close).median() > fetched.units / 2
            if unconverted and not (entry and entry.currency):
                old = divide_prices(old, fetched.units)
            bars = _merge_with_stored(old, bars)
        self._write(name, bars, symbols[0], fetched)
        return True

    def _is_current(self, entry: FileEntry) -> bool:
        covered = (entry.start, entry.through) == (str(self.start), str(self.through))
        return covered and not entry.may_be_in_minor_units

    def _stored(self, name: str) -> pd.DataFrame | None:
        """Return a file's bars from ``start`` on, or None if it is missing or not as written."""
        try:
            bars = pd.read_csv(self.path / name, index_col="date")[list(BAR_COLUMNS)].astype(float)
            bars.index = pd.to_datetime(bars.index, format="%Y-%m-%d")
        except (FileNotFoundError, ValueError, KeyError):
            return None
        valid = len(bars) and bars.index.is_unique and bars.index.is_monotonic_increasing
        return bars[pd.Timestamp(self.start) :] if valid else None

    def _write(self, name: str, bars: pd.DataFrame, asked: str, fetched: Fetched) -> None:
        if not self.record.files:
            self.begin()  # first, or a killed run would leave files that we must not touch
        bars = bars.assign(volume=bars.volume.round().astype("Int64"))
        write_whole(self.path / name, bars.to_csv(float_format=_DIGITS).encode())
        # Shares already trade in the new units, though the file's last close is in the old.
        later = fetched.splits[fetched.splits.index > bars.index[-1]]
        self.record.files[name] = FileEntry(
            asked,
            str(self.start),
            f"{bars.index[-1]:%Y-%m-%d}",
            fetched.symbol,
            fetched.currency,
            {f"{day:%Y-%m-%d}": float(ratio) for day, ratio in later.items()},
        )
        self.record.write(self.path)


def _merge_with_stored(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the bars to store, or raise ``DataError`` if the new ones are worse than the old."""
    if defect := _defect(old, new):
        raise DataError(f"{defect}, so the file is kept; to take Yahoo's, delete it")
    if old.index.isin(new.index).all():
        return new
    return pd.concat([old, new[new.index > old.index[-1]]])


def _defect(old: pd.DataFrame, new: pd.DataFrame) -> str:
    shared = old.index.intersection(new.index)
    if len(old) - len(shared) > _FEW_DAYS or shared.empty:
        return f"Yahoo sent only {len(shared):,} of the file's {len(old):,} days"
    if new.index[-1] < old.index[-1]:
        return f"Yahoo's prices end on {new.index[-1]:%Y-%m-%d}, before the file's"
    changed = (new.close[shared] / old.close[shared] - 1).abs() > _SAME_PRICE
    if changed.sum() > min(_FEW_DAYS, len(shared) / 2):
        return f"Yahoo's closes differ from the file's on {changed.sum():,} days"
    for name, none in (("dividend", 0), ("split", 1)):
        had, has = ((bars.loc[shared[1:], name] != none).sum() for bars in (old, new))
        if has < had / 2:
            return f"Yahoo sent only {has} of the file's {had} {name}s"
    added = new[new.index >= shared[-1]]
    moves = (added.close * added.split / added.close.shift()).dropna()
    if (jumps := moves.index[np.abs(np.log(moves)) > np.log(_OTHER_UNIT)]).size:
        return f"Yahoo's close of {jumps[0]:%Y-%m-%d} is {moves[jumps[0]]:.3g} times the one before"
    return ""
