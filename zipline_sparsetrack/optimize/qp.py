"""The best weights for a given set of names, by an active-set solver."""

from dataclasses import dataclass

import daqp
import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.pivoting import pivot
from zipline_sparsetrack.optimize.strides import MANY

# Duplicate stocks make the matrix singular. This moves the variance by a billionth of a stock's.
RIDGE = 1e-9
# The solver needs curvature in the helper variables that count purchases.
_HELPER_RIDGE = 1e-7
_EQUALITY = 5  # daqp's code for a constraint that is always active
_INFINITE = 1e30
_PROMISED = 1e-6  # the manual promises that weights meet every limit this closely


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
    if lower.sum() > 1 + _PROMISED or upper.sum() < 1 - _PROMISED:
        return None
    hessian = matrix / unit
    hessian.flat[:: size + 1] += RIDGE
    cost = -linear / unit
    rows, low, high = np.ones((1, size)), np.ones(1), np.ones(1)
    if sectors := limits.sectors:
        belongs = sectors.of_stock[names] == np.arange(len(sectors.labels))[:, None]
        if (sectors.lower[~belongs.any(1)] > TOLERANCE).any():
            return None
        rows = np.vstack([rows, belongs])
        low, high = np.append(low, sectors.lower), np.append(high, sectors.upper)
    shared = len(rows)
    if limits.max_buys is not None:
        rows, caps = _count_purchases(rows, limits.holdings[names], limits.max_buys)
        helpers = rows.shape[1] - size
        hessian, inner = np.eye(size + helpers) * _HELPER_RIDGE, hessian
        hessian[:size, :size] = inner
        cost = np.append(cost, np.zeros(helpers))
        lower, upper = np.append(lower, np.zeros(helpers)), np.append(upper, np.ones(helpers))
        low, high = np.append(low, np.full(len(caps), -_INFINITE)), np.append(high, caps)
    floors, ceilings = np.concatenate([lower, low]), np.concatenate([upper, high])
    answer = None
    if size >= MANY and limits.max_buys is None:
        near = np.full(size, np.nan) if near is None else near
        guess = (near >= upper - TOLERANCE) * 1.0 - (near <= lower + TOLERANCE)
        answer = pivot(hessian, cost, rows, floors, ceilings, guess)
    answer = answer or _by_daqp(hessian, cost, rows, floors, ceilings)
    if answer is None or not within(np.append(answer[0], rows @ answer[0]), floors, ceilings):
        return None
    weights = np.minimum(np.maximum(answer[0][:size], bounds[0]), bounds[1])
    bound_prices, prices = answer[1][:size] * unit, answer[1][len(lower) :] * unit
    turnover_price = prices[-1] if limits.max_buys is not None else 0.0
    return Solution(weights, prices[0], prices[1:shared], turnover_price, bound_prices)


def _by_daqp(
    hessian: Floats, cost: Floats, rows: Floats, floors: Floats, ceilings: Floats
) -> tuple[Floats, Floats] | None:
    sense = np.zeros(len(floors), np.intc)
    sense[len(cost)] = _EQUALITY  # the first row is the budget
    x, _, status, info = daqp.solve(
        hessian, cost, rows, ceilings, floors, sense, primal_tol=TOLERANCE
    )
    return (x, info["lam"]) if status >= 1 else None


def within(values: Floats, floors: Floats | float, ceilings: Floats | float) -> bool:
    """Check a solver's answer, since solvers have been known to call a broken limit a success."""
    return bool(((floors - _PROMISED <= values) & (values <= ceilings + _PROMISED)).all())


def _count_purchases(rows: Floats, holdings: Floats, max_buys: float) -> tuple[Floats, Floats]:
    """Add ``u >= w - holding`` for each held name, and cap ``sum(u)`` plus new weights."""
    size, held = len(holdings), np.flatnonzero(holdings)
    helpers = np.arange(len(held))
    wider = np.zeros((len(rows) + len(held) + 1, size + len(held)))
    wider[: len(rows), :size] = rows
    wider[len(rows) + helpers, held] = 1
    wider[len(rows) + helpers, size + helpers] = -1
    wider[-1] = 1
    wider[-1, held] = 0
    return wider, np.append(holdings[held], max_buys)
