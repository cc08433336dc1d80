"""Refusing an output that would replace an input, or be read as input from then on."""

from collections.abc import Iterable
from pathlib import Path

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.download.record import RECORD_FILE
from zipline_sparsetrack.market.parts import SIMULATED_MARK, market_parts, part_name
from zipline_sparsetrack.tables.unpacking import is_table, stem

_MARKERS = (SIMULATED_MARK.lower(), RECORD_FILE)  # read from a market folder, besides its parts


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[str | Path | None]) -> None:
    """Refuse outputs that would replace an input, or become part of a folder that is one.

    An input is a file, a market folder or a folder of tables. The words of an option that takes
    tickers or files can be given as they are.
    """
    sources = [Path(source).expanduser() for source in inputs if source]
    read = [path for source in sources for path in _paths_read(source)]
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


def _has_prices_part(folder: Path) -> bool:
    """Tell whether a folder has a part for prices. Without one, every table in it is read."""
    return not {"prices", "daily"}.isdisjoint(market_parts(folder).values())


def _paths_read(source: Path) -> list[Path]:
    """Return the files and subfolders that reading a source may open."""
    if not source.is_dir():
        return [source]
    parts = list(market_parts(source))
    markers = [entry for entry in source.iterdir() if entry.name.lower() in _MARKERS]
    folders = [part for part in parts if part.is_dir()] if _has_prices_part(source) else [source]
    tables = [path for folder in folders for path in folder.rglob("*") if is_table(path)]
    return parts + markers + tables


def _would_read(folder: Path, target: Path, whole: bool) -> bool:
    """Tell whether a new file would be read, if the ``whole`` folder is or else only its parts."""
    above = next(
        (parent for parent in target.parents if _identity(parent) == _identity(folder)), None
    )
    if above is None:
        return False
    if whole or not _has_prices_part(folder):
        return is_table(target)
    entry = Path(target.relative_to(above).parts[0])
    return part_name(entry) is not None or stem(entry).lower() in _MARKERS


def _identity(path: Path) -> object:
    """Return what two paths share only if they name the same file, whatever links lead to it."""
    if not path.exists():
        return path.resolve()
    status = path.stat()
    return status.st_dev, status.st_ino
