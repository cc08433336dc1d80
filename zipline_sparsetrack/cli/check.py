"""Say how a market folder, an account's file or a fund's is read, and what looks wrong."""

import argparse
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack.cli.flags import add_reading, folder_options, given_flags
from zipline_sparsetrack.cli.printing import WIDTH, print_findings, printable
from zipline_sparsetrack.errors import SettingError, UnknownLayoutError, warn

if TYPE_CHECKING:
    import pandas as pd

_SHOWN_ROWS = 20  # of the positions or trades that were read


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "folder",
        type=Path,
        metavar="FOLDER|FILE",
        help="a market folder, an account's positions, lots or trades, or a fund's holdings",
    )
    parser.add_argument("--account", metavar="NAME", help="the one to read, in a file of several")
    parser.add_argument(
        "--as",
        dest="kind",
        choices=("positions", "trades", "weights"),
        help="what to read a file for (default: whichever it seems to have)",
    )
    parser.add_argument(
        "--write-layout",
        type=Path,
        metavar="FILE.toml",
        help="if an account's file needs a layout, write one there for you to finish",
    )
    parser.add_argument("--strict", action="store_true", help="exit with status 1 on any warning")
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    """Print a file's receipt, and then every finding, warnings first."""
    is_file = args.folder.is_file() or (args.folder.suffix and not args.folder.exists())
    try:
        findings = _check_file(args) if is_file else _check_market(args)
    except UnknownLayoutError as error:
        if args.write_layout is None:
            raise
        _write_layout(args.write_layout, error)
        return 0
    if args.write_layout:
        warn(f"No layout is needed, so {args.write_layout} is not written.")
    print_findings(findings, brief=False)
    warnings = sum(finding.level == "warning" for finding in findings)
    print(f"{warnings or 'No'} warning{'' if warnings == 1 else 's'}.")
    return int(args.strict and warnings > 0)


def _check_market(args: argparse.Namespace) -> Sequence[Finding]:
    from zipline_sparsetrack.market import check_market, read_market
    from zipline_sparsetrack.market.checks.market import check_attributes

    for flag, value in (("--account", args.account), ("--as", args.kind)):
        if value is not None:
            warn(f"{flag} has no effect on a market folder, so it is ignored.")
    options = folder_options(args)
    market = read_market(args.folder, **options)
    return [*check_market(market, options["calendar"]), *check_attributes(market)]


def _write_layout(path: Path, error: UnknownLayoutError) -> None:
    if path.exists():
        raise SettingError(f"--write-layout: {path} already exists. Name a new file.")
    write_whole(path, error.template.encode())
    *problem, _ = str(error).split("\n")  # The last line only asks for this command.
    step = f'Wrote {path}. Correct it, replace any "?", and pass --layout {path}.'
    print(*map(printable, (*problem, step)), sep="\n")


def _check_file(args: argparse.Namespace) -> Sequence[Finding]:
    from zipline_sparsetrack.broker.account_file import open_with_keywords
    from zipline_sparsetrack.broker.any_file import is_fund_holdings, read_any_account_file
    from zipline_sparsetrack.broker.model import Positions

    options = given_flags(args, "reading")
    if args.kind == "weights":
        return _check_holdings(args.folder, options)
    file = open_with_keywords(args.folder, options, "an account's file")
    if not (args.kind or args.account) and is_fund_holdings(file):
        print("This is read as a fund's holdings. If it is an account's, add --as positions.")
        return _check_holdings(args.folder, options)
    results = read_any_account_file(file, args.account, args.kind)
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


def _check_holdings(path: Path, options: Mapping[str, Any]) -> Sequence[Finding]:
    import pandas as pd

    from zipline_sparsetrack.market.constituents.weights import read_raw_weights
    from zipline_sparsetrack.tables.options import ReadOptions
    from zipline_sparsetrack.tables.reader import TableReader

    reader = TableReader(ReadOptions.parse(options), FindingLog())
    latest = read_raw_weights(path, reader).weights().iloc[-1]
    weights = latest[latest > 0].sort_values(ascending=False).round(6)
    date = "no stated date" if pd.isna(latest.name) else f"{latest.name:%Y-%m-%d}"
    print(printable(f"{path.name}: the weights of {len(weights):,} stocks, as of {date}."))
    _print_table(weights.rename_axis("symbol").reset_index(name="weight"))
    print()
    reader.note_unused_layouts()
    return reader.log.findings()


def _print_table(table: "pd.DataFrame") -> None:
    """Print what was read, without the columns that the file left empty."""
    filled = table.loc[:, (table.notna() & (table != "")).any()]
    if len(table):
        shown = filled.map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
        text = shown.to_string(
            index=False, max_rows=_SHOWN_ROWS, na_rep="", float_format="{:.10g}".format
        )
        print(f"\n{text}")
