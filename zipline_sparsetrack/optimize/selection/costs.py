"""What a trade must gain to be worth making, and the filter that drops the others."""

from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.selection.moves import bordered_inverse
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings

# Small predicted gains are mostly estimation noise, so even a free trade must earn something. It
# must cut the tracking error by the first fraction, plus the second times the weight traded.
_DOUBT_PER_ORDER = 0.0002
_DOUBT_PER_WEIGHT = 0.15
# Basis points of yearly tracking error that a basis point of cost must buy.
_EXCHANGE_RATE = 0.5
# Near-perfect tracking would otherwise make every trade look free.
_SMALLEST_ERROR = 0.002


def price_of_money(variance: float) -> float:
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
        return replace(problem, tolls=np.where(holdings > 0, staying, entering))


def filter_trades(problem: Problem, names: Names, costs: Costs) -> Fit | None:
    """Fit ``names``, then cancel the least useful trade and refit the rest while that pays.

    The fit's value includes the cost of the trades that remain.
    """
    limits, stocks = problem.limits, len(problem)
    holdings = limits.holdings[names]
    lower, upper = limits.lower[names], limits.upper[names]
    extras = problem.loss, problem.sale_costs, limits.sectors, limits.max_buys
    boxed_only = all(extra is None for extra in extras)

    def priced() -> Fit | None:
        fit = problem.fit(names, (lower, upper))
        cost = costs.total(fit.spread(stocks), limits.holdings) if fit else 0.0
        return fit and replace(fit, value=fit.value + cost)

    if not (best := priced()):
        return None
    # A trade can be cancelled only if the present holding is within the limits.
    may_stay = np.where(
        holdings > 0, (lower <= holdings) & (holdings <= upper), ~limits.required[names]
    )
    free, weights = np.ones(len(names), bool), best.solution.weights
    inverse = bordered_inverse(problem.risk.block(names), problem.risk.unit)[:-1, :-1]
    while free.sum() > 1:
        trades, stiffness = weights - holdings, 1 / np.maximum(inverse.diagonal(), TOLERANCE)
        # What each trade is worth: the variance that cancelling it would add, less its cost.
        net = stiffness * trades**2 - costs.per_order - costs.per_weight * np.abs(trades)
        name = int(np.where(may_stay, net, np.inf).argmin())
        if net[name] >= 0 or not may_stay[name]:
            break
        may_stay[name] = False
        moved = weights - inverse[name] * stiffness[name] * trades[name]
        low, high = np.minimum(weights, moved), np.maximum(weights, moved)
        untouched = ((lower + TOLERANCE < low) & (high < upper - TOLERANCE))[free].all()
        # Tax holds many a stock just where it is, and then there is nothing to cancel.
        no_trade = problem.sale_costs is not None and abs(trades[name]) <= TOLERANCE
        if no_trade or (boxed_only and untouched):
            # No limit is touched, so the rank-one update is the refit.
            lower[name] = upper[name] = holdings[name]
            weights, best = moved, None
        else:
            best, before = best or priced(), (lower[name], upper[name])
            lower[name] = upper[name] = holdings[name]
            trial = priced()
            if not (best and trial and trial.value <= best.value + TOLERANCE * costs.per_order):
                lower[name], upper[name] = before
                continue
            weights, best = trial.solution.weights, trial
        free[name] = False
        inverse = inverse - np.outer(inverse[name], inverse[name]) * stiffness[name]
    return best or priced()
