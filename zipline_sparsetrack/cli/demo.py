"""Track a simulated market of 500 stocks, offline, and write the report."""

import argparse
from pathlib import Path

from zipline_sparsetrack.cli.backtest import backtest
from zipline_sparsetrack.cli.flags import add_constraints, add_settings, given_flags
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("sparsetrack-demo"),
        help="folder for the results (default: sparsetrack-demo)",
    )
    parser.add_argument("--tearsheet", action="store_true", help="also write pyfolio's tear sheet")
    add_constraints(parser)
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Ingest the simulated market, unless it is there already, and backtest on it."""
    settings = Settings(**given_flags(args, "settings"))
    print("Tracking a simulated market. Its figures say nothing about real ones.", flush=True)

    from zipline_sparsetrack.plugin.bundle.ingest import ingest_demo
    from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
    from zipline_sparsetrack.plugin.registry import DEMO_BUNDLE

    ingest_demo()
    backtest(
        DEMO_BUNDLE,
        settings,
        args.out,
        args.tearsheet,
        given=TrackerInputs(**given_flags(args, "constraints")),
    )
