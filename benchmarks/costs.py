"""Planned against charged costs, and what planning for impact gains, on the real S&P 500.

python -m benchmarks.costs [models] [impact] [time] [enhanced]
"""

import os
import runpy
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
import torch  # noqa: F401  With torch loaded, the selector runs in this process and is timed too.
from zipline import run_algorithm
from zipline.finance import commission, slippage

from benchmarks.common import END, START, print_table, sp500_folder
from zipline_sparsetrack import SparseTracker, TradingCosts
from zipline_sparsetrack.orders.market_view import read_folder
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder
from zipline_sparsetrack.plugin.cost_models import StatedSlippage
from zipline_sparsetrack.report.metrics import Evaluation, evaluate, tracking_error
from zipline_sparsetrack.report.tables import cost_totals
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import decide

BUNDLE, RECENT, LARGE = "costs-benchmark", "2015-12-31", 2e9
WITH_IMPACT = TradingCosts(per_order=5, half_spread=0.0005, impact=0.5)
Row = tuple[object, ...]


def backtest(initialize: Callable[[Any], Any], capital: float, start: str = RECENT) -> Evaluation:
    days = pd.Timestamp(start), pd.Timestamp(END)
    return evaluate(run_algorithm(*days, initialize, capital, bundle=BUNDLE))


def tracking(capital: float, fees: Any = None, slip: Any = None, **options: Any) -> Evaluation:
    def initialize(context: Any) -> None:
        context.set_commission(fees)
        context.set_slippage(slip)
        SparseTracker(**options).attach(context)

    return backtest(initialize, capital)


def models() -> Iterator[Row]:
    """Commission|Slippage|Account|Commission planned|Charged|Slippage planned|Charged"""
    for fees, slip, capital in (
        ("PerTrade(5)", "FixedBasisPointsSlippage()", 1e6),
        ("PerShare(0.005, 1)", "FixedSlippage(0.04)", 1e6),
        ("PerDollar(0.005)", "NoSlippage()", 1e6),
        ("PerShare()", "VolumeShareSlippage()", 2e7),
        ("NoCommission()", "VolumeShareSlippage(0.25, 1.0)", 1e8),
    ):
        own = eval(fees, vars(commission)), eval(slip, vars(slippage))
        yield f"`{fees}`", f"`{slip}`", f"{capital:,.0f}", *_totals(tracking(capital, *own))
    yield (
        "`per_order=5`",
        "`half_spread=0.0005`, `impact=0.5`",
        f"{1e8:,.0f}",
        *_totals(tracking(1e8, costs=WITH_IMPACT)),
    )


def _totals(run: Evaluation) -> list[str]:
    totals = cost_totals(run.result)
    return [f"{x:z,.0f}" for kind in ("Commission", "Slippage") for x in totals[kind][:2]]


def impact() -> Iterator[Row]:
    """Planned|First purchase|All later trades|Tracking error|After the first quarter|Turnover"""
    without = replace(WITH_IMPACT, impact=0.0)
    for label, options in (
        ("Without impact", {"costs": without}),
        ("With impact", {"costs": WITH_IMPACT}),
        ("Without, `max_participation=0.1`", {"costs": without, "max_participation": 0.1}),
        ("With, `max_participation=0.1`", {"costs": WITH_IMPACT, "max_participation": 0.1}),
    ):
        # Zipline charges the impact in every run, whatever the tracker is told.
        run = tracking(LARGE, slip=StatedSlippage(WITH_IMPACT, 750, lambda _: 0.0), **options)
        result, metrics = run.result, run.metrics
        first, later = result.costs.charged.iloc[0], result.costs.charged.iloc[1:].sum()
        settled = tracking_error(result.active_returns[result.rebalances[1]["date"] :])
        errors = f"{metrics['tracking_error']:.2%}", f"{settled:.2%}"
        yield label, f"{first:,.0f}", f"{later:,.0f}", *errors, f"{metrics['turnover']:.0%}"


def time() -> Iterator[Row]:
    """K=40, the least of three|Without impact|With impact|Ratio"""
    view, _ = read_folder(sp500_folder(), {})(Settings())
    account = Account(pd.Series(dtype=float), LARGE, pd.Series(dtype=float))
    for label, day in (("First purchase", view.returns.index[-127]), ("Rebalance", view.day)):
        account = replace(account, prices=view.closes.loc[day].dropna())
        seconds = np.zeros((3, 2))
        for attempt, column in np.ndindex(seconds.shape):
            settings, start = Settings(costs=WITH_IMPACT if column else None), process_time()
            decision = decide(view.snapshot(day, settings), account, settings)
            seconds[attempt, column] = process_time() - start
        account, (plain, slower) = decision.account, seconds.min(axis=0)
        yield label, f"{plain:.2f} s", f"{slower:.2f} s", f"{slower / plain:.1f}"


def enhanced() -> Iterator[Row]:
    """Strategy|Return|The index's|Tracking difference|Tracking error|Predicted|Turnover|Costs"""
    for name in ("sparse_tracker.py", "enhanced_index.py"):
        file = Path(__file__).parents[1] / "strategies" / name
        metrics = backtest(runpy.run_path(str(file))["initialize"], 1e6, START).metrics
        errors = (f"{metrics[n]:.2%}" for n in ("tracking_error", "predicted_tracking_error"))
        trading = f"{metrics['turnover']:.0%}", f"{metrics['charged_cost']:,.0f}"
        returns = (f"{metrics[n]:.2%}" for n in ("annual_return", "index_annual_return"))
        yield f"`{name}`", *returns, f"{metrics['tracking_difference']:+.2%}", *errors, *trading


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (models, impact, time, enhanced)}
    with tempfile.TemporaryDirectory() as root:
        os.environ["ZIPLINE_ROOT"] = root
        ingest_folder(sp500_folder(), BUNDLE)
        for name in sys.argv[1:] or parts:
            print_table((parts[name].__doc__ or "").split("|"), parts[name]())
