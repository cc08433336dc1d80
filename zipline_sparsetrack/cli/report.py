"""Write the report of any result that zipline run -o saved."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("perf", type=Path, help="a pickled result; open only those that you trust")
    parser.add_argument("--out", type=Path, required=True, help="folder for the report")
    parser.add_argument("--tearsheet", action="store_true", help="also write pyfolio's tear sheet")


def run(args: argparse.Namespace) -> None:
    """Write the files and print the main figures."""
    from zipline_sparsetrack.report.metrics import summary_table
    from zipline_sparsetrack.report.outputs import write_outputs
    from zipline_sparsetrack.report.result import load_perf

    print(summary_table(write_outputs(load_perf(args.perf), args.out, args.tearsheet)))
    print(f"Report: {args.out / 'report.html'}")
    if args.tearsheet:
        print(f"Tear sheet: {args.out / 'tearsheet.html'}")
