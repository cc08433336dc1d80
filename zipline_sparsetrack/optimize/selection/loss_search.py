"""Minimise any differentiable loss of the daily errors, with at most K stocks and within limits.

Such a loss has no formula for the gain of a swap. So each step approximates it by a quadratic,
on which swaps can be ranked, and confirms the best on the loss itself. The search starts from the
answer for the squared error, and from the selector's proposals.
"""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import torch

from zipline_sparsetrack.nn import StochasticSelector
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.risk.torch_loss import TorchLoss
from zipline_sparsetrack.optimize.selection.hybrid import shortlist_of
from zipline_sparsetrack.optimize.selection.search import Search, feasible_start
from zipline_sparsetrack.optimize.selection.selector import Adam, starting_scores, usable_device
from zipline_sparsetrack.optimize.selection.training import TORCH_LOSS
from zipline_sparsetrack.optimize.solvers import qp
from zipline_sparsetrack.settings import Settings

_LOSS = attrgetter("loss")
_SHORTLIST = 500  # stocks, as in the thorough search of the sample risk
_CHAINS = 8  # of the selector; half start from the best portfolio so far
_STEPS_PER_STOCK = 3  # the selector trains for no more than this, since a small market needs few
# A search ends after this many steps without a better portfolio. The best start gets the longer.
_PATIENCE, _LONG_PATIENCE = 5, 20
_WORK = 1200  # steps x K in one search, which bounds its time
_MAX_STEPS = 100  # after this many in all, no further proposal is searched
_REFITS = 2  # the most swaps whose weights are refitted in one step
_TABU_FITS = 30  # QPs of a tabu search on the approximation, if the loss is nearly quadratic

_PROBES = 32  # stocks towards which each step evaluates the loss's gradient
_PROBE_STEP = 0.5  # of an average weight, since a swap moves about that much
_MIN_CURVATURE = 0.01  # the gradient is taken to change by at least this share over a probe
_NEARLY_QUADRATIC = 0.9  # the share of a measured Hessian that is not noise

_MAX_ITERATIONS = 40  # of one refit
_STEP_SIZES = np.array([1, 0.5, 0.25, 0.1, 0.03, 0.01])[:, None]  # tried together, in one batch
# A refit ends when this many iterations in a row each gain under this share of the loss.
_STALLS, _PRECISION = 3, 3e-4
_LAST_REFITS = 5  # of the answer; each starts BFGS afresh, which gets it past a kink


class _Point(NamedTuple):
    loss: float
    weights: Floats  # for every stock


def minimise_torch_loss(
    loss: TorchLoss, active: Floats, problem: Problem, squared: Fit, settings: Settings
) -> Floats:
    """Return a weight for every stock. The loss is no higher than that of ``squared``.

    ``active`` is days x stocks, and ``squared`` is the best fit of ``problem``, its sample risk.
    """
    names, k = shortlist_of(problem, squared, _SHORTLIST), problem.limits.k
    weights, by_stock = squared.full_weights(len(problem)), active.T[names]
    shortlisted = problem.take(names)
    search = _LossSearch(loss, by_stock, shortlisted, settings)
    best = search.run(weights[names], _PATIENCE)
    # With many names, a proposal would take more steps to improve than a search may have.
    if k < min(MANY_NAMES, len(names)):
        repairs = Search(shortlisted)
        for proposal in propose(loss, by_stock, best.weights, k, settings):
            if search.steps >= _MAX_STEPS:
                break
            if fit := feasible_start(repairs, proposal, thorough=False):
                best = min(best, search.run(fit.full_weights(len(names)), _PATIENCE), key=_LOSS)
    best = search.run(best.weights, _LONG_PATIENCE)
    for _ in range(_LAST_REFITS):
        best = search.refit(best.weights)
    weights[names] = best.weights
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
    rates = TORCH_LOSS.score_rate, TORCH_LOSS.weight_rate
    optimisers = [Adam(each.data, rate) for each, rate in zip(parameters, rates, strict=True)]
    table = torch.as_tensor(by_stock, dtype=torch.float32, device=device)
    for step in range(min(TORCH_LOSS.steps, _STEPS_PER_STOCK * stocks)):
        errors = selector(step) @ table
        _, slopes = loss.with_gradients(errors.detach().cpu().double().numpy())
        if not step:  # Adam ignores the loss's unit, but only while gradients exceed its epsilon.
            unit = abs(slopes @ by_stock.T).mean() or 1.0
        gradients = torch.autograd.grad(errors, parameters, errors.new_tensor(slopes / unit))
        for optimiser, gradient in zip(optimisers, gradients, strict=True):
            optimiser.step(gradient)
    return [names.cpu().numpy() for names in selector.selected()]


