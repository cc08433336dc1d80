"""``cash_only``: the limits under which a withdrawal only sells, and a deposit only buys."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import Limits, Part
from zipline_sparsetrack.trading.account import PositionArrays


def one_sided(limits: Limits, side: int, sell_only: NDArray[np.bool_]) -> Limits:
    """Return limits that allow only purchases, for a ``side`` of 1, or only sales, for -1.

    The account's own limits hold if such orders can meet them. Otherwise each is widened to the
    present weights, so that the orders make no breach larger.
    """
    holdings = limits.holdings
    held = holdings > 0
    limits = replace(limits, k=max(limits.k, int(held.sum())), max_buys=None)
    strict = _with_side(limits, side)
    if not held.any() or np.isfinite(min_buys(strict)):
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
        min_names=min(limits.min_names, int(held.sum())),
    )
    return _with_side(wider.without_purchases(sell_only), side)


def without_remainders(
    shares: Floats, positions: PositionArrays, limits: Limits, least: float
) -> Floats:
    """Sell all of a holding of which a sale would leave a small part, worth less than ``least``.

    With no purchase to make, nothing else gains from freeing its place among the K stocks.
    """
    is_small = (shares * positions.prices < least) & (2 * shares < positions.shares)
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
