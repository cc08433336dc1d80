"""A short cut for large QPs: guess which limits bind, solve the equations, and guess again.

This is the primal-dual active-set method. daqp takes up one limit at a time and does without
LAPACK, so with hundreds of names this is several times quicker. It may go round in circles, and it
cannot prove that no answer exists, so daqp has the last word.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.limits import TOLERANCE

_GUESSES = 15  # five are usual, and one that needs more than this is going round in circles


def pivot(
    hessian: Floats, cost: Floats, rows: Floats, floors: Floats, ceilings: Floats, guess: Floats
) -> tuple[Floats, Floats] | None:
    """Minimise ``x'Hx / 2 + cost'x`` with ``x``, then ``rows @ x``, between floors and ceilings.

    ``guess`` is below zero for each ``x`` that is expected on its floor, and above for its ceiling.
    Return ``x`` and each limit's multiplier once they meet every condition of a minimum, else None.
    """
    size, pinned = len(cost), floors >= ceilings
    side = np.where(pinned, 1, np.sign(np.append(guess, np.zeros(len(rows)))))
    for _ in range(_GUESSES):
        solved = _on_limits(hessian, cost, rows, np.where(side > 0, ceilings, floors), side != 0)
        if solved is None:
            return None
        x, prices = solved
        values = np.append(x, rows @ x)
        binding = pinned | (side * prices > 0)
        broken = (values > ceilings + TOLERANCE) * 1 - (values < floors - TOLERANCE)
        if broken[size:][side[size:] != 0].any():
            return None  # the binding rows contradict each other
        side, before = np.where(binding, side, broken), side
        if np.array_equal(side, before):
            return x, prices
    return None


def _on_limits(
    hessian: Floats, cost: Floats, rows: Floats, limits: Floats, binds: np.ndarray
) -> tuple[Floats, Floats] | None:
    """Return the minimum and its multipliers with those that bind held at their ``limits``."""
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
    return x, prices
