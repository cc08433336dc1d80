"""Trading costs in units of tracking variance, and the filter that cancels unprofitable trades."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import batch_size
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings

# Small predicted gains are mostly estimation error, so even a free trade must earn something. It
# must cut the tracking error by the first fraction, plus the second times the weight traded.
_ESTIMATION_ERROR_PER_ORDER = 0.0002
_ESTIMATION_ERROR_PER_WEIGHT = 0.15
# Basis points of yearly tracking error that a basis point of cost must buy.
_ERROR_PER_COST = 0.5
# Near-perfect tracking would otherwise make every trade look free.
_SMALLEST_ERROR = 0.002
_NO_NAMES = np.zeros(0, np.intp)


def variance_per_cost(variance: float) -> float:
    """Return the tracking variance that is worth a one-off cost of 100% of the account.

    ``variance`` is the account's typical tracking variance.
    """
    return _ERROR_PER_COST * 2 * max(float(np.sqrt(variance)), _SMALLEST_ERROR)


@dataclass(frozen=True)
class Costs:
    """The cost of trading, as the yearly tracking variance that it is worth."""

    per_order: float
    per_weight: float

    @classmethod
    def for_account(cls, settings: Settings, capital: float, variance: float) -> "Costs":
        """Price trades for an account of ``capital`` that tracks with about this ``variance``."""
        error = max(np.sqrt(variance), _SMALLEST_ERROR)
        # With frequent rebalances a gain has less time to pay off, so a trade must earn more.
        frequency = np.sqrt(PERIODS_A_YEAR[settings.schedule] / PERIODS_A_YEAR["quarterly"])
        rate = settings.cost_aversion * frequency * 2 * error  # d(variance) = 2 error d(error)
        return cls(
            rate * (_ERROR_PER_COST * settings.fee / capital + _ESTIMATION_ERROR_PER_ORDER * error),
            rate * (_ERROR_PER_COST * settings.slippage + _ESTIMATION_ERROR_PER_WEIGHT * error),
        )

    def total(self, weights: Floats, holdings: Floats) -> float:
        """Return the cost of trading from ``holdings`` to ``weights``."""
        trades = np.abs(weights - holdings)
        return float(self.per_order * (trades > TOLERANCE).sum() + self.per_weight * trades.sum())

    def with_fixed_costs(self, problem: Problem) -> Problem:
        """Return the problem with a fixed cost for each new name and a credit for each kept one."""
        holdings = problem.limits.holdings
        # A first purchase trades the whole account whichever names it takes.
        entering = self.per_order + self.per_weight / problem.limits.k * holdings.any()
        staying = -self.per_order - self.per_weight * holdings
        return replace(problem, fixed_costs=np.where(holdings > 0, staying, entering))


def filter_trades(problem: Problem, names: Names, costs: Costs) -> Fit | None:
    """Fit ``names``, then cancel the least useful trade and refit the rest while that pays.

    The fit's value includes the cost of the trades that remain.
    """
    limits, stocks = problem.limits, len(problem)
    holdings = limits.holdings[names]
    lower, upper = limits.lower[names], limits.upper[names]
    bounds_only = problem.has_only_bounds

    def fit_with_costs(pinned: Names = _NO_NAMES) -> Fit | None:
        low, high = lower.copy(), upper.copy()
        low[pinned] = high[pinned] = holdings[pinned]
        fit = problem.fit(names, (low, high))
        cost = costs.total(fit.full_weights(stocks), limits.holdings) if fit else 0.0
        return fit and replace(fit, value=fit.value + cost)

    if not (best := fit_with_costs()):
        return None
    # A trade can be cancelled only if the present holding is within the limits.
    cancellable = np.where(
        holdings > 0, (lower <= holdings) & (holdings <= upper), ~limits.required[names]
    )
    free, weights = np.ones(len(names), bool), best.solution.weights
    # The estimates ignore tax and joint limits. With those, a batch could hide a needed trade.
    size = batch_size(len(names)) if bounds_only else 1
    inverse = bordered_inverse(problem.risk.block(names), problem.risk.unit)[:-1, :-1]
    while free.sum() > 1:
        problem = problem.starting_from(best) if best else problem
        trades, most = weights - holdings, min(size, int(free.sum()) - 1)
        batch, shift, rows = _least_useful(trades, inverse, cancellable, costs, most)
        if not len(batch):
            break
        moved = weights + shift
        low, high = np.minimum(weights, moved), np.maximum(weights, moved)
        untouched = ((lower + TOLERANCE < low) & (high < upper - TOLERANCE))[free].all()
        # Tax keeps many stocks exactly at their holding, and then there is nothing to cancel.
        no_trade = problem.sale_costs is not None and (abs(trades[batch]) <= TOLERANCE).all()
        if no_trade or (bounds_only and untouched):
            # No limit is touched, so the rank-one updates are the refit.
            weights, best = moved, None
        else:
            best, trial = best or fit_with_costs(), fit_with_costs(batch)
            if not (best and trial and trial.value <= best.value + TOLERANCE * costs.per_order):
                cancellable[batch], size = len(batch) > 1, max(len(batch) // 2, 1)
                continue
            weights, best = trial.solution.weights, trial
        lower[batch] = upper[batch] = holdings[batch]
        free[batch] = cancellable[batch] = False
        inverse = inverse - rows.T @ rows
    return best or fit_with_costs()


def _least_useful(
    trades: Floats, inverse: Floats, cancellable: NDArray[np.bool_], costs: Costs, most: int
) -> tuple[Names, Floats, Floats]:
    """Cancel up to ``most`` trades that do not pay, the worst first, refitting without limits.

    Return their positions, the weights' change, and ``R`` such that the inverse loses ``R'R``.
    """
    batch, shift, rows = list[int](), np.zeros(len(trades)), np.zeros((most, len(trades)))
    diagonal, cancellable = inverse.diagonal(), cancellable.copy()
    for step in range(most):
        remaining, curvature = trades + shift, 1 / np.maximum(diagonal, TOLERANCE)
        # What each trade is worth: the variance that cancelling it would add, less its cost.
        net = curvature * remaining**2 - costs.per_order - costs.per_weight * np.abs(remaining)
        name = int(np.where(cancellable, net, np.inf).argmin())
        if net[name] >= 0 or not cancellable[name]:
            break
        row = inverse[name] - rows[:step, name] @ rows[:step]
        shift -= row * curvature[name] * remaining[name]
        rows[step] = row * np.sqrt(curvature[name])
        diagonal, cancellable[name] = diagonal - rows[step] ** 2, False
        batch.append(name)
    return np.array(batch, np.intp), shift, rows[: len(batch)]
