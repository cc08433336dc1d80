"""The two problems that go to cvxpy: the paper's refit, and the lower bound."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.linalg import eigvalsh
from scipy.optimize import minimize_scalar

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.solvers.active_set import within

# An interior-point solver leaves tiny values where the weight is really zero.
_ZERO_WEIGHT = 1e-6


def refit(risk: Risk, names: Names) -> Floats:
    """Return a weight for every stock: the best long-only, fully invested mix of ``names``."""
    weights = cp.Variable(len(names), nonneg=True)
    objective = cp.quad_form(weights, cp.psd_wrap(risk.block(names) / risk.unit))
    objective -= 2 * risk.linear[names] / risk.unit @ weights
    _solve(objective, [cp.sum(weights) == 1], tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    full = np.zeros(len(risk))
    full[names] = weights.value
    if not (within(full, 0, 1) and within(full.sum(keepdims=True), 1, 1)):
        raise SparseTrackError("Clarabel's weights break their limits. Upgrade cvxpy and clarabel.")
    full[full < _ZERO_WEIGHT] = 0
    return full / full.sum()


def lower_bound(risk: Risk, k: int, max_weight: float) -> float:
    """Return a tracking variance that no portfolio of ``k`` names can beat.

    Split ``Q = R + diag(d)`` with ``R`` positive semidefinite. A cone programme replaces each
    ``d w^2`` by ``d w^2 / z`` with ``0 <= z <= 1`` and ``sum(z) <= k``. Its solution ``v`` only
    makes the bound tight. For any ``v`` and ``p``, as ``w'Rw >= 2v'Rw - v'Rv``, the variance is at
    least::

        constant - v'Rv + p + the k smallest of  min over w of  d w^2 + (2Rv - 2 linear - p) w

    That sum is what is returned, so the proof does not rest on the solver's accuracy.
    """
    root, diagonal, constant = _split(risk)
    linear = risk.linear / risk.unit
    relaxed = _relax(root, diagonal, linear, k, max_weight)
    common = root @ relaxed
    gradient = 2 * (common @ root - linear)

    def bound(dual: float) -> float:
        best = ((dual - gradient) / np.maximum(2 * diagonal, 1e-300)).clip(0, max_weight)
        gains = np.sort(diagonal * best**2 + (gradient - dual) * best)[:k]
        return float(constant - common @ common + dual + gains.sum())

    span = gradient.min(), gradient.max() + 2 * diagonal.max() + 1e-12
    peak = minimize_scalar(lambda dual: -bound(dual), bounds=span, options={"xatol": 1e-13})
    # The last term allows for rounding in the sums themselves.
    return max(bound(peak.x) - 1e-12, 0.0) * risk.unit


def _split(risk: Risk) -> tuple[Floats, Floats, float]:
    """Return a root of ``R``, then ``d`` and the constant, all in the risk's unit."""
    root = risk.loadings.T / np.sqrt(risk.unit)
    diagonal, constant = risk.specific / risk.unit, risk.constant / risk.unit
    if len(risk) > len(root):
        return root, diagonal, constant
    # Weights sum to one, so a matrix of ones adds just 1. It raises the eigenvalue of the index's
    # own mix, and more of the diagonal can then be taken out.
    common = root.T @ root + 1
    size = np.sqrt(np.maximum(common.diagonal() - 1, 1e-6))
    least_eigenvalue = eigvalsh(common / np.outer(size, size), subset_by_index=(0, 0))[0]
    if least_eigenvalue < 1e-6:
        return root, diagonal, constant
    moved = 0.99 * least_eigenvalue * size**2
    return np.linalg.cholesky(common - np.diag(moved)).T, diagonal + moved, constant - 1


def _relax(root: Floats, diagonal: Floats, linear: Floats, k: int, max_weight: float) -> Floats:
    """Return the weights that solve the perspective relaxation."""
    # The variables are in units of an average weight, which suits the solver's tolerances.
    scaled, chosen, ratio = (cp.Variable(len(diagonal), nonneg=True) for _ in range(3))
    constraints = [
        cp.sum(scaled) == k,
        cp.sum(chosen) <= k,
        chosen <= 1,
        scaled <= k * max_weight * chosen,
        cp.SOC(ratio + chosen, cp.vstack([2 * scaled, ratio - chosen])),
    ]
    objective = cp.sum_squares(root @ scaled) + diagonal @ ratio - 2 * k * linear @ scaled
    with warnings.catch_warnings():  # The bound holds however roughly this is solved.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        _solve(objective, constraints)
    return np.asarray(scaled.value) / k


def _solve(objective: cp.Expression, constraints: list, **options: float) -> None:
    problem = cp.Problem(cp.Minimize(objective), constraints)
    try:
        problem.solve(solver=cp.CLARABEL, **options)
    except cp.SolverError as error:
        raise SparseTrackError(f"Clarabel failed: {error}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SparseTrackError(f"Clarabel ended with status {problem.status}. Check the returns.")
