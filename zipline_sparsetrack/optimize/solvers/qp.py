"""The best weights for a given set of names, by an active-set solver."""

from dataclasses import dataclass

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.solvers.active_set import PROMISED, QP, minimise
from zipline_sparsetrack.optimize.solvers.turnover import minimise_capped

# Duplicate stocks make the matrix singular. This moves the variance by a billionth of a stock's.
RIDGE = 1e-9


@dataclass(frozen=True)
class Solution:
    """Weights, and what the limits cost at the margin (half the Lagrange multipliers)."""

    weights: Floats
    budget_price: float
    sector_prices: Floats
    turnover_price: float
    bound_prices: Floats  # above zero where a weight presses on its upper bound


def solve(
    matrix: Floats,
    linear: Floats,
    unit: float,
    limits: Limits,
    names: Names,
    bounds: tuple[Floats, Floats],
    near: Floats | None = None,
) -> Solution | None:
    """Minimise ``w'Mw - 2 linear'w`` within the limits, or return None if no weights meet them.

    ``near`` are weights that should be close to the answer, or NaN. They only save time.
    """
    size = len(names)
    lower, upper = bounds
    if lower.sum() > 1 + PROMISED or upper.sum() < 1 - PROMISED:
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
        found = minimise(qp, near)
    else:
        found = minimise_capped(qp, limits.holdings[names], limits.max_buys, near)
    if found is None:
        return None
    weights, prices = np.minimum(np.maximum(found.x, lower), upper), found.prices * unit
    of_sectors = prices[size + 1 : size + len(rows)]
    turnover_price = 0.0 if limits.max_buys is None else prices[-1]
    return Solution(weights, prices[size], of_sectors, turnover_price, prices[:size])
