"""``Risk``: the tracking variance as a quadratic in the weights. Every method minimises it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.settings import SESSIONS_A_YEAR


@dataclass(frozen=True)
class Risk:
    """Yearly tracking variance of weights ``w`` that sum to one::

        |loadings' w|^2 + sum(specific * (w - target)^2) + floor  =  w'Qw - 2 linear'w + constant

    ``loadings`` (stocks x factors) are relative to the index's. ``Q`` is formed only when it is no
    larger than they are, so memory grows linearly with the number of stocks.
    """

    loadings: Floats
    specific: Floats
    target: Floats
    floor: float = 0.0  # the index's variance that no candidate can offset
    known_matrix: Floats | None = None  # Q, if the caller has it already

    @cached_property
    def matrix(self) -> Floats | None:
        """``Q``, or None if it is too large."""
        stocks, factors = self.loadings.shape
        if self.known_matrix is None and stocks <= factors:
            return _gram(self.loadings, self.specific)
        return self.known_matrix

    def __len__(self) -> int:
        return len(self.specific)

    @cached_property
    def linear(self) -> Floats:
        return self.specific * self.target

    @cached_property
    def constant(self) -> float:
        return float(self.linear @ self.target + self.floor)

    @cached_property
    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->i", self.loadings, self.loadings) + self.specific

    @cached_property
    def standalone_variances(self) -> Floats:
        """Each stock's tracking variance if it were the only one held."""
        return self.diagonal - 2 * self.linear + self.constant

    @cached_property
    def unit(self) -> float:
        """A typical entry of ``Q``. Solvers divide by it, as they expect entries near one."""
        return float(np.median(self.diagonal) or self.diagonal.max() or 1.0)

    def rows(self, names: Names) -> Floats:
        """Return ``Q[names, :]``."""
        if self.matrix is not None:
            return self.matrix[names]
        rows = self.loadings[names] @ self.loadings.T
        rows[np.arange(len(names)), names] += self.specific[names]
        return rows

    def gram_rows(self, names: Names) -> Floats:
        """Return ``G[names, :]``, where the variance of weights that sum to one is ``w'Gw``."""
        return self.rows(names) - self.linear - self.linear[names, None] + self.constant

    def block(self, names: Names) -> Floats:
        """Return ``Q[names, names]``."""
        if self.matrix is not None:
            return self.matrix.take(names[:, None] * len(self) + names)
        return _gram(self.loadings[names], self.specific[names])

    def variance(self, weights: Floats) -> float:
        """Return the tracking variance of a weight for every stock."""
        held = np.flatnonzero(weights)
        common = weights[held] @ self.loadings[held]
        return float(common @ common + self.specific @ (weights - self.target) ** 2 + self.floor)

    def take(self, names: Names) -> "Risk":
        """Return the same risk with only ``names`` to choose from."""
        if np.array_equal(names, np.arange(len(self))):
            return self
        gone = np.ones(len(self), bool)
        gone[names] = False
        floor = self.floor + float(self.linear[gone] @ self.target[gone])
        matrix = None if self.matrix is None else self.block(names)
        return Risk(self.loadings[names], self.specific[names], self.target[names], floor, matrix)

    def with_factors(self, loadings: Floats) -> "Risk":
        """Return this risk plus that of further factors, given as stocks x factors."""
        matrix = None if self.matrix is None else self.matrix + loadings @ loadings.T
        return Risk(np.c_[self.loadings, loadings], self.specific, self.target, self.floor, matrix)

    def blend(self, active: Floats, share: float, periods_per_year: float) -> "Risk":
        """Return this risk with ``share`` of it replaced by the sample risk of ``active``."""
        days = active.T * np.sqrt(share * periods_per_year / len(active))
        loadings, rest = np.c_[self.loadings * np.sqrt(1 - share), days], 1 - share
        return Risk(loadings, rest * self.specific, self.target, rest * self.floor)


def sample_risk(active: Floats, periods_per_year: float = SESSIONS_A_YEAR) -> Risk:
    """Return the paper's risk: the mean squared error on the days of the window.

    ``active`` is days x stocks: each return less the index's.
    """
    days, stocks = active.shape
    loadings = np.ascontiguousarray(active.T) * np.sqrt(periods_per_year / days)
    return Risk(loadings, np.zeros(stocks), np.zeros(stocks))


def _gram(loadings: Floats, specific: Floats) -> Floats:
    gram = loadings @ loadings.T
    gram.flat[:: len(gram) + 1] += specific
    return gram
