"""A QP with a cap on purchases, ``sum(max(x - holdings, 0))``, which has a kink at each holding.

The usual formulation has an auxiliary variable for each purchase. That doubles the problem, and
with hundreds of names daqp then cycles. So a large problem fixes each name as a buy or a sale,
which makes the cap an ordinary row, and lets names change sides for as long as that helps.
"""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.solvers.active_set import (
    MAX_VIOLATION,
    MINUS_INFINITY,
    QP,
    Optimum,
    minimise_tight,
    solve_with_daqp,
)

# The solver needs curvature in the auxiliary variables.
_AUXILIARY_RIDGE = 1e-7


def minimise_capped(
    qp: QP, holdings: Floats, cap: float, warm_start: Floats | None
) -> Optimum | None:
    """Return the minimum within the cap, or None. The cap's dual value comes last.

    A weight's dual value is what more of it would gain if the purchase did not count towards the
    cap. So it equals the cap's for a name that is bought and is within its bounds.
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
