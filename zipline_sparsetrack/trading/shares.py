"""Whole shares that the cash can pay for: from target weights, or from a sweep of idle cash."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES, batch_size
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.trading.account import PositionArrays

_WHOLE = 1e-6  # this close to a whole number of shares is that number


# Cash moves in pieces: small enough to leave the portfolio's shape alone, large beside the fee.
_PIECE_WEIGHT = 0.005
_PIECE_FEES = 100
_MAX_PIECES = 5
_MIN_FILL = 0.75  # a name is chosen only if it can take this much of what any name can take
# More cash than this share of the account would skew the portfolio if a few names took it all.
_SCALING_WEIGHT = 0.05
# Trading every name must also be worth its fees, so the average order has to be this many of them.
_SCALING_FEES = 20
_MAX_RATE = 0.5  # a sale that lost all its value would never raise the cash, and divide by zero


def whole_shares(
    problem: Problem, weights: Floats, positions: PositionArrays, *, refit: bool
) -> Floats:
    """Return shares near ``weights``. A name within half a share of its weight is not traded.

    With ``refit`` the most expensive stock is rounded first and the others are refitted around it,
    and so on down. Cheap stocks then make up for the rounding of expensive ones,
    and the limits hold throughout. While many names are left, they are rounded in batches.
    """
    exact, traded, invested = _fractional_shares(problem, weights, positions)
    untouched_value = np.delete(exact * positions.prices, traded).sum()
    if refit and invested > untouched_value:
        exact, traded = _refit_whole(problem, exact, traded, positions, invested)
    shares = np.maximum(
        positions.floor(exact + _WHOLE), problem.limits.required * positions.smallest
    )
    shares = shares.clip(*positions.reach)
    _cover_deficit(shares, traded, problem, positions)
    _round_up(shares, exact, traded, positions)
    return shares


def _fractional_shares(
    problem: Problem, weights: Floats, positions: PositionArrays
) -> tuple[Floats, Names, float]:
    """Return the exact shares, the names to be traded and kept, and the value left after costs.

    The most expensive names come first. They share whatever the untouched holdings leave.
    """
    changes = weights - problem.limits.holdings
    half_a_share = positions.prices / positions.value / 2
    changes[(np.abs(changes) < half_a_share) & (weights > 0)] = 0
    traded = np.flatnonzero((changes != 0) & (weights > 0))
    traded = traded[np.argsort(-positions.prices[traded], kind="stable")]
    invested = positions.value - positions.costs.total(changes * positions.value)
    exact = np.where(changes == 0, positions.shares, 0.0)
    spare = max(invested - float(exact @ positions.prices), 0.0)
    exact[traded] = spare * weights[traded] / weights[traded].sum() / positions.prices[traded]
    return exact, traded, invested


def _refit_whole(
    problem: Problem, exact: Floats, traded: Names, positions: PositionArrays, invested: float
) -> tuple[Floats, Names]:
    """Return shares rounded within the limits, and the names that this trades."""
    rounded = _round_in_turn(problem, exact, traded, positions, invested)
    if rounded is not None:
        return rounded, traded
    # Every traded name is at a limit, so one more holding has to be trimmed to pay the costs.
    for untouched in np.setdiff1d(np.flatnonzero(exact), traded):
        wider = np.append(traded, untouched)
        rounded = _round_in_turn(problem, exact, wider, positions, invested - positions.fee)
        if rounded is not None:
            return rounded, wider
    return exact, traded


def _round_up(shares: Floats, exact: Floats, traded: Names, positions: PositionArrays) -> None:
    """Add a share to each name that was rounded down, the furthest first, if the cash allows."""
    above = np.minimum(positions.ceil(shares + _WHOLE), positions.reach[1])
    for name in traded[np.argsort((shares - exact)[traded], kind="stable")]:
        if exact[name] - (below := shares[name]) > _WHOLE:
            shares[name] = above[name]
            if positions.cash_at(shares) < 0:
                shares[name] = below


def _round_in_turn(
    problem: Problem, exact: Floats, traded: Names, positions: PositionArrays, invested: float
) -> Floats | None:
    """Return shares that are whole wherever the limits let them be, or None if none meet them."""
    unit_weights, growth = positions.prices / invested, positions.value / invested
    limits, sale_costs = _after_costs(problem.limits, growth), problem.sale_costs
    if sale_costs is not None:
        sale_costs = replace(sale_costs.scaled(growth), start=exact * unit_weights)
    problem, names = replace(problem, limits=limits, sale_costs=sale_costs), np.flatnonzero(exact)
    lower, upper = exact * unit_weights, exact * unit_weights
    upper[traded] = limits.upper[traded]
    lower[traded] = (positions.smallest * unit_weights).clip(limits.lower, limits.upper)[traded]
    if not (fit := problem.fit(names, (lower[names], upper[names]))):
        return None
    exact, done, size = fit.full_weights(len(exact)) / unit_weights, 0, len(traded)
    while done < len(traded):
        # The last names must make up for all the others, so they go one by one.
        size = min(size, batch_size(left)) if (left := len(traded) - done) >= MANY_NAMES else 1
        batch, problem = traded[done : done + size], problem.starting_from(fit)
        low, high = lower[batch], upper[batch]
        choices = _neighbours(exact, positions)[:, batch] * unit_weights[batch]
        allowed = (low - TOLERANCE <= choices) & (choices <= high + TOLERANCE)
        choices, roundable = np.where(allowed, choices, choices[::-1]), allowed.any(axis=0)
        # A single name tries rounding both ways, and a batch only each name's preferred way.
        for weights in choices[: allowed.sum() if size == 1 else 1]:
            lower[batch[roundable]] = upper[batch[roundable]] = weights[roundable]
            if trial := problem.fit(names, (lower[names], upper[names])):
                fit, exact = trial, trial.full_weights(len(exact)) / unit_weights
                done += size
                break
        else:  # a batch is halved, and a single name stays fractional for now
            lower[batch], upper[batch] = low, high
            done, size = (done + 1, 1) if size == 1 else (done, size // 2)
    return exact


def _after_costs(limits: Limits, growth: float) -> Limits:
    """Restate limits for weights of what is left after costs, which are larger by ``growth``.

    Floors are raised and caps are not, so both hold whether or not the slippage comes about. The
    turnover limit gets back the room that the plan set aside for paying the costs.
    """
    if rows := limits.rows:
        raised = np.minimum(rows.lower * growth, rows.upper)
        rows = replace(rows, lower=np.where(rows.is_group, raised, rows.lower))
    return replace(
        limits,
        lower=np.minimum(limits.lower * growth, limits.upper),
        holdings=limits.holdings * growth,
        rows=rows,
        max_buys=None if limits.max_buys is None else limits.max_buys + growth - 1,
    )


def _neighbours(exact: Floats, positions: PositionArrays) -> Floats:
    """Return the positions either side, the one that needs no order first, else the nearer."""
    below, above, held = positions.floor(exact), positions.ceil(exact), positions.shares
    above_first = (above == held) | ((below != held) & (above - exact < exact - below))
    return np.where(above_first, [above, below], [below, above])


def _cover_deficit(
    shares: Floats, traded: Names, problem: Problem, positions: PositionArrays
) -> None:
    """Remove shares until the cash suffices, starting with the names that are traded anyway."""
    limits = problem.limits
    at_limit = positions.floor(limits.lower * positions.value / positions.prices + _WHOLE)
    at_limit, fewest = (
        np.maximum(at_limit, limits.required * positions.smallest),
        positions.reach[0],
    )
    order = np.append(traded[::-1], np.argsort(-shares * positions.prices, kind="stable"))
    # First stay within the limits. If that is not enough, break them rather than borrow.
    for floor in (np.maximum(at_limit, fewest), fewest):
        for name in order:
            while (cash := positions.cash_at(shares)) < 0 and shares[name] > floor[name]:
                shares[name] = max(
                    shares[name] - math.ceil(-cash / positions.prices[name]), floor[name]
                )
            if cash >= 0:
                return


def scale(positions: PositionArrays, limits: Limits, may_buy: NDArray[np.bool_]) -> Floats:
    """Return the shares, all grown or shrunk in proportion if there is much cash to move.

    Whole shares and the limits leave a little over, which is for ``sweep``.
    """
    shares = positions.shares
    traded = (shares > 0) & (may_buy | (positions.cash < 0))
    fees = positions.fee * np.count_nonzero(traded)
    if not traded.any() or abs(positions.cash) <= max(
        _SCALING_WEIGHT * positions.value, _SCALING_FEES * fees
    ):
        return shares
    values = shares * positions.prices * traded
    budget = positions.cash - positions.costs.total(positions.cash * values / values.sum())
    wanted = positions.floor(shares * (1 + budget / values.sum()))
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
    shares, risk = shares.copy(), problem.risk
    held = np.flatnonzero(shares)
    if not len(held) or positions.value <= 0:
        return shares
    matrix, prices, costs = risk.block(held), positions.prices[held], positions.costs.take(held)
    # Each of several pieces is over half this size, which must still be more than ``min_order``.
    least = 2 * float((positions.min_trade[held] * prices).max())
    piece = max(_PIECE_WEIGHT * positions.value, _PIECE_FEES * positions.fee, least)
    side = math.copysign(1, positions.cash_at(shares))
    for pieces in range(min(math.ceil(abs(positions.cash_at(shares)) / piece), _MAX_PIECES), 0, -1):
        cash = positions.cash_at(shares)
        if side * cash <= 0 or not shares.any():
            break
        ordered = (shares - positions.shares)[held] * prices
        budget = cash / pieces - positions.fee * (ordered == 0)
        rates = _marginal_rates(costs, ordered, budget)
        wanted = np.maximum(side * np.floor(budget / (prices * (1 + side * rates))), 0)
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
        if side < 0 and (taxes := problem.sale_costs) is not None:
            now = shares[held] * prices / positions.value
            tax = taxes.per_stock(held, now - steps) - taxes.per_stock(held, now)
            marginal_cost += tax / np.maximum(steps, 1e-12)
        if problem.variable_costs is not None:
            marginal_cost += problem.variable_costs.worth * rates
        best = np.where(steps >= _MIN_FILL * steps.max(), marginal_cost, np.inf).argmin()
        shares[held[best]] += side * amounts[best]
    return shares


def _marginal_rates(costs: StockCosts, ordered: Floats, budget: Floats) -> Floats:
    """Return the variable cost of each unit of value that ``budget`` adds to the orders."""
    # A sale is larger than the cash that it raises, so its rate is taken at twice that size.
    more = np.maximum(abs(budget) * np.where(budget < 0, 2, 1), TOLERANCE)
    rates = (costs.variable(abs(ordered) + more) - costs.variable(ordered)) / more
    return np.minimum(rates, _MAX_RATE)


def _room(limits: Limits, weights: Floats, side: float) -> Floats:
    """Return how far each weight may move, up for a ``side`` of 1 and down for -1."""
    room = side * ((limits.upper if side > 0 else limits.lower) - weights)
    if rows := limits.rows:
        totals, rates = (rows.matrix @ weights)[:, None], side * rows.matrix
        left = np.where(rates > 0, rows.upper[:, None], rows.lower[:, None]) - totals
        by_row = np.divide(left, rates, out=np.full(rates.shape, np.inf), where=rates != 0)
        room = np.minimum(room, by_row.min(axis=0))
    return np.maximum(room, 0)
