"""Put drifted cash right with trades in names that are already held."""

import math

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.trading.account import PositionArrays

# Cash moves in pieces: small enough to leave the portfolio's shape alone, large beside the fee.
_PIECE_SHARE = 0.005
_PIECE_FEES = 100
_MOST_PIECES = 5
# More cash than this share of the account would skew the portfolio if a few names took it all.
_MUCH = 0.05
# Trading every name must also be worth its fees, so the average order has to be this many of them.
_SCALING_FEES = 20


def scale(book: PositionArrays, limits: Limits, may_buy: NDArray[np.bool_]) -> Floats:
    """Return the book's shares, grown or shrunk in proportion if there is much cash to move.

    Whole shares and the limits leave a little over, which is for ``sweep``.
    """
    shares, settings = book.shares, book.settings
    traded = (shares > 0) & (may_buy | (book.cash < 0))
    fees = settings.fee * np.count_nonzero(traded)
    if not traded.any() or abs(book.cash) <= max(_MUCH * book.value, _SCALING_FEES * fees):
        return shares
    budget = book.cash - fees - abs(book.cash) * settings.slippage
    wanted = np.floor(shares * (1 + budget / (shares @ (book.prices * traded))))
    if book.cash < 0:
        return np.maximum(wanted, np.minimum(limits.required, shares))
    most = np.floor(limits.upper * book.value / book.prices)
    return np.where(traded, np.maximum(np.minimum(wanted, most), shares), shares)


def sweep(
    problem: Problem, book: PositionArrays, shares: Floats, may_buy: NDArray[np.bool_]
) -> Floats:
    """Return ``shares`` changed so as to spend the book's spare cash, or to repay its overdraft.

    Each piece goes to the name where it does tracking the most good, within the limits.
    """
    shares, settings, risk = shares.copy(), book.settings, problem.risk
    held = np.flatnonzero(shares)
    if not len(held) or book.value <= 0:
        return shares
    matrix, prices = risk.block(held), book.prices[held]
    piece = max(_PIECE_SHARE * book.value, _PIECE_FEES * settings.fee)
    side = math.copysign(1, book.cash_at(shares))
    for pieces in range(min(math.ceil(abs(book.cash_at(shares)) / piece), _MOST_PIECES), 0, -1):
        cash = book.cash_at(shares)
        if side * cash <= 0 or not shares.any():
            break
        budget = cash / pieces - settings.fee * (shares == book.shares)[held]
        wanted = np.maximum(side * np.floor(budget / (prices * (1 + side * settings.slippage))), 0)
        room = _room(problem.limits, shares * book.prices / book.value, side)[held]
        amounts = np.minimum(wanted, np.floor(room * book.value / prices))
        if side > 0:
            amounts *= may_buy[held]
        elif not amounts.any():  # not borrowing comes before any limit
            amounts = np.minimum(wanted, shares[held])
        if not amounts.any():
            continue
        weights = shares[held] * prices / float(shares[held] @ prices)
        steps = amounts * prices / book.value
        harm = (
            2 * side * (matrix @ weights - risk.linear[held])
            + risk.standalone_variances[held] * steps
        )
        if side < 0 and (costs := problem.sale_costs) is not None:
            now = shares[held] * prices / book.value
            harm += (costs.per_stock(held, now - steps) - costs.per_stock(held, now)) / np.maximum(
                steps, 1e-12
            )
        best = np.where(steps >= 0.75 * steps.max(), harm, np.inf).argmin()
        shares[held[best]] += side * amounts[best]
    return shares


def _room(limits: Limits, weights: Floats, side: float) -> Floats:
    """Return how far each weight may move, up for a ``side`` of 1 and down for -1."""
    room = side * ((limits.upper if side > 0 else limits.lower) - weights)
    if sectors := limits.sectors:
        totals = sectors.totals(weights)
        in_sector = side * ((sectors.upper if side > 0 else sectors.lower) - totals)
        room = np.minimum(room, in_sector[sectors.of_stock])
    return np.maximum(room, 0)
