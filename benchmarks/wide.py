"""How near the best ``risk="sample"`` gets when there are far more stocks than returns.

    python -m benchmarks.wide [PROBLEMS]

The problems are simulated, with 1,318 stocks, 145 weekly returns and K=10. The peer is tabu
search from random starts, which gets a hundred times as long.
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import count

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from zipline_sparsetrack import track
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk, sample_risk
from zipline_sparsetrack.optimize.selection.search import Search
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

K, FLOOR, LONGER = 10, 0.01, 100


def simulate_weeks(
    seed: int, stocks: int = 1318, weeks: int = 145
) -> tuple[np.ndarray, np.ndarray]:
    """Return the stocks' returns and the index's. An odd seed's stocks are alike, which is hard."""
    random = np.random.default_rng(seed)
    own = random.lognormal(np.log(0.04), 0.1 if seed % 2 else 0.4, stocks)
    returns = random.normal(0.002, 0.02, (weeks, 1)) * random.normal(1, 0.3, stocks)
    returns += random.normal(0, 0.005, (weeks, 8)) @ random.normal(size=(8, stocks))
    returns += random.standard_t(8, (weeks, stocks)) * own
    return returns, returns @ random.dirichlet(np.ones(stocks))


def score(returns: np.ndarray, index: np.ndarray, weights: pd.Series) -> float:
    """Return the mean squared error, by which such problems are usually scored."""
    return float(np.mean((returns[:, weights.index] @ weights.to_numpy() - index) ** 2))


def long_search(
    returns: np.ndarray, index: np.ndarray, k: int, walks: float = np.inf, seconds: float = np.inf
) -> float:
    """Return the best score of tabu searches over all the stocks, each from a random start."""
    thin, stocks = sample_risk(returns - index[:, None]), returns.shape[1]
    risk = Risk(
        thin.loadings, thin.specific, thin.target, known_matrix=thin.rows(np.arange(stocks))
    )
    problem = Problem(risk, replace(Limits.long_only(stocks, k), lower=np.full(stocks, FLOOR)))
    random, best, began = np.random.default_rng(0), np.inf, time.process_time()
    for walk in count():
        if walk >= walks or time.process_time() - began > seconds:
            break
        search = Search(problem)
        start = search.fit(random.choice(stocks, k, replace=False))
        best = min(best, search.tabu(search.descend(start), 100).value)
    return best / SESSIONS_A_YEAR


def _row(seed: int) -> tuple[object, ...]:
    returns, index = simulate_weeks(seed)

    def ours() -> tuple[float, float]:
        began = time.process_time()
        weights = track(returns, index, K, risk="sample", min_weight=FLOOR).weights
        return score(returns, index, weights), time.process_time() - began

    ours()  # loads torch
    found, seconds = ours()
    with threadpool_limits(1):
        by_tabu = long_search(returns, index, K, seconds=LONGER * seconds)
    return seed, f"{seconds:.1f} s", f"{found / by_tabu - 1:+z.2%}"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = pool.map(_row, range(int(sys.argv[1]) if sys.argv[1:] else 4))
        print_table(("Problem", "Time", "Above the long search"), rows)
