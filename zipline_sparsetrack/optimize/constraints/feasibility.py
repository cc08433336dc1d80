"""Find a set of stocks that can meet the limits, without an integer solver.

Within a sector, the stocks that make the limits easiest to meet are the required ones and then the
largest holdings. So whether the limits can be met depends only on how many stocks each sector gets.
Dynamic programming adds the sectors one by one. A state is a row of six sums over the sectors so
far, and the constants below name its columns.
"""

from collections.abc import Iterator

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits

_COUNT = 0  # the number of stocks
_MIN_WEIGHT, _MAX_WEIGHT = 1, 2  # the range of their total weight
_FORCED_BUYS = 3  # the weight that must be bought to reach their lower bounds
_UNBOUGHT_WEIGHT = 4  # the total weight that they can reach without buying more than that
_COUNT_ERROR = 5  # the squared distance from the number of stocks that is wanted

# Up to this many states are all kept, which makes the answer exact. Past it, the best few
# of each count are kept by each criterion.
_EXHAUSTIVE = 5000
_KEPT_PER_COUNT = 10


def repair(limits: Limits, wanted: Floats, *, thorough: bool) -> Names | None:
    """Return a feasible set of stocks close to those with positive ``wanted``, or None.

    Higher values of ``wanted`` are preferred. A ``thorough`` search keeps many more states.
    """
    orders, states, counts = _final_states(limits, wanted, thorough)
    if limits.max_buys is not None:
        allowed = _buys(states) <= limits.max_buys + TOLERANCE
        states, counts = states[allowed], counts[allowed]
    if not len(states):
        return None
    best = counts[states[:, _COUNT_ERROR].argmin()]
    return np.sort(np.concatenate([order[:n] for order, n in zip(orders, best, strict=True)]))


def min_buys(limits: Limits) -> float:
    """Return the least that must be bought to meet the other limits; infinite if nothing does."""
    _, states, _ = _final_states(limits, limits.holdings, thorough=True, by_holdings=True)
    return float(_buys(states).min(initial=np.inf))


def _buys(states: Floats) -> Floats:
    """Return the weight that each state must buy to be fully invested."""
    return states[:, _FORCED_BUYS] + np.maximum(1 - states[:, _UNBOUGHT_WEIGHT], 0)


def _final_states(
    limits: Limits, wanted: Floats, thorough: bool, by_holdings: bool = False
) -> tuple[list[Names], Floats, Names]:
    """Return each sector's stocks in order, the final states, and each state's counts by sector.

    The states meet every limit but the one on turnover.
    """
    held = limits.holdings * (by_holdings or limits.max_buys is not None)
    # A stock whose one share is a large weight has a high lower bound, and is a last resort.
    floors = limits.lower * thorough * (held == 0)
    # So is one that is capped below an average weight.
    room = np.minimum(limits.upper, 1 / limits.k) * thorough
    ranking = np.lexsort((-wanted, floors, -held, -room, ~limits.required))
    orders, states, counts = [], np.zeros((1, 6)), np.zeros((1, 0), np.intp)
    for order, low, high in _sectors(limits, ranking):
        choices = _sector_states(
            limits, order[: limits.k], low, high, int((wanted[order] > 0).sum())
        )
        orders.append(order)
        before, added = np.indices((len(states), len(choices))).reshape(2, -1)
        states = states[before] + choices[added]
        keep = np.flatnonzero(
            (states[:, _COUNT] <= limits.k) & (states[:, _MIN_WEIGHT] <= 1 + TOLERANCE)
        )
        keep = keep[_prune(states[keep], thorough)]
        states = states[keep]
        counts = np.c_[counts[before[keep]], choices[added[keep], _COUNT].astype(np.intp)]
    complete = states[:, _MAX_WEIGHT] >= 1 - TOLERANCE
    return orders, states[complete], counts[complete]


def _sectors(limits: Limits, ranking: Names) -> Iterator[tuple[Names, float, float]]:
    if (sectors := limits.sectors) is None:
        yield ranking, 0.0, 1.0
        return
    for sector, (low, high) in enumerate(zip(sectors.lower, sectors.upper, strict=True)):
        yield ranking[sectors.of_stock[ranking] == sector], low, high


def _sector_states(limits: Limits, order: Names, low: float, high: float, wanted: int) -> Floats:
    """Return a row for each number of a sector's stocks that can meet the sector's own limits."""

    def cumulative(values: Floats) -> Floats:
        return np.append(0, values.cumsum())

    lower, upper, holdings = limits.lower[order], limits.upper[order], limits.holdings[order]
    count = np.arange(len(order) + 1)
    least, most = np.maximum(cumulative(lower), low), np.minimum(cumulative(upper), high)
    kept = cumulative(holdings.clip(lower, upper))
    forced = cumulative(np.maximum(lower - holdings, 0)) + np.maximum(least - kept, 0)
    free = np.minimum(np.maximum(kept, least), most)
    choices = np.c_[count, least, most, forced, free, (count - wanted) ** 2]
    return choices[(least <= most + TOLERANCE) & (count >= limits.required[order].sum())]


def _prune(states: Floats, thorough: bool) -> Names:
    """Return the positions of the states to keep."""
    if thorough and len(states) <= _EXHAUSTIVE:
        return np.arange(len(states))
    criteria = [states[:, _COUNT_ERROR]]
    if thorough:
        shortfall = states[:, _FORCED_BUYS] - states[:, _UNBOUGHT_WEIGHT]
        criteria += [
            states[:, _MIN_WEIGHT],
            -states[:, _MAX_WEIGHT],
            states[:, _FORCED_BUYS],
            shortfall,
        ]
    kept = []
    for criterion in criteria:
        order = np.lexsort((states[:, _COUNT_ERROR], criterion, states[:, _COUNT]))
        sizes = states[order, _COUNT]
        rank = np.arange(len(order)) - np.searchsorted(sizes, sizes)
        kept.append(order[rank < (_KEPT_PER_COUNT if thorough else 1)])
    return np.unique(np.concatenate(kept))
