"""``min_order``: no order is smaller, unless it sells a whole holding."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.trading.account import PositionArrays


def refit_small_orders(
    problem: Problem,
    weights: Floats,
    positions: PositionArrays,
    rounded: Callable[[Problem, Floats], Floats],
) -> Floats:
    """Return the ``rounded`` weights, with the other trades refitted around each small order.

    Such an order is cancelled or, if a limit needs it, enlarged. The smaller half go first, since
    their money may make the rest large enough.
    """
    shares, names = rounded(problem, weights), np.flatnonzero(weights)
    unit_weights, is_settled = positions.prices / positions.value, np.zeros(len(weights), bool)
    while len(small := [name for name in _small_orders(shares, positions) if not is_settled[name]]):
        batch = np.array(small[: (len(small) + 1) // 2])
        # The stocks that need no order stay as they are, or each refit would open new small ones.
        settled = np.flatnonzero((shares == positions.shares) & ~is_settled)
        limits = _at_holdings(problem.limits, settled)
        least = positions.min_trade * unit_weights * np.sign(shares - positions.shares)
        trials = [(each, _cancelled(limits, each, least)) for each in (batch, batch[:1])]
        trials.append((batch[:1], _enlarged(limits, batch[:1], least)))
        for changed, trial in trials:
            if fit := replace(problem, limits=trial).fit(names):
                problem, is_settled[changed] = replace(problem, limits=trial), True
                shares = rounded(problem, fit.full_weights(len(weights)))
                break
        is_settled[batch[0]] = True
    return shares


def without_small_orders(shares: Floats, positions: PositionArrays) -> Floats:
    """Cancel the orders that are still too small, but enlarge a sale whose cash is needed."""
    shares = shares.copy()
    small = _small_orders(shares, positions)
    for name in sorted(small, key=lambda name: shares[name] < positions.shares[name]):
        held = positions.shares[name]
        is_sale, shares[name] = shares[name] < held, held
        if is_sale and positions.cash_at(shares) < 0:
            shares[name] = max(held - positions.min_trade[name], positions.reach[0][name])
    return shares


def _small_orders(shares: Floats, positions: PositionArrays) -> Names:
    """Return the stocks whose order is too small, the smallest first."""
    sizes = np.abs(shares - positions.shares).round(6)
    names = np.flatnonzero((sizes > 0) & (sizes < positions.min_trade) & (shares > 0))
    return names[np.argsort((sizes * positions.prices)[names], kind="stable")]


def _at_holdings(limits: Limits, names: Names) -> Limits:
    lower, upper = limits.lower.copy(), limits.upper.copy()
    lower[names] = upper[names] = limits.holdings[names]
    return replace(limits, lower=lower, upper=upper)


def _cancelled(limits: Limits, names: Names, least: Floats) -> Limits:
    """Cancel these orders, but enlarge those of the stocks whose holding is outside its bounds."""
    held = limits.holdings
    is_within = (limits.lower - TOLERANCE <= held) & (held <= limits.upper + TOLERANCE)
    may_stay = np.where(held > 0, is_within, ~limits.required)[names]
    return _enlarged(_at_holdings(limits, names[may_stay]), names[~may_stay], least)


def _enlarged(limits: Limits, names: Names, least: Floats) -> Limits:
    """Bound these stocks so that each trades at least its signed weight in ``least``."""
    lower, upper, bounds = limits.lower.copy(), limits.upper.copy(), limits.holdings + least
    bought, sold = names[least[names] > 0], names[least[names] < 0]
    lower[bought] = bounds[bought].clip(lower[bought], upper[bought])
    upper[sold] = bounds[sold].clip(lower[sold], upper[sold])
    return replace(limits, lower=lower, upper=upper)
