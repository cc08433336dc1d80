"""Backtest a tracker on a market folder or a bundle, and write its report."""

import argparse
import pickle
from pathlib import Path
from typing import Any

from zipline_sparsetrack.cli.flags import add_settings, given_flags
from zipline_sparsetrack.cli.report import report
from zipline_sparsetrack.cli.run_data import add_run, bundle_name, check_data_flags, given_run
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run(parser)
    parser.add_argument("--out", type=Path, required=True, help="folder for the results")
    parser.add_argument("--tearsheet", action="store_true", help="also write pyfolio's tear sheet")
    add_settings(parser)


def run(args: argparse.Namespace) -> None:
    """Run the backtest that the flags describe."""
    check_data_flags(args)
    settings = Settings.of(given_flags(args, "settings"))
    start_helper_process(settings.method_object)
    period = given_run(args)
    bundle = bundle_name(args, _outputs(args.out, args.tearsheet))
    backtest(bundle, settings, args.out, args.tearsheet, **period)


def backtest(bundle: str, settings: Settings, out: Path, tearsheet: bool, **period: Any) -> None:
    """Run a backtest, write its files and print its summary."""
    start_helper_process(settings.method_object)
    from zipline_sparsetrack._base.files import write_whole
    from zipline_sparsetrack.market.parts import refuse_overwrite
    from zipline_sparsetrack.plugin.data.inputs import named_files
    from zipline_sparsetrack.plugin.registry import open_bundle
    from zipline_sparsetrack.plugin.runner import plan_backtest

    planned = plan_backtest(open_bundle(bundle), settings, **period)
    refuse_overwrite(_outputs(out, tearsheet), named_files(settings, planned.given))
    out.mkdir(parents=True, exist_ok=True)  # now, so that a bad path does not cost a whole run
    perf = planned.run(progress=True)
    write_whole(out / "perf.pkl", pickle.dumps(perf))
    report(perf, out, tearsheet)


def _outputs(out: Path, tearsheet: bool) -> list[Path]:
    from zipline_sparsetrack.report.outputs import output_files

    return [out / "perf.pkl", *output_files(out, tearsheet)]
