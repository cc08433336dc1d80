"""Trading costs in units of tracking variance."""

from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Problem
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
        periods = min(PERIODS_A_YEAR[settings.schedule], _MAX_PERIODS)
        frequency = np.sqrt(periods / PERIODS_A_YEAR["quarterly"])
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
