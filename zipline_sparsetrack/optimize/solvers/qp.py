"""Write the limits on a given set of stocks as a QP, and solve it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Bounds, Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.risk.losses import Loss
from zipline_sparsetrack.optimize.solvers.active_set import (
    MAX_VIOLATION,
    MINUS_INFINITY,
    QP,
    Optimum,
    minimise,
    minimise_tight,
    solve_with_daqp,
)

# Duplicate stocks make the matrix singular. This moves the variance by a billionth of a stock's.
RIDGE = 1e-9


# The solver needs curvature in the auxiliary variables.
_AUXILIARY_RIDGE = 1e-7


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


# It takes M, m and a warm start, and minimises w'Mw - 2m'w, plus any tax, within the limits.
Solver = Callable[[Floats, Floats, Floats], Solution | None]

_MAX_STEPS = 20  # the method converges exactly on a piecewise quadratic, usually within five
_PRECISION = 1e-6  # a gain below this share of the objective is not worth another step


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


def minimise_capped(
    qp: QP, holdings: Floats, cap: float, warm_start: Floats | None
) -> Optimum | None:
    """Return the minimum within the cap, or None. The cap's dual value comes last.

    A weight's dual value is what more of it would gain if the purchase did not count towards the
    cap. So it equals the cap's for a name that is bought and is within its bounds.

    The usual formulation has an auxiliary variable for each purchase. That doubles the problem, and
    with hundreds of names daqp then cycles. So a large problem fixes each name as a buy or a sale,
    which makes the cap an ordinary row, and lets names change sides for as long as that helps.
    """
    size = len(holdings)
    if size < MANY_NAMES:
        return _with_auxiliaries(qp, holdings, cap)
    kinks = holdings.clip(qp.floors[:size], qp.ceilings[:size])
    if np.maximum(kinks - holdings, 0).sum() + max(1 - kinks.sum(), 0) > cap + TOLERANCE:
        return None
    if warm_start is not None and (
        found := _by_sides(qp, holdings, cap, warm_start > holdings, warm_start)
    ):
        return found
    if (uncapped := minimise_tight(qp)) is None:
        return None
    # The uncapped buys and sales can meet the cap whenever any can, unless a row prevents it.
    if found := _by_sides(qp, holdings, cap, uncapped.x > holdings, warm_start):
        return found
    least = _least_buying(qp, kinks)
    if least is None or np.maximum(least - holdings, 0).sum() > cap + MAX_VIOLATION:
        return None
    return _by_sides(qp, holdings, cap, least > holdings, None)


def _least_buying(qp: QP, kinks: Floats) -> Floats | None:
    """Return the weights that exceed ``kinks`` least in total, or None if none meet the limits."""
    from scipy.optimize import milp  # it is slow to load, and seldom needed

    size, used = len(kinks), qp.rows @ kinks
    # The variables of this linear programme are the purchases, then the sales.
    result = milp(
        np.repeat([1.0, 0.0], size),
        bounds=(0, np.r_[qp.ceilings[:size] - kinks, kinks - qp.floors[:size]]),
        constraints=(np.c_[qp.rows, -qp.rows], qp.floors[size:] - used, qp.ceilings[size:] - used),
    )
    return kinks + result.x[:size] - result.x[size:] if result.success else None


def _by_sides(
    qp: QP, holdings: Floats, cap: float, buying: np.ndarray, warm_start: Floats | None
) -> Optimum | None:
    """Return the minimum, or None if the limits cannot be met when starting from ``buying``."""
    hessian, cost, rows, floors, ceilings = qp
    size, best, tried = len(cost), None, set[bytes]()
    lower, upper = floors[:size], ceilings[:size]
    kinks = holdings.clip(lower, upper)
    # Bounds at the edge of a tax lot can miss the holding by a rounding error.
    may_buy, must_buy = holdings < upper - TOLERANCE, holdings <= lower + TOLERANCE
    while (buying := (buying & may_buy) | must_buy).tobytes() not in tried:
        tried.add(buying.tobytes())
        low = np.r_[np.where(buying, kinks, lower), floors[size:], MINUS_INFINITY]
        high = np.r_[np.where(buying, upper, kinks), ceilings[size:], cap + holdings @ buying]
        found = minimise_tight(QP(hessian, cost, np.vstack([rows, buying]), low, high), warm_start)
        if found is None:
            break
        warm_start, cap_dual = found.x, found.duals[-1]
        marginal_gain = found.duals[:size] + cap_dual * buying
        best = Optimum(warm_start, np.r_[marginal_gain, found.duals[size:]])
        # A name stays at its holding while its marginal gain is between zero and the cap's dual.
        excess = marginal_gain - marginal_gain.clip(0, cap_dual)
        at_kink = abs(warm_start - holdings) <= TOLERANCE
        buying = np.where(at_kink & (abs(excess) > TOLERANCE), excess > 0, buying)
    return best


def _with_auxiliaries(qp: QP, holdings: Floats, cap: float) -> Optimum | None:
    """Add ``u >= x - holding`` for each held name, and cap ``sum(u)`` plus the new names' ``x``."""
    hessian, cost, rows, floors, ceilings = qp
    size, shared, held = len(holdings), len(rows), np.flatnonzero(holdings)
    auxiliaries, zeros = np.arange(len(held)), np.zeros(len(held))
    all_rows = np.zeros((shared + len(held) + 1, size + len(held)))
    all_rows[:shared, :size] = rows
    all_rows[shared + auxiliaries, held] = 1
    all_rows[shared + auxiliaries, size + auxiliaries] = -1
    all_rows[-1] = 1
    all_rows[-1, held] = 0
    all_hessian = np.eye(size + len(held)) * _AUXILIARY_RIDGE
    all_hessian[:size, :size] = hessian
    low = np.concatenate(
        [floors[:size], zeros, floors[size:], zeros + MINUS_INFINITY, [MINUS_INFINITY]]
    )
    high = np.concatenate([ceilings[:size], zeros + 1, ceilings[size:], holdings[held], [cap]])
    # The auxiliaries change the objective so little that daqp would mistake its steps for a cycle.
    found = solve_with_daqp(
        QP(all_hessian, np.append(cost, zeros), all_rows, low, high), cycle_tol=len(low)
    )
    if found is None:
        return None
    row_duals = found.duals[size + len(held) :]
    charges = np.full(size, row_duals[-1])
    charges[held] = row_duals[shared + auxiliaries]
    marginal_gain = found.duals[:size] + charges
    return Optimum(found.x[:size], np.r_[marginal_gain, row_duals[:shared], row_duals[-1]])


