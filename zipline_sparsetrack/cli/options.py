"""Flags that several commands share."""

import argparse
import datetime
import sys
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import CONSTRAINTS
from zipline_sparsetrack.cli.flags import add_flag, money
from zipline_sparsetrack.cli.reading_flags import add_reading, printable, reading_options
from zipline_sparsetrack.settings import (
    CONSTRAINT_INPUTS,
    DEFAULT_CAPITAL,
    READING_OPTIONS,
    TRACKER_INPUTS,
    Settings,
    check_allocation,
)


class _LastList(argparse.Action):
    """Keeps a flag's last list, as earlier releases did, and says that it replaces the others."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        if (earlier := getattr(args, self.dest)) and earlier != text:
            warning = f"only the last {flag} counts, and not {earlier}. Join them with commas."
            print(f"warning: {printable(warning)}", file=sys.stderr)
        setattr(args, self.dest, text)


def add_settings(parser: argparse.ArgumentParser, without: Collection[str] = ()) -> None:
    """Add a flag for each setting, spelt ``--max-weight`` or ``--max_weight``."""
    group = parser.add_argument_group("settings")
    for option in fields(Settings):
        if option.name in without:
            continue
        text = option.metadata["help"]
        how: dict[str, Any] = {"metavar": option.name.upper()}
        if option.default is False:
            how = {"action": "store_const", "const": True}
        elif option.default == ():
            how["action"] = _LastList
        elif option.default is not None:
            text += f" (default: {option.default})"
        dest = f"setting_{option.name}"
        group.add_argument(f"--{option.name.replace('_', '-')}", dest=dest, help=text, **how)
        if "_" in option.name:
            group.add_argument(f"--{option.name}", dest=dest, help=argparse.SUPPRESS, **how)


def given_settings(args: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that were given as flags, unchecked."""
    return {
        name.removeprefix("setting_"): value
        for name, value in vars(args).items()
        if name.startswith("setting_") and value is not None
    }


def add_constraints(parser: argparse.ArgumentParser) -> None:
    """Add the flags for constraints and alpha."""
    group = parser.add_argument_group("constraints and alpha")
    for option in CONSTRAINTS:
        add_flag(group, option)


def given_constraints(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags of ``add_constraints`` as keywords."""
    return {name: getattr(args, name) for name in CONSTRAINT_INPUTS}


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
    for name, text in TRACKER_INPUTS.items():
        if name in CONSTRAINT_INPUTS:
            continue
        parser.add_argument(f"--{name.replace('_', '-')}", help=text)
        if "_" in name:
            parser.add_argument(f"--{name}", help=argparse.SUPPRESS)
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
    add_reading(parser, index=False)


def given_run(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags of ``add_run`` as keywords for planning a backtest."""
    from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, named_files

    inputs = {name: getattr(args, name) for name in TRACKER_INPUTS}
    inputs["allocation"] = check_allocation(args.allocation)
    given = TrackerInputs(**inputs)
    reading = {n: value for n, value in reading_options(args).items() if n in READING_OPTIONS}
    # The tracker warns of reading options that it has no file for, but a folder's ingestion has
    # already used them.
    if args.folder is None or named_files(Settings(), given):
        given = given.read_with(reading)
    return {"start": args.start, "end": args.end, "capital": args.capital, "given": given}


def date(text: str) -> datetime.date:
    """Parse an ISO date."""
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a date as YYYY-MM-DD, got {text!r}") from None


def capital(text: str) -> float:
    """Parse an amount above zero."""
    amount = money(text)
    if amount <= 0:
        raise argparse.ArgumentTypeError(f"expected an amount above 0, got {text!r}")
    return amount
