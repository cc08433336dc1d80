"""Large QPs in which most weights stay at a bound, as they do with tax."""

import cvxpy as cp
import numpy as np
import pytest

from zipline_sparsetrack.optimize.solvers import active_set
from zipline_sparsetrack.optimize.solvers.active_set import QP


def narrow_qp(seed, size=80):
    """Each weight starts at one end of a narrow range, and its cost mostly keeps it there."""
    random = np.random.default_rng(seed)
    loadings, start = random.normal(0, 0.1, (size, 5)), random.dirichlet(np.full(size, 5))
    hessian = loadings @ loadings.T + np.diag(random.uniform(0.02, 0.1, size))
    at_ceiling, width = random.random(size) < 0.5, start * random.uniform(0, 0.3, size)
    width[random.random(size) < 0.1] = 0
    cost = np.where(at_ceiling, -1, 1) * random.normal(0.002, 0.002, size) - hessian @ start
    budget = 1 + random.uniform(-0.02, 0.02)
    group = (np.arange(size) < size // 2) * 1.0
    floors = np.r_[start - width * at_ceiling, budget, active_set.MINUS_INFINITY]
    ceilings = np.r_[start + width * ~at_ceiling, budget, group @ start + random.uniform(0, 0.01)]
    return QP(hessian, cost, np.array([np.ones(size), group]), floors, ceilings), start


def by_cvxpy(qp):
    x = cp.Variable(size := len(qp.cost))
    limits = [x >= qp.floors[:size], cp.hstack([x, qp.rows @ x]) <= qp.ceilings]
    objective = cp.quad_form(x, qp.hessian) / 2 + qp.cost @ x
    problem = cp.Problem(cp.Minimize(1e4 * objective), [*limits, cp.sum(x) == qp.floors[size]])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    return x.value


@pytest.mark.parametrize("seed", range(20))
def test_where_guessing_the_active_set_fails_the_answer_is_still_the_minimum(seed, monkeypatch):
    monkeypatch.setattr(active_set, "_primal_dual", lambda *_: None)
    qp, start = narrow_qp(seed)
    start[: seed % 3] = np.nan
    x, duals = active_set.minimise(qp, start)
    assert x == pytest.approx(by_cvxpy(qp), abs=2e-6)
    limits = np.vstack([np.eye(len(x)), qp.rows])
    assert qp.hessian @ x + qp.cost + duals @ limits == pytest.approx(0, abs=1e-9)


def test_most_such_qps_are_solved_without_handing_daqp_every_weight(monkeypatch):
    sizes, solve = [], active_set.solve_with_daqp
    monkeypatch.setattr(active_set, "_primal_dual", lambda *_: None)
    monkeypatch.setattr(
        active_set, "solve_with_daqp", lambda qp: sizes.append(len(qp.cost)) or solve(qp)
    )
    for seed in range(20):
        active_set.minimise(*narrow_qp(seed))
    assert sizes.count(80) < 10


def test_a_budget_out_of_reach_has_no_answer():
    qp, start = narrow_qp(0)
    qp.floors[-2] = qp.ceilings[-2] = 2
    assert active_set.minimise(qp, start) is None
