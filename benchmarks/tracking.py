"""How closely the default tracks the real S&P 500, and what each of its parts contributes.

    python -m benchmarks.tracking [cases] [ablation] [forecast] [calibration] [worst]

Every figure comes from whole Zipline runs, and is the mean of three seeds where a seed matters.
``worst`` is of seed 0 alone, since a mean would hide the extremes.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import END, START, print_table, sp500_folder
from tests.plugin.bundling import ingest_market
from zipline_sparsetrack.market import Market, Prices, read_market
from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.records import INDEX_COLUMN, REBALANCE_COLUMN
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.settings import Settings

SIZES = (30, 40, 50)
FIRST_FULL_WINDOW = "2007-12-31"  # a year before START, so that the crash of 2008 is included
MANDATE = {"max_weight": 0.05, "min_weight": 0.01, "sector_band": 0.02, "exclude": "AAPL,XOM"}


@dataclass(frozen=True)
class Case:
    """A backtest, but for its seed."""

    settings: Settings = field(default_factory=Settings)
    data: str = "whole"
    capital: float = 1e6
    selector: bool = True


CASES = {
    **{f"K={k}": Case(Settings(k=k)) for k in SIZES},
    **{f"K={k}": Case(Settings(k=k)) for k in (100, 250)},
    "K=40, $50,000": Case(capital=5e4),
    "K=40, `fee=0`": Case(Settings(fee=0)),
    "K=40, `cost_aversion=4`": Case(Settings(cost_aversion=4)),
    "K=40, members but no weights": Case(data="members"),
    "K=40, no weights, a random half of the stocks": Case(data="half"),
    "the same by `backward`": Case(Settings(method="backward"), data="half"),
    "K=40 under the mandate": Case(Settings.parse(MANDATE)),
}

ABLATION = {
    "The default": Case(),
    "without the factor model (`risk=sample`)": Case(Settings(risk="sample")),
    "without the selector": Case(selector=False),
    "without the trade filter (`cost_aversion=0`)": Case(Settings(cost_aversion=0)),
    "without the filter or the search (`stochastic`, `risk=factor`)": Case(
        Settings(method="stochastic", risk="factor")
    ),
}


@cache
def _bundle(data: str) -> str:
    market: Market = read_market(sp500_folder())
    if data != "whole":
        market = replace(market, weights=None)
    if data == "half":
        symbols = np.random.default_rng(0).permutation(sorted(market.prices.bars))[::2]
        market = replace(market, prices=Prices({s: market.prices.bars[s] for s in symbols}))
    name = f"{data}-{os.getpid()}"
    ingest_market(market, name)
    return name


def _no_proposals(*_: Any, meanwhile: Callable[[], None], **__: Any) -> list:
    meanwhile()
    return []


def _forecasts(perf: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the decision that stood on each day, and the predicted and realised variances."""
    records = pd.DataFrame(perf[REBALANCE_COLUMN].to_list(), perf.index).shift()
    days = pd.DataFrame(
        {
            "predicted": records.predicted_tracking_error.astype(float) ** 2,
            "realised": 252 * (perf.returns - perf[INDEX_COLUMN]) ** 2,
        }
    )
    return records, days.iloc[2:]


def _quarters(k: int) -> pd.DataFrame:
    """Return the predicted and realised tracking error after each rebalance, by its date."""
    perf = run_backtest(_bundle("whole"), Settings(k=k), start=FIRST_FULL_WINDOW, end=END)
    records, days = _forecasts(perf)
    return np.sqrt(days.groupby(records.date).mean())