class _LossSearch:
    """Tabu search on the loss. It never swaps to a set of names that it has already fitted."""

    def __init__(
        self, loss: TorchLoss, by_stock: Floats, problem: Problem, settings: Settings
    ) -> None:
        self.steps = 0
        self._loss, self._by_stock, self._problem = loss, by_stock, problem
        self._random, self._visited = np.random.default_rng(settings.seed), set[bytes]()
        self._max_steps = min(max(_WORK // problem.limits.k, _PATIENCE), settings.max_fits or _WORK)
        self._risk, self._reliability = problem.risk, 0.0  # as ``_estimate_hessian`` gives them

    def run(self, start: Floats, patience: int) -> _Point:
        """Return the best portfolio on a path of swaps, each the best even if the loss rises."""
        self._risk, self._reliability = self._estimate_hessian(start)
        best = point = self.refit(start)
        failures = 0
        for _ in range(self._max_steps):
            if failures >= patience or (after := self._step(point)) is None:
                break
            point, self.steps = after, self.steps + 1
            failures = 0 if point.loss < best.loss - _PRECISION * abs(best.loss) else failures + 1
            best = min(best, point, key=_LOSS)
        return best

    def refit(self, start: Floats) -> _Point:
        """Return the best weights of the stocks in ``start``, which must meet the limits.

        This is sequential quadratic programming with BFGS updates, which cope with a loss that has
        kinks. Each iterate lies between two portfolios that meet the limits, and so meets them too.
        """
        names, limits = np.flatnonzero(start), self._problem.limits
        self._visited.add(names.tobytes())
        table, weights = self._by_stock[names], start[names]
        hessian = self._approximation(start, names)[1] * self._risk.block(names)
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
        weights, risk, stocks = point.weights, self._risk, len(point.weights)
        held = np.flatnonzero(weights)
        gradient, curvature = self._approximation(weights, self._random.permutation(stocks))
        # Up to a constant and a factor, this problem's objective is that approximation.
        alpha = 2 * (weights[held] @ risk.rows(held) - gradient / curvature)
        search = Search(replace(self._problem, risk=risk, alpha=alpha))
        if not (fit := search.fit(held)):
            return None
        fits = list(search.neighbours(fit))
        if self._reliability > _NEARLY_QUADRATIC:
            fits.append(search.tabu(fit, _TABU_FITS))
        swaps = [f.full_weights(stocks) for f in fits if f.names.tobytes() not in self._visited]
        if not swaps:
            return None
        refitted = []
        for swap in self._loss.values(np.array(swaps) @ self._by_stock).argsort()[:_REFITS]:
            refitted.append(self.refit(swaps[swap]))
            if refitted[-1].loss < point.loss:
                break
        return min(refitted, key=_LOSS)

    def _approximation(self, weights: Floats, stocks: Names) -> tuple[Floats, float]:
        """Return ``g`` and ``c``, such that a move ``d`` adds about ``g'd + c d'Qd / 2``.

        ``Q`` is the estimated Hessian. Both are averages over moves towards the first ``stocks``.
        At a kink, the derivatives at one point would say little about a move as large as a swap.
        """
        stocks, held = stocks[:_PROBES], np.flatnonzero(weights)
        moves, ahead, behind = self._probe(weights, stocks)
        # A loss that is linear or concave here is given a little curvature, which limits a step.
        least = _MIN_CURVATURE * abs((moves * ahead).sum(axis=1)).sum()
        change = max(np.vdot(moves, ahead - behind) / 2, least)
        along = weights[held] @ self._risk.rows(held)
        sizes = (self._risk.diagonal - 2 * along + along @ weights)[stocks]
        size = (_PROBE_STEP / self._problem.limits.k) ** 2 * sizes.sum()
        gradient = self._by_stock @ (ahead + behind).mean(axis=0) / 2
        return gradient, change / size if change > 0 and size > 0 else 1.0

    def _estimate_hessian(self, weights: Floats) -> tuple[Risk, float]:
        """Return the loss's Hessian up to a factor, and the share of it that was measured.

        Differences of gradients measure it, and the result is shrunk towards the squared error's. A
        true Hessian is symmetric, so the asymmetry shows how much of the measurement is noise.
        """
        moves, ahead, behind = self._probe(weights, np.arange(len(weights)))
        measured, squared = moves @ (ahead - behind).T, moves @ moves.T
        if not (measured.trace() > 0 and squared.trace() > 0):
            return self._problem.risk, 0.0
        measured *= squared.trace() / measured.trace()
        signal, noise = (measured + measured.T) / 2 - squared, measured - measured.T
        share = max(1 - np.vdot(noise, noise) / (2 * np.vdot(signal, signal) or 1.0), 0.0)
        values, vectors = np.linalg.eigh(squared + share * signal)
        root = vectors * np.sqrt(values.clip(_PRECISION * values.mean()))
        return Risk(root, np.zeros(len(root)), np.zeros(len(root))), share

    def _probe(self, weights: Floats, stocks: Names) -> tuple[Floats, Floats, Floats]:
        """Return the errors' move towards each stock, and the gradients at its two ends."""
        errors = weights @ self._by_stock
        moves = _PROBE_STEP / self._problem.limits.k * (self._by_stock[stocks] - errors)
        _, slopes = self._loss.with_gradients(np.vstack([errors + moves, errors - moves]))
        return moves, slopes[: len(moves)], slopes[len(moves) :]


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
