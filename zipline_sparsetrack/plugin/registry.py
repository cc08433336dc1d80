"""Bundles by name: registering all of ours with Zipline, and opening anyone's."""

import hashlib
import sqlite3
import warnings
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
from exchange_calendars import ExchangeCalendar
from zipline.data import bundles
from zipline.data.bundles.core import BundleData
from zipline.utils.calendar_utils import get_calendar

from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import DataError, SparseTrackError, SparseTrackWarning
from zipline_sparsetrack.plugin._compat.bundles import ingestion_directory
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata, read_metadata
from zipline_sparsetrack.plugin.bundle.sources import (
    DEMO_BUNDLE,
    SOURCE_STAMP,
    load_user_extension,
    read_source,
    register_demo,
    register_stored,
    stored_names,
)

__all__ = ["DEMO_BUNDLE", "BundleInfo", "open_bundle", "register_bundles"]


@dataclass(frozen=True)
class BundleInfo:
    """The newest ingestion of a bundle, as ``open_bundle`` returns it.

    Attributes:
        name: The bundle's name.
        calendar_name: The code of its exchange.
        sessions: The trading days, from the first with data to the last.
        data: Zipline's ``BundleData``.
        side: The index's members, weights and sectors, or None if another writer made the bundle.

    Examples:
        >>> from zipline_sparsetrack.plugin.registry import DEMO_BUNDLE, open_bundle
        >>> bundle = open_bundle(DEMO_BUNDLE)  # after sparsetrack demo
        >>> bundle.calendar_name, bundle.side.simulated
        ('XNYS', True)
    """

    name: str
    calendar_name: str
    sessions: pd.DatetimeIndex
    data: BundleData
    side: BundleMetadata | None

    @property
    def calendar(self) -> ExchangeCalendar:
        """The very calendar object that Zipline's readers get now, as a run requires."""
        return get_calendar(self.calendar_name)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the daily data, the same whenever and wherever it was ingested."""
        directory = ingestion_directory(self.data.asset_finder)
        assert directory is not None
        digest = hashlib.sha256()
        for path in sorted(set(directory.rglob("*")) - {directory / SOURCE_STAMP}):
            if path.suffix == ".sqlite":  # the order of its pages differs from run to run
                with closing(sqlite3.connect(path)) as database:
                    rows = (row for row in database.iterdump() if row.startswith("INSERT"))
                    digest.update("".join(rows).encode())
            elif path.is_file() and not path.relative_to(directory).parts[0].startswith("minute"):
                digest.update(path.read_bytes())
        return digest.hexdigest()


def register_bundles() -> None:
    """Register the demo bundle and every bundle that was ingested from a folder.

    Importing ``zipline_sparsetrack.extension`` calls this.

    Warns:
        SparseTrackWarning: A bundle's entry is damaged, so that bundle is left out.

    Examples:
        >>> from zipline.data import bundles
        >>> from zipline_sparsetrack.plugin.registry import register_bundles
        >>> register_bundles()
        >>> "sparsetrack-demo" in bundles.bundles
        True
    """
    register_demo()
    for name in stored_names():
        try:
            register_stored(name)
        except SparseTrackError as error:  # One bad entry must not hide the other bundles.
            warnings.warn(f"Bundle {name} is left out: {error}", SparseTrackWarning, stacklevel=2)


def open_bundle(name: str) -> BundleInfo:
    """Open the newest ingestion of any bundle that Zipline's own command would find.

    Args:
        name: The bundle's name.

    Returns:
        The bundle's sessions, its calendar and its data.

    Raises:
        DataError: There is no such bundle, or it has not been ingested.

    Examples:
        >>> from zipline_sparsetrack.plugin.registry import open_bundle
        >>> print(open_bundle("sparsetrack-demo").sessions[-1].date())  # after sparsetrack demo
        2023-12-29
    """
    load_user_extension()
    register_bundles()
    if name in stored_names():
        read_source(name)  # For this bundle, a bad entry is an error and not only a warning.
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
    return BundleInfo(name, reader.trading_calendar.name, sessions, data, read_metadata(finder))
