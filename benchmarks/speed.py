"""Time and memory, each beside a peer in the same run.

    python -m benchmarks.speed [PART ...]

The parts are scale, selector, mandate, large, solver, backtest and startup. ``solver`` needs the
``benchmark`` extra. Times are the best of several, taken in turns.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from benchmarks import autograd_selector
from benchmarks.common import END, START, print_table, sp500_folder
from zipline_sparsetrack import track
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk
from zipline_sparsetrack.optimize.selection.selector import select
from zipline_sparsetrack.optimize.solvers.conic import refit
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.orders.market_view import MarketView, view_market
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import decide

Row = tuple[str, str, str, str, str]
_ROOT = Path(__file__).parents[1]
_SOLVER_SECONDS = 100


@cache
def real_market() -> MarketView:
    return view_market(read_market(sp500_folder()), Settings(), "XNYS", pd.Timestamp.now("UTC"))[0]


@cache
def windows() -> list[Universe]:
    """Return the real index on eight days spread over ten years."""
    view = real_market()
    days = view.returns[START:].index[::350]
    return [view.snapshot(day, Settings()).universe for day in days]


def race(
    *runners: Callable[[], object], rounds: int = 3, clock: Callable[[], float] = time.perf_counter
) -> list[float]:
    """Return each runner's best time."""
    best = [np.inf] * len(runners)
    for _ in range(rounds):
        for number, runner in enumerate(runners):
            began = clock()
            runner()
            best[number] = min(best[number], clock() - began)
    return best


def selector() -> Iterator[Row]:
    """The selector and the default method, beside the paper written with autograd."""
    times, errors = [], []
    for universe in windows():
        returns, index = universe.returns, universe.index_returns
        # Younger stocks get their missing days from others, so that all 500 take part.
        active = returns.sub(index, axis=0)
        active = active.fillna(active.ffill(axis=1)).fillna(active.bfill(axis=1)).to_numpy()
        risk = sample_risk(active)
        plain = partial(autograd_selector.select, active, 40, 0)
        ours = partial(select, risk, 40, 0, stop_early=False)
        errors.append([risk.variance(refit(risk, names)) for names in (plain(), ours()[0])])
        given = partial(track, returns, index, index_weights=universe.index_weights)
        times.append(race(plain, ours, given, partial(track, returns, index), rounds=2))
    peer, *ours_times = np.mean(times, axis=0)
    theirs, mine = np.sqrt(np.mean(errors, axis=0))
    works = (
        f"Selector, 3,000 steps (in-sample error {mine:.2%}; autograd {theirs:.2%})",
        "Default `track()`, index weights given",
        "Default `track()`, index weights implied",
    )
    for work, seconds in zip(works, ours_times, strict=True):
        yield work, f"{seconds:.3f} s", "autograd", f"{peer:.2f} s", f"{peer / seconds:.1f}x faster"


def mandate() -> Iterator[Row]:
    """A full mandate beside none."""
    limits = {"max_weight": 0.05, "min_weight": 0.01, "sector_band": 0.02, "exclude": "AAPL,XOM"}
    times = []
    for u in windows():
        free = partial(track, u.returns, u.index_returns, index_weights=u.index_weights)
        times.append(race(free, partial(free, sectors=u.sectors, **limits)))
    peer, ours = np.mean(times, axis=0)
    yield (
        "`track()` under a mandate",
        f"{ours:.3f} s",
        "no limits",
        f"{peer:.3f} s",
        _ratio(ours, peer),
    )


def large() -> Iterator[Row]:
    """The hardest decisions at K=450 beside a plain one, in CPU time, a year after buying."""
    view, plain, rates = real_market(), Settings(k=450), Rates(0.4, 0.2)
    cases = {
        "with tax and `max_turnover=0.05`": replace(
            plain, tax_short=0.4, tax_long=0.2, max_turnover=0.05
        ),
        '`measure="downside"`': replace(plain, measure="downside"),
    }
    times = []
    for day in view.returns[START:].index[SESSIONS_A_YEAR::1000]:
        bought = view.returns[:day].index[-1 - SESSIONS_A_YEAR]
        paid, closes = (view.closes.loc[date].dropna() for date in (bought, day))
        cash = Account(pd.Series(dtype=float), 1e7, paid)
        first = decide(view.snapshot(bought, Settings()), cash, plain).account
        shares = first.shares[first.shares.index.isin(closes.index)]
        ledger = Ledger("least-tax", rates)
        for symbol, count in shares.items():
            ledger.buy(bought, symbol, count, count * paid[symbol])
        account = Account(shares, first.cash, closes, tax=TaxState(ledger, day))
        decision = partial(decide, view.snapshot(day, Settings(), shares.index), account)
        runners = (partial(decision, settings) for settings in (plain, *cases.values()))
        times.append(race(*runners, rounds=2, clock=time.process_time))
    peer, *ours_times = np.mean(times, axis=0)
    for case, ours in zip(cases, ours_times, strict=True):
        work = f"A decision at K=450, {case}"
        yield work, f"{ours:.2f} s", "a plain one", f"{peer:.2f} s", _ratio(ours, peer)


