"""Changing the files under Zipline's root so that a crash at any moment leaves them usable."""

import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock
from zipline.data.bundles import to_bundle_ingest_dirname
from zipline.utils.paths import data_root, zipline_root

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack.errors import DataError, SettingError


def own_directory() -> Path:
    """Return the folder of this package's registry and locks."""
    return Path(zipline_root(), "sparsetrack")


def bundle_directory(name: str) -> Path:
    """Return the folder of a bundle's ingestions. The name becomes a path, so it must be plain."""
    if not re.fullmatch(r"\w[\w.-]{0,59}", name):
        raise SettingError(
            f"Expected a bundle name of up to 60 letters, digits, '.', '_' or '-', got {name!r}."
        )
    return Path(data_root(), name)


def ingestions(name: str) -> list[Path]:
    """Return a bundle's ingestions, oldest first."""
    return sorted(bundle_directory(name).glob("[0-9]*"))


def ingestion_name(moment: pd.Timestamp) -> str:
    """Return the name of the folder of an ingestion that was made at this moment."""
    return to_bundle_ingest_dirname(moment)


def remove_empty_ingestions(name: str) -> None:
    """Remove the folder that Zipline makes before it ingests, which hides the last good data."""
    for directory in ingestions(name):
        with suppress(OSError):
            directory.rmdir()


def lock(name: str) -> FileLock:
    """Return a lock between processes. The system frees it when its holder dies."""
    own_directory().mkdir(parents=True, exist_ok=True)
    return FileLock(own_directory() / f"{name}.lock")


@contextmanager
def new_ingestion(name: str, destination: Path | None = None) -> Iterator[Path]:
    """Yield a hidden folder, which becomes the bundle's newest ingestion in one step at the end."""
    staging = bundle_directory(name) / ".staging"
    with lock(name):
        shutil.rmtree(staging, ignore_errors=True)  # left by an ingest that was killed
        staging.mkdir(parents=True)
        try:
            yield staging
            now = ingestion_name(pd.Timestamp.now("UTC").tz_localize(None))
            staging.rename(destination or staging.with_name(now))
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def write_json(path: Path, content: dict[str, Any], version: int) -> None:
    """Write a mapping together with the version of its format."""
    write_whole(path, json.dumps({"format": version, **content}, indent=1).encode())


def read_json(path: Path, version: int) -> dict[str, Any]:
    """Read what ``write_json`` wrote, refusing a format newer than ``version``."""
    try:
        content = json.loads(path.read_bytes())
        newer = content.pop("format") > version
    except (AttributeError, KeyError, TypeError, ValueError):
        raise DataError(f"{path} is damaged. Run sparsetrack ingest again.") from None
    if newer:
        raise DataError(f"{path} was written by a newer zipline-sparsetrack. Upgrade the package.")
    return content
