"""Bundles by name: registering ours with Zipline, and opening anyone's."""

import hashlib
import os
import sqlite3
import warnings
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
from zipline.data import bundles
from zipline.utils.calendar_utils import get_calendar
from zipline.utils.paths import default_extension
from zipline.utils.run_algo import load_extensions

from zipline_sparsetrack.errors import DataError, SparseTrackError, SparseTrackWarning
from zipline_sparsetrack.plugin.calendars import calendar_name, reach_back
from zipline_sparsetrack.plugin.side import SideData, ingestion_directory, read_side
from zipline_sparsetrack.plugin.sources import (
    DEMO_BUNDLE,
    build_demo,
    build_from_folder,
    read_source,
    stored_names,
)
from zipline_sparsetrack.plugin.store import remove_empty_ingestions
from zipline_sparsetrack.plugin.writer import Written
from zipline_sparsetrack.symbols import suggest

__all__ = ["DEMO_BUNDLE", "BundleInfo", "open_bundle", "register_bundles"]


@dataclass(frozen=True)
class BundleInfo:
    """The newest ingestion of a bundle, opened."""

    name: str
    calendar_name: str
    sessions: pd.DatetimeIndex  # from the first with data to the last
    data: Any  # Zipline's BundleData
    side: SideData | None  # None if another writer made the bundle

    @property
    def calendar(self) -> Any:
        """The calendar object that Zipline's readers get at this moment, as a run requires."""
        return get_calendar(self.calendar_name)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the daily data, the same whenever and wherever it was ingested."""
        directory = ingestion_directory(self.data.asset_finder)
        assert directory is not None
        digest = hashlib.sha256()
        for path in sorted(directory.rglob("*")):
            if path.suffix == ".sqlite":  # the order of its pages differs from run to run
                with closing(sqlite3.connect(path)) as database:
                    rows = (row for row in database.iterdump() if row.startswith("INSERT"))
                    digest.update("".join(rows).encode())
            elif path.is_file() and not path.relative_to(directory).parts[0].startswith("minute"):
                digest.update(path.read_bytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class _Ingest:
    """What ``zipline ingest`` calls for one of our bundles."""

    name: str
    build: Callable[[Path], Written]

    def __call__(self, *arguments: Any) -> None:
        *_, cache, _show_progress, destination = arguments
        remove_empty_ingestions(self.name)
        try:
            written = self.build(Path(destination))
        except (SparseTrackError, OSError) as error:
            raise click.ClickException(str(error)) from error  # shown without a traceback
        for finding in written.findings:
            if finding.level == "warning":
                click.echo(f"warning: {finding.message}", err=True)
        # Zipline deletes this folder next, and fails if an ingest beside this one already has.
        Path(cache.path).mkdir(exist_ok=True)


def register_bundles() -> None:
    """Register the demo bundle and every bundle that was ingested from a folder."""
    register(DEMO_BUNDLE, "XNYS", build_demo)
    for name in stored_names():
        try:
            register_stored(name)
        except SparseTrackError as error:  # one bad entry must not take the other bundles along
            warnings.warn(f"Bundle {name} is left out: {error}", SparseTrackWarning, stacklevel=2)


def register_stored(name: str) -> None:
    """Register one bundle of the registry, and lengthen the calendars that it needs."""
    source = read_source(name)
    for calendar, first_day in source.first_days.items():
        reach_back(calendar_name(calendar), pd.Timestamp(first_day))
    register(name, source.calendar, partial(build_from_folder, name, source))


def register(name: str, calendar: str, build: Callable[[Path], Written]) -> None:
    """Register a bundle that ``build`` writes into a given folder, unless the name is another's."""
    if is_foreign(name):
        return
    if name in bundles.bundles:
        bundles.unregister(name)
    # Zipline's own writers copy their files into place one by one, so a crash leaves half a bundle.
    bundles.register(name, _Ingest(name, build), calendar_name=calendar, create_writers=False)
    remove_empty_ingestions(name)


def is_foreign(name: str) -> bool:
    """Tell whether Zipline or the user registered a bundle of this name."""
    return name in bundles.bundles and not isinstance(bundles.bundles[name].ingest, _Ingest)


def load_user_extension() -> None:
    """Run the user's ``extension.py`` once, if there is one, as Zipline's own command does."""
    if Path(default_extension()).exists():
        load_extensions(default=True, extensions=(), strict=False, environ=os.environ)


def open_bundle(name: str) -> BundleInfo:
    """Open the newest ingestion of any bundle that Zipline's own command would find."""
    load_user_extension()
    register_bundles()
    if name in stored_names():
        read_source(name)  # raises what was only a warning while it concerned another bundle
    if name not in bundles.bundles:
        raise DataError(
            f"There is no bundle named {name!r}.{suggest(name, bundles.bundles)} "
            "Make one with: sparsetrack ingest FOLDER -b NAME"
        )
    try:
        data = bundles.load(name)
        reader, finder = data.equity_daily_bar_reader, data.asset_finder
        sessions, assets = reader.sessions, finder.retrieve_all(finder.equities_sids)
        first, last = min(a.start_date for a in assets), max(a.end_date for a in assets)
    except Exception as error:  # Zipline has no class of its own for missing or broken data
        raise DataError(
            f"The bundle {name} has no usable data ({str(error).splitlines()[0]}). "
            f"Ingest it with: zipline -e zipline_sparsetrack.extension ingest -b {name}"
        ) from error
    sessions = sessions[(sessions >= first) & (sessions <= last)]
    return BundleInfo(name, reader.trading_calendar.name, sessions, data, read_side(finder))
