"""Minimise any differentiable loss of the daily errors, with at most K stocks and within limits.

Such a loss has no formula for the gain of a swap. So each step approximates it by a quadratic,
on which swaps can be ranked, and confirms the best on the loss itself. The search starts from the
answer for the squared error, and from the selector's proposals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from zipline_sparsetrack.nn import StochasticSelector
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.risk.torch_loss import TorchLoss
from zipline_sparsetrack.optimize.selection.hybrid import shortlist_of
from zipline_sparsetrack.optimize.selection.search import Search, feasible_start
from zipline_sparsetrack.optimize.selection.selector import Adam, starting_scores, usable_device
from zipline_sparsetrack.optimize.selection.training import ON_A_LOSS
from zipline_sparsetrack.optimize.solvers import qp
from zipline_sparsetrack.settings import Settings

_SHORTLIST = 500  # stocks, as in the thorough search of the sample risk
_CHAINS = 4  # of the selector; half start from the best portfolio so far
_STEPS_PER_STOCK = 5  # of the selector, which settles sooner in a small market
_LEAST_BEND = 0.01  # of the change in the loss over a probe
_PROBES = 64  # stocks towards which the loss is evaluated, to find its slope and curvature
_PROBE_STEP = 0.5  # of an average weight, since a swap moves about that much
_FITS = 2  # the most swaps whose weights are refitted in one step
# A search ends after this many steps without a better portfolio. The best start gets the longer.
_PATIENCE, _LONG_PATIENCE = 3, 20
_WORK = 1200  # steps x K in one search, which bounds its time
_MAX_ITERATIONS = 40  # of one fit of the weights
_STEP_SIZES = np.array([1, 0.5, 0.25, 0.1, 0.03, 0.01])[:, None]  # tried together, in one batch
# A fit ends when this many iterations in a row each gain under this share of the loss.
_STALLS, _PRECISION = 4, 1e-4


class _Point(NamedTuple):
    loss: float
    weights: Floats  # for every stock


def minimise_torch_loss(
    loss: TorchLoss, active: Floats, problem: Problem, squared: Fit, settings: Settings
) -> Floats:
    """Return a weight for every stock. The loss is no higher than that of ``squared``.

    ``active`` is days x stocks, and ``squared`` is the best fit of ``problem``, its sample risk.
    """
    names = shortlist_of(problem, squared, _SHORTLIST)
    steps = min(max(_WORK // problem.limits.k, _PATIENCE), settings.max_fits or _WORK)
    search = _LossSearch(loss, active.T[names], problem.take(names), settings.seed, steps)
    best = search.run(search.refit(squared.full_weights(len(problem))[names]), _PATIENCE)
    # With many names one proposal would take longer to improve than the whole search may.
    if problem.limits.k < min(MANY_NAMES, len(names)):
        for proposal in propose(loss, active.T[names], best.weights, problem.limits.k, settings):
            if fit := feasible_start(Search(search.problem), proposal, thorough=False):
                found = search.run(search.refit(fit.full_weights(len(names))), _PATIENCE)
                best = found if found.loss < best.loss else best
    weights = np.zeros(len(problem))
    weights[names] = search.run(best, _LONG_PATIENCE).weights
    return weights


def propose(
    loss: TorchLoss, by_stock: Floats, start: Floats, k: int, settings: Settings
) -> list[Names]:
    """Train the selector on the loss, and return each chain's names. It ignores the limits."""
    device, stocks = usable_device(settings.device), len(by_stock)
    generator = torch.Generator().manual_seed(settings.seed)
    selector = StochasticSelector(stocks, k, batch=_CHAINS, generator=generator)
    selector.to(device, torch.float32)
    starts = [np.flatnonzero(start), None] * (_CHAINS // 2)
    selector.scores.data = starting_scores(starts, k, stocks, device)
    parameters = selector.scores, selector.log_weights
    rates = ON_A_LOSS.score_rate, ON_A_LOSS.weight_rate
    optimisers = [Adam(each.data, rate) for each, rate in zip(parameters, rates, strict=True)]
    table = torch.as_tensor(by_stock, dtype=torch.float32, device=device)
    for step in range(min(ON_A_LOSS.steps, _STEPS_PER_STOCK * stocks)):
        errors = selector(step) @ table
        _, slopes = loss.with_gradients(errors.detach().cpu().double().numpy())
        if not step:  # Adam ignores the loss's unit, but only while gradients exceed its epsilon.
            unit = abs(slopes @ by_stock.T).mean() or 1.0
        gradients = torch.autograd.grad(errors, parameters, errors.new_tensor(slopes / unit))
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient)
    return [names.cpu().numpy() for names in selector.selected()]


