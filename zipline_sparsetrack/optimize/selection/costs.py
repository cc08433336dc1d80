"""What a trade must gain to be worth making, and the filter that drops the others."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import batch_size
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings

# Small predicted gains are mostly estimation noise, so even a free trade must earn something. It
# must cut the tracking error by the first fraction, plus the second times the weight traded.
_DOUBT_PER_ORDER = 0.0002
_DOUBT_PER_WEIGHT = 0.15
# Basis points of yearly tracking error that a basis point of cost must buy.
_EXCHANGE_RATE = 0.5
# Near-perfect tracking would otherwise make every trade look free.
_SMALLEST_ERROR = 0.002
_NONE = np.zeros(0, np.intp)


def variance_per_cost(variance: float) -> float:
    """Return the tracking variance that is worth as much as the whole account, paid once."""
    return _EXCHANGE_RATE * 2 * max(float(np.sqrt(variance)), _SMALLEST_ERROR)


@dataclass(frozen=True)
class Costs:
    """The cost of trading, as the yearly tracking variance that it is worth."""

    per_order: float
    per_weight: float

    @classmethod
    def of(cls, settings: Settings, capital: float, variance: float) -> "Costs":
        """Price trades for an account of ``capital`` that tracks with about this ``variance``."""
        error = max(np.sqrt(variance), _SMALLEST_ERROR)
        # With frequent rebalances a gain has less time to pay off, so a trade must earn more.
        haste = np.sqrt(PERIODS_A_YEAR[settings.schedule] / PERIODS_A_YEAR["quarterly"])
        rate = settings.cost_aversion * haste * 2 * error  # d(variance) = 2 error d(error)
        return cls(
            rate * (_EXCHANGE_RATE * settings.fee / capital + _DOUBT_PER_ORDER * error),
            rate * (_EXCHANGE_RATE * settings.slippage + _DOUBT_PER_WEIGHT * error),
        )

    def total(self, weights: Floats, holdings: Floats) -> float:
        trades = np.abs(weights - holdings)
        return float(self.per_order * (trades > TOLERANCE).sum() + self.per_weight * trades.sum())

    def guide(self, problem: Problem) -> Problem:
        """Return the problem with a toll on each new name and a credit for each sale spared."""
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
    extras = problem.loss, problem.sale_costs, limits.sectors, limits.max_buys
    boxed_only = all(extra is None for extra in extras)

    def priced(pinned: Names = _NONE) -> Fit | None:
        low, high = lower.copy(), upper.copy()
        low[pinned] = high[pinned] = holdings[pinned]
        fit = problem.fit(names, (low, high))
        cost = costs.total(fit.full_weights(stocks), limits.holdings) if fit else 0.0
        return fit and replace(fit, value=fit.value + cost)

    if not (best := priced()):
        return None
    # A trade can be cancelled only if the present holding is within the limits.
    may_stay = np.where(
        holdings > 0, (lower <= holdings) & (holdings <= upper), ~limits.required[names]
    )
    free, weights = np.ones(len(names), bool), best.solution.weights
    # The estimates know no tax or shared limit. Then a batch could hide a trade that is needed.
    size = batch_size(len(names)) if boxed_only else 1
    inverse = bordered_inverse(problem.risk.block(names), problem.risk.unit)[:-1, :-1]
    while free.sum() > 1:
        problem = problem.starting_from(best) if best else problem
        trades, most = weights - holdings, min(size, int(free.sum()) - 1)
        batch, shift, rows = _least_useful(trades, inverse, may_stay, costs, most)
        if not len(batch):
            break
        moved = weights + shift
        low, high = np.minimum(weights, moved), np.maximum(weights, moved)
        untouched = ((lower + TOLERANCE < low) & (high < upper - TOLERANCE))[free].all()
        # Tax holds many a stock just where it is, and then there is nothing to cancel.
        no_trade = problem.sale_costs is not None and (abs(trades[batch]) <= TOLERANCE).all()
        if no_trade or (boxed_only and untouched):
            # No limit is touched, so the rank-one updates are the refit.
            weights, best = moved, None
        else:
            best, trial = best or priced(), priced(batch)
            if not (best and trial and trial.value <= best.value + TOLERANCE * costs.per_order):
                may_stay[batch], size = len(batch) > 1, max(len(batch) // 2, 1)
                continue
            weights, best = trial.solution.weights, trial
        lower[batch] = upper[batch] = holdings[batch]
        free[batch] = may_stay[batch] = False
        inverse = inverse - rows.T @ rows
    return best or priced()


def _least_useful(
    trades: Floats, inverse: Floats, may_stay: NDArray[np.bool_], costs: Costs, most: int
) -> tuple[Names, Floats, Floats]:
    """Cancel up to ``most`` trades that do not pay, the worst first, refitting without limits.

    Return their places, the change in the weights, and ``R`` such that the inverse loses ``R'R``.
    """
    batch, shift, rows = list[int](), np.zeros(len(trades)), np.zeros((most, len(trades)))
    diagonal, may_stay = inverse.diagonal(), may_stay.copy()
    for step in range(most):
        left, stiffness = trades + shift, 1 / np.maximum(diagonal, TOLERANCE)
        # What each trade is worth: the variance that cancelling it would add, less its cost.
        net = stiffness * left**2 - costs.per_order - costs.per_weight * np.abs(left)
        name = int(np.where(may_stay, net, np.inf).argmin())
        if net[name] >= 0 or not may_stay[name]:
            break
        row = inverse[name] - rows[:step, name] @ rows[:step]
        shift -= row * stiffness[name] * left[name]
        rows[step] = row * np.sqrt(stiffness[name])
        diagonal, may_stay[name] = diagonal - rows[step] ** 2, False
        batch.append(name)
    return np.array(batch, np.intp), shift, rows[: len(batch)]
