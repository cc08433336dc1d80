"""A study's bundle and files as uploads, which the client sends to a Dask worker that lacks them.

An upload is stored under its digest in the worker's Zipline root. So it never replaces the worker's
own data, and it serves every later study of the same data, and every worker that shares that root.
"""

import json
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NoReturn

import pandas as pd

from zipline_sparsetrack.errors import DataError, SparseTrackError
from zipline_sparsetrack.plugin._compat.bundles import extend_calendar, ingestion_directory
from zipline_sparsetrack.plugin.bundle.sources import register
from zipline_sparsetrack.plugin.bundle.store import (
    bundle_directory,
    ingestion_name,
    own_directory,
    read_json,
)
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.study.grid import Run, files_digest, files_under

UPLOAD_FORMAT = 1

_BATCH = 2**25  # bytes in one message; a large bundle would not fit in memory, or in one
_INGESTION = ingestion_name(pd.Timestamp("2000-01-01"))  # any day in the past will do
_CALENDAR_FILE = ".calendar.json"  # Zipline ignores hidden files
_UNUSABLE = SparseTrackError, OSError, sqlite3.Error

Batch = list[tuple[str, bytes]]  # each file's name within the upload, and its next bytes


@dataclass(frozen=True)
class Upload:
    """The bundle of a run, or all the files that it names."""

    kind: Literal["bundle", "files"]
    digest: str

    @property
    def name(self) -> str:
        return f"sparsetrack-sent-{self.digest[:20]}"

    @property
    def folder(self) -> Path:
        """Where this machine keeps it."""
        return bundle_directory(self.name) if self.kind == "bundle" else own_directory() / self.name

    def exists(self) -> bool:
        return self.folder.exists()

    def receive(self, transfer_id: str, batch: Batch) -> None:
        """Add a batch to a transfer, which stays in a hidden folder until it is complete."""
        for name, content in batch:
            path = self._staging_folder(transfer_id) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(content)

    def commit(self, transfer_id: str) -> None:
        """Move a complete transfer into place, unless another has finished first."""
        try:
            self._staging_folder(transfer_id).rename(self.folder)
        except OSError:
            shutil.rmtree(self._staging_folder(transfer_id), ignore_errors=True)
            if not self.exists():
                raise

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _staging_folder(self, transfer_id: str) -> Path:
        return self.folder.with_name(f".{self.name}-{transfer_id}")


def pack(upload: Upload, run: Run) -> Iterator[Batch]:
    """Yield an upload's content, from the client's own disk."""
    batch, files = _bundle_contents(run.bundle) if upload.kind == "bundle" else ([], _files_of(run))
    size = 0
    for name, path in files.items():
        batch.append((name, b""))  # an empty file must arrive too
        with path.open("rb") as file:
            while content := file.read(_BATCH):
                batch.append((name, content))
                if (size := size + len(content)) >= _BATCH:
                    yield batch
                    batch, size = [], 0
    yield batch


def with_local_data(run: Run) -> tuple[Run, tuple[Upload, ...]]:
    """Return the run with this machine's bundle name and paths, and any missing uploads."""
    bundle, files = Upload("bundle", run.bundle_digest), Upload("files", run.files_digest)
    name, named = _find_bundle(run, bundle), _find_files(run, files)
    missing = tuple(upload for upload, found in ((bundle, name), (files, named)) if found is None)
    if name is None or named is None:
        return run, missing
    return _with_paths(replace(run, bundle=name), named), ()


def has_data(name: str, fingerprint: str) -> bool:
    """Tell whether the bundle of this name is the one with this fingerprint."""
    bundle = open_bundle(name)
    with bundle.data:
        return bundle.fingerprint == fingerprint


def _files_of(run: Run) -> dict[str, Path]:
    """Return the files that a run names, each option's under its own number."""
    return {
        f"{number}/{name}": path
        for number, (_, word) in enumerate(run.named_files)
        for name, path in files_under(Path(word).expanduser()).items()
    }


def _bundle_contents(name: str) -> tuple[Batch, dict[str, Path]]:
    """Return the calendar file and the other files of a bundle, without any minute bars."""
    bundle = open_bundle(name)
    with bundle.data:
        directory = ingestion_directory(bundle.data.asset_finder)
    assert directory is not None
    calendar = {"calendar": bundle.calendar_name, "first": f"{bundle.sessions[0]:%Y-%m-%d}"}
    files = {}
    for full_name, path in files_under(directory).items():
        _, top, *below = full_name.split("/")
        if not (top.startswith("minute") and len(below) > 1):
            files["/".join([_INGESTION, top, *below])] = path
    return [(_CALENDAR_FILE, json.dumps({"format": UPLOAD_FORMAT, **calendar}).encode())], files


def _find_bundle(run: Run, upload: Upload) -> str | None:
    """Return the name under which this machine has the run's data."""
    if upload.exists():
        with suppress(*_UNUSABLE):
            calendar = read_json(upload.folder / _CALENDAR_FILE, UPLOAD_FORMAT)
            extend_calendar(calendar["calendar"], pd.Timestamp(calendar["first"]))
            register(upload.name, calendar["calendar"], _never_ingested)
            if has_data(upload.name, run.bundle_digest):
                return upload.name
        upload.discard()  # it is damaged, and will be sent again
    with suppress(*_UNUSABLE):
        if has_data(run.bundle, run.bundle_digest):
            return run.bundle
    return None


def _never_ingested(destination: Path) -> NoReturn:
    raise DataError("This bundle came from a study's client. Ingest it there.")


def _find_files(run: Run, upload: Upload) -> tuple[tuple[str, str], ...] | None:
    """Return the run's named files as this machine has them."""
    if upload.exists():
        with suppress(OSError, StopIteration):
            paths = [next((upload.folder / str(n)).iterdir()) for n in range(len(run.named_files))]
            named = tuple((option, str(paths[n])) for n, (option, _) in enumerate(run.named_files))
            if files_digest(named) == run.files_digest:
                return named
        upload.discard()
    return run.named_files if files_digest(run.named_files) == run.files_digest else None


def _with_paths(run: Run, named: tuple[tuple[str, str], ...]) -> Run:
    """Return the run with other paths for its files."""
    paths = {old: path for old, (_, path) in zip(run.named_files, named, strict=True)}
    lists: dict[str, Any] = {
        option: tuple(paths.get((option, word), word) for word in getattr(run.settings, option))
        for option in ("exclude", "include")
    }
    code = run.settings.user_code
    moved: dict[str, Any] = {
        option: replace(code[option], where=path) for option, path in named if option in code
    }
    inputs: dict[str, Any] = {option: path for option, path in named if option not in lists | moved}
    settings, given = replace(run.settings, **lists, **moved), replace(run.given, **inputs)
    return replace(run, settings=settings, given=given, named_files=named)
