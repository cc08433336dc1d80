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
    MINUS_INFINITY,
    QP,
    Optimum,
    minimise,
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
    lower, upper = qp.floors[:size], qp.ceilings[:size]
    kinks = holdings.clip(lower, upper)
    if np.maximum(kinks - holdings, 0).sum() + max(1 - kinks.sum(), 0) > cap + TOLERANCE:
        return None
    # Most names are pinned while trades are cancelled or rounded. The others then often cannot meet
    # the limits. Only daqp can prove that, and it is slow unless the pinned names are left out.
    free = lower < upper
    free[0] = True  # a QP needs at least one variable
    x = np.where(free, 0.0, lower)
    found = _minimise_large(
        _substituted(qp, free, x),
        holdings[free],
        cap - np.maximum(x - holdings, 0).sum(),
        None if warm_start is None else warm_start[free],
    )
    if found is None:
        return None
    x[free], row_duals = found.x, found.duals[len(found.x) :]
    marginal_gain = -(qp.hessian @ x + qp.cost + row_duals[:-1] @ qp.rows)
    return Optimum(x, np.r_[marginal_gain, row_duals])


def _substituted(qp: QP, free: np.ndarray, x: Floats) -> QP:
    """Return the QP in the ``free`` variables. ``x`` has the others' values, and zero for these."""
    of_free = qp.hessian[free]
    hessian, rows = of_free.compress(free, axis=1), qp.rows.compress(free, axis=1)
    kept = np.r_[free, np.ones(len(qp.rows), bool)]
    used = np.r_[x, qp.rows @ x]
    floors, ceilings = (qp.floors - used)[kept], (qp.ceilings - used)[kept]
    # A row with no variable left would count as broken if it were missed by a rounding error.
    empty = np.r_[np.zeros(free.sum(), bool), ~rows.any(axis=1)]
    floors[empty] -= TOLERANCE
    ceilings[empty] += TOLERANCE
    return QP(hessian, qp.cost[free] + of_free @ x, rows, floors, ceilings)


def _minimise_large(
    qp: QP, holdings: Floats, cap: float, warm_start: Floats | None
) -> Optimum | None:
    """Return the minimum, with auxiliary variables only as a last resort."""
    if warm_start is not None and (
        found := _by_sides(qp, holdings, cap, warm_start > holdings, warm_start)
    ):
        return found
    if (uncapped := minimise(qp)) is None:
        return None
    # The uncapped buys and sales can meet the cap whenever any can, unless a sector prevents it.
    found = _by_sides(qp, holdings, cap, uncapped.x > holdings, warm_start)
    return found or _with_auxiliaries(qp, holdings, cap)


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
        found = minimise(QP(hessian, cost, np.vstack([rows, buying]), low, high), warm_start)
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
    charges[held] = row_duals[shared:-1]
    marginal_gain = found.duals[:size] + charges
    return Optimum(found.x[:size], np.r_[marginal_gain, row_duals[:shared], row_duals[-1]])
