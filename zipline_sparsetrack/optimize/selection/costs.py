"""Trading costs in the objective's units, and cancelling the trades not worth their cost."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import batch_size
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.optimize.solvers.qp import Solution
from zipline_sparsetrack.optimize.solvers.variable_costs import VariableCosts
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings

# Small predicted gains are mostly estimation error, so even a free trade must earn something. It
# must cut the tracking error by the first fraction, plus the second times the weight traded.
_ESTIMATION_ERROR_PER_ORDER = 0.0002
_ESTIMATION_ERROR_PER_WEIGHT = 0.15
# Basis points of yearly tracking error that a basis point of cost must buy.
_ERROR_PER_COST = 0.5
# Near-perfect tracking would otherwise make every trade look free.
_SMALLEST_ERROR = 0.002
# A trade is seldom undone within a month, so a weekly schedule prices it as a monthly one does.
_MAX_PERIODS = PERIODS_A_YEAR["monthly"]
# A rate up to this, if every stock has it, is too small beside the estimation error to move a
# weight. So only the trade filter weighs it, which is quicker than putting it in every QP.
_SMALL_RATE = 0.0005

_Mask = NDArray[np.bool_]


def variance_per_cost(variance: float) -> float:
    """Return the tracking variance that is worth a one-off cost of 100% of the account.

    ``variance`` is the account's typical tracking variance.
    """
    return _ERROR_PER_COST * 2 * max(float(np.sqrt(variance)), _SMALLEST_ERROR)


@dataclass(frozen=True)
class Costs:
    """The cost of trading, as the part of the objective that it is worth.

    The search and the trade filter weigh the first two parts, and each QP has the third.
    """

    per_order: float
    per_weight: float
    variable: VariableCosts | None = None
    is_exact: bool = False  # whether it is the true cost, with no allowance for estimation error

    @classmethod
    def in_return(cls, costs: StockCosts, capital: float, settings: Settings) -> "Costs":
        """Price trades against an expected return, which has the same unit."""
        worth = settings.cost_aversion
        per_order = worth * costs.stated.least_commission / capital
        return cls(per_order, 0.0, _variable(costs, capital, worth, 0.0), is_exact=True)

    @classmethod
    def in_variance(
        cls,
        costs: StockCosts,
        capital: float,
        settings: Settings,
        variance: float,
        scale: float,
        is_first_purchase: bool,
    ) -> "Costs":
        """Price trades for an account that tracks with about this ``variance``, times ``scale``."""
        error = max(np.sqrt(variance), _SMALLEST_ERROR)
        # With frequent rebalances a gain has less time to pay off, so a trade must earn more.
        periods = min(PERIODS_A_YEAR[settings.schedule], _MAX_PERIODS)
        frequency = np.sqrt(periods / PERIODS_A_YEAR["quarterly"])
        rate = settings.cost_aversion * frequency * 2 * error  # d(variance) = 2 error d(error)
        fee, common = costs.stated.least_commission, costs.base_rates.min()
        if not is_first_purchase:  # Every first purchase pays the common rate on the same amount.
            common = min(common, _SMALL_RATE)
        return cls(
            scale * rate * (_ERROR_PER_COST * fee / capital + _ESTIMATION_ERROR_PER_ORDER * error),
            scale * rate * (_ERROR_PER_COST * common + _ESTIMATION_ERROR_PER_WEIGHT * error),
            _variable(costs, capital, scale * rate * _ERROR_PER_COST, common),
        )

    def total(self, weights: Floats, holdings: Floats) -> float:
        """Return the cost of trading from ``holdings`` to ``weights``, apart from ``variable``."""
        trades = np.abs(weights - holdings)
        return float(self.per_order * (trades > TOLERANCE).sum() + self.per_weight * trades.sum())

    def with_fixed_costs(self, problem: Problem) -> Problem:
        """Return the problem with a fixed cost for each new name and a credit for each kept one."""
        holdings = problem.limits.holdings
        # A first purchase trades the whole account whichever names it takes.
        entering = self.per_order + self.per_weight / problem.limits.k * holdings.any()
        staying = -self.per_order - self.per_weight * holdings
        return replace(problem, fixed_costs=np.where(holdings > 0, staying, entering))


def _variable(
    costs: StockCosts, capital: float, worth: float, common: float
) -> VariableCosts | None:
    """Return the costs beyond a ``common`` rate, or None if even the largest trade has none."""
    variable = VariableCosts(costs, capital, worth, common)
    largest = variable.each(np.ones(len(costs.prices)))
    return variable if largest.max() > TOLERANCE * worth else None


def filter_trades(problem: Problem, names: Names, costs: Costs) -> Fit | None:
    """Fit ``names``, then cancel the least useful trades and refit the rest while that pays.

    The fit's value includes the cost of the trades that remain.
    """
    limits, trades = problem.limits, _Trades(problem.limits, names, costs)
    extras = problem.loss, problem.cap, problem.variable_costs, limits.max_buys
    if all(extra is None for extra in extras):
        return _cancel_by_risk(problem, trades)
    # Here the risk alone would misjudge most trades, and each mistake would cost a QP.
    nothing = np.zeros(len(names), bool)
    best = _cancel_by_duals(problem, trades, nothing)
    if best and costs.is_exact and trades.cancellable.all():
        # Trades are cancelled a few at a time, which can miss that no trading at all is best.
        untraded = trades.fit(problem, ~nothing)
        best = untraded if untraded and untraded.value <= best.value else best
    if best is None or not 0 < best.solution.turnover_dual < costs.per_weight:
        return best
    # The last of the turnover gains less than it costs. No single cancellation saves that cost,
    # since other trades grow to use the limit up. So try the trades that pay without the limit.
    unlimited = replace(problem, limits=replace(limits, max_buys=None))
    other = _cancel_by_duals(unlimited, trades, nothing)
    other = other and _cancel_by_duals(problem, trades, trades.untraded(other))
    return other if other and other.value < best.value else best


class _Trades:
    """The trades to weights of ``names``. Cancelling one pins its name at the present holding."""

    def __init__(self, limits: Limits, names: Names, costs: Costs) -> None:
        self.names, self.costs, self.holdings = names, costs, limits.holdings[names]
        self.lower, self.upper = limits.lower[names], limits.upper[names]
        # A trade can be cancelled only if the present holding is within the limits.
        allowed = (self.lower <= self.holdings) & (self.holdings <= self.upper)
        self.cancellable = np.where(self.holdings > 0, allowed, ~limits.required[names])

    def fit(self, problem: Problem, pinned: _Mask) -> Fit | None:
        """Return the best weights with the ``pinned`` trades cancelled, valued with their costs."""
        low, high = (np.where(pinned, self.holdings, bound) for bound in (self.lower, self.upper))
        if not (fit := problem.fit(self.names, (low, high))):
            return None
        cost = self.costs.total(fit.full_weights(len(problem)), problem.limits.holdings)
        return replace(fit, value=fit.value + cost)

    def untraded(self, fit: Fit) -> _Mask:
        """Tell which names the fit leaves at their holdings, and may be pinned there."""
        return self.cancellable & (abs(fit.solution.weights - self.holdings) <= TOLERANCE)


def _cancel_by_risk(problem: Problem, trades: _Trades) -> Fit | None:
    """Cancel trades as ranked by the risk alone, which needs few QPs if there are only bounds."""
    costs, lower, upper = trades.costs, trades.lower, trades.upper
    pinned, cancellable = np.zeros(len(lower), bool), trades.cancellable.copy()
    if not (best := trades.fit(problem, pinned)):
        return None
    weights, bounds_only = best.solution.weights, problem.has_only_bounds
    # The estimates ignore tax and joint limits. With those, a batch could hide a needed trade.
    size = batch_size(len(pinned)) if bounds_only else 1
    inverse = bordered_inverse(problem.risk.block(trades.names), problem.risk.unit)[:-1, :-1]
    while (free := int((~pinned).sum())) > 1:
        problem = problem.near(best) if best else problem
        changes, most = weights - trades.holdings, min(size, free - 1)
        batch, shift, rows = _least_useful(changes, 0.0, inverse, cancellable, costs, most)
        if not len(batch):
            break
        moved = weights + shift
        low, high = np.minimum(weights, moved), np.maximum(weights, moved)
        untouched = ((lower + TOLERANCE < low) & (high < upper - TOLERANCE))[~pinned].all()
        # Tax keeps many stocks exactly at their holding, and then there is nothing to cancel.
        no_trade = problem.sale_costs is not None and (abs(changes[batch]) <= TOLERANCE).all()
        if no_trade or (bounds_only and untouched):
            # No limit is touched, so the rank-one updates are the refit.
            weights, best = moved, None
        else:
            best = best or trades.fit(problem, pinned)
            trial = trades.fit(problem, _with(pinned, batch))
            if not (best and trial and trial.value <= best.value + TOLERANCE * costs.per_order):
                cancellable[batch], size = len(batch) > 1, max(len(batch) // 2, 1)
                continue
            weights, best = trial.solution.weights, trial
        pinned[batch], cancellable[batch] = True, False
        inverse = inverse - rows.T @ rows
    return best or trades.fit(problem, pinned)


def _cancel_by_duals(problem: Problem, trades: _Trades, pinned: _Mask) -> Fit | None:
    """Cancel trades as ranked by the whole objective, in batches that a QP confirms."""
    if not (best := trades.fit(problem, pinned)):
        return None
    hessian = (problem.risk_share + best.cap_dual) * problem.risk.block(trades.names)
    if problem.loss is not None:
        loss = problem.loss.take(trades.names)
        hessian += loss.hessian(best.solution.weights @ loss.active)
    impact = np.zeros(len(pinned))
    if variable := problem.variable_costs:
        sizes = variable.first_sizes(best.solution.weights - trades.holdings, len(pinned))
        hessian += np.diag(impact := variable.take(trades.names).curvatures(sizes))
    cancellable, size = trades.cancellable.copy(), len(pinned)
    # A name that is not traded is pinned at once. Otherwise the turnover that a cancellation frees
    # would open a trade in it, and no order would be saved.
    while len(free := np.flatnonzero(~(pinned := pinned | trades.untraded(best)))) > 1:
        problem, solution, costs = problem.near(best), best.solution, trades.costs
        if solution.turnover_dual > 0:
            costs = replace(costs, per_weight=0.0)  # the other trades grow by what is cancelled
        positions, _, _ = _least_useful(
            (solution.weights - trades.holdings)[free],
            _marginal_worth(problem, trades, solution, impact)[free],
            bordered_inverse(hessian[np.ix_(free, free)], problem.risk.unit)[:-1, :-1],
            cancellable[free],
            costs,
            min(size, batch_size(len(free))),
        )
        if not len(batch := free[positions]):
            break
        trial = trades.fit(problem, _with(pinned, batch))
        if trial and trial.value < best.value:
            best, pinned, size = trial, _with(pinned, batch), 2 * len(batch)
        else:
            cancellable[batch], size = len(batch) > 1, max(len(batch) // 2, 1)
    return best


def _marginal_worth(
    problem: Problem, trades: _Trades, solution: Solution, impact: Floats
) -> Floats:
    """Return what cancelling each trade would add to the objective, apart from the curvature.

    That is zero for a trade that no bound holds back and that sells from at most one tax lot.
    ``impact`` is the curvature that stands for each stock's impact.
    """
    changes = solution.weights - trades.holdings
    worth = 2 * (solution.bound_duals * changes - solution.turnover_dual * changes.clip(min=0))
    worth += problem.costs_of(trades.names, trades.holdings) + impact * changes**2
    return worth - problem.costs_of(trades.names, solution.weights)


def _with(pinned: _Mask, batch: Names) -> _Mask:
    more = pinned.copy()
    more[batch] = True
    return more


def _least_useful(
    changes: Floats,
    worth: Floats | float,
    inverse: Floats,
    cancellable: _Mask,
    costs: Costs,
    most: int,
) -> tuple[Names, Floats, Floats]:
    """Cancel up to ``most`` trades that do not pay, the worst first, refitting without limits.

    ``worth`` is what each trade gains besides the variance that its curvature accounts for.
    Return their positions, the weights' change, and ``R`` such that the inverse loses ``R'R``.
    """
    batch, shift, rows = list[int](), np.zeros(len(changes)), np.zeros((most, len(changes)))
    diagonal, cancellable = inverse.diagonal(), cancellable.copy()
    for step in range(most):
        remaining, curvature = changes + shift, 1 / np.maximum(diagonal, TOLERANCE)
        # What each trade is worth: the objective that cancelling it would add, less its cost.
        net = worth + curvature * remaining**2 - costs.per_order - costs.per_weight * abs(remaining)
        name = int(np.where(cancellable, net, np.inf).argmin())
        if net[name] >= 0 or not cancellable[name]:
            break
        row = inverse[name] - rows[:step, name] @ rows[:step]
        shift -= row * curvature[name] * remaining[name]
        rows[step] = row * np.sqrt(curvature[name])
        diagonal, cancellable[name] = diagonal - rows[step] ** 2, False
        batch.append(name)
    return np.array(batch, np.intp), shift, rows[: len(batch)]
