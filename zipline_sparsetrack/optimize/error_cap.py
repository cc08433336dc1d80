"""``max_tracking_error`` as a constraint on the weights of a given set of stocks.

A QP cannot bound a variance. But adding the variance to the objective, times the right multiplier,
gives the same answer, and a larger multiplier gives a lower error. So the multiplier is found as a
root. While the same limits bind, the variance is linear in ``x = 1 / multiplier^2``, so a secant
step in ``x`` is exact. The code calls the multiplier the variance's share in the objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.solvers.qp import Solution

# With the variance counted this many times, nothing else in the objective matters.
_MAX_SHARE = 1e4
_UNUSED = 1e-5  # this share of the allowed variance may be left unused


@dataclass(frozen=True)
class ErrorCap:
    """A cap on the predicted tracking error."""

    most: float
    predict: Callable[[Floats], float]  # takes a weight for each of the model's candidates
    candidates: int
    positions: Names  # of the problem's stocks among those candidates
    guess: float = 1.0  # the variance's share in the objective at which to begin

    def take(self, names: Names) -> "ErrorCap":
        """Return the same cap with only ``names`` to choose from."""
        return replace(self, positions=self.positions[names])

    def error(self, names: Names, weights: Floats) -> float:
        """Return the predicted tracking error of these weights."""
        full = np.zeros(self.candidates)
        full[self.positions[names]] = weights
        return self.predict(full)

    def least_share(
        self, solve: Callable[[float], Solution | None], names: Names, own_share: float
    ) -> tuple[float, Solution] | None:
        """Return the least share of the variance in the objective that meets the cap, or None.

        ``solve`` minimises the objective with a given share, which is ``own_share`` without a cap.
        Its solution is returned too.
        """
        from scipy.optimize import brentq  # It is slow to load, and only a cap needs it.

        solutions, excesses = dict[float, Solution](), dict[float, float]()

        def excess(x: float) -> float:
            """Return the variance's excess over the cap, and exactly 0 if it is close enough."""
            if x not in excesses:
                solution = solve(x**-0.5)
                error = np.inf if solution is None else self.error(names, solution.held_weights)
                over = min((error / self.most) ** 2 - 1, _MAX_SHARE)
                excesses[x] = 0.0 if -_UNUSED <= over <= 0 else over + _UNUSED / 2
                if solution is not None:
                    solutions[x] = solution
            return excesses[x]

        ends = _MAX_SHARE**-2, max(own_share, 1 / _MAX_SHARE) ** -2
        x = float(np.clip(self.guess**-2, *ends))
        step = 2.0 if excess(x) < 0 else 0.5
        while solutions and excess(x) and (further := float(np.clip(x * step, *ends))) != x:
            if excess(x) * excess(further) < 0:
                brentq(excess, x, further, xtol=ends[0], rtol=_UNUSED, disp=False)
                break
            x, step = further, step**3
        best = max((x for x in solutions if excesses[x] <= 0), default=None)
        return None if best is None else (best**-0.5, solutions[best])
