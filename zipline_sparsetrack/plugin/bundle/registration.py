"""Telling Zipline about one of our bundles, so that its own commands can load and refresh it."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import click
import pandas as pd
from zipline.data import bundles
from zipline.utils.paths import default_extension
from zipline.utils.run_algo import load_extensions

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.plugin._compat.calendars import extend_calendar
from zipline_sparsetrack.plugin.bundle.sources import (
    DEMO_BUNDLE,
    build_demo,
    build_from_folder,
    read_source,
)
from zipline_sparsetrack.plugin.bundle.store import remove_empty_ingestions
from zipline_sparsetrack.plugin.bundle.writer import IngestSummary
from zipline_sparsetrack.sessions import calendar_name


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
            raise click.ClickException(str(error)) from error  # shown without a traceback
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
