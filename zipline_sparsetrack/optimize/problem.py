"""The objective and its limits, and the optimal weights of a given set of stocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Bounds, Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.risk.losses import Loss
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.solvers import qp
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.optimize.solvers.qp import Solution, minimise_loss
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts

# With the variance counted this many times, nothing else in the objective matters.
_MAX_SHARE = 1e4
_UNUSED = 1e-5  # this share of the allowed variance may be left unused


@dataclass(frozen=True)
class Fit:
    """The optimal weights of a set of stocks, and the objective's value there.

    ``names`` and ``weights`` leave out the stocks that got no weight, while ``solution`` has them.
    """

    names: Names
    weights: Floats
    value: float
    solution: qp.Solution
    cap_dual: float = 0.0  # the further share of the variance that keeps the error within its cap

    def full_weights(self, stocks: int) -> Floats:
        """Return a weight for every stock."""
        weights = np.zeros(stocks)
        weights[self.names] = self.weights
        return weights


@dataclass(frozen=True)
class ErrorCap:
    """A cap on the predicted tracking error.

    A QP cannot bound a variance. But adding the variance to the objective, times the right
    multiplier, gives the same answer, and a larger multiplier gives a lower error. So the
    multiplier is found as a root. While the same limits bind, the variance is linear in
    ``x = 1 / multiplier^2``, so a secant step in ``x`` is exact. The code calls the multiplier the
    variance's share in the objective.
    """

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


@dataclass(frozen=True)
class Problem:
    """Minimise ``risk_share * risk + loss - alpha + sale costs + fixed costs`` within limits."""

    risk: Risk
    limits: Limits
    loss: Loss | None = None
    risk_share: float = 1.0  # below one only if there is a loss function or an alpha too
    fixed_costs: Floats | None = None  # of holding each stock at all, whatever its weight
    sale_costs: SaleCosts | None = None  # the tax on selling the holdings
    start: Floats | None = None  # the solver's warm start: a weight for each stock, or NaN
    alpha: Floats | None = None  # each stock's score, in units of tracking variance
    cap: ErrorCap | None = None

    def __len__(self) -> int:
        return len(self.risk)

    @property
    def has_only_bounds(self) -> bool:
        """Whether it is the plain variance, with no limits but those on each stock's weight."""
        extras = self.loss, self.sale_costs, self.cap, self.limits.rows, self.limits.max_buys
        return self.limits.min_names <= 1 and all(extra is None for extra in extras)

    def tracking_only(self) -> "Problem":
        """Return the problem of the lowest tracking variance within the same limits."""
        return Problem(self.risk, self.limits)

    def curvature(self, fit: Fit) -> float:
        """Return the objective's second derivative at ``fit``, as a multiple of the variance's."""
        # A loss function is on the scale of the variance that it replaces.
        return (self.risk_share if self.loss is None else 1.0) + fit.cap_dual

    def take(self, names: Names) -> "Problem":
        """Return the same problem with only ``names`` to choose from."""
        return replace(
            self,
            risk=self.risk.take(names),
            limits=self.limits.take(names),
            loss=self.loss and self.loss.take(names),
            fixed_costs=None if self.fixed_costs is None else self.fixed_costs[names],
            sale_costs=self.sale_costs and self.sale_costs.take(names),
            start=None if self.start is None else self.start[names],
            alpha=None if self.alpha is None else self.alpha[names],
            cap=self.cap and self.cap.take(names),
        )

    def near(self, fit: Fit) -> "Problem":
        """Return the problem warm-started from ``fit``, in its sale costs' pieces too."""
        if self.sale_costs is None:
            return self.starting_from(fit)
        start = self.sale_costs.start.copy()
        start[fit.names] = fit.weights
        return replace(self.starting_from(fit), sale_costs=replace(self.sale_costs, start=start))

    def starting_from(self, fit: Fit) -> "Problem":
        """Return the problem with a warm start, which speeds up large fits and changes none."""
        cap = self.cap and replace(self.cap, guess=self.risk_share + fit.cap_dual)
        if len(fit.names) < MANY_NAMES:
            return replace(self, cap=cap) if cap else self
        start = np.full(len(self), np.nan)
        start[fit.names] = fit.weights
        return replace(self, start=start, cap=cap)

    def fit(self, names: Names, bounds: Bounds | None = None) -> Fit | None:
        """Return the best weights of ``names``, or None if none meet the limits."""
        if len(names) < max(self.limits.min_names, 1):
            return None
        within = bounds or (self.limits.lower[names], self.limits.upper[names])
        matrix = self.risk.block(names)

        def solve(share: float) -> qp.Solution | None:
            return self._minimise(names, within, matrix, share)

        share, solution = self.risk_share, None
        if self.cap is None:
            solution = solve(share)
        elif found := self.cap.least_share(solve, names, share):
            share, solution = found
        if solution is None:
            return None
        weights = solution.weights
        value = self._value(names, weights, matrix)
        held = weights > TOLERANCE
        if held.sum() < self.limits.min_names:
            return None
        if self.fixed_costs is not None:
            value += self.fixed_costs[names[held]].sum()
        return Fit(names[held], weights[held], value, solution, share - self.risk_share)

    def value(self, weights: Floats) -> float:
        """Return the objective without its costs, for a weight for every stock."""
        names = np.flatnonzero(weights)
        return replace(self, sale_costs=None)._value(names, weights[names], self.risk.block(names))

    def half_gradient(self, fit: Fit, rows: Floats) -> Floats:
        """Return half the gradient for every stock, given the held names' rows of the risk."""
        gradient = (self.risk_share + fit.cap_dual) * (fit.weights @ rows - self.risk.linear)
        if self.loss is not None:
            gradient += self.loss.half_gradient(fit.names, fit.weights)
        return gradient if self.alpha is None else gradient - self.alpha / 2

    def _minimise(
        self, names: Names, bounds: Bounds, matrix: Floats, share: float
    ) -> qp.Solution | None:
        """Return the minimum with this ``share`` of the variance, leaving the cap aside."""
        linear = self.risk.linear[names]
        if self.alpha is not None:
            linear = linear + self.alpha[names] / (2 * share)
        if self.loss is None:
            return self._solve(matrix, linear, names, bounds, share)
        return replace(self, risk_share=share)._newton(self.loss, matrix, linear, names, bounds)

    def _value(self, names: Names, weights: Floats, matrix: Floats) -> float:
        value = self.risk_share * float(
            weights @ (matrix @ weights - 2 * self.risk.linear[names]) + self.risk.constant
        )
        if self.loss is not None:
            value += self.loss.value(names, weights)
        if self.alpha is not None:
            value -= float(self.alpha[names] @ weights)
        if self.sale_costs is not None:
            value += self.sale_costs.per_stock(names, weights).sum()
        return float(value)

    def _solve(
        self, matrix: Floats, linear: Floats, names: Names, bounds: Bounds, share: float = 1.0
    ) -> qp.Solution | None:
        """Minimise ``share * (w'Mw - 2 linear'w)``, plus any sale costs, within the limits."""
        unit, limits, costs = self.risk.unit, self.limits, self.sale_costs
        if share != 1:
            matrix, linear, unit = share * matrix, share * linear, share * unit
        warm_start = None if self.start is None else self.start[names]
        if costs is None:
            return qp.solve(matrix, linear, unit, limits, names, bounds, warm_start)

        def solve_piece(slopes: Floats, within: Bounds) -> qp.Solution | None:
            nonlocal warm_start
            solution = qp.solve(
                matrix, linear - slopes / 2, unit, limits, names, within, warm_start
            )
            warm_start = solution.weights if solution else warm_start
            return solution

        def value(weights: Floats) -> float:
            return weights @ (matrix @ weights - 2 * linear) + costs.per_stock(names, weights).sum()

        curvature = None
        if costs.thorough and len(names) >= MANY_NAMES:
            curvature = 1 / bordered_inverse(matrix, unit).diagonal()[:-1]
        return costs.solve(solve_piece, value, names, bounds, curvature)

    def _newton(
        self, loss: Loss, matrix: Floats, linear: Floats, names: Names, bounds: Bounds
    ) -> qp.Solution | None:
        """Minimise with the loss function, from the warm start or else from the squared answer."""

        def solver(hessian: Floats, right_side: Floats, near: Floats) -> qp.Solution | None:
            start = np.full(len(self), np.nan)
            start[names] = near
            return replace(self, start=start)._solve(hessian, right_side, names, bounds)

        def tax(weights: Floats) -> float:
            return self.sale_costs.per_stock(names, weights).sum() if self.sale_costs else 0.0

        if self.start is not None:
            start = np.nan_to_num(self.start[names])
        elif squared := self._solve(matrix, linear, names, bounds):
            start = squared.weights
        else:
            return None
        share = self.risk_share
        return minimise_loss(loss.take(names), share * matrix, share * linear, solver, tax, start)
