"""Quickly find a set of stocks that can meet the limits on their number, weights and turnover.

The stocks that make those limits easiest to meet are the required ones and then the largest
holdings. So with the stocks in that order, only their number is left to choose. Linear constraints
are not seen here: ``selection/search.py`` meets them, and ``integer.py`` settles what is in doubt.
"""

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints import integer
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits


def repair(limits: Limits, wanted: Floats, *, thorough: bool) -> Names | None:
    """Return a feasible set of stocks close to those with positive ``wanted``, or None.

    Higher values of ``wanted`` are preferred. A ``thorough`` repair puts wide bounds before that.
    """
    held = limits.holdings * (limits.max_buys is not None)
    order = _ranking(limits, wanted, held, thorough)
    feasible, buys = _by_count(limits, order[: limits.k])
    if limits.max_buys is not None:
        feasible &= buys <= limits.max_buys + TOLERANCE
    counts = np.flatnonzero(feasible)
    if not len(counts):
        return None
    return np.sort(order[: counts[abs(counts - (wanted > 0).sum()).argmin()]])


def min_buys(limits: Limits) -> float:
    """Return the least that must be bought to meet the other limits; infinite if nothing does."""
    if limits.rows:
        return integer.min_buys(limits).value
    order = _ranking(limits, limits.holdings, limits.holdings, thorough=True)
    feasible, buys = _by_count(limits, order[: limits.k])
    return float(buys[feasible].min(initial=np.inf))


def _ranking(limits: Limits, wanted: Floats, held: Floats, thorough: bool) -> Names:
    # A stock whose one share is a large weight has a high lower bound, and is a last resort.
    floors = limits.lower * thorough * (held == 0)
    # So is one that is capped below an average weight.
    room = np.minimum(limits.upper, 1 / limits.k) * thorough
    barred = limits.lower > limits.upper
    return np.lexsort((-wanted, floors, -held, -room, barred, ~limits.required))


def _by_count(limits: Limits, order: Names) -> tuple[NDArray[np.bool_], Floats]:
    """For the first 0, 1, 2... of these stocks: whether they will do, and what must be bought."""

    def cumulative(values: Floats) -> Floats:
        return np.append(0, values.cumsum())

    lower, upper, holdings = limits.lower[order], limits.upper[order], limits.holdings[order]
    feasible = (cumulative(lower) <= 1 + TOLERANCE) & (cumulative(upper) >= 1 - TOLERANCE)
    feasible[: max(limits.required.sum(), limits.min_names)] = False
    unbought = cumulative(holdings.clip(lower, upper))
    return feasible, cumulative(np.maximum(lower - holdings, 0)) + np.maximum(1 - unbought, 0)
