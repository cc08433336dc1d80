"""The cash sweep: investing idle cash, or repaying an overdraft, in stocks already held."""

import math

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.trading.account import PositionArrays

# Cash moves in pieces: small enough to leave the portfolio's shape alone, large beside the fee.
_PIECE_WEIGHT = 0.005
_PIECE_FEES = 100
_MAX_PIECES = 5
_MIN_FILL = 0.75  # a name is chosen only if it can take this much of what any name can take
# More cash than this share of the account would skew the portfolio if a few names took it all.
_SCALING_WEIGHT = 0.05
# Trading every name must also be worth its fees, so the average order has to be this many of them.
_SCALING_FEES = 20


def scale(positions: PositionArrays, limits: Limits, may_buy: NDArray[np.bool_]) -> Floats:
    """Return the shares, all grown or shrunk in proportion if there is much cash to move.

    Whole shares and the limits leave a little over, which is for ``sweep``.
    """
    shares, settings = positions.shares, positions.settings
    traded = (shares > 0) & (may_buy | (positions.cash < 0))
    fees = settings.fee * np.count_nonzero(traded)
    if not traded.any() or abs(positions.cash) <= max(
        _SCALING_WEIGHT * positions.value, _SCALING_FEES * fees
    ):
        return shares
    budget = positions.cash - fees - abs(positions.cash) * settings.slippage
    wanted = positions.floor(shares * (1 + budget / (shares @ (positions.prices * traded))))
    wanted = wanted.clip(*positions.reach)
    if positions.cash < 0:
        return np.maximum(wanted, np.minimum(limits.required * positions.smallest, shares))
    most = positions.floor(limits.upper * positions.value / positions.prices)
    return np.where(traded, np.maximum(np.minimum(wanted, most), shares), shares)


def sweep(
    problem: Problem, positions: PositionArrays, shares: Floats, may_buy: NDArray[np.bool_]
) -> Floats:
    """Return ``shares`` changed so as to spend spare cash, or to repay an overdraft.

    Each piece goes to the name where it helps tracking most, within the limits.
    """
    shares, settings, risk = shares.copy(), positions.settings, problem.risk
    held = np.flatnonzero(shares)
    if not len(held) or positions.value <= 0:
        return shares
    matrix, prices = risk.block(held), positions.prices[held]
    piece = max(_PIECE_WEIGHT * positions.value, _PIECE_FEES * settings.fee)
    side = math.copysign(1, positions.cash_at(shares))
    for pieces in range(min(math.ceil(abs(positions.cash_at(shares)) / piece), _MAX_PIECES), 0, -1):
        cash = positions.cash_at(shares)
        if side * cash <= 0 or not shares.any():
            break
        budget = cash / pieces - settings.fee * (shares == positions.shares)[held]
        wanted = np.maximum(side * np.floor(budget / (prices * (1 + side * settings.slippage))), 0)
        wanted = np.minimum(
            wanted, positions.max_trade[held] - side * (shares - positions.shares)[held]
        )
        room = _room(problem.limits, shares * positions.prices / positions.value, side)[held]
        amounts = np.minimum(wanted, np.floor(room * positions.value / prices))
        if side > 0:
            amounts *= may_buy[held]
        elif not amounts.any():  # break a limit rather than borrow
            amounts = np.minimum(wanted, shares[held])
        if not amounts.any():
            continue
        weights = shares[held] * prices / float(shares[held] @ prices)
        steps = amounts * prices / positions.value
        gradient = 2 * (matrix @ weights - risk.linear[held])
        marginal_cost = side * gradient + risk.standalone_variances[held] * steps
        if side < 0 and (costs := problem.sale_costs) is not None:
            now = shares[held] * prices / positions.value
            tax = costs.per_stock(held, now - steps) - costs.per_stock(held, now)
            marginal_cost += tax / np.maximum(steps, 1e-12)
        best = np.where(steps >= _MIN_FILL * steps.max(), marginal_cost, np.inf).argmin()
        shares[held[best]] += side * amounts[best]
    return shares


def _room(limits: Limits, weights: Floats, side: float) -> Floats:
    """Return how far each weight may move, up for a ``side`` of 1 and down for -1."""
    room = side * ((limits.upper if side > 0 else limits.lower) - weights)
    if rows := limits.rows:
        totals, rates = (rows.matrix @ weights)[:, None], side * rows.matrix
        left = np.where(rates > 0, rows.upper[:, None], rows.lower[:, None]) - totals
        by_row = np.divide(left, rates, out=np.full(rates.shape, np.inf), where=rates != 0)
        room = np.minimum(room, by_row.min(axis=0))
    return np.maximum(room, 0)
