"""Backtest a tracker on a bundle, and write its report."""

import argparse
import pickle
from pathlib import Path
from typing import Any

from zipline_sparsetrack.cli.options import add_run, add_settings, given_settings
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run(parser)
    parser.add_argument("--out", type=Path, required=True, help="folder for the results")
    parser.add_argument("--tearsheet", action="store_true", help="also write pyfolio's tear sheet")
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Run the backtest that the flags describe."""
    settings = Settings.parse(given_settings(args))
    period = {name: getattr(args, name) for name in ("start", "end", "capital", "index")}
    backtest(args.bundle, settings, args.out, args.tearsheet, **period)


def backtest(bundle: str, settings: Settings, out: Path, tearsheet: bool, **period: Any) -> None:
    """Run a backtest, write its files and print its summary."""
    from zipline_sparsetrack.files import write_whole
    from zipline_sparsetrack.plugin.runner import plan_backtest, run_backtest
    from zipline_sparsetrack.report.metrics import summary_table
    from zipline_sparsetrack.report.outputs import write_outputs

    plan_backtest(bundle, settings, period.get("start"), period.get("end"), period.get("index"))
    out.mkdir(parents=True, exist_ok=True)  # a bad path should not cost a whole run
    perf = run_backtest(bundle, settings, progress=True, **period)
    write_whole(out / "perf.pkl", pickle.dumps(perf))
    print(summary_table(write_outputs(perf, out, tearsheet)))
    print(f"Report: {out / 'report.html'}")
