"""The fast paths for portfolios of many names, against cvxpy and against the plain methods."""

from dataclasses import replace

import cvxpy as cp
import daqp
import numpy as np
import pytest

from zipline_sparsetrack.optimize import batching
from zipline_sparsetrack.optimize import problem as problem_module
from zipline_sparsetrack.optimize.constraints.limits import Limits, Rows
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk, sample_risk
from zipline_sparsetrack.optimize.selection.costs import Costs, filter_trades
from zipline_sparsetrack.optimize.selection.search import Search
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts


def market(random, stocks):
    loadings, target = random.normal(0, 0.05, (stocks, 15)), random.dirichlet(np.ones(stocks))
    return Risk(loadings - target @ loadings, random.uniform(0.02, 0.1, stocks), target)


def random_limits(random, stocks, sectors, turnover):
    """Floors, caps and a few pinned names, with holdings that have drifted outside some."""
    holdings = random.dirichlet(np.full(stocks, 3)) * (random.random(stocks) < 0.95)
    lower, upper = random.uniform(0, 0.3 / stocks, stocks), np.full(stocks, 3 / stocks)
    lower[:5] = upper[:5] = holdings[:5]
    limits = Limits(stocks, lower, upper, np.zeros(stocks, bool), holdings)
    if sectors:
        middle, band = random.dirichlet(np.full(5, 100)), random.uniform(0.001, 0.03)
        belongs = np.eye(5)[np.arange(stocks) % 5].T
        limits = replace(limits, rows=Rows(belongs, middle - band, middle + band, np.ones(5, bool)))
    return replace(limits, max_buys=random.uniform(0.02, 0.2) if turnover else None)


def by_cvxpy(risk, limits):
    weights = cp.Variable(len(risk))
    rules = [cp.sum(weights) == 1, weights >= limits.lower, weights <= limits.upper]
    if rows := limits.rows:
        rules += [rows.matrix @ weights >= rows.lower, rows.matrix @ weights <= rows.upper]
    if limits.max_buys is not None:
        rules.append(cp.sum(cp.pos(weights - limits.holdings)) <= limits.max_buys)
    own = cp.multiply(np.sqrt(risk.specific), weights - risk.target)
    variance = cp.sum_squares(risk.loadings.T @ weights) + cp.sum_squares(own)
    least = cp.Problem(cp.Minimize(1e4 * variance), rules).solve(solver=cp.CLARABEL) / 1e4
    return least, rules


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(32))
def test_a_large_fit_is_the_minimum_whatever_the_warm_start(seed):
    random = np.random.default_rng(seed)
    stocks = int(random.integers(60, 260))
    risk, limits = market(random, stocks), random_limits(random, stocks, seed % 2, seed % 4 > 1)
    least, rules = by_cvxpy(risk, limits)
    wild = np.where(random.random(stocks) < 0.2, np.nan, random.uniform(-2, 5, stocks) / stocks)
    for start in (None, wild, limits.holdings):
        fit = Problem(risk, limits, start=start).fit(np.arange(stocks))
        assert (fit.value if fit else np.inf) == pytest.approx(least, rel=1e-5)
        if fit and limits.max_buys is not None:
            price = 2e4 * fit.solution.turnover_dual
            assert price == pytest.approx(rules[-1].dual_value, rel=0.02, abs=1e-3)


def test_a_usual_large_fit_needs_no_daqp(monkeypatch):
    random = np.random.default_rng(0)
    limits = replace(random_limits(random, 200, True, False), max_buys=0.2)
    monkeypatch.delattr(daqp, "solve")
    fit = Problem(market(random, 200), limits).fit(np.arange(200))
    assert np.maximum(fit.full_weights(200) - limits.holdings, 0).sum() == pytest.approx(0.2)


def test_more_names_than_days_still_fit():
    active = np.random.default_rng(0).normal(0.002, 0.01, (40, 90))
    risk, limits = sample_risk(active), Limits.long_only(90, 90)
    fit = Problem(risk, limits).fit(np.arange(90))
    assert fit.value == pytest.approx(by_cvxpy(risk, limits)[0], rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("days", [79, 300], ids=["singular", "definite"])
def test_the_bordered_inverse_is_an_inverse(days):
    returns = np.random.default_rng(0).normal(0, 0.1, (80, days))
    matrix, ones = returns @ returns.T, np.ones((80, 1))
    bordered = np.block([[matrix, ones], [ones.T, 0]])
    assert bordered_inverse(matrix, 1.0) @ bordered == pytest.approx(np.eye(81), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_batches_end_as_well_as_single_steps(seed, monkeypatch):
    random = np.random.default_rng(seed)
    risk, costs = market(random, 160), Costs(1e-6, 1e-4)
    holdings = np.r_[risk.target[:80] * random.lognormal(0, 0.2, 80), np.zeros(80)]
    problem = Problem(risk, replace(Limits.long_only(160, 80), holdings=holdings / holdings.sum()))

    def outcome():
        search = Search(problem)
        found = search.descend(search.fit(np.arange(30)))
        filtered = filter_trades(problem, np.arange(80), costs)
        kept = np.isclose(filtered.full_weights(160), problem.limits.holdings, atol=1e-12)[:80]
        assert len(found.names) == 80
        assert 10 < kept.sum() < 80
        return found.value, filtered.value

    in_batches = outcome()
    monkeypatch.setattr(batching, "_BATCHES", 1000)
    assert in_batches == pytest.approx(outcome(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_no_harvest_that_pays_is_passed_over(seed, monkeypatch):
    random = np.random.default_rng(seed)
    risk, holdings = market(random, 70), random.dirichlet(np.full(70, 3))
    costs = SaleCosts.from_lots([[(held, random.normal(0, 0.002))] for held in holdings])
    limits = replace(Limits.long_only(70, 70), holdings=holdings)

    def value(thorough):
        problem = Problem(risk, limits, sale_costs=replace(costs, thorough=thorough))
        return problem.fit(np.arange(70)).value

    screened = value(thorough=True)
    assert screened < value(thorough=False)
    monkeypatch.setattr(problem_module, "MANY_NAMES", 1000)
    assert screened == pytest.approx(value(thorough=True), abs=1e-10)
