"""The two problems that go to cvxpy: the paper's refit, and the lower bound."""

import cvxpy as cp
import numpy as np
from scipy.linalg import eigvalsh
from scipy.optimize import minimize_scalar

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.solvers.active_set import within

# An interior-point solver leaves crumbs where the weight is really zero.
_CRUMB = 1e-6


def refit(risk: Risk, names: Names) -> Floats:
    """Return a weight for every stock: the best long-only, fully invested mix of ``names``."""
    weights = cp.Variable(len(names), nonneg=True)
    objective = cp.quad_form(weights, cp.psd_wrap(risk.block(names) / risk.unit))
    objective -= 2 * risk.linear[names] / risk.unit @ weights
    _solve(objective, [cp.sum(weights) == 1], tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    spread = np.zeros(len(risk))
    spread[names] = weights.value
    if not (within(spread, 0, 1) and within(spread.sum(keepdims=True), 1, 1)):
        raise SparseTrackError("Clarabel's weights break their limits. Upgrade cvxpy and clarabel.")
    spread[spread < _CRUMB] = 0
    return spread / spread.sum()


def lower_bound(risk: Risk, k: int, max_weight: float) -> float:
    """Return a tracking variance that no portfolio of ``k`` names can beat.

    Split ``Q = R + diag(d)`` with ``R`` positive semidefinite. A cone programme replaces each
    ``d w^2`` by ``d w^2 / z`` with ``0 <= z <= 1`` and ``sum(z) <= k``. Its answer ``v`` is then
    only a hint. For any ``v`` and ``p``, as ``w'Rw >= 2v'Rw - v'Rv``, the variance is at least::

        constant - v'Rv + p + the k smallest of  min over w of  d w^2 + (2Rv - 2 linear - p) w

    That sum is what is returned, so the proof does not rest on the solver's accuracy.
    """
    root, own, constant = _split(risk)
    linear = risk.linear / risk.unit
    hint = _relax(root, own, linear, k, max_weight)
    common = root @ hint
    slope = 2 * (common @ root - linear)

    def bound(price: float) -> float:
        best = ((price - slope) / np.maximum(2 * own, 1e-300)).clip(0, max_weight)
        gains = np.sort(own * best**2 + (slope - price) * best)[:k]
        return float(constant - common @ common + price + gains.sum())

    span = slope.min(), slope.max() + 2 * own.max() + 1e-12
    peak = minimize_scalar(lambda price: -bound(price), bounds=span, options={"xatol": 1e-13})
    # The last term allows for rounding in the sums themselves.
    return max(bound(peak.x) - 1e-12, 0.0) * risk.unit


def _split(risk: Risk) -> tuple[Floats, Floats, float]:
    """Return a root of ``R``, then ``d`` and the constant, all in the risk's unit."""
    root = risk.loadings.T / np.sqrt(risk.unit)
    own, constant = risk.specific / risk.unit, risk.constant / risk.unit
    if len(risk) > len(root):
        return root, own, constant
    # Weights sum to one, so a matrix of ones adds just 1. It lifts the direction of the index
    # itself, and more of the diagonal can then be taken out.
    common = root.T @ root + 1
    size = np.sqrt(np.maximum(common.diagonal() - 1, 1e-6))
    spare = eigvalsh(common / np.outer(size, size), subset_by_index=(0, 0))[0]
    if spare < 1e-6:
        return root, own, constant
    moved = 0.99 * spare * size**2
    return np.linalg.cholesky(common - np.diag(moved)).T, own + moved, constant - 1


def _relax(root: Floats, own: Floats, linear: Floats, k: int, max_weight: float) -> Floats:
    # In units of an average weight, so that the solver's tolerances bite.
    scaled, chosen, ratio = (cp.Variable(len(own), nonneg=True) for _ in range(3))
    constraints = [
        cp.sum(scaled) == k,
        cp.sum(chosen) <= k,
        chosen <= 1,
        scaled <= k * max_weight * chosen,
        cp.SOC(ratio + chosen, cp.vstack([2 * scaled, ratio - chosen])),
    ]
    _solve(cp.sum_squares(root @ scaled) + own @ ratio - 2 * k * linear @ scaled, constraints)
    return np.asarray(scaled.value) / k


def _solve(objective: cp.Expression, constraints: list, **options: float) -> None:
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve(solver=cp.CLARABEL, **options)
    except cp.SolverError as error:
        raise SparseTrackError(f"Clarabel failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SparseTrackError(f"Clarabel ended with status {problem.status}. Check the returns.")
