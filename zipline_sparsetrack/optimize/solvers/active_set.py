"""Solve a dense quadratic programme (QP) by finding its active constraints.

daqp adds one constraint at a time and does not use LAPACK, which suits small problems. A large one
first goes to the primal-dual active-set method: guess the active set, solve the KKT equations, and
guess again. That method may cycle, and cannot prove infeasibility. If it fails, daqp solves the QP
with most variables pinned at the warm start, and as a last resort the whole QP.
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
    if len(qp.cost) < MANY_NAMES:
        return solve_with_daqp(qp)
    found = _checked(qp, _primal_dual(qp, warm_start))
    if found is None and warm_start is not None:
        found = _checked(qp, _by_working_set(qp, warm_start))
    return found or solve_with_daqp(qp)


def minimise_tight(qp: QP, warm_start: Floats | None = None) -> Optimum | None:
    """Do as ``minimise``, but faster for a large QP in which most of the limits are active."""
    return _checked(qp, _primal_dual(qp, warm_start, rows_first=True)) or _without_pinned(qp)


def _by_working_set(qp: QP, warm_start: Floats) -> Optimum | None:
    """Pin the variables that start at a bound, and release those that would gain until none would.

    Tax keeps most weights at the edge of a lot, so daqp then gets only a few of them. Return None
    if the pinned ones leave no way to meet the rows.
    """
    size = len(qp.cost)
    lower, upper = qp.floors[:size], qp.ceilings[:size]
    x = np.fmin(np.fmax(warm_start, lower), upper)
    # For each variable: 1 if it is pinned at its ceiling, -1 at its floor, and otherwise 0.
    side = (x >= upper - TOLERANCE) * 1 - (x <= lower + TOLERANCE)
    # Enough are released to meet the equality, beginning with those that gain most by it.
    shortfall = qp.floors[size] - qp.rows[0] @ x
    order = np.argsort(shortfall * (qp.hessian @ x + qp.cost), kind="stable")
    room = (upper - x if shortfall > 0 else x - lower)[order]
    side[order[(room > 0) & (room.cumsum() - room < abs(shortfall))]] = 0
    while True:
        floors, ceilings = qp.floors.copy(), qp.ceilings.copy()
        floors[:size][side > 0], ceilings[:size][side < 0] = upper[side > 0], lower[side < 0]
        found = _without_pinned(qp._replace(floors=floors, ceilings=ceilings))
        if found is None or not (gains := side * found.duals[:size] < 0).any():
            return found
        side[gains] = 0


def _without_pinned(qp: QP) -> Optimum | None:
    """Give daqp only the variables that are not pinned, since each pinned one costs it a step.

    Most are pinned while trades are cancelled or rounded.
    """
    size = len(qp.cost)
    free = qp.floors[:size] < qp.ceilings[:size]
    free[0] = True  # a QP needs at least one variable
    x, rows = np.where(free, 0.0, qp.floors[:size]), qp.rows.compress(free, axis=1)
    kept, used = np.r_[free, np.ones(len(rows), bool)], np.r_[x, qp.rows @ x]
    floors, ceilings = (qp.floors - used)[kept], (qp.ceilings - used)[kept]
    # A row with no variable left would count as broken if it were missed by a rounding error.
    empty = np.r_[np.zeros(free.sum(), bool), ~rows.any(axis=1)]
    floors, ceilings = floors - TOLERANCE * empty, ceilings + TOLERANCE * empty
    hessian, cost = qp.hessian[np.ix_(free, free)], (qp.cost + qp.hessian @ x)[free]
    if (found := solve_with_daqp(QP(hessian, cost, rows, floors, ceilings))) is None:
        return None
    x[free], row_duals = found.x, found.duals[len(cost) :]
    duals = np.r_[-(qp.hessian @ x + qp.cost + row_duals @ qp.rows), row_duals]
    duals[kept] = found.duals
    return Optimum(x, duals)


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


def _primal_dual(qp: QP, warm_start: Floats | None, *, rows_first: bool = False) -> Optimum | None:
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
        if rows_first and broken[len(cost) :].any():
            # While a row is broken, the weights say little about which bounds are active.
            side = np.r_[side[: len(cost)], (side + broken)[len(cost) :]]
            continue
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
