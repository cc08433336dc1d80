"""Solve a dense quadratic programme (QP) by finding its active constraints.

daqp adds one constraint at a time and does not use LAPACK, which suits small problems. A large one
first goes to the primal-dual active-set method: guess the active set, solve the KKT equations, and
guess again. That method may cycle, and cannot prove infeasibility, so daqp is the fallback.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE

MINUS_INFINITY = -1e30  # daqp's minus infinity
MAX_VIOLATION = 1e-6  # the manual promises that weights meet every limit this closely
EQUALITY = 5  # daqp's code for a constraint that is always active
_MAX_ITERATIONS = 15  # five are usual, and one that needs more than this is cycling


class QP(NamedTuple):
    """Minimise ``x'Hx / 2 + cost'x`` with ``x``, then ``rows @ x``, between floors and ceilings.

    The first row is an equality.
    """

    hessian: Floats
    cost: Floats
    rows: Floats
    floors: Floats
    ceilings: Floats


class Optimum(NamedTuple):
    """The solution, and each limit's dual value: positive at a ceiling, negative at a floor."""

    x: Floats
    duals: Floats


def minimise(qp: QP, warm_start: Floats | None = None) -> Optimum | None:
    """Return the minimum, or None if nothing meets the limits.

    ``warm_start`` should be close to the answer, or NaN where unknown. It only saves time.
    """
    found = _primal_dual(qp, warm_start) if len(qp.cost) >= MANY_NAMES else None
    return _checked(qp, found) or solve_with_daqp(qp)


def solve_with_daqp(qp: QP, **settings: float) -> Optimum | None:
    """Return the minimum as daqp finds it, or None if nothing meets the limits."""
    hessian, cost, rows, floors, ceilings = qp
    sense = np.zeros(len(floors), np.intc)
    sense[len(cost)] = EQUALITY
    x, _, status, info = daqp.solve(
        hessian, cost, rows, ceilings, floors, sense, primal_tol=TOLERANCE, **settings
    )
    return _checked(qp, Optimum(x, info["lam"])) if status >= 1 else None


def _checked(qp: QP, found: Optimum | None) -> Optimum | None:
    """Return either solver's answer only if it meets the limits."""
    if found is None:
        return None
    values = np.concatenate([found.x, qp.rows @ found.x])
    return found if within(values, qp.floors, qp.ceilings) else None


def within(values: Floats, floors: Floats | float, ceilings: Floats | float) -> bool:
    """Check a solver's answer, since a solver may report success with a limit broken."""
    return bool(((floors - MAX_VIOLATION <= values) & (values <= ceilings + MAX_VIOLATION)).all())


def _primal_dual(qp: QP, warm_start: Floats | None) -> Optimum | None:
    """Return the minimum by the primal-dual active-set method, or None if that fails."""
    hessian, cost, rows, floors, ceilings = qp

    def violated_side(x: Floats, margin: float) -> Floats:
        values = np.concatenate([x, rows @ x])
        return (values > ceilings + margin) * 1.0 - (values < floors - margin)

    pinned = floors >= ceilings
    # For each constraint: 1 if it is active at its ceiling, -1 at its floor, and 0 if inactive.
    side = np.where(pinned, 1, 0 if warm_start is None else violated_side(warm_start, -TOLERANCE))
    for _ in range(_MAX_ITERATIONS):
        found = _solve_kkt(hessian, cost, rows, np.where(side > 0, ceilings, floors), side != 0)
        if found is None:
            return None
        broken = violated_side(found.x, TOLERANCE)
        if broken[side != 0].any():
            return None  # the constraints that were guessed to be active contradict each other
        side, before = np.where(pinned | (side * found.duals > 0), side, broken), side
        if np.array_equal(side, before):
            return found
    return None


def _solve_kkt(
    hessian: Floats, cost: Floats, rows: Floats, limits: Floats, active: np.ndarray
) -> Optimum | None:
    """Return the minimum with the ``active`` constraints held at their ``limits``."""
    size = len(cost)
    free, tight = np.flatnonzero(~active[:size]), size + np.flatnonzero(active[size:])
    if len(free) < len(tight):
        return None
    x, rows = np.where(active[:size], limits[:size], 0.0), rows[active[size:]]
    of_free = hessian[free]
    right_sides = np.c_[-cost[free] - of_free @ x, rows[:, free].T]
    _, steps, failed = dposv(of_free[:, free], right_sides, lower=True, overwrite_a=True)
    if failed:
        return None
    schur = rows[:, free] @ steps
    _, row_duals, failed = dposv(schur[:, 1:], schur[:, 0] + rows @ x - limits[tight])
    if failed:
        return None
    x[free] = steps[:, 0] - steps[:, 1:] @ row_duals
    duals = np.zeros(len(limits))
    duals[:size] = -(hessian @ x + cost + row_duals @ rows) * active[:size]
    duals[tight] = row_duals
    return Optimum(x, duals)