def minimise_loss(
    loss: Loss,
    matrix: Floats,
    linear: Floats,
    solver: Solver,
    tax: Callable[[Floats], float],
    start: Floats,
) -> Solution | None:
    """Minimise ``w'Mw - 2 linear'w + loss + tax``, or return None if no weights meet the limits.

    ``loss`` has only the stocks to be weighted. ``start`` need not meet the limits, and the closer
    it is to the answer the fewer steps are needed.

    The loss is an exact quadratic for as long as no day's error crosses one of its thresholds. So a
    start near the answer often needs only one step.
    """

    def value(weights: Floats) -> float:
        quadratic = weights @ (matrix @ weights - 2 * linear)
        return float(quadratic + loss.of_errors(weights @ loss.active) + tax(weights))

    best, least, weights = None, np.inf, start
    for _ in range(_MAX_STEPS):
        errors = weights @ loss.active
        squared, hessian = loss.is_squared(errors), matrix + loss.hessian(errors)
        slopes = np.where(squared, 0.0, errors.clip(loss.low, loss.high))
        found = solver(hessian, linear - loss.scale * (loss.active @ slopes), weights)
        if found is None:
            break
        for step in (1, 1 / 4, 1 / 16, 1 / 64):
            trial = found.weights if step == 1 else weights + step * (found.weights - weights)
            if (reached := value(trial)) < least:
                break
        else:
            break
        gain, least = least - reached, reached
        best, weights = replace(found, weights=trial), trial
        # If the step's quadratic is still right where the step ends, another would not move.
        errors = weights @ loss.active
        missed = errors.clip(loss.low, loss.high) - np.where(squared, errors, slopes)
        remaining = loss.scale * missed @ missed if step == 1 else np.inf
        if min(gain, remaining) <= _PRECISION * loss.of_errors(errors):
            break
    return best
