"""The record of what each downloaded file holds, for resuming and for today's orders."""

import datetime
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from zipline_sparsetrack.currencies import QUOTED_IN
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.files import write_whole
from zipline_sparsetrack.symbols import suffix_currency, ticker_of_file

RECORD_FILE = ".download.json"
DOWNLOAD_FORMAT = 2
INDEX_FILE = "index.csv"


@dataclass(frozen=True)
class FileEntry:
    """What one price file holds. Format 1 knew neither ``symbol`` nor ``currency``."""

    asked: str  # the likeliest of Yahoo's spellings
    start: str  # the first day asked for
    through: str  # the last day got
    symbol: str = ""  # the spelling that Yahoo answered to
    currency: str = ""
    later_splits: dict[str, float] = field(default_factory=dict)  # day -> ratio, after `through`

    @property
    def may_be_in_minor_units(self) -> bool:
        """Format 1 wrote London's prices in pence, as Yahoo sends them."""
        return not self.currency and suffix_currency(self.asked) in QUOTED_IN


@dataclass(frozen=True)
class DownloadRecord:
    """A download's options, and its files by their paths in the folder."""

    start: datetime.date
    suffix: str = ""
    files: dict[str, FileEntry] = field(default_factory=dict)

    def stocks(self) -> dict[str, FileEntry]:
        """Return the stocks' entries by ticker."""
        return {
            ticker_of_file(Path(name).stem): entry
            for name, entry in self.files.items()
            if name != INDEX_FILE
        }

    def write(self, folder: Path) -> None:
        record = {"version": DOWNLOAD_FORMAT} | asdict(self) | {"start": str(self.start)}
        write_whole(folder / RECORD_FILE, json.dumps(record).encode())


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
            return DownloadRecord(start, str(stored["suffix"]), files)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"{path} is damaged. Download into a new folder.") from None
    raise DataError(f"{path} is from a newer zipline-sparsetrack. Upgrade, or use a new folder.")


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
