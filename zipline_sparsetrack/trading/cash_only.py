"""``cash_only``: the limits under which a withdrawal only sells, and a deposit only buys."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import Limits, Part
from zipline_sparsetrack.trading.account import PositionArrays

_SMALL_REMAINDER = 100.0  # raising this much more than is needed matters to no one


def one_sided(limits: Limits, side: int, sell_only: NDArray[np.bool_]) -> Limits:
    """Return limits that allow only purchases, for a ``side`` of 1, or only sales, for -1.

    The account's own limits hold if such orders can meet them. Otherwise each is widened to the
    present weights, so that the orders make no breach larger.
    """
    holdings = limits.holdings
    if not (count := int((held := holdings > 0).sum())):
        return limits
    k, min_names = max(limits.k, count), min(limits.min_names, count)
    limits = replace(limits, k=k, min_names=min_names, max_buys=None)
    if np.isfinite(min_buys(strict := _with_side(limits, side))):
        return strict
    present = holdings / holdings.sum()
    if rows := limits.rows:
        totals = rows.matrix @ present
        lower, upper = np.minimum(rows.lower, totals), np.maximum(rows.upper, totals)
        rows = replace(rows, lower=lower, upper=upper)
    wider = replace(
        limits,
        lower=np.where(held, np.minimum(limits.lower, present), limits.lower),
        upper=np.maximum(limits.upper, present),
        required=limits.required & held,
        rows=rows,
    )
    return _with_side(wider.without_purchases(sell_only), side)


def without_remainders(shares: Floats, positions: PositionArrays, limits: Limits) -> Floats:
    """Sell also the last share of a holding, if it is cheap and all the others are sold.

    With no purchase to make, the search gains nothing from freeing its place among the K stocks.
    """
    is_small = (shares <= positions.smallest) & (shares * positions.prices < _SMALL_REMAINDER)
    is_small &= shares < positions.shares
    result = np.where(is_small & ~limits.required, positions.reach[0], shares)
    return result if np.count_nonzero(result) >= max(limits.min_names, 1) else shares


def _with_side(limits: Limits, side: int) -> Limits:
    holdings, bounds = limits.holdings, dict[str, Any]()
    if side > 0:
        limits = replace(limits, upper=np.maximum(limits.upper, holdings))
        bounds = {"lower": holdings, "required": holdings > 0}
    else:
        limits, bounds = limits.capped(holdings), {"upper": np.minimum(holdings, 1)}
        limits = replace(limits, required=limits.required & (holdings > 0))
    return limits.within([Part.of("cash_only", "cash_only", len(holdings), **bounds)])
