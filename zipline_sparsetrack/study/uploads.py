"""A study's bundle and files as parcels, which the client packs for a worker that lacks them.

A parcel is kept under its digest in the worker's Zipline root. So it never replaces the worker's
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
from zipline_sparsetrack.plugin.bundle.calendars import reach_back
from zipline_sparsetrack.plugin.bundle.registration import register
from zipline_sparsetrack.plugin.bundle.side import ingestion_directory
from zipline_sparsetrack.plugin.bundle.store import (
    bundle_directory,
    ingestion_name,
    own_directory,
    read_json,
)
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.study.grid import Run, contents, files_digest

PARCEL_FORMAT = 1

_BATCH = 2**25  # bytes in one message; a large bundle would not fit in memory, or in one
_INGESTION = ingestion_name(pd.Timestamp("2000-01-01"))  # any day in the past will do
_LABEL = ".calendar.json"  # Zipline passes over hidden files
_UNUSABLE = SparseTrackError, OSError, sqlite3.Error

Batch = list[tuple[str, bytes]]  # each file's name within the parcel, and its next bytes


@dataclass(frozen=True)
class Parcel:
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

    def is_here(self) -> bool:
        return self.folder.exists()

    def receive(self, delivery: str, batch: Batch) -> None:
        """Add to a delivery, which stays hidden until it is whole."""
        for name, content in batch:
            path = self._draft(delivery) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(content)

    def keep(self, delivery: str) -> None:
        """Put a whole delivery in its place, unless another has come first."""
        try:
            self._draft(delivery).rename(self.folder)
        except OSError:
            shutil.rmtree(self._draft(delivery), ignore_errors=True)
            if not self.is_here():
                raise

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _draft(self, delivery: str) -> Path:
        return self.folder.with_name(f".{self.name}-{delivery}")


def pack(parcel: Parcel, run: Run) -> Iterator[Batch]:
    """Yield a parcel's content, from the client's own disk."""
    batch, files = _bundle_contents(run.bundle) if parcel.kind == "bundle" else ([], _named(run))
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


def localise(run: Run) -> tuple[Run, tuple[Parcel, ...]]:
    """Return the run as this machine can carry it out, and the parcels that it lacks for that."""
    bundle, files = Parcel("bundle", run.data), Parcel("files", run.files)
    name, named = _find_bundle(run, bundle), _find_files(run, files)
    lacking = tuple(parcel for parcel, found in ((bundle, name), (files, named)) if found is None)
    if name is None or named is None:
        return run, lacking
    return _moved(replace(run, bundle=name), named), ()


def has_data(name: str, fingerprint: str) -> bool:
    """Tell whether the bundle of this name is the one with this fingerprint."""
    bundle = open_bundle(name)
    with bundle.data:
        return bundle.fingerprint == fingerprint


def _named(run: Run) -> dict[str, Path]:
    """Return the files that a run names, each option's under its own number."""
    return {
        f"{number}/{name}": path
        for number, (_, word) in enumerate(run.named)
        for name, path in contents(Path(word).expanduser()).items()
    }


def _bundle_contents(name: str) -> tuple[Batch, dict[str, Path]]:
    """Return the label of a bundle's newest ingestion, and its files without any minute bars."""
    bundle = open_bundle(name)
    with bundle.data:
        directory = ingestion_directory(bundle.data.asset_finder)
    assert directory is not None
    label = {"calendar": bundle.calendar_name, "first": f"{bundle.sessions[0]:%Y-%m-%d}"}
    files = {}
    for whole, path in contents(directory).items():
        _, top, *below = whole.split("/")
        if not (top.startswith("minute") and len(below) > 1):
            files["/".join([_INGESTION, top, *below])] = path
    return [(_LABEL, json.dumps({"format": PARCEL_FORMAT, **label}).encode())], files


def _find_bundle(run: Run, parcel: Parcel) -> str | None:
    """Return the name under which this machine has the run's data."""
    if parcel.is_here():
        with suppress(*_UNUSABLE):
            label = read_json(parcel.folder / _LABEL, PARCEL_FORMAT)
            reach_back(label["calendar"], pd.Timestamp(label["first"]))
            register(parcel.name, label["calendar"], _never_ingested)
            if has_data(parcel.name, run.data):
                return parcel.name
        parcel.discard()  # it is damaged, and will be sent again
    with suppress(*_UNUSABLE):
        if has_data(run.bundle, run.data):
            return run.bundle
    return None


def _never_ingested(destination: Path) -> NoReturn:
    raise DataError("This bundle came from a study's client. Ingest it there.")


def _find_files(run: Run, parcel: Parcel) -> tuple[tuple[str, str], ...] | None:
    """Return the run's named files as this machine has them."""
    if parcel.is_here():
        with suppress(OSError, StopIteration):
            paths = [next((parcel.folder / str(n)).iterdir()) for n in range(len(run.named))]
            named = tuple((option, str(paths[n])) for n, (option, _) in enumerate(run.named))
            if files_digest(named) == run.files:
                return named
        parcel.discard()
    return run.named if files_digest(run.named) == run.files else None


def _moved(run: Run, named: tuple[tuple[str, str], ...]) -> Run:
    """Return the run with other paths for its files."""
    paths = {old: path for old, (_, path) in zip(run.named, named, strict=True)}
    lists: dict[str, Any] = {
        option: tuple(paths.get((option, word), word) for word in getattr(run.settings, option))
        for option in ("exclude", "include")
    }
    inputs: dict[str, Any] = {option: path for option, path in named if option not in lists}
    settings, given = replace(run.settings, **lists), replace(run.given, **inputs)
    return replace(run, settings=settings, given=given, named=named)