class _LossSearch:
    """Tabu search on the loss. It never returns to a set of names that it has fitted."""

    def __init__(
        self, loss: TorchLoss, by_stock: Floats, problem: Problem, seed: int, max_steps: int
    ) -> None:
        self.problem, self._loss, self._by_stock = problem, loss, by_stock
        self._random, self._max_steps = np.random.default_rng(seed), max_steps
        self._visited = set[bytes]()
        # The sample risk is this multiple of the errors' sum of squares.
        self._risk_per_square = problem.risk.diagonal.sum() / (np.square(by_stock).sum() or 1.0)

    def run(self, point: _Point, patience: int) -> _Point:
        """Return the best portfolio on a path of swaps, each the best even if the loss rises."""
        best, failures = point, 0
        for _ in range(self._max_steps):
            if failures >= patience or (after := self._step(point)) is None:
                break
            point = after
            failures = 0 if point.loss < best.loss - _PRECISION * abs(best.loss) else failures + 1
            best = point if point.loss < best.loss else best
        return best

    def refit(self, start: Floats) -> _Point:
        """Return the best weights of the stocks in ``start``, which must meet the limits.

        This is sequential quadratic programming with BFGS updates, which cope with a loss that has
        kinks. Each iterate lies between two portfolios that meet the limits, and so meets them too.
        """
        names, limits = np.flatnonzero(start), self.problem.limits
        self._visited.add(names.tobytes())
        table, weights = self._by_stock[names], start[names]
        hessian = self._approximation(start, names)[1] * self.problem.risk.block(names)
        losses, slopes = self._loss.with_gradients(weights[None] @ table)
        loss, gradient, stalls = losses[0], table @ slopes[0], 0
        bounds = limits.lower[names], limits.upper[names]
        for _ in range(_MAX_ITERATIONS):
            unit = hessian.diagonal().mean()
            if stalls >= _STALLS or not unit > 0:
                break
            linear = hessian @ weights - gradient
            if not (found := qp.solve(hessian, linear, unit, limits, names, bounds, weights)):
                break
            direction = found.held_weights - weights
            trials = weights + _STEP_SIZES * direction
            losses, slopes = self._loss.with_gradients(trials @ table)
            gradients, best = slopes @ table.T, int(losses.argmin())
            # The update needs a step long enough to have halved the slope: Wolfe's condition.
            flatter = np.flatnonzero((gradients @ direction)[: best + 1] > gradient @ direction / 2)
            seen = flatter[-1] if len(flatter) else best
            hessian = _bfgs(hessian, trials[seen] - weights, gradients[seen] - gradient)
            stalls = stalls + 1 if loss - losses[best] <= _PRECISION * abs(loss) else 0
            if losses[best] < loss:
                weights, loss, gradient = trials[best], losses[best], gradients[best]
        full = np.zeros(len(start))
        full[names] = np.where(weights > TOLERANCE, weights, 0.0)
        return _Point(loss, full)

    def _step(self, point: _Point) -> _Point | None:
        """Return the best swap that is new, refitted, or None if there is none."""
        weights, risk, stocks = point.weights, self.problem.risk, len(point.weights)
        held = np.flatnonzero(weights)
        gradient, curvature = self._approximation(weights, self._random.permutation(stocks))
        # Up to a constant and a factor, this problem's objective is that approximation.
        alpha = 2 * (weights[held] @ risk.rows(held) - gradient / curvature)
        search = Search(replace(self.problem, alpha=alpha))
        fits = search.neighbours(fit) if (fit := search.fit(held)) else ()
        swaps = [f.full_weights(stocks) for f in fits if f.names.tobytes() not in self._visited]
        if not swaps:
            return None
        refitted = []
        for swap in self._loss.values(np.array(swaps) @ self._by_stock).argsort()[:_FITS]:
            refitted.append(self.refit(swaps[swap]))
            if refitted[-1].loss < point.loss:
                break
        return min(refitted, key=lambda each: each.loss)

    def _approximation(self, weights: Floats, probes: Names) -> tuple[Floats, float]:
        """Return ``g`` and ``c``, such that a move ``d`` adds about ``g'd + c d'Qd / 2``.

        ``Q`` is the sample risk. Both are averages over moves towards and away from some stocks.
        At a kink, the derivatives at one point would say little about a move as large as a swap.
        """
        errors, probes = weights @ self._by_stock, probes[:_PROBES]
        moves = _PROBE_STEP / self.problem.limits.k * (self._by_stock[probes] - errors)
        _, slopes = self._loss.with_gradients(np.vstack([errors + moves, errors - moves]))
        ahead, behind = (np.einsum("ij,ij->i", moves, each) for each in np.split(slopes, 2))
        # A loss that is straight or concave here is given a little curvature, which limits a step.
        bend = max((ahead - behind).sum() / 2, _LEAST_BEND * abs(ahead).sum())
        size = np.square(moves).sum() * self._risk_per_square
        return self._by_stock @ slopes.mean(0), bend / size if bend > 0 else 1.0


def _bfgs(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """Return the Hessian, corrected for the ``change`` in the gradient over a ``step``."""
    along = hessian @ step
    if not step @ change > _PRECISION * (step @ along) > 0:
        return hessian
    return (
        hessian
        - np.outer(along, along) / (step @ along)
        + np.outer(change, change) / (step @ change)
    )
