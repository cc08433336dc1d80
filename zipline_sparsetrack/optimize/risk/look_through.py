"""Look through a fund: count it as the stocks inside it."""

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.target import find_target
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

# A mix of the members explains all but this share of a fund's variance, and far less of a stock's.
_UNEXPLAINED = 0.1
_LEAST_DAYS = 60  # on fewer, a mix of many stocks can imitate anything


def look_through(
    weights: Floats, returns: Floats, members: NDArray[np.bool_], index_weights: Floats
) -> tuple[Floats, float]:
    """Return ``weights`` with funds spread over the members, and the funds' residual variance.

    Taken as one more stock, a fund would make the account seem underweight in all that it holds.
    """
    spread, residual = weights.copy(), 0.0
    for holding in np.flatnonzero((weights > 0) & ~members):
        days = np.isfinite(returns[:, holding])
        if days.sum() < _LEAST_DAYS:
            continue
        own_returns = returns[days, holding]
        mix = find_target(returns[days], own_returns, members, index_weights)
        if mix.unexplained < _UNEXPLAINED * SESSIONS_A_YEAR * own_returns.var():
            spread[holding] = 0.0
            spread += weights[holding] * mix.weights
            residual += weights[holding] ** 2 * mix.unexplained
    return spread, residual
