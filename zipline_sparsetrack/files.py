"""Writing files safely: never half of one, never over an input, and never text as a formula."""

import os
import re
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path

from zipline_sparsetrack.errors import SettingError

PARTS = ("prices", "index", "weights", "members", "sectors")  # of a market folder
# All that the readers take from such a folder, without suffixes and in small letters.
_MARKET_PARTS = (*PARTS, "daily", "simulated", ".download.json")
TABLE_SUFFIX = re.compile(r"(\.(csv|tsv|txt|parquet|pq|xlsx|xlsm|xls|gz|zip))+$", re.IGNORECASE)


def write_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step, keeping its permissions and any link to it."""
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def spreadsheet_text(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as this text, and does not run."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[str | Path | None]) -> None:
    """Refuse outputs that would replace an input, or become part of a folder that is one.

    An input is a file, a market folder or a folder of tables. The words of an option that takes
    tickers or files can be given as they are.
    """
    sources = [Path(source).expanduser() for source in inputs if source]
    read = [path for source in sources for path in _all_read(source)]
    by_identity = {_identity(path): path for path in reversed(read)}
    folders = [path for path in (*sources, *read) if path.is_dir()]
    for output in outputs:
        target = output.expanduser().resolve()
        if not target.is_dir() and (same := by_identity.get(_identity(target))):
            raise SettingError(
                f"Writing {output} would overwrite {same}, which this command reads. "
                "Name another place for the output."
            )
        for folder in folders:
            if _would_read(folder, target, whole=folder not in sources):
                raise SettingError(
                    f"{output} would from then on be read as part of the data in {folder}. "
                    "Name a place outside that folder for the output."
                )


def market_parts(folder: Path) -> dict[Path, str]:
    """Return what a folder has of a market's files and folders, with each one's name as a part."""
    names = {entry: _part_name(entry.name) for entry in sorted(folder.iterdir())}
    return {entry: name for entry, name in names.items() if name in _MARKET_PARTS}


def _part_name(name: str) -> str:
    return TABLE_SUFFIX.sub("", name).lower()


def _has_prices_part(folder: Path) -> bool:
    """Without one, every table in the folder is read, whatever its name."""
    return not {"prices", "daily"}.isdisjoint(market_parts(folder).values())


def _all_read(source: Path) -> list[Path]:
    """Return the files and subfolders that reading a source may open."""
    if not source.is_dir():
        return [source]
    parts = list(market_parts(source))
    folders = [part for part in parts if part.is_dir()] if _has_prices_part(source) else [source]
    inside = [path for folder in folders for path in folder.rglob("*")]
    return parts + [path for path in inside if TABLE_SUFFIX.search(path.name)]


def _would_read(folder: Path, target: Path, whole: bool) -> bool:
    """Tell whether a new file would be read, if the ``whole`` folder is or else only its parts."""
    above = next(
        (parent for parent in target.parents if _identity(parent) == _identity(folder)), None
    )
    if above is None:
        return False
    is_table = bool(TABLE_SUFFIX.search(target.name))
    if whole or not _has_prices_part(folder):
        return is_table
    return _part_name(target.relative_to(above).parts[0]) in _MARKET_PARTS


def _identity(path: Path) -> object:
    """Return what two paths share only if they name the same file, whatever links lead to it."""
    if not path.exists():
        return path.resolve()
    about = path.stat()
    return about.st_dev, about.st_ino
