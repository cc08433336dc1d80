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

    Such an order is enlarged if its holding is outside its bounds. Of the others, the smaller half
    are cancelled first, since their money may make the rest large enough.
    """
    shares, names = rounded(problem, weights), np.flatnonzero(weights)
    unit_weights, is_settled = positions.prices / positions.value, np.zeros(len(weights), bool)
    limits, held = problem.limits, problem.limits.holdings
    is_within = (limits.lower - TOLERANCE <= held) & (held <= limits.upper + TOLERANCE)
    is_needed = np.where(held > 0, ~is_within, limits.required)
    while len(small := (found := _small_orders(shares, positions))[~is_settled[found]]):
        least = positions.min_trade * unit_weights * np.sign(shares - positions.shares)
        if len(batch := small[is_needed[small]][:1]):
            trials = [(batch, _enlarged(problem.limits, batch, least))]
        else:
            # What needs no order stays as it is, or each refit would open new small orders.
            batch, untraded = small[: (len(small) + 1) // 2], shares == positions.shares
            limits = _at_holdings(problem.limits, np.flatnonzero(untraded))
            trials = [(each, _at_holdings(limits, each)) for each in (batch, batch[:1])]
            trials.append((batch[:1], _enlarged(problem.limits, batch[:1], least)))
        is_settled[batch[0]] = True
        for changed, trial in trials:
            if fit := replace(problem, limits=trial).fit(names):
                problem, is_settled[changed] = replace(problem, limits=trial), True
                shares = rounded(problem, fit.full_weights(len(weights)))
                break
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


def _enlarged(limits: Limits, names: Names, least: Floats) -> Limits:
    """Bound these stocks so that each trades at least its signed weight in ``least``."""
    lower, upper, bounds = limits.lower.copy(), limits.upper.copy(), limits.holdings + least
    bought, sold = names[least[names] > 0], names[least[names] < 0]
    lower[bought] = bounds[bought].clip(lower[bought], upper[bought])
    upper[sold] = bounds[sold].clip(lower[sold], upper[sold])
    return replace(limits, lower=lower, upper=upper)
