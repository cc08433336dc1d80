"""Write the report of any result that zipline run -o saved."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("perf", type=Path, help="a pickled result; open only those that you trust")
    parser.add_argument("--out", type=Path, required=True, help="folder for the report")
    parser.add_argument("--tearsheet", action="store_true", help="also write pyfolio's tear sheet")


def run(args: argparse.Namespace) -> None:
    """Report on a result file."""
    from zipline_sparsetrack.market.parts import refuse_overwrite
    from zipline_sparsetrack.report.outputs import output_files
    from zipline_sparsetrack.report.result import load_perf

    refuse_overwrite(output_files(args.out, args.tearsheet), [args.perf])
    report(load_perf(args.perf), args.out, args.tearsheet)


def report(perf: "pd.DataFrame", out: Path, tearsheet: bool) -> None:
    """Write a result's files, and print its main figures and where the pages are."""
    from zipline_sparsetrack.report.metrics import summary_table
    from zipline_sparsetrack.report.outputs import write_outputs

    print(summary_table(write_outputs(perf, out, tearsheet)))
    print(f"Report: {out / 'report.html'}")
    if tearsheet:
        print(f"Tear sheet: {out / 'tearsheet.html'}")
