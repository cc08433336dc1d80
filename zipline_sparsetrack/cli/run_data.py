"""The bundle that ``backtest`` and ``compare`` run on: one that is named, or that of a folder."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from zipline_sparsetrack.cli.reading_flags import (
    folder_options,
    print_findings,
    printable,
    reading_options,
)
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.settings import READING_OPTIONS


def check_data_flags(args: argparse.Namespace) -> None:
    """Refuse anything but one folder or one bundle."""
    if (args.folder is None) == (args.bundle is None):
        args.usage_error("give either a market FOLDER or -b/--bundle NAME")


def bundle_name(args: argparse.Namespace, outputs: Iterable[Path]) -> str:
    """Return the bundle's name. A folder is first ingested, if it is new or has changed."""
    from zipline_sparsetrack.market.parts import refuse_overwrite
    from zipline_sparsetrack.plugin.bundle.ingest import ingest_if_changed
    from zipline_sparsetrack.plugin.bundle.sources import stored_names

    if args.folder is None:
        for name in sorted(reading_options(args).keys() - set(READING_OPTIONS)):
            warn(f"--{name} has no effect on a bundle, so it is ignored. Ingest again with it.")
        return args.bundle
    if not args.folder.expanduser().exists() and str(args.folder) in stored_names():
        raise SettingError(f"There is no folder {args.folder}. For that bundle: -b {args.folder}")
    refuse_overwrite(outputs, [args.folder])
    name, written = ingest_if_changed(args.folder, **folder_options(args))
    if written:
        print_findings(written.findings, brief=True)
        print(printable(f"Ingested {args.folder} as the bundle {name}."), flush=True)
    return name
