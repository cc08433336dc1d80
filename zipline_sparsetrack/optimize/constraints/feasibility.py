"""Find names that can meet the limits, with no integer solver.

Within a sector, the stocks that make the limits easiest to meet are the required ones and then the
largest holdings. So whether a mandate can be met depends only on how many names each sector gets.
With a count fixed, a sector can weigh anything from ``least`` to ``most``, must buy ``forced``, and
can weigh up to ``free`` without buying more. A dynamic programme adds these up over the sectors.
"""

from collections.abc import Iterator

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits

_COUNT, _LEAST, _MOST, _FORCED, _FREE, _CHANGES = range(6)
# Up to this many partial plans are all kept, which makes the answer exact. Past it, the best few
# of each size are kept by each criterion.
_EXHAUSTIVE = 5000
_BEAM = 10


def repair(limits: Limits, wanted: Floats, *, thorough: bool) -> Names | None:
    """Return feasible names close to those with positive ``wanted``, preferring higher values."""
    orders, plans, counts = _plan(limits, wanted, thorough)
    if limits.max_buys is not None:
        allowed = _buys(plans) <= limits.max_buys + TOLERANCE
        plans, counts = plans[allowed], counts[allowed]
    if not len(plans):
        return None
    best = counts[plans[:, _CHANGES].argmin()]
    return np.sort(np.concatenate([order[:n] for order, n in zip(orders, best, strict=True)]))


def min_buys(limits: Limits) -> float:
    """Return the least that must be bought to meet the other limits; infinite if nothing does."""
    _, plans, _ = _plan(limits, limits.holdings, thorough=True, by_holdings=True)
    return float(_buys(plans).min(initial=np.inf))


def _buys(plans: Floats) -> Floats:
    return plans[:, _FORCED] + np.maximum(1 - plans[:, _FREE], 0)


def _plan(
    limits: Limits, wanted: Floats, thorough: bool, by_holdings: bool = False
) -> tuple[list[Names], Floats, Names]:
    """Return each sector's stocks in order, the plans that meet all but turnover, and counts."""
    held = limits.holdings * (by_holdings or limits.max_buys is not None)
    # A stock whose one share is a large weight has a high floor, and is a last resort.
    floors = limits.lower * thorough * (held == 0)
    # So is one that is capped below an average weight.
    room = np.minimum(limits.upper, 1 / limits.k) * thorough
    ranking = np.lexsort((-wanted, floors, -held, -room, ~limits.required))
    orders, plans, counts = [], np.zeros((1, 6)), np.zeros((1, 0), np.intp)
    for order, low, high in _sectors(limits, ranking):
        options = _options(limits, order[: limits.k], low, high, int((wanted[order] > 0).sum()))
        orders.append(order)
        before, added = np.indices((len(plans), len(options))).reshape(2, -1)
        plans = plans[before] + options[added]
        keep = np.flatnonzero((plans[:, _COUNT] <= limits.k) & (plans[:, _LEAST] <= 1 + TOLERANCE))
        keep = keep[_prune(plans[keep], thorough)]
        plans = plans[keep]
        counts = np.c_[counts[before[keep]], options[added[keep], _COUNT].astype(np.intp)]
    complete = plans[:, _MOST] >= 1 - TOLERANCE
    return orders, plans[complete], counts[complete]


def _sectors(limits: Limits, ranking: Names) -> Iterator[tuple[Names, float, float]]:
    if (sectors := limits.sectors) is None:
        yield ranking, 0.0, 1.0
        return
    for sector, (low, high) in enumerate(zip(sectors.lower, sectors.upper, strict=True)):
        yield ranking[sectors.of_stock[ranking] == sector], low, high


def _options(limits: Limits, order: Names, low: float, high: float, wanted: int) -> Floats:
    """Return a row for each number of a sector's stocks that can meet the sector's own limits."""

    def running(values: Floats) -> Floats:
        return np.append(0, values.cumsum())

    lower, upper, holdings = limits.lower[order], limits.upper[order], limits.holdings[order]
    count = np.arange(len(order) + 1)
    least, most = np.maximum(running(lower), low), np.minimum(running(upper), high)
    kept = running(holdings.clip(lower, upper))
    forced = running(np.maximum(lower - holdings, 0)) + np.maximum(least - kept, 0)
    free = np.minimum(np.maximum(kept, least), most)
    options = np.c_[count, least, most, forced, free, (count - wanted) ** 2]
    return options[(least <= most + TOLERANCE) & (count >= limits.required[order].sum())]


def _prune(plans: Floats, thorough: bool) -> Names:
    if thorough and len(plans) <= _EXHAUSTIVE:
        return np.arange(len(plans))
    criteria = [plans[:, _CHANGES]]
    if thorough:
        shortfall = plans[:, _FORCED] - plans[:, _FREE]
        criteria += [plans[:, _LEAST], -plans[:, _MOST], plans[:, _FORCED], shortfall]
    kept = []
    for criterion in criteria:
        order = np.lexsort((plans[:, _CHANGES], criterion, plans[:, _COUNT]))
        sizes = plans[order, _COUNT]
        rank = np.arange(len(order)) - np.searchsorted(sizes, sizes)
        kept.append(order[rank < (_BEAM if thorough else 1)])
    return np.unique(np.concatenate(kept))
