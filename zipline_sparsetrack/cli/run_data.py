"""What ``backtest`` and ``compare`` run on: its flags, and the bundle that they name."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from zipline_sparsetrack.cli.flags import (
    add_constraints,
    add_flags,
    add_reading,
    capital,
    date,
    folder_options,
    given_flags,
)
from zipline_sparsetrack.cli.printing import print_findings, printable
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.settings import BUNDLE_INPUTS, DEFAULT_CAPITAL, TRACKER_INPUTS, Settings
from zipline_sparsetrack.tables.options import READING_OPTIONS


def add_run(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say what to backtest on."""
    # With nargs="?", argparse would refuse a folder that follows a flag.
    parser.add_argument(
        "folder",
        type=Path,
        metavar="[FOLDER]",
        help="a market folder, which is ingested if it is new or has changed",
    ).required = False
    parser.add_argument("-b", "--bundle", help="name of an ingested bundle, in place of a folder")
    parser.set_defaults(usage_error=parser.error)
    add_flags(parser, "inputs", BUNDLE_INPUTS.values(), type=None)
    parser.add_argument(
        "--start", type=date, help="first day (default: the first with a full window behind it)"
    )
    parser.add_argument("--end", type=date, help="last day (default: the last of the data)")
    parser.add_argument(
        "--capital",
        type=capital,
        default=DEFAULT_CAPITAL,
        help=f"starting cash (default: {DEFAULT_CAPITAL:.0f})",
    )
    add_constraints(parser)
    add_reading(parser, without=BUNDLE_INPUTS)


def given_run(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags of ``add_run`` as keywords for planning a backtest."""
    from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, named_files

    typed = given_flags(args, "inputs") | given_flags(args, "constraints")
    inputs = TrackerInputs(**{n: TRACKER_INPUTS[n].check(value) for n, value in typed.items()})
    reading = {
        n: value for n, value in given_flags(args, "reading").items() if n in READING_OPTIONS
    }
    # The tracker warns of reading options that it has no file for, but a folder's ingestion has
    # already used them.
    if args.folder is None or named_files(Settings(), inputs):
        inputs = inputs.read_with(reading)
    return {"start": args.start, "end": args.end, "capital": args.capital, "given": inputs}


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
        for name in sorted(given_flags(args, "reading").keys() - set(READING_OPTIONS)):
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
