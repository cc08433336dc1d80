"""The downloaded price files: fetching those that are stale, and never making one worse."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.currencies import divide_prices
from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack._base.symbols import file_stem
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.download.merging import OtherCompanyError, merge_with_stored
from zipline_sparsetrack.market.download.record import (
    INDEX_FILE,
    DownloadRecord,
    FileEntry,
    read_record,
)
from zipline_sparsetrack.market.download.yahoo import Fetched, NoPricesError, fetch_bars
from zipline_sparsetrack.market.model import BAR_COLUMNS

_YEARS = 10  # of history by default: three to fit on, and seven to test
_DIGITS = "%.7g"  # Yahoo's prices have single precision, so further digits are noise
NO_PRICES = pd.Series(index=pd.DatetimeIndex([]), dtype=float)


def price_file(ticker: str) -> str:
    """Return the path, within a download, of a safe ticker's prices."""
    return f"prices/{file_stem(ticker)}.csv"


@dataclass(frozen=True)
class Company:
    """Whose prices are asked for, as far as the fund's holdings show it."""

    owner: str = ""  # as ``FileEntry`` has it
    fund_prices: Callable[[str], pd.Series] = lambda currency: NO_PRICES
    # It raises ``OtherCompanyError`` for a first answer that is not this company's.
    verify: Callable[[Fetched], None] = lambda fetched: None


_ANY_COMPANY = Company()


@dataclass(frozen=True)
class PriceFiles:
    """A folder whose price files are to run from ``start`` to ``through``."""

    path: Path
    yfinance: Any
    through: datetime.date
    record: DownloadRecord
    _closes: dict[str, pd.Series] = field(default_factory=dict)  # of the files already read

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
        record = replace(earlier, start=start or earlier.start, suffix=suffix or earlier.suffix)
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

    def names(self) -> list[str]:
        """Return the stocks' files that are there."""
        return sorted(f"prices/{file.name}" for file in (self.path / "prices").glob("*.csv"))

    def closes(self, name: str) -> pd.Series:
        """Return a file's closes, or none if it is missing or not as it was written."""
        if name not in self._closes:
            bars = self._stored(name)
            self._closes[name] = NO_PRICES if bars is None else bars.close[bars.close > 0]
        return self._closes[name]

    def currency(self, name: str) -> str:
        """Return the currency of a file's prices, or "" if it is not known."""
        return self.record.files[name].currency if name in self.record.files else ""

    def save(self) -> None:
        """Write the record, which also marks the folder as a download."""
        self.path.mkdir(parents=True, exist_ok=True)
        self.record.write(self.path)
        (self.path / "prices").mkdir(exist_ok=True)

    def move(self, old: str, new: str) -> None:
        """Rename a file, and its entry in the record."""
        self.record.files.pop(new, None)
        if old in self.record.files:
            # For now both names have the entry, so that a killed run leaves no file without one.
            self.record.files[new] = self.record.files[old]
        self.save()
        (self.path / old).replace(self.path / new)
        self._closes.pop(new, None)
        self.remove(old)

    def remove(self, name: str) -> None:
        """Delete a file, and its entry in the record."""
        (self.path / name).unlink(missing_ok=True)
        self.record.files.pop(name, None)
        self._closes.pop(name, None)
        self.save()

    def is_current(self, name: str, symbols: list[str]) -> bool:
        """Tell whether a file is up to date, and came from one of Yahoo's ``symbols``."""
        entry = self.record.files.get(name)
        if entry is None or (entry.symbol or entry.asked) not in symbols:
            return False
        covered = (entry.start, entry.through) == (str(self.start), str(self.through))
        return covered and not entry.may_be_in_minor_units and len(self.closes(name)) > 0

    def update(self, name: str, symbols: list[str], company: Company = _ANY_COMPANY) -> bool:
        """Fetch a file unless it is up to date, and return whether it was fetched."""
        if self.is_current(name, symbols):
            return False
        entry, old = self.record.files.get(name), self._stored(name)
        if entry and name == INDEX_FILE and entry.asked != symbols[0]:
            old = None  # the user has chosen another index
        if old is None or old.empty:
            self.write(name, symbols[0], self.fetch(symbols, company.verify), company.owner)
            return True
        # Another spelling could be another company, so one that has worked is the only one tried.
        fetched = self.fetch([entry.symbol] if entry and entry.symbol in symbols else symbols)
        # Format 1 recorded no currency, and left prices in Yahoo's unit.
        unconverted = (old.close / fetched.bars.close).median() > fetched.units / 2
        if unconverted and not (entry and entry.currency):
            old = divide_prices(old, fetched.units)
        bars = merge_with_stored(old, fetched.bars, company.fund_prices(fetched.currency))
        self.write(name, symbols[0], replace(fetched, bars=bars), company.owner)
        return True

    def fetch(
        self, symbols: list[str], verify: Callable[[Fetched], None] = _ANY_COMPANY.verify
    ) -> Fetched:
        """Return Yahoo's bars up to ``through``, for the first symbol that passes ``verify``."""
        fetched = fetch_bars(self.yfinance, symbols, self.start)
        # An open session has no close yet.
        bars = fetched.bars[fetched.bars.index <= pd.Timestamp(self.through)]
        if bars.empty:
            raise DataError("no close yet")
        try:
            verify(fetched := replace(fetched, bars=bars))
        except OtherCompanyError as error:
            try:
                return self.fetch(symbols[symbols.index(fetched.symbol) + 1 :], verify)
            except NoPricesError:
                raise error from None
        return fetched

    def write(self, name: str, asked: str, fetched: Fetched, owner: str = "") -> None:
        """Store an answer, and its entry in the record."""
        if not self.record.files:
            self.save()  # first, or a killed run would leave files that we must not touch
        bars = fetched.bars.assign(volume=fetched.bars.volume.round().astype("Int64"))
        write_whole(self.path / name, bars.to_csv(float_format=_DIGITS).encode())
        self._closes[name] = bars.close
        # Shares already trade in the new units, though the file's last close is in the old.
        later = fetched.splits[fetched.splits.index > bars.index[-1]]
        self.record.files[name] = FileEntry(
            asked,
            str(self.start),
            f"{bars.index[-1]:%Y-%m-%d}",
            fetched.symbol,
            fetched.currency,
            {f"{day:%Y-%m-%d}": float(ratio) for day, ratio in later.items()},
            owner,
        )
        self.save()

    def _stored(self, name: str) -> pd.DataFrame | None:
        """Return a file's bars from ``start`` on, or None if it is missing or not as written."""
        try:
            bars = pd.read_csv(self.path / name, index_col="date")[list(BAR_COLUMNS)].astype(float)
            bars.index = pd.to_datetime(bars.index, format="%Y-%m-%d")
        except (FileNotFoundError, ValueError, KeyError):
            return None
        valid = len(bars) and bars.index.is_unique and bars.index.is_monotonic_increasing
        return bars[pd.Timestamp(self.start) :] if valid else None
