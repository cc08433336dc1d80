"""Write the limits on a given set of stocks as a QP, and solve it."""

from dataclasses import dataclass

import numpy as np

from zipline_sparsetrack.optimize.arrays import Bounds, Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.solvers.active_set import (
    MAX_VIOLATION,
    MINUS_INFINITY,
    QP,
    minimise,
)
from zipline_sparsetrack.optimize.solvers.turnover import minimise_capped

# Duplicate stocks make the matrix singular. This moves the variance by a billionth of a stock's.
RIDGE = 1e-9


@dataclass(frozen=True)
class Solution:
    """Optimal weights, and the limits' dual values (half the Lagrange multipliers)."""

    weights: Floats
    budget_dual: float
    row_duals: Floats
    turnover_dual: float
    # Positive at a weight's upper bound, and negative at its lower bound. That of a weight which
    # is bought is higher by ``turnover_dual``.
    bound_duals: Floats

    @property
    def held_weights(self) -> Floats:
        """The weights, with zero for those that differ from it only by rounding."""
        return np.where(self.weights > TOLERANCE, self.weights, 0.0)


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
    if (lower > upper + TOLERANCE).any():
        return None
    hessian = matrix / unit
    hessian.flat[:: size + 1] += RIDGE
    rows, low, high = np.ones((1, size)), np.ones(1), np.ones(1)
    row_duals, used = np.zeros(len(limits.rows or ())), np.zeros(0, np.intp)
    if given := limits.rows:
        block = given.matrix[:, names]
        # A weighted average lies between the least and the greatest of its terms.
        least, most = block.min(axis=1), block.max(axis=1)
        if ((most < given.lower - TOLERANCE) | (least > given.upper + TOLERANCE)).any():
            return None
        used = np.flatnonzero((least < given.lower - TOLERANCE) | (most > given.upper + TOLERANCE))
        rows = np.vstack([rows, block[used]])
        low = np.append(low, np.maximum(given.lower[used], MINUS_INFINITY))
        high = np.append(high, np.minimum(given.upper[used], -MINUS_INFINITY))
    qp = QP(hessian, -linear / unit, rows, np.append(lower, low), np.append(upper, high))
    if limits.max_buys is None:
        found = minimise(qp, warm_start)
    else:
        found = minimise_capped(qp, limits.holdings[names], limits.max_buys, warm_start)
    if found is None:
        return None
    weights, duals = np.minimum(np.maximum(found.x, lower), upper), found.duals * unit
    row_duals[used] = duals[size + 1 : size + len(rows)]
    turnover_dual = 0.0 if limits.max_buys is None else duals[-1]
    return Solution(weights, duals[size], row_duals, turnover_dual, duals[:size])
