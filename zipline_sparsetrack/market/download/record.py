"""The record of what each downloaded file holds, for resuming and for today's orders."""

import datetime
import json
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.currencies import QUOTED_IN
from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack._base.symbols import suffix_currency, ticker_of_file
from zipline_sparsetrack.errors import DataError

RECORD_FILE = ".download.json"
DOWNLOAD_FORMAT = 3
INDEX_FILE = "index.csv"
FAILED_FILE, DELISTED_FILE = "failed.txt", "delisted.txt"


@dataclass(frozen=True)
class FileEntry:
    """What one price file holds. Format 1 knew neither ``symbol`` nor ``currency``."""

    asked: str  # the likeliest of Yahoo's spellings
    start: str  # the first day asked for
    through: str  # the last day got
    symbol: str = ""  # the spelling that Yahoo answered to
    currency: str = ""
    later_splits: dict[str, float] = field(default_factory=dict)  # day -> ratio, after `through`
    # A date and a ticker in the fund's holdings. They say whose prices these are, which the
    # file's name does not once the ticker has changed or passed to another company.
    owner: str = ""

    @property
    def may_be_in_minor_units(self) -> bool:
        """Format 1 wrote London's prices in pence, as Yahoo sends them."""
        return not self.currency and suffix_currency(self.asked) in QUOTED_IN


@dataclass
class DownloadRecord:
    """A download's options, and its files by their paths in the folder."""

    start: datetime.date
    suffix: str = ""
    files: dict[str, FileEntry] = field(default_factory=dict)
    # The rest came with format 3. Dates are ISO text.
    calendar: str = ""
    fund: str = ""  # a ticker or a page's address; "" if the holdings are from files
    index: str = ""  # Yahoo's symbol
    dates_lacking: list[str] = field(default_factory=list)  # for which the provider has no holdings
    weights_date: str = ""  # of the newest list that was accepted
    also: dict[str, str] = field(default_factory=dict)  # further ticker -> its date, or ""
    forgotten: list[str] = field(default_factory=list)  # in the positions, but not wanted
    positions: list[str] = field(default_factory=list)  # paths, which each run reads again
    positions_options: dict[str, Any] = field(default_factory=dict)  # for reading those
    delisted: dict[str, str] = field(default_factory=dict)  # ticker -> the day it was found
    reused: list[str] = field(default_factory=list)  # past members whose tickers were reused
    ticker_changes: list[str] = field(default_factory=list)  # the rows that downloads wrote
    is_unfinished: bool = False

    def stocks(self) -> dict[str, FileEntry]:
        """Return the stocks' entries by ticker."""
        return {
            file_ticker(name): entry for name, entry in self.files.items() if name != INDEX_FILE
        }

    def write(self, folder: Path) -> None:
        files = {name: vars(entry) for name, entry in self.files.items()}
        record = {
            "version": DOWNLOAD_FORMAT,
            **vars(self),
            "start": str(self.start),
            "files": files,
        }
        write_whole(folder / RECORD_FILE, json.dumps(record).encode())


def file_ticker(name: str) -> str:
    """Return the ticker of a price file, given its path within the download."""
    return ticker_of_file(Path(name).stem)


def read_record(folder: Path) -> DownloadRecord | None:
    """Return a folder's record in the present format, or None if it is not a download."""
    path = folder / RECORD_FILE
    if not path.exists():
        return None
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] <= DOWNLOAD_FORMAT:
            stored = _from_format_1(stored) if stored["version"] == 1 else stored
            files = {name: _entry(**fields) for name, fields in stored["files"].items()}
            start = datetime.date.fromisoformat(stored["start"])
            return _with_later_fields(DownloadRecord(start, str(stored["suffix"]), files), stored)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"{path} is damaged. Download into a new folder.") from None
    raise DataError(f"{path} is from a newer zipline-sparsetrack. Upgrade, or use a new folder.")


def download_command(folder: Path, source: str = "") -> str:
    """Return the command that downloads into a folder, as a message gives it for copying."""
    return " ".join(
        filter(None, ("sparsetrack download", source, "--out", shlex.quote(str(folder))))
    )


def recorded_calendar(folder: Path) -> str | None:
    """Return the calendar that a folder was downloaded for, if it is a download that knows it."""
    record = _readable_record(folder)
    return record.calendar if record and record.calendar else None


def is_unfinished(folder: Path) -> bool:
    """Tell whether a folder is a download that was stopped while it fetched the prices."""
    record = _readable_record(folder)
    return record is not None and record.is_unfinished


def _readable_record(folder: Path) -> DownloadRecord | None:
    """Return the record for a caller that can read the folder's tables without it."""
    try:
        return read_record(folder.expanduser())
    except (DataError, OSError):
        return None


def _with_later_fields(record: DownloadRecord, stored: dict[str, Any]) -> DownloadRecord:
    """Add the fields that came with format 3. Earlier formats keep the defaults."""
    if INDEX_FILE in record.files:
        record.index = record.files[INDEX_FILE].asked
    for name in stored.keys() - {"version", "start", "suffix", "files"}:
        value = stored[name]
        if type(value) is not type(getattr(record, name)):
            raise ValueError("not of its type")
        if isinstance(value, list | dict) and name != "positions_options":
            texts = value.values() if isinstance(value, dict) else value
            if not all(isinstance(text, str) for text in texts):
                raise ValueError("not text")
        setattr(record, name, value)
    return record


def _entry(later_splits: dict[str, Any] | None = None, **texts: Any) -> FileEntry:
    splits = {
        str(datetime.date.fromisoformat(day)): float(ratio)
        for day, ratio in (later_splits or {}).items()
    }
    if not all(isinstance(text, str) for text in texts.values()):
        raise ValueError("not text")
    if not all(ratio > 0 for ratio in splits.values()):
        raise ValueError("not a ratio")
    return FileEntry(**texts, later_splits=splits)


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had a list for each file, and the suffix shows only in the symbols asked for."""
    files, suffix = {}, ""
    for name, (asked, start, through) in stored["files"].items():
        files[name] = {"asked": asked, "start": start, "through": through}
        _, dot, code = asked.rpartition(".")
        if name != INDEX_FILE and dot and not Path(name).stem.endswith(dot + code):
            suffix = dot + code
    return stored | {"files": files, "suffix": suffix}
