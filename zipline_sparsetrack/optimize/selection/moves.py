"""Estimate the effect of every swap of one stock for another, with one matrix product.

Let ``H`` be the inverse of the held names' matrix bordered by the budget row, and for a stock ``j``
let ``B_j`` be the mix of held names that best replicates it, ``d_j`` the variance that this mix
leaves, and ``g_j`` half the gradient of the Lagrangian. Selling ``i`` outright, buying ``t`` of
``j`` and refitting the others changes the objective by::

    2 g_j t + d_j t^2 + (w_i - B_ij t)^2 / H_ii - 2 g_i w_i

With no limit binding, that is exact. Otherwise the limits enter through their dual values, which
is optimistic, so the search confirms a move by solving its QP.
"""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.optimize.solvers.qp import RIDGE

# An entering stock is judged at no less than this share of an average weight. At zero, every
# unwanted stock would look alike.
_SMALLEST_ENTRY = 0.01


def estimate_moves(problem: Problem, fit: Fit) -> Floats:
    """Return the change in the objective for each (held name out, stock in).

    An extra last row takes nothing out and an extra last column brings nothing in. A move that
    cannot be made is infinite.
    """
    risk, limits, names, weights = problem.risk, problem.limits, fit.names, fit.weights
    held, solution = len(names), fit.solution
    rows = risk.rows(names)
    gradient = problem.half_gradient(fit, rows) + solution.budget_dual
    scale, diagonal = problem.curvature(fit), risk.diagonal
    if limits.rows:
        active = np.flatnonzero(solution.row_duals)
        binding = limits.rows.matrix[active]
        gradient += solution.row_duals[active] @ binding
        # A refit must keep the binding rows where they are. Treating each as a risk factor with a
        # stock's variance imitates that, which makes the estimates less optimistic.
        rows = rows + risk.unit * binding[:, names].T @ binding
        diagonal = diagonal + risk.unit * np.einsum("ij,ij->j", binding, binding)

    outside = np.delete(np.arange(len(risk)), names)  # only these can come in
    inverse, rows = bordered_inverse(rows[:, names], risk.unit), rows.take(outside, axis=1)
    replica = inverse[:, :held] @ rows + inverse[:, held:]
    residual = diagonal[outside] - np.einsum("ij,ij->j", rows, replica[:held]) - replica[held]
    residual = scale * np.maximum(residual, RIDGE * risk.unit)
    # This is 1 / H_ii. The extra last row sells nothing, so it has no weight or curvature.
    exit_curvature = scale / np.maximum(inverse.diagonal()[:held], RIDGE / risk.unit)
    exit_curvature = np.append(exit_curvature, 0)[:, None]
    sold = np.append(weights, 0)[:, None]

    entry_gradient = gradient + solution.turnover_dual * (limits.holdings == 0)
    coupling = replica * exit_curvature
    curvature = coupling * replica + residual
    marginal_gain = coupling * sold - entry_gradient[outside]
    bought = marginal_gain / curvature
    np.maximum(bought, np.maximum(limits.lower[outside], _SMALLEST_ENTRY / limits.k), out=bought)
    np.minimum(bought, limits.upper[outside], out=bought)

    moves = np.full((held + 1, len(risk) + 1), np.inf)
    moves[:, outside], moves[:held, -1] = bought * (curvature * bought - 2 * marginal_gain), 0
    leaving = (exit_curvature * sold**2)[:held, 0] - 2 * gradient[names] * weights
    leaving -= 2 * solution.turnover_dual * np.maximum(weights - limits.holdings[names], 0)
    if problem.fixed_costs is not None:
        leaving -= problem.fixed_costs[names]
        moves[:, :-1] += problem.fixed_costs
    if (sale_costs := problem.sale_costs) is not None:
        leaving -= sale_costs.per_stock(names, weights)
        # A holding that comes back is spared the tax on its sale.
        back = np.flatnonzero(limits.holdings)
        moves[:, back] += sale_costs.per_stock(back, limits.holdings[back])
    leaving[limits.required[names]] = np.inf
    moves[:held] += leaving[:, None]
    if held >= limits.k:
        moves[held] = np.inf
    if held <= limits.min_names:
        moves[:, -1] = np.inf
    moves[:, np.flatnonzero(limits.lower > limits.upper + TOLERANCE)] = np.inf
    if limits.max_buys is not None:
        _forbid_excess_sales(moves, limits.holdings, limits.max_buys, names)
    return moves


def _forbid_excess_sales(moves: Floats, holdings: Floats, most: float, names: Names) -> None:
    """Whatever is not kept has to be bought, so too little kept breaks the turnover limit."""
    kept = holdings[names].sum() - np.append(holdings[names], 0)[:, None] + np.append(holdings, 0)
    moves[1 - kept > most + TOLERANCE] = np.inf
