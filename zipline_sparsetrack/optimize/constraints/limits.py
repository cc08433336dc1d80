"""The constraints on a portfolio, as arrays over the candidate stocks."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names

TOLERANCE = 1e-9  # a limit is met when it is missed by less


@dataclass(frozen=True)
class Sectors:
    """Bounds on each sector's total weight."""

    labels: tuple[str, ...]
    of_stock: Names  # each stock's position in ``labels``
    lower: Floats
    upper: Floats

    def totals(self, weights: Floats) -> Floats:
        """Return each sector's total, given a weight for every stock."""
        return np.bincount(self.of_stock, weights, len(self.labels)).astype(float)


@dataclass(frozen=True)
class Limits:
    """The constraints on a portfolio's weights, and the holdings that it starts from."""

    k: int  # the most stocks to hold
    lower: Floats  # applies only to a stock that is held
    upper: Floats
    required: NDArray[np.bool_]  # must be held
    holdings: Floats  # the current weights; cash and stocks that must be sold make up the rest
    sectors: Sectors | None = None
    max_buys: float | None = None  # the turnover limit, as a bound on sum((w - holdings)+)

    @classmethod
    def long_only(cls, stocks: int, k: int) -> "Limits":
        """Return the limits of the paper: long only, fully invested, at most ``k`` names."""
        zeros = np.zeros(stocks)
        return cls(k, zeros, np.ones(stocks), np.zeros(stocks, bool), zeros)

    def without_purchases(self, of: NDArray[np.bool_]) -> "Limits":
        """Return limits that add to none of these stocks. One below its least weight is sold."""
        held = np.where(self.holdings < self.lower, 0.0, self.holdings)
        upper = np.where(of, np.minimum(self.upper, held), self.upper)
        return replace(self, lower=np.minimum(self.lower, upper), upper=upper)

    def take(self, names: Names) -> "Limits":
        """Return the same limits with only ``names`` to choose from."""
        sectors = self.sectors and replace(self.sectors, of_stock=self.sectors.of_stock[names])
        return replace(
            self,
            lower=self.lower[names],
            upper=self.upper[names],
            required=self.required[names],
            holdings=self.holdings[names],
            sectors=sectors,
        )
