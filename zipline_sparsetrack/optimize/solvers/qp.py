"""Write the limits on a given set of stocks as a QP, and solve it."""

from dataclasses import dataclass

import numpy as np

from zipline_sparsetrack.optimize.arrays import Bounds, Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.solvers.active_set import MAX_VIOLATION, QP, minimise
from zipline_sparsetrack.optimize.solvers.turnover import minimise_capped

# Duplicate stocks make the matrix singular. This moves the variance by a billionth of a stock's.
RIDGE = 1e-9


@dataclass(frozen=True)
class Solution:
    """Optimal weights, and the limits' dual values (half the Lagrange multipliers)."""

    weights: Floats
    budget_dual: float
    sector_duals: Floats
    turnover_dual: float
    bound_duals: Floats  # positive at a weight's upper bound, and negative at its lower bound


def solve(
    matrix: Floats,
    linear: Floats,
    unit: float,
    limits: Limits,
    names: Names,
    bounds: Bounds,
    warm_start: Floats | None = None,
) -> Solution | None:
    """Minimise ``w'Mw - 2 linear'w`` within the limits, or return None if no weights meet them.

    ``unit`` is a typical entry of the matrix. ``warm_start`` has weights that should be close to
    the answer, or NaN. It only saves time.
    """
    size = len(names)
    lower, upper = bounds
    if lower.sum() > 1 + MAX_VIOLATION or upper.sum() < 1 - MAX_VIOLATION:
        return None
    hessian = matrix / unit
    hessian.flat[:: size + 1] += RIDGE
    rows, low, high = np.ones((1, size)), np.ones(1), np.ones(1)
    if sectors := limits.sectors:
        belongs = sectors.of_stock[names] == np.arange(len(sectors.labels))[:, None]
        if (sectors.lower[~belongs.any(1)] > TOLERANCE).any():
            return None
        rows = np.vstack([rows, belongs])
        low, high = np.append(low, sectors.lower), np.append(high, sectors.upper)
    qp = QP(hessian, -linear / unit, rows, np.append(lower, low), np.append(upper, high))
    if limits.max_buys is None:
        found = minimise(qp, warm_start)
    else:
        found = minimise_capped(qp, limits.holdings[names], limits.max_buys, warm_start)
    if found is None:
        return None
    weights, duals = np.minimum(np.maximum(found.x, lower), upper), found.duals * unit
    sector_duals = duals[size + 1 : size + len(rows)]
    turnover_dual = 0.0 if limits.max_buys is None else duals[-1]
    return Solution(weights, duals[size], sector_duals, turnover_dual, duals[:size])
