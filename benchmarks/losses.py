"""Other losses than the squared error, at K=20 on the real index.

Run ``python -m benchmarks.losses [TABLE ...]``. All three tables take about 15 minutes.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import cache
from typing import Any
from unittest.mock import patch

import highspy
import numpy as np
import pandas as pd
import torch
from scipy import sparse
from torch import Tensor

from benchmarks.common import print_table, sp500_folder
from zipline_sparsetrack import track
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.optimize.risk.torch_loss import absolute, cvar

K, WINDOW, QUARTER = 20, 750, 63
DAYS = ("2011-06-30", "2014-06-30", "2017-12-29")
HALF_YEARS = [f"{year}-{end}" for year in range(2009, 2018) for end in ("06-30", "12-31")]
Loss = Callable[[Tensor], Tensor]


def largest_error(errors: Tensor) -> Tensor:
    return errors.abs().amax(-1)


def drawdown(errors: Tensor) -> Tensor:
    lead = errors.cumsum(-1)
    return (lead.cummax(-1).values - lead).mean(-1)


def monthly_error(errors: Tensor) -> Tensor:
    lead = errors.cumsum(-1)
    return (lead[..., 21:] - lead[..., :-21]).square().mean(-1).sqrt()


LOSSES = {
    "Mean absolute error": absolute,
    "Mean of the worst 5% of days": cvar,
    "Largest error": largest_error,
    "Mean drawdown against the index": drawdown,
    "Root mean square of 21-day errors": monthly_error,
}


@cache
def _market() -> tuple[pd.DataFrame, pd.Series, pd.DataFrame]:
    market = read_market(sp500_folder())
    returns = np.log1p(market.prices.returns())
    return returns, np.log(market.index).diff().reindex(returns.index), market.members


@cache
def window(day: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the returns up to a day of the members that have no gaps, and the index's."""
    returns, index, members = _market()
    listed = members.loc[:day].iloc[-1]
    past = returns.loc[:day].tail(WINDOW)[listed.index[listed]].dropna(axis=1)
    return past, index[past.index]


def losses_of(loss: Loss, weights: pd.Series, day: str) -> np.ndarray:
    """Return the loss in sample, and in the next quarter with the weights held constant."""
    returns, index, _ = _market()
    errors = returns[weights.index].sub(index, axis=0).fillna(0.0) @ weights
    parts = errors.loc[:day].tail(WINDOW), errors[errors.index > day].head(QUARTER)
    return np.array([loss(torch.tensor(part.to_numpy())).item() for part in parts])


@cache
def squared(day: str) -> pd.Series:
    return track(*window(day), k=K, risk="sample").weights


@cache
def ours(loss: Loss, day: str, *, selector: bool) -> tuple[np.ndarray, float]:
    """Return the two losses, and the seconds taken."""
    module, start = "zipline_sparsetrack.optimize.selection.loss_search", time.perf_counter()
    with nullcontext() if selector else patch(f"{module}.propose", return_value=[]):
        weights = track(*window(day), k=K, measure=loss).weights
    return losses_of(loss, weights, day), time.perf_counter() - start


def refitted(loss: Loss, day: str) -> np.ndarray:
    """Return the two losses of the squared answer's stocks, with their weights refitted."""
    returns, index = window(day)
    weights = track(returns[squared(day).index], index, k=K, measure=loss).weights
    return losses_of(loss, weights, day)


