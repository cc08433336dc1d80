"""The objective and its limits, and the optimal weights of a given set of stocks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
from zipline_sparsetrack.optimize.solvers.variable_costs import VariableCosts

# With the variance counted this many times, nothing else in the objective matters.
_MAX_SHARE = 1e4
_UNUSED = 1e-5  # this share of the allowed variance may be left unused
# A fit with impact ends when about this share of the impact's cost is left to gain.
_IMPACT_PRECISION = 0.003
_MAX_IMPACT_STEPS = 8  # each cuts that share to a ninth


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
    """Minimise ``risk_share * risk + loss - alpha + costs`` within limits."""

    risk: Risk
    limits: Limits
    loss: Loss | None = None
    risk_share: float = 1.0  # below one only if there is a loss function or an alpha too
    fixed_costs: Floats | None = None  # of holding each stock at all, whatever its weight
    sale_costs: SaleCosts | None = None  # the tax on selling the holdings
    start: Floats | None = None  # the solver's warm start: a weight for each stock, or NaN
    alpha: Floats | None = None  # each stock's score or expected return, in the objective's units
    cap: ErrorCap | None = None
    variable_costs: VariableCosts | None = None  # spreads, commissions and impact

    def __len__(self) -> int:
        return len(self.risk)

    @cached_property
    def memo(self) -> dict[int, Any]:
        """What searches have solved for this very problem. A changed copy starts with nothing."""
        return {}

    @property
    def has_only_bounds(self) -> bool:
        """Whether it is the plain variance, with no limits but those on each stock's weight."""
        limits, costs = self.limits, (self.sale_costs, self.variable_costs)
        extras = self.loss, *costs, self.cap, limits.rows, limits.max_buys
        return limits.min_names <= 1 and all(extra is None for extra in extras)

    def tracking_only(self) -> "Problem":
        """Return the problem of the lowest tracking variance within the same limits."""
        return Problem(self.risk, self.limits)

    def nearest_to(self, weights: Floats) -> "Problem":
        """Return the problem of the least squared distance from ``weights``, within the limits."""
        return Problem(Risk(np.zeros((len(self), 0)), np.ones(len(self)), weights), self.limits)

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
            variable_costs=self.variable_costs and self.variable_costs.take(names),
        )

    def near(self, fit: Fit) -> "Problem":
        """Return the problem warm-started from ``fit``, in its sale costs' pieces too."""
        if self.sale_costs is None:
            return self.starting_from(fit)
        start = self.sale_costs.start.copy()
        start[fit.names] = fit.weights
        return replace(self.starting_from(fit), sale_costs=replace(self.sale_costs, start=start))

    def starting_from(self, fit: Fit) -> "Problem":
        """Return the problem with a warm start, which speeds up large fits and those with costs."""
        cap = self.cap and replace(self.cap, guess=self.risk_share + fit.cap_dual)
        if len(fit.names) < MANY_NAMES and self.variable_costs is None:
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
        if not (found := _Subproblem(self, names, within, matrix).solve()):
            return None
        share, solution = found
        weights = solution.weights
        value = self._value(names, weights, matrix)
        if self.sale_costs or self.variable_costs:
            value += self.costs_of(names, weights).sum()
        held = weights > TOLERANCE
        if held.sum() < self.limits.min_names:
            return None
        if self.fixed_costs is not None:
            value += self.fixed_costs[names[held]].sum()
        return Fit(names[held], weights[held], value, solution, share - self.risk_share)

    def value(self, weights: Floats) -> float:
        """Return the objective without its costs, for a weight for every stock."""
        names = np.flatnonzero(weights)
        return self._value(names, weights[names], self.risk.block(names))

    def costs_of(self, names: Names, weights: Floats) -> Floats:
        """Return each stock's tax and variable costs at these weights, less those of selling it."""
        costs = self.sale_costs.per_stock(names, weights) if self.sale_costs else 0 * weights
        if self.variable_costs is None:
            return costs
        own, holdings = self.variable_costs.take(names), self.limits.holdings[names]
        to_weights, to_zero = own.each(np.array([weights - holdings, holdings]))
        return costs + to_weights - to_zero

    def half_gradient(self, fit: Fit, rows: Floats) -> Floats:
        """Return half the gradient for every stock, given the held names' rows of the risk."""
        gradient = (self.risk_share + fit.cap_dual) * (fit.weights @ rows - self.risk.linear)
        if self.loss is not None:
            gradient += self.loss.half_gradient(fit.names, fit.weights)
        return gradient if self.alpha is None else gradient - self.alpha / 2

    def _value(self, names: Names, weights: Floats, matrix: Floats) -> float:
        value = self.risk_share * float(
            weights @ (matrix @ weights - 2 * self.risk.linear[names]) + self.risk.constant
        )
        if self.loss is not None:
            value += self.loss.value(names, weights)
        if self.alpha is not None:
            value -= float(self.alpha[names] @ weights)
        return float(value)


