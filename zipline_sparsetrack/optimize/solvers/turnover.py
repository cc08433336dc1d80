"""A QP with a cap on purchases, ``sum(max(x - holdings, 0))``, which has a kink at each holding.

The plain way counts each purchase in a helper variable. That doubles the problem, and with hundreds
of names daqp then goes round in circles. So a large problem keeps each name on one side of its
holding, where the cap is an ordinary row, and lets names change sides for as long as that helps.
"""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.solvers.active_set import (
    NO_FLOOR,
    QP,
    Optimum,
    by_daqp,
    minimise,
)

# The solver needs curvature in the helper variables.
_HELPER_RIDGE = 1e-7


def minimise_capped(qp: QP, holdings: Floats, cap: float, near: Floats | None) -> Optimum | None:
    """Do as ``minimise``. The price of the cap comes after all the others."""
    size = len(holdings)
    if size < MANY_NAMES:
        return _with_helpers(qp, holdings, cap)
    kinks = holdings.clip(qp.floors[:size], qp.ceilings[:size])
    if np.maximum(kinks - holdings, 0).sum() + max(1 - kinks.sum(), 0) > cap + TOLERANCE:
        return None
    if near is not None and (found := _by_sides(qp, holdings, cap, near > holdings, near)):
        return found
    if (uncapped := minimise(qp)) is None:
        return None
    # Its sides can meet the cap whenever any can, unless a sector's limit stands in the way.
    found = _by_sides(qp, holdings, cap, uncapped.x > holdings, near)
    return found or _with_helpers(qp, holdings, cap)


def _by_sides(
    qp: QP, holdings: Floats, cap: float, buying: np.ndarray, near: Floats | None
) -> Optimum | None:
    """Return the minimum, or None if these first sides cannot meet the limits."""
    hessian, cost, rows, floors, ceilings = qp
    size, best, tried = len(cost), None, set[bytes]()
    lower, upper = floors[:size], ceilings[:size]
    kinks = holdings.clip(lower, upper)
    while (buying := (buying & (holdings < upper)) | (holdings <= lower)).tobytes() not in tried:
        tried.add(buying.tobytes())
        low = np.r_[np.where(buying, kinks, lower), floors[size:], NO_FLOOR]
        high = np.r_[np.where(buying, upper, kinks), ceilings[size:], cap + holdings @ buying]
        found = minimise(QP(hessian, cost, np.vstack([rows, buying]), low, high), near)
        if found is None:
            break
        near, price = found.x, found.prices[-1]
        # What more of a name is worth. At its holding, the kink takes up from nothing to the price.
        pull, at_kink = found.prices[:size] + price * buying, abs(near - holdings) <= TOLERANCE
        of_bounds = pull - np.where(at_kink, pull.clip(0, price), price * buying)
        best = Optimum(near, np.r_[of_bounds, found.prices[size:]])
        buying = np.where(at_kink & (abs(of_bounds) > TOLERANCE), of_bounds > 0, buying)
    return best


def _with_helpers(qp: QP, holdings: Floats, cap: float) -> Optimum | None:
    """Add ``u >= x - holding`` for each held name, and cap ``sum(u)`` plus the new names' ``x``."""
    hessian, cost, rows, floors, ceilings = qp
    size, shared, held = len(holdings), len(rows), np.flatnonzero(holdings)
    helpers, zeros = np.arange(len(held)), np.zeros(len(held))
    wider = np.zeros((shared + len(held) + 1, size + len(held)))
    wider[:shared, :size] = rows
    wider[shared + helpers, held] = 1
    wider[shared + helpers, size + helpers] = -1
    wider[-1] = 1
    wider[-1, held] = 0
    curved = np.eye(size + len(held)) * _HELPER_RIDGE
    curved[:size, :size] = hessian
    low = np.concatenate([floors[:size], zeros, floors[size:], zeros + NO_FLOOR, [NO_FLOOR]])
    high = np.concatenate([ceilings[:size], zeros + 1, ceilings[size:], holdings[held], [cap]])
    # Helpers change the objective so little that daqp would soon take its steps for a circle.
    found = by_daqp(QP(curved, np.append(cost, zeros), wider, low, high), cycle_tol=len(low))
    if found is None:
        return None
    of_rows = found.prices[size + len(held) :]
    return Optimum(found.x[:size], np.r_[found.prices[:size], of_rows[:shared], of_rows[-1]])