def highs(loss: Loss, day: str, seconds: float, *, warm: bool) -> pd.Series | None:
    """Return the best weights that HiGHS finds for ``absolute`` or ``cvar``, if it finds any.

    The variables are the weights, whether each stock is held, each day's excess, and a threshold.
    A ``warm`` run starts from the squared answer's stocks.
    """
    returns, index = window(day)
    active = returns.sub(index, axis=0).to_numpy()
    active = sparse.csr_matrix(active / active.std())
    (days, stocks), ones, inf = active.shape, np.ones((1, active.shape[1])), np.inf
    each, each_day = sparse.identity(stocks), sparse.identity(days)
    is_cvar = loss is cvar
    blocks: list[tuple[list[Any], float, float]] = [
        ([ones, None, None, None], 1, 1),
        ([None, ones, None, None], 0, K),
        ([each, -each, None, None], -inf, 0),
        ([active, None, each_day, np.full((days, 1), float(is_cvar))], 0, inf),
    ]
    blocks += [] if is_cvar else [([-active, None, each_day, None], 0, inf)]
    rows = sparse.bmat([row for row, _, _ in blocks], format="csr")
    counts = [next(part for part in row if part is not None).shape[0] for row, _, _ in blocks]
    floors, ceilings = (np.repeat([float(b[side]) for b in blocks], counts) for side in (1, 2))
    per_day = 1 / (np.ceil(0.05 * days) if is_cvar else days)
    cost = np.r_[np.zeros(2 * stocks), np.full(days, per_day), float(is_cvar)]
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "time_limit": seconds}.items():
        solver.setOptionValue(name, value)
    upper = np.r_[np.ones(2 * stocks), np.full(days + 1, inf)]
    solver.addVars(len(cost), np.r_[np.zeros(len(cost) - 1), -inf], upper)
    solver.changeColsCost(len(cost), np.arange(len(cost)), cost)
    solver.addRows(rows.shape[0], floors, ceilings, rows.nnz, rows.indptr, rows.indices, rows.data)
    solver.changeColsIntegrality(stocks, stocks + np.arange(stocks), np.ones(stocks, np.uint8))
    if warm:
        held = returns.columns.isin(squared(day).index).astype(float)
        solver.setSolution(stocks, stocks + np.arange(stocks, dtype=np.int32), held)
    solver.run()
    if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    weights = pd.Series(solver.getSolution().col_value[:stocks], returns.columns).nlargest(K)
    return weights / weights.sum()


def in_sample() -> Iterator[tuple[str, ...]]:
    """Five losses on three days, as shares of that of the squared answer's stocks, refitted."""
    yield "Loss", "Without the selector", "With it", "Longest"
    for name, loss in LOSSES.items():
        base = [refitted(loss, day)[0] for day in DAYS]
        runs = [[ours(loss, day, selector=each) for day in DAYS] for each in (False, True)]
        shares = ([run[0][0] / b for run, b in zip(row, base, strict=True)] for row in runs)
        cells = (", ".join(f"{share:.2f}" for share in row) for row in shares)
        yield name, *cells, f"{max(seconds for _, seconds in runs[1]):.1f} s"


def mixed_integer() -> Iterator[tuple[str, ...]]:
    """Beside HiGHS with ten times our time. Each cell is in sample, then next quarter, in bp."""
    yield "Loss", "Day", "Squared error", "Without the selector", "With it", "HiGHS", "HiGHS, warm"
    for loss in (absolute, cvar):
        for day in DAYS:
            (without, _), (full, seconds) = (ours(loss, day, selector=s) for s in (False, True))
            found = (highs(loss, day, 10 * seconds, warm=warm) for warm in (False, True))
            theirs = (np.full(2, np.nan) if w is None else losses_of(loss, w, day) for w in found)
            cells = losses_of(loss, squared(day), day), without, full, *theirs
            yield f"`{loss.__name__}`", day, *(f"{1e4 * a:.1f}, {1e4 * b:.1f}" for a, b in cells)


def next_quarter() -> Iterator[tuple[str, ...]]:
    """The mean over 18 half-year ends, as a share of the default's, with its standard error."""
    yield "Loss", "Fitted to", "In sample", "Next quarter"
    default = {day: track(*window(day), k=K).weights for day in HALF_YEARS}
    for loss in (absolute, cvar):
        base = np.array([losses_of(loss, default[day], day) for day in HALF_YEARS])
        fits = {
            "the squared error": [losses_of(loss, squared(day), day) for day in HALF_YEARS],
            "this loss, without the selector": [
                ours(loss, d, selector=False)[0] for d in HALF_YEARS
            ],
            "this loss": [ours(loss, day, selector=True)[0] for day in HALF_YEARS],
        }
        for name, values in fits.items():
            shares = pd.DataFrame(np.array(values) / base)
            cells = (f"{shares[part].mean():.2f} ± {shares[part].sem():.2f}" for part in (0, 1))
            yield f"`{loss.__name__}`", name, *cells


if __name__ == "__main__":
    tables = {table.__name__: table for table in (in_sample, mixed_integer, next_quarter)}
    for table in (tables[name] for name in sys.argv[1:] or tables):
        print(f"\n{table.__doc__}")
        print_table(next(rows := table()), rows)
