"""The downloaded price files, with a record of what each holds so that a run can be resumed."""

import datetime
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.files import write_whole
from zipline_sparsetrack.market.download.yahoo import fetch_bars

_YEARS = 10  # of history by default: three to fit on, and seven to test
_RECORD = ".download.json"
_VERSION = 1
_DIGITS = "%.7g"  # Yahoo's prices have single precision, so further digits are noise


@dataclass(frozen=True)
class PriceFiles:
    """A folder whose price files are to run from ``start`` to ``through``."""

    path: Path
    yfinance: Any
    start: datetime.date
    through: datetime.date
    files: dict[str, list[str]]  # name -> Yahoo's symbol, the start asked for, the last day got

    @classmethod
    def open(
        cls, path: Path, yfinance: Any, start: datetime.date | None, through: datetime.date
    ) -> "PriceFiles":
        """Take up a new folder, or an earlier download and by default its start."""
        earlier, files = _read_record(path)
        start = start or earlier or datetime.date(through.year - _YEARS, 1, 1)
        if start >= through:
            raise SettingError(f"start: expected a day before {through}, got {start}.")
        return cls(path, yfinance, start, through, files)

    def tickers(self) -> set[str]:
        """Return the names of the stocks' files that are there."""
        return {file.stem for file in (self.path / "prices").glob("*.csv")}

    def update(self, name: str, symbols: list[str]) -> bool:
        """Fetch a file unless it is up to date, and return whether it was fetched."""
        asked = [symbols[0], str(self.start)]
        if self.files.get(name) == [*asked, str(self.through)] and (self.path / name).exists():
            return False
        bars = fetch_bars(self.yfinance, symbols, self.start)
        bars = bars[bars.index <= pd.Timestamp(self.through)]  # an open session has no close yet
        if bars.empty:
            raise DataError("no close yet")
        (self.path / "prices").mkdir(parents=True, exist_ok=True)
        if not self.files:
            self._write_record()  # first, or a killed run would leave files that we must not touch
        bars = bars.assign(volume=bars.volume.round().astype("Int64"))
        write_whole(self.path / name, bars.to_csv(float_format=_DIGITS).encode())
        self.files[name] = [*asked, f"{bars.index[-1]:%Y-%m-%d}"]
        self._write_record()
        return True

    def _write_record(self) -> None:
        record = {"version": _VERSION, "start": str(self.start), "files": self.files}
        write_whole(self.path / _RECORD, json.dumps(record).encode())


def _read_record(folder: Path) -> tuple[datetime.date | None, dict[str, list[str]]]:
    path = folder / _RECORD
    if not path.exists():
        if folder.exists() and any(entry.name[0] != "." for entry in folder.iterdir()):
            raise DataError(f"{folder} holds files that are not from a download. Use a new folder.")
        return None, {}
    try:
        record = json.loads(path.read_bytes())
        if record["version"] <= _VERSION:
            return datetime.date.fromisoformat(record["start"]), dict(record["files"])
    except (ValueError, KeyError, TypeError):
        raise DataError(f"{path} is damaged. Download into a new folder.") from None
    raise DataError(f"{path} is from a newer zipline-sparsetrack. Upgrade, or use a new folder.")
