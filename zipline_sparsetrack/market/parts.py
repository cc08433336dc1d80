"""Which files make up a market folder, and refusing an output that would become one of them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from zipline_sparsetrack._base.files import FilePath, files_below
from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.download.record import (
    DELISTED_FILE,
    FAILED_FILE,
    RECORD_FILE,
    download_command,
)
from zipline_sparsetrack.market.prices.histories import PriceSource
from zipline_sparsetrack.market.prices.raw import CLOSES
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.unpacking import is_table, list_files, stem

PARTS = ("prices", "index", "weights", "members", "sectors", "ticker_changes")
ATTRIBUTES = "attributes"  # a further file, which is opened only by a run that uses it
SIMULATED_MARK = "SIMULATED"  # a file of this name says that a market folder is simulated

_MARKERS = (SIMULATED_MARK.lower(), RECORD_FILE)  # read from a market folder, besides its parts


@dataclass(frozen=True)
class Parts:
    """Where a market's prices are, and the paths of its other parts by name."""

    prices: PriceSource
    others: dict[str, Path]
    attributes: tuple[Path, ...] = ()


def part_name(entry: Path) -> str | None:
    """Return the part that a file or folder is named for, or None.

    ``daily`` is the name that Zipline's csvdir bundle gives to the prices.
    """
    name = re.sub("[ -]", "_", stem(entry).lower())
    is_attributes = name == ATTRIBUTES and is_table(entry)
    return name if is_attributes or name in (*PARTS, "daily") else None


def market_parts(folder: Path) -> dict[Path, str]:
    """Return the tables and subfolders of a folder that are named for a part, with those names."""
    entries = [entry for entry in sorted(folder.iterdir()) if is_table(entry) or entry.is_dir()]
    return {entry: name for entry in entries if (name := part_name(entry))}


def is_market_folder(path: Path, reader: TableReader) -> bool:
    """Tell a market folder from a folder of one kind of file."""
    if not path.is_dir():
        return False
    parts = {entry: name for entry, name in market_parts(path).items() if name != "daily"}
    if {"prices", "index"} & set(parts.values()):
        return True
    files = [file for file in list_files(path, reader.log) if file not in parts] if parts else []
    # Beside weights.csv may lie price files, or more files of weights.
    columns = [table.meanings.keys() for file in files[:1] for table in reader.read_tables(file)]
    return any(CLOSES & names and not {"weight", "shares"} & names for names in columns)


def index_file(index: FilePath | None, folder: Path) -> Path | None:
    """Return the file that the option ``index`` names, or None if it names a symbol.

    Text is a file if it is a full path or ends as tables do. A relative path is looked for in
    the working directory, and then in the market folder.
    """
    if index is None:
        return None
    path = Path(index).expanduser()
    if isinstance(index, str) and not is_table(path) and not path.is_absolute():
        return None
    return folder / path if not path.exists() and (folder / path).exists() else path


def find_parts(folder: Path, index: FilePath | None, log: FindingLog) -> Parts:
    """Find each part by its name. With none called prices, all the other tables are the prices.

    ``index`` is the reading option, which overrules the folder's own index file.
    """
    if not folder.is_dir():
        got = "a file" if folder.exists() else "nothing of that name"
        raise DataError(f"{folder}: expected a market folder, got {got}. Check the path.")
    named = named_parts(folder)
    others = {name: path for name, path in named.items() if name != "prices"}
    if index is not None and (overruled := others.pop("index", None)):
        log.add("info", "skipped", "not read, since --index is given.", overruled.name)
    if chosen := index_file(index, folder):
        others = {"index": chosen, **others}
    taken = [path.resolve() for path in (*named.values(), *others.values())]
    attributes = tuple(path for path, name in market_parts(folder).items() if name == ATTRIBUTES)
    if "prices" not in named:
        files = _other_files(folder, taken, log)
        # If there is no other table, the one called attributes can only be the prices.
        files = [file for file in files if file not in attributes] or files
        attributes = tuple(path for path in attributes if path not in files)
        return Parts(PriceSource(folder, files, mixed=True), others, attributes)
    taken += [path.resolve() for path in attributes]
    if (folder / RECORD_FILE).exists():
        taken += [(folder / name).resolve() for name in (FAILED_FILE, DELISTED_FILE)]
        if named["prices"].is_dir() and not any(map(is_table, files_below(named["prices"]))):
            raise DataError(f"{folder} has no prices yet. Run: {download_command(folder)}")
    for entry in sorted(folder.iterdir()):
        if is_table(entry) and entry.resolve() not in taken and entry.name[0] not in ".~":
            names = ", ".join((*PARTS, ATTRIBUTES))
            text = f"not read, since a market folder's parts are named {names}."
            log.add("info", "skipped", text, entry.name)
    files = list_files(named["prices"], log)
    if chosen:
        files = [file for file in files if file.resolve() != chosen.resolve()]
    return Parts(PriceSource(named["prices"], files), others, attributes)


def named_parts(folder: Path) -> dict[str, Path]:
    """Return the one file or subfolder of each part that a folder has."""
    by_name: dict[str, list[Path]] = defaultdict(list)
    for entry, name in market_parts(folder).items():
        by_name[name].append(entry)
    by_name["prices"] = by_name["prices"] or by_name["daily"]
    for name in PARTS:
        if len(by_name[name]) > 1:
            names = abbreviate([entry.name for entry in by_name[name]])
            raise DataError(f"{folder}: expected one source of {name}, got {names}. Keep one.")
    return {name: by_name[name][0] for name in PARTS if by_name[name]}


def _other_files(folder: Path, taken: list[Path], log: FindingLog) -> list[Path]:
    """Return the tables in and below a folder that belong to no named part."""
    if inner := [entry for entry in sorted(folder.glob("*/prices")) if entry.is_dir()]:
        raise DataError(
            f"{folder}: expected a market folder, got a folder that holds one. "
            f"Name {inner[0].parent} instead."
        )
    files = list_files(folder, log) if any(map(is_table, files_below(folder))) else []
    files = [file for file in files if not any(map(file.resolve().is_relative_to, taken))]
    if not files:
        raise DataError(
            f"{folder}: expected files of prices, got none. Move the price files into prices/, "
            "or into this folder itself."
        )
    return files


def refuse_overwrite(outputs: Iterable[Path], inputs: Iterable[str | Path | None]) -> None:
    """Refuse outputs that would replace an input, or become part of a folder that is one.

    An input is a file, a market folder or a folder of tables. The words of an option that takes
    tickers or files can be given as they are.
    """
    sources = [Path(source).expanduser() for source in inputs if source]
    read = [path for source in sources for path in paths_read(source)]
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


def paths_read(source: Path) -> list[Path]:
    """Return the files and subfolders that reading a source may open."""
    if not source.is_dir():
        return [source]
    parts = list(market_parts(source))
    markers = [entry for entry in source.iterdir() if entry.name.lower() in _MARKERS]
    folders = [part for part in parts if part.is_dir()] if _has_prices_part(source) else [source]
    tables = [path for folder in folders for path in files_below(folder) if is_table(path)]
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
