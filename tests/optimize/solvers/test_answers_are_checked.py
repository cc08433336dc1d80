"""A solver's answer counts only if it meets the limits, whatever status comes with it."""

import cvxpy
import daqp
import numpy as np
import pytest

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.optimize.constraints.limits import Limits, Rows
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk
from zipline_sparsetrack.optimize.selection.stepwise import forward
from zipline_sparsetrack.optimize.solvers.conic import refit

RISK = sample_risk(np.random.default_rng(0).normal(0, 0.01, (50, 3)))
NAMES = np.arange(3)
BELONGS = np.array([[1.0, 1, 0], [0, 0, 1]])
SECTORS = Rows(BELONGS, np.array([0.0, 0.2]), np.array([0.8, 1.0]), np.ones(2, bool))
HOLDINGS = np.array([0.4, 0.3, 0.3])


@pytest.mark.parametrize(
    ("answer", "accepted"),
    [
        ([0.35, 0.35, 0.3, 0, 0.05, 0], True),
        ([0.51, 0.19, 0.3, 0.11, 0, 0], False),  # max_weight
        ([0.35, 0.3, 0.3, 0, 0, 0], False),  # the budget
        ([0.45, 0.4, 0.15, 0.05, 0.1, 0], False),  # a sector
        ([0.1, 0.45, 0.45, 0, 0.15, 0.15], False),  # turnover
        ([np.nan] * 6, False),
    ],
)
def test_a_success_that_breaks_a_limit_is_no_fit(answer, accepted, monkeypatch):
    def solve(*_, **__):
        return np.array(answer), 0.0, 1, {"lam": np.zeros(20)}

    monkeypatch.setattr(daqp, "solve", solve)
    limits = Limits(3, np.zeros(3), np.full(3, 0.5), np.zeros(3, bool), HOLDINGS, SECTORS, 0.2)
    assert (Problem(RISK, limits).fit(NAMES) is not None) == accepted


def test_the_baselines_refuse_such_a_success(monkeypatch):
    class Wrong(daqp.Model):
        def solve(self):
            return np.array([0.6, 0.6, -0.2]), 0.0, 1, {}

    monkeypatch.setattr(daqp, "Model", Wrong)
    with pytest.raises(SparseTrackError, match="The QP over 3 stocks failed"):
        forward(RISK, 2)


def test_the_papers_refit_refuses_such_a_success(monkeypatch):
    solve = cvxpy.Problem.solve

    def wrong(problem, **options):
        solve(problem, **options)
        problem.variables()[0].value = np.full(3, 0.4)

    monkeypatch.setattr(cvxpy.Problem, "solve", wrong)
    with pytest.raises(SparseTrackError, match="break their limits"):
        refit(RISK, NAMES)