class _Subproblem:
    """The weights of one set of stocks. All the arrays are of those stocks alone.

    Each part of the objective that a QP cannot state is a loop around the next: the impact, the
    cap, the loss function, and the pieces of the other costs.
    """

    def __init__(self, problem: Problem, names: Names, bounds: Bounds, matrix: Floats) -> None:
        self._problem, self._names, self._bounds, self._matrix = problem, names, bounds, matrix
        self._cap, self._holdings = problem.cap, problem.limits.holdings[names]
        self._start = None if problem.start is None else problem.start[names]
        self._pieces = problem.sale_costs and problem.sale_costs.take(names)
        self._costs = problem.variable_costs and problem.variable_costs.take(names)
        self._curvatures: Floats | None = None  # those that stand for the impact
        if self._costs is not None:
            self._pieces = self._costs.pieces(self._holdings, self._pieces)
            if self._start is not None and problem.sale_costs is None:
                self._start_from(np.where(np.isnan(self._start), self._holdings, self._start))

    def solve(self) -> tuple[float, Solution] | None:
        """Return the variance's share in the objective and the weights, or None if none will do."""
        costs, k = self._costs, len(self._names)
        if costs is None or not costs.costs.impacts.any():
            return self._within_cap()
        guess = self._holdings if self._start is None else self._start
        sizes, found = costs.first_sizes(guess - self._holdings, k), None
        for _ in range(_MAX_IMPACT_STEPS):
            self._curvatures = costs.curvatures(sizes)
            if not (trial := self._within_cap()):
                break
            share, solution = found = trial
            sizes, left = costs.next_sizes(sizes, solution.weights - self._holdings, k)
            if left <= _IMPACT_PRECISION:
                break
            self._cap = self._cap and replace(self._cap, guess=share)
            self._start_from(solution.weights)
        return found

    def _start_from(self, weights: Floats) -> None:
        self._pieces = self._pieces and replace(self._pieces, start=weights)

    def _within_cap(self) -> tuple[float, Solution] | None:
        share = self._problem.risk_share
        if self._cap is not None:
            return self._cap.least_share(self._minimise, self._names, share)
        solution = self._minimise(share)
        return None if solution is None else (share, solution)

    def _minimise(self, share: float) -> Solution | None:
        """Return the minimum with this ``share`` of the variance, leaving the cap aside."""
        problem, names = self._problem, self._names
        risk, linear = self._matrix, problem.risk.linear[names]
        if problem.alpha is not None:
            linear = linear + problem.alpha[names] / (2 * share)
        matrix, right_side = (risk, linear) if share == 1 else (share * risk, share * linear)
        if self._curvatures is not None:
            matrix = matrix + np.diag(self._curvatures)
            right_side = right_side + self._curvatures * self._holdings
        if problem.loss is None:
            solution = self._solve(matrix, right_side, self._start, share)
            if solution and self._costs:
                self._start_from(solution.weights)
            return solution
        # A loss function starts from the warm start, or else from the squared answer.
        if self._start is not None:
            start = np.nan_to_num(self._start)
        elif squared := self._solve(risk, linear, None):
            start = squared.weights
        else:
            return None
        loss = problem.loss.take(names)
        return minimise_loss(loss, matrix, right_side, self._solve, self._piecewise_cost, start)

    def _piecewise_cost(self, weights: Floats) -> float:
        return self._pieces.total(weights) if self._pieces else 0.0

    def _solve(
        self, matrix: Floats, linear: Floats, warm_start: Floats | None, share: float = 1.0
    ) -> Solution | None:
        """Minimise ``w'Mw - 2 linear'w`` and the piecewise linear costs, within the limits."""
        limits, names, pieces = self._problem.limits, self._names, self._pieces
        unit = share * self._problem.risk.unit
        if pieces is None:
            return qp.solve(matrix, linear, unit, limits, names, self._bounds, warm_start)

        def solve_piece(slopes: Floats, within: Bounds) -> Solution | None:
            nonlocal warm_start
            solution = qp.solve(
                matrix, linear - slopes / 2, unit, limits, names, within, warm_start
            )
            warm_start = solution.weights if solution else warm_start
            return solution

        def value(weights: Floats) -> float:
            return float(weights @ (matrix @ weights - 2 * linear)) + pieces.total(weights)

        curvature = None
        # With many stocks or many lots, there are too many regions to try them all.
        if pieces.thorough and max(pieces.slopes.shape) >= MANY_NAMES:
            curvature = 1 / bordered_inverse(matrix, unit).diagonal()[:-1]
        return pieces.solve(solve_piece, value, self._bounds, curvature)
