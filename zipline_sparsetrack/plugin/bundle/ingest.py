"""Making bundles: the simulated demo, and a market folder's, on request or when it has changed."""

import hashlib
import json
import re
import shutil
from dataclasses import asdict
from pathlib import Path
from typing import Any

from zipline.utils.paths import default_extension

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.files import FilePath, write_whole
from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.parts import index_file, paths_read
from zipline_sparsetrack.plugin.bundle import sources, store
from zipline_sparsetrack.plugin.bundle.metadata import has_metadata
from zipline_sparsetrack.plugin.bundle.sources import (
    is_foreign,
    load_user_extension,
    register_demo,
    register_stored,
)
from zipline_sparsetrack.plugin.bundle.writer import IngestSummary
from zipline_sparsetrack.tables.layout_files import layout_paths
from zipline_sparsetrack.tables.options import ReadOptions

EXTENSION_LINE = "import zipline_sparsetrack.extension"


# An ingestion is a copy of all the prices. The one before the newest stays, as a run may use it.
_KEPT = 2


def ingest_folder(
    folder: FilePath, name: str, calendar: str = "XNYS", **reading: Any
) -> IngestSummary:
    """Store a market folder as a bundle, which ``zipline ingest -b NAME`` can then refresh.

    ``reading`` goes to ``read_market``. If anything fails, the bundle's earlier data stays in use.
    """
    _check_name(name)
    source = bundle_source(Path(folder).expanduser().absolute(), calendar, reading)
    summary = sources.build_from_folder(name, source)
    register_stored(name)
    return summary


def bundle_source(folder: Path, calendar: str, reading: dict[str, Any]) -> sources.BundleSource:
    """Return the registry's entry for a folder, which is given by its full path."""
    return sources.BundleSource(str(folder), calendar_name(calendar), _storable(reading, folder))


def ingest_demo() -> None:
    """Store the simulated demo market, unless it is there already."""
    register_demo()
    if not sources.demo_is_current():
        sources.build_demo()


def add_to_extension() -> Path | None:
    """Append our import to the user's ``extension.py``, and return the path if that changed it."""
    path = Path(default_extension())
    with store.lock(".extension"):
        text = path.read_bytes() if path.exists() else b""
        if re.search(rb"^(\xef\xbb\xbf)?" + re.escape(EXTENSION_LINE.encode()), text, re.MULTILINE):
            return None
        if path.exists():
            path.open("ab").close()  # raises for a read-only file, which replacing would not
        newline = b"\r\n" if b"\r\n" in text else b"\n"
        if text and not text.endswith(b"\n"):
            text += newline
        write_whole(path, text + EXTENSION_LINE.encode() + newline)
    return path


def _storable(reading: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Return the options as JSON can hold them, meaning the same from any working directory."""
    checked, stored = ReadOptions.parse(reading), dict(reading)
    if checked.columns is not None:
        stored["columns"] = dict(checked.columns)
    if checked.layout is not None:
        stored["layout"] = [str(path.absolute()) for path in layout_paths(checked.layout)]
    if file := index_file(checked.index, folder):
        stored["index"] = str(file.absolute())
    return stored


def _check_name(name: str) -> None:
    """Refuse a name under which our data would hide someone else's."""
    theirs = [old for old in store.ingestions(name) if any(old.iterdir()) and not has_metadata(old)]
    load_user_extension()
    if theirs or name == sources.DEMO_BUNDLE or is_foreign(name):
        raise SettingError(f"The name {name} belongs to another bundle. Choose a different one.")


def ingest_if_changed(
    folder: Path, calendar: str = "XNYS", **reading: Any
) -> tuple[str, IngestSummary | None]:
    """Return the name of a folder's bundle, and what was ingested if anything had to be."""
    folder = folder.expanduser().resolve()
    name, source = _name(folder), bundle_source(folder, calendar, reading)
    digest = _digest(source)
    stamps = [directory / sources.SOURCE_STAMP for directory in store.ingestions(name)]
    is_known = name in sources.stored_names() and stamps and stamps[-1].exists()
    if is_known and stamps[-1].read_text() == digest:
        return name, None
    summary = sources.build_from_folder(name, source, stamp=digest)
    with store.lock(name):
        for directory in store.ingestions(name)[:-_KEPT]:
            shutil.rmtree(directory, ignore_errors=True)
    return name, summary


def _name(folder: Path) -> str:
    """Return a name that no other folder has, and that a user's own bundle is unlikely to."""
    plain = re.sub(r"[^A-Za-z0-9]+", "-", folder.name).strip("-")[:40] or "market"
    return f"{plain}-{hashlib.sha256(bytes(folder)).hexdigest()[:8]}"


def _digest(source: sources.BundleSource) -> str:
    """Return a digest of all that decides the bundle. Files' times are no guide after a copy."""
    digest = hashlib.sha256(json.dumps([__version__, asdict(source)], sort_keys=True).encode())
    layouts = map(Path, source.reading.get("layout", ()))
    for path in sorted({*paths_read(Path(source.folder)), *layouts}):
        if path.is_file():
            with path.open("rb") as file:
                digest.update(bytes(path) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()
