"""Say how each file of a market folder was read, and what looks wrong."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.reading_flags import add_reading, print_findings, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("folder", type=Path, help="market folder: prices, index, weights, ...")
    parser.add_argument("--strict", action="store_true", help="exit with status 1 on any warning")
    add_reading(parser)


def run(args: argparse.Namespace) -> int:
    """Print every finding, warnings first."""
    from zipline_sparsetrack.market import check_market, read_market

    findings = check_market(read_market(args.folder, **reading_options(args)), args.calendar)
    print_findings(findings, brief=False)
    warnings = sum(finding.level == "warning" for finding in findings)
    print(f"{warnings or 'No'} warning{'' if warnings == 1 else 's'}.")
    return int(args.strict and warnings > 0)
