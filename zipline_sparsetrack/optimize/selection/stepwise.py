"""Forward and backward selection. Each returns stocks, whose weights the caller then fits."""

import daqp
import numpy as np

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.solvers.active_set import EQUALITY, within

# With more stocks than days the matrix is far from full rank, and needs a larger ridge than usual.
_RIDGE = 1e-7
_NO_WEIGHT = 1e-8
# Once only this share of the stocks is left, it is quicker to start again with a smaller matrix.
_SHRINK_AT = 0.8


def forward(risk: Risk, k: int) -> Names:
    """Fit all the stocks not yet chosen and choose the largest weight, ``k`` times."""
    simplex, chosen = _Simplex(risk), list[int]()
    for _ in range(min(k, len(risk))):
        chosen.append(int(simplex.fit_without(np.array(chosen, np.intp)).argmax()))
    return np.sort(chosen)


def backward(risk: Risk, k: int) -> Names:
    """Fit the remaining stocks and drop the smallest weight, until ``k`` remain."""
    simplex, dropped = _Simplex(risk), np.array([], np.intp)
    while True:
        weights = simplex.fit_without(dropped)
        # Dropping a stock of no weight changes nothing, so all of those can go at once.
        held = np.flatnonzero(weights > _NO_WEIGHT)
        if len(held) <= k:
            return held
        if len(held) < _SHRINK_AT * len(risk):
            return held[backward(risk.take(held), k)]
        dropped = np.append(np.flatnonzero(weights <= _NO_WEIGHT), held[weights[held].argmin()])


class _Simplex:
    """The fit over all stocks. It is factorised once, and each solve starts from the last."""

    def __init__(self, risk: Risk) -> None:
        self._stocks = stocks = len(risk)
        matrix = risk.block(np.arange(stocks)) / risk.unit + _RIDGE * np.eye(stocks)
        self._lower = np.append(np.zeros(stocks), 1.0)
        sense = np.append(np.zeros(stocks), EQUALITY).astype(np.intc)  # the last is the budget
        self._solver = daqp.Model()
        self._solver.setup(
            matrix,
            -risk.linear / risk.unit,
            np.ones((1, stocks)),
            np.ones(stocks + 1),
            self._lower,
            sense,
        )
        self._solver.settings = {"primal_tol": 1e-10, "iter_limit": 100 * stocks + 1000}

    def fit_without(self, barred: Names) -> Floats:
        upper = np.append(np.full(self._stocks, 2.0), 1.0)
        upper[barred] = 0
        self._solver.update(bupper=upper, blower=self._lower)
        weights, _, status, _ = self._solver.solve()
        weights = np.array(weights)
        if status < 1 or not within(np.append(weights, weights.sum()), self._lower, upper):
            raise SparseTrackError(
                f"The QP over {self._stocks} stocks failed (daqp status {status}). "
                "Use method=hybrid, which solves only small ones."
            )
        weights[barred] = 0
        return weights
