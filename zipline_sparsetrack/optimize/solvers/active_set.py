"""Solving a dense QP by finding which of its limits bind.

daqp takes up one limit at a time and does without LAPACK, which suits small problems. A large one
first goes to the primal-dual active-set method: guess which limits bind, solve the equations, and
guess again. That may go round in circles, and cannot prove that no answer exists, so daqp has the
last word.
"""

from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg.lapack import dposv

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE

NO_FLOOR = -1e30  # daqp's minus infinity
PROMISED = 1e-6  # the manual promises that weights meet every limit this closely
_EQUALITY = 5  # daqp's code for a constraint that is always active
_GUESSES = 15  # five are usual, and one that needs more than this is going round in circles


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
    """The answer, and a multiplier for each limit: above zero at a ceiling, below at a floor."""

    x: Floats
    prices: Floats


def minimise(qp: QP, near: Floats | None = None) -> Optimum | None:
    """Return the minimum, or None if nothing meets the limits.

    ``near`` should be close to the answer, with NaN where that is not known. It only saves time.
    """
    found = _by_guessing(qp, near) if len(qp.cost) >= MANY_NAMES else None
    return _checked(qp, found) or by_daqp(qp)


def by_daqp(qp: QP, **settings: float) -> Optimum | None:
    """Do as ``minimise``, without the short cut."""
    hessian, cost, rows, floors, ceilings = qp
    sense = np.zeros(len(floors), np.intc)
    sense[len(cost)] = _EQUALITY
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
    """Check a solver's answer, since solvers have been known to call a broken limit a success."""
    return bool(((floors - PROMISED <= values) & (values <= ceilings + PROMISED)).all())


def _by_guessing(qp: QP, near: Floats | None) -> Optimum | None:
    """Return a guess once it meets every condition of a minimum, and else None."""
    hessian, cost, rows, floors, ceilings = qp

    def beyond(x: Floats, margin: float) -> Floats:
        values = np.concatenate([x, rows @ x])
        return (values > ceilings + margin) * 1.0 - (values < floors - margin)

    pinned = floors >= ceilings
    side = np.where(pinned, 1, 0 if near is None else beyond(near, -TOLERANCE))
    for _ in range(_GUESSES):
        found = _on_limits(hessian, cost, rows, np.where(side > 0, ceilings, floors), side != 0)
        if found is None:
            return None
        broken = beyond(found.x, TOLERANCE)
        if broken[side != 0].any():
            return None  # the rows that were guessed to bind contradict each other
        side, before = np.where(pinned | (side * found.prices > 0), side, broken), side
        if np.array_equal(side, before):
            return found
    return None


def _on_limits(
    hessian: Floats, cost: Floats, rows: Floats, limits: Floats, binds: np.ndarray
) -> Optimum | None:
    """Return the minimum with those that bind held at their ``limits``."""
    size = len(cost)
    free, tight = np.flatnonzero(~binds[:size]), size + np.flatnonzero(binds[size:])
    if len(free) < len(tight):
        return None
    x, rows = np.where(binds[:size], limits[:size], 0.0), rows[binds[size:]]
    of_free = hessian[free]
    pulls = np.c_[-cost[free] - of_free @ x, rows[:, free].T]
    _, steps, failed = dposv(of_free[:, free], pulls, lower=True, overwrite_a=True)
    if failed:
        return None
    effects = rows[:, free] @ steps
    _, row_prices, failed = dposv(effects[:, 1:], effects[:, 0] + rows @ x - limits[tight])
    if failed:
        return None
    x[free] = steps[:, 0] - steps[:, 1:] @ row_prices
    prices = np.zeros(len(limits))
    prices[:size] = -(hessian @ x + cost + row_prices @ rows) * binds[:size]
    prices[tight] = row_prices
    return Optimum(x, prices)
