"""Backtest methods x K x seeds, and report them side by side."""

import argparse
import sys
from pathlib import Path

from zipline_sparsetrack._base.user_code import names_code
from zipline_sparsetrack.cli.flags import add_settings, given_flags
from zipline_sparsetrack.cli.run_data import add_run, bundle_name, check_data_flags, given_run
from zipline_sparsetrack.settings import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run(parser)
    parser.add_argument(
        "--out", type=Path, required=True, help="folder for the results; its runs are reused"
    )
    parser.add_argument("--k", type=_words, default="30,40,50", help="sizes (default: 30,40,50)")
    parser.add_argument(
        "--method",
        type=_words,
        default=METHODS,
        help=f"methods, or your own as FILE.py:NAME (default: {','.join(METHODS)})",
    )
    parser.add_argument(
        "--seeds", type=_count, default=1, help="runs of each random method, counting from --seed"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=_count, help="local processes (default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add_settings(parser, without=("k", "method"))


def run(args: argparse.Namespace) -> int:
    """Carry out the study. The exit status is 1 if any run failed."""
    check_data_flags(args)
    from zipline_sparsetrack.market.parts import refuse_overwrite
    from zipline_sparsetrack.plugin.data.inputs import named_files
    from zipline_sparsetrack.plugin.registry import open_bundle
    from zipline_sparsetrack.study.grid import grid_settings, plan_runs
    from zipline_sparsetrack.study.outputs import study_files, study_summary, write_study
    from zipline_sparsetrack.study.running import run_study

    grid = grid_settings(args.method, args.k, args.seeds, given_flags(args, "settings"))
    bundle = open_bundle(bundle_name(args, study_files(args.out)))
    runs = plan_runs(bundle, grid, **given_run(args))
    refuse_overwrite(study_files(args.out), named_files(grid[0], runs[0].given))
    study = run_study(runs, args.out / "runs", args.jobs, args.scheduler, progress=True)
    write_study(study, bundle.side, args.out)

    data = " on simulated data" if bundle.side and bundle.side.simulated else ""
    count = f"{len(runs)} run{'s' * (len(runs) != 1)}"
    print(f"{runs[0].start} to {runs[0].end}{data}: {count}, {study.reused} reused.")
    if study.finished:
        print(study_summary(study))
    for failed, failure in study.failed.items():
        print(f"error: {failed.name}: {failure.reason}", file=sys.stderr)
    print(f"Report: {args.out / 'report.html'}")
    return 1 if study.failed else 0


def _words(text: str) -> list[str]:
    # The path in FILE.py:NAME may have spaces.
    parts = ([part.strip()] if names_code(part) else part.split() for part in text.split(","))
    return [word for words in parts for word in words]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of 1 or more, got {text!r}")
    return int(text)