def _run(case: Case, seed: int) -> pd.Series:
    """Return a run's figures, with predicted and realised tracking error by year."""
    without = patch("zipline_sparsetrack.optimize.selection.hybrid.run_selector", _no_proposals)
    with nullcontext() if case.selector else without:
        settings = replace(case.settings, seed=seed)
        perf = run_backtest(
            _bundle(case.data), settings, start=START, end=END, capital=case.capital
        )
    metrics = evaluate(perf).metrics
    records, days = _forecasts(perf)
    figures = {name: metrics[name] for name in ("tracking_error", "turnover", "orders_per_year")}
    by_year = np.sqrt(days.groupby(days.index.year).mean()).stack().to_dict()
    years = days.groupby(days.index.year).mean()
    quarters = np.sqrt(days.realised.groupby(records.date).mean())
    ranges = records.groupby("date").predicted_range.first()
    figures |= {
        "predicted": np.sqrt(days.predicted.mean()),
        "squared_miss": ((np.log(years.realised / years.predicted) / 2) ** 2).mean(),
        "in_range": np.mean([low <= quarters[day] <= high for day, (low, high) in ranges.items()]),
    }
    return pd.Series(figures | by_year)


@cache
def _start(case: Case) -> list[Future]:
    seeded = case.settings.method_object.is_random and case.selector
    return [_pool().submit(_run, case, seed) for seed in range(3 if seeded else 1)]


def _measure(*cases: Case) -> list[pd.Series]:
    started = [_start(case) for case in cases]
    return [pd.DataFrame([run.result() for run in runs]).mean() for runs in started]


@cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor()


def _trading(figures: pd.Series) -> tuple[str, str]:
    return f"{figures['turnover']:.0%}", f"{figures['orders_per_year']:.0f}"


def cases() -> Iterator[tuple[str, ...]]:
    """Account sizes, missing data and limits."""
    yield "Case", "Tracking error", "Predicted", "Turnover", "Orders a year"
    for name, figures in zip(CASES, _measure(*CASES.values()), strict=True):
        errors = (f"{figures[key]:.2%}" for key in ("tracking_error", "predicted"))
        yield name, *errors, *_trading(figures)


def ablation() -> Iterator[tuple[str, ...]]:
    """The default with one part taken out."""
    yield "Method", *(f"K={k}" for k in SIZES), "Turnover, K=40", "Orders a year, K=40"
    for name, case in ABLATION.items():
        sized = (replace(case, settings=replace(case.settings, k=k)) for k in SIZES)
        by_k = dict(zip(SIZES, _measure(*sized), strict=True))
        yield name, *(f"{by_k[k]['tracking_error']:.2%}" for k in SIZES), *_trading(by_k[40])


def forecast() -> Iterator[tuple[str, ...]]:
    """The default's predicted and realised tracking error, year by year."""
    (figures,) = _measure(Case())
    years = sorted({key[0] for key in figures.index if isinstance(key, tuple)})
    yield "K=40", *map(str, years)
    for kind in ("predicted", "realised"):
        yield kind.capitalize(), *(f"{figures.to_dict()[year, kind]:.2%}" for year in years)


def calibration() -> Iterator[tuple[str, ...]]:
    """How far each year's forecast missed, and how many quarters ended inside its range."""
    yield "K", "RMS log error", "Quarters in range"
    rows = dict(zip(SIZES, _measure(*(Case(Settings(k=k)) for k in SIZES)), strict=True))
    for name, figures in (rows | {"All": pd.DataFrame(rows).mean(axis=1)}).items():
        yield str(name), f"{np.sqrt(figures['squared_miss']):.3f}", f"{figures['in_range']:.0%}"


def worst() -> Iterator[tuple[str, ...]]:
    """The three quarters that ended furthest above their forecast, the crash of 2008 included."""
    yield "K", "Quarter after", "Predicted", "Realised", "Ratio"
    sizes = (30, 40, 50, 100, 250)
    for k, quarters in zip(sizes, _pool().map(_quarters, sizes), strict=True):
        for day, ratio in (quarters.realised / quarters.predicted).nlargest(3).items():
            errors = (f"{quarters.loc[day, kind]:.2%}" for kind in ("predicted", "realised"))
            yield str(k), day, *errors, f"{ratio:.2f}"


if __name__ == "__main__":
    sp500_folder()
    parts: dict[str, Any] = {
        part.__name__: part for part in (cases, ablation, forecast, calibration, worst)
    }
    with tempfile.TemporaryDirectory() as root:
        os.environ["ZIPLINE_ROOT"] = root
        for name in sys.argv[1:] or parts:
            rows = parts[name]()
            print_table(next(rows), rows)