def solver() -> Iterator[Row]:
    """The paper's objective, beside a mixed-integer solver."""
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    for universe in windows()[2::4]:
        returns, index = universe.returns.dropna(axis=1), universe.index_returns
        ours = partial(track, returns, index, risk="sample")
        (seconds,) = race(ours)
        active = returns.sub(index, axis=0)
        peer = MeanRisk(
            risk_measure=RiskMeasure.STANDARD_DEVIATION,
            cardinality=40,
            solver="SCIP",
            solver_params={"scip_params": {"limits/time": _SOLVER_SECONDS}},
        )
        (peer_seconds,) = race(partial(peer.fit, active), rounds=1)
        # The peer minimises the error's standard deviation, so both are scored on that.
        weights = ours().weights.reindex(active.columns, fill_value=0)
        mine, theirs = ((active @ w).std() * np.sqrt(252) for w in (weights, peer.weights_))
        yield (
            f'`track(risk="sample")` on {index.index[-1]:%Y-%m-%d} (error {mine:.2%})',
            f"{seconds:.2f} s",
            f"skfolio with SCIP (error {theirs:.2%})",
            f"{peer_seconds:.0f} s",
            f"{seconds / _SOLVER_SECONDS:.2%} of its {_SOLVER_SECONDS} s",
        )


def backtest() -> Iterator[Row]:
    """Ten years as a whole process, beside an algorithm that optimises nothing."""
    with tempfile.TemporaryDirectory() as root:
        os.environ["ZIPLINE_ROOT"] = root
        _command("sparsetrack", "ingest", sp500_folder(), "-b", "sp500")()
        flags = "-b", "sp500", "-s", START, "-e", END, "--capital-base", 1e6, "-o", f"{root}/p.pkl"

        def zipline(script: str, *keys: str) -> Callable[[], object]:
            extension = (word for key in keys for word in ("-x", key))
            return _command("zipline", *extension, "run", "-f", _ROOT / script, *flags)

        peers = {
            "with our faster price reads": ("stocks=spread", "reads=preloaded"),
            "in unpatched Zipline": ("stocks=spread",),
            "stored side by side, in unpatched Zipline": ("stocks=adjacent",),
        }
        fixed = partial(zipline, "benchmarks/fixed_stocks.py")
        k = 250  # benchmarks.release has K=40
        ours, *times = race(
            zipline("strategies/sparse_tracker.py", f"sparsetrack.k={k}"),
            *(fixed(f"count={k}", *keys) for keys in peers.values()),
            rounds=2,
        )
    for name, peer in zip(peers, times, strict=True):
        work, beside = f"Ten-year backtest, K={k}", f"{k} fixed stocks, {name}"
        yield work, f"{ours:.1f} s", beside, f"{peer:.1f} s", _ratio(ours, peer)


def scale() -> Iterator[Row]:
    """Ten times the stocks, each size in a fresh process so that its memory is its own."""
    results = []
    for stocks in (500, 5000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results.append(pool.submit(_track_simulated, stocks).result())
    (small, _), (large, peak) = results
    for weights, ours, peer in zip(("given", "implied"), large, small, strict=True):
        work = f"`track()`, 5,000 simulated stocks, K=100, weights {weights} (peak {peak:.2f} GB)"
        yield work, f"{ours:.2f} s", "500 stocks", f"{peer:.2f} s", _ratio(ours, peer)


def startup() -> Iterator[Row]:
    """Starting up, beside importing pandas."""
    works = "sparsetrack --help", "import zipline_sparsetrack"
    peer, *times = race(
        _command("python", "-c", "import pandas"),
        _command(*works[0].split()),
        _command("python", "-c", works[1]),
        rounds=5,
    )
    for work, ours in zip(works, times, strict=True):
        yield f"`{work}`", f"{ours:.3f} s", "`import pandas`", f"{peer:.2f} s", _ratio(ours, peer)


def _track_simulated(stocks: int) -> tuple[list[float], float]:
    random = np.random.default_rng(0)
    returns = random.normal(0, 0.015, (750, stocks)) + random.normal(0, 0.01, (750, 1))
    returns += random.normal(0, 0.003, (750, 10)) @ random.normal(size=(10, stocks))
    caps = random.lognormal(0, 1.5, stocks) * np.exp(returns.cumsum(0))
    implied = partial(track, returns[1:], np.diff(np.log(caps.sum(1))), k=100)
    times = race(partial(implied, index_weights=caps[-1]), implied)
    # Linux reports kilobytes, and macOS bytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return times, peak / (1e9 if sys.platform == "darwin" else 1e6)


def _command(program: str, *arguments: object) -> Callable[[], object]:
    words = [str(Path(sys.executable).with_name(program)), *map(str, arguments)]
    return partial(subprocess.run, words, check=True, capture_output=True)


def _ratio(ours: float, peer: float) -> str:
    return f"{ours / peer:.2f}x its time"


if __name__ == "__main__":
    torch.set_num_threads(1)  # autograd's quickest setting at this size
    every = scale, selector, mandate, large, solver, backtest, startup
    parts = {part.__name__: part for part in every}
    rows = (row for name in sys.argv[1:] or parts for row in parts[name]())
    print_table(("Work", "Time", "Beside", "Its time", "Ratio"), rows)
