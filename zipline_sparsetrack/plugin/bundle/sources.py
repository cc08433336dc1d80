"""Our bundles: where each comes from, how it is built again, and registering it with Zipline.

The registry has one small JSON file for each bundle. Names and paths are stored there as data, and
are never written into Python code.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
from zipline.data import bundles
from zipline.utils.paths import default_extension
from zipline.utils.run_algo import load_extensions

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack.errors import DataError, SparseTrackError
from zipline_sparsetrack.market import simulate
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.folder import read_market
from zipline_sparsetrack.plugin._compat.bundles import extend_calendar
from zipline_sparsetrack.plugin.bundle.store import (
    ingestions,
    new_ingestion,
    own_directory,
    read_json,
    remove_empty_ingestions,
    write_json,
)
from zipline_sparsetrack.plugin.bundle.writer import IngestSummary, write_bundle

DEMO_BUNDLE = "sparsetrack-demo"
REGISTRY_FORMAT = 1
SOURCE_STAMP = "source.sha256"

_DEMO_STAMP = "demo.sha256"


@dataclass(frozen=True)
class BundleSource:
    """One entry of the registry."""

    folder: str
    calendar: str
    reading: dict[str, Any]  # further keywords of ``read_market``
    first_days: dict[str, str] = field(default_factory=dict)  # calendar -> oldest day ingested


def stored_names() -> list[str]:
    """Return the names of the bundles that were ingested from folders."""
    return sorted(path.stem for path in own_directory().glob("*.json"))


def read_source(name: str) -> BundleSource:
    """Return a stored bundle's entry."""
    try:
        return BundleSource(**read_json(_registry_file(name), REGISTRY_FORMAT))
    except TypeError:
        raise DataError(
            f"{_registry_file(name)} is damaged. Run sparsetrack ingest again."
        ) from None


def build_from_folder(
    name: str, source: BundleSource, destination: Path | None = None, stamp: str = ""
) -> IngestSummary:
    """Read, check and store a market folder, and remember it under ``name``.

    A ``stamp`` is kept with the ingestion, to tell later whether the folder has changed.
    """
    market = read_market(source.folder, calendar=source.calendar, **source.reading)
    market = replace(market, findings=tuple(check_market(market, calendar=source.calendar)))
    with new_ingestion(name, destination) as directory:
        summary = write_bundle(market, source.calendar, directory)
        if stamp:
            (directory / SOURCE_STAMP).write_text(stamp)
        # Earlier ingestions stay, and their calendars must still cover them.
        first_days = {}
        with suppress(DataError, FileNotFoundError):
            first_days = read_source(name).first_days
        first = f"{summary.first:%Y-%m-%d}"
        first_days[source.calendar] = min(first, first_days.get(source.calendar, first))
        write_json(
            _registry_file(name), asdict(replace(source, first_days=first_days)), REGISTRY_FORMAT
        )
    return summary


def build_demo(destination: Path | None = None) -> IngestSummary:
    """Simulate the demo market and store it."""
    with new_ingestion(DEMO_BUNDLE, destination) as directory:
        (directory / _DEMO_STAMP).write_text(_demo_stamp())
        return write_bundle(simulate.simulate_market(), "XNYS", directory)


def demo_is_current() -> bool:
    """Tell whether the newest demo data was made by this version of the simulation."""
    stamps = [directory / _DEMO_STAMP for directory in ingestions(DEMO_BUNDLE)]
    return bool(stamps) and stamps[-1].exists() and stamps[-1].read_text() == _demo_stamp()


def _demo_stamp() -> str:
    return hashlib.sha256(__version__.encode() + Path(simulate.__file__).read_bytes()).hexdigest()


def _registry_file(name: str) -> Path:
    return own_directory() / f"{name}.json"


class _IngestError(click.ClickException, DataError):
    """A failed ingest. Zipline's command shows it with no traceback, and programs catch either."""


@dataclass(frozen=True)
class _IngestFunction:
    """What ``zipline ingest`` calls for one of our bundles."""

    name: str
    build: Callable[[Path], IngestSummary]

    def __call__(self, *arguments: Any) -> None:
        *_, cache, _show_progress, destination = arguments
        remove_empty_ingestions(self.name)
        try:
            summary = self.build(Path(destination))
        except (SparseTrackError, OSError) as error:
            raise _IngestError(str(error)) from error
        for finding in summary.findings:
            if finding.level == "warning":
                click.echo(f"warning: {finding.message}", err=True)
        # Zipline deletes this folder next, and fails if an ingest beside this one already has.
        Path(cache.path).mkdir(exist_ok=True)


def register_demo() -> None:
    """Register the simulated demo bundle."""
    register(DEMO_BUNDLE, "XNYS", build_demo)


def register_stored(name: str) -> None:
    """Register one bundle of the registry, and extend the calendars that it needs."""
    source = read_source(name)
    for calendar, first_day in source.first_days.items():
        extend_calendar(calendar_name(calendar), pd.Timestamp(first_day))
    register(name, source.calendar, partial(build_from_folder, name, source))


def register(name: str, calendar: str, build: Callable[[Path], IngestSummary]) -> None:
    """Register a bundle that ``build`` writes into a given folder, unless the name is taken."""
    if is_foreign(name):
        return
    if name in bundles.bundles:
        bundles.unregister(name)
    # Zipline's own writers copy their files into place one by one, so a crash leaves half a bundle.
    bundles.register(
        name, _IngestFunction(name, build), calendar_name=calendar, create_writers=False
    )
    remove_empty_ingestions(name)


def is_foreign(name: str) -> bool:
    """Tell whether Zipline or the user registered a bundle of this name."""
    return name in bundles.bundles and not isinstance(bundles.bundles[name].ingest, _IngestFunction)


def load_user_extension() -> None:
    """Run the user's ``extension.py`` once, if there is one, as Zipline's own command does."""
    if Path(default_extension()).exists():
        load_extensions(default=True, extensions=(), strict=False, environ=os.environ)
