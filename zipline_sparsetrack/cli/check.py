"""Say how a market folder or an account's file is read, and what looks wrong."""

import argparse
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from zipline_sparsetrack.cli.flags import add_reading, folder_options, given_flags
from zipline_sparsetrack.cli.printing import WIDTH, print_findings, printable
from zipline_sparsetrack.errors import warn

if TYPE_CHECKING:
    import pandas as pd

    from zipline_sparsetrack._base.findings import Finding

_SHOWN_ROWS = 20  # of the positions or trades that were read


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER|FILE",
        help="a market folder, or a file of an account's positions, lots or trades",
    )
    parser.add_argument("--account", metavar="NAME", help="the one to read, in a file of several")
    parser.add_argument(
        "--as",
        dest="kind",
        choices=("positions", "trades"),
        help="what to read a file for (default: whichever it seems to have)",
    )
    parser.add_argument("--strict", action="store_true", help="exit with status 1 on any warning")
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    """Print a file's receipt, and then every finding, warnings first."""
    is_file = args.folder.is_file() or (args.folder.suffix and not args.folder.exists())
    findings = _check_account_file(args) if is_file else _check_market(args)
    print_findings(findings, brief=False)
    warnings = sum(finding.level == "warning" for finding in findings)
    print(f"{warnings or 'No'} warning{'' if warnings == 1 else 's'}.")
    return int(args.strict and warnings > 0)


def _check_market(args: argparse.Namespace) -> Sequence["Finding"]:
    from zipline_sparsetrack.market import check_market, read_market
    from zipline_sparsetrack.market.checks.market import check_attributes

    for flag, value in (("--account", args.account), ("--as", args.kind)):
        if value is not None:
            warn(f"{flag} has no effect on a market folder, so it is ignored.")
    options = folder_options(args)
    market = read_market(args.folder, **options)
    return [*check_market(market, options["calendar"]), *check_attributes(market)]


def _check_account_file(args: argparse.Namespace) -> Sequence["Finding"]:
    from zipline_sparsetrack.broker.any_file import read_any_account_file
    from zipline_sparsetrack.broker.model import Positions

    options = given_flags(args, "reading")
    results = read_any_account_file(args.folder, args.account, args.kind, **options)
    for result in results:
        for line in repr(result.receipt).split("\n"):
            print(textwrap.fill(printable(line), WIDTH, subsequent_indent="  "))
        if isinstance(result, Positions):
            _print_table(result.lots if len(result.lots) else result.holdings)
            print(f"Cash: {result.cash:,.2f} {result.currency}".rstrip(), end="\n\n")
        else:
            _print_table(result.trades)
            print()
    findings = dict.fromkeys(finding for result in results for finding in result.findings)
    return sorted(findings, key=lambda finding: finding.level != "warning")


def _print_table(table: "pd.DataFrame") -> None:
    """Print what was read, without the columns that the file left empty."""
    filled = table.loc[:, (table.notna() & (table != "")).any()]
    if len(table):
        shown = filled.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        text = shown.to_string(
            index=False, max_rows=_SHOWN_ROWS, na_rep="", float_format="{:.10g}".format
        )
        print(f"\n{text}")
