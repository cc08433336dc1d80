"""The trade filter under a turnover limit or another measure, and the fits that it relies on."""

import pickle
from dataclasses import replace
from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from tests.trading.markets import MarketDay
from zipline_sparsetrack.optimize import problem as problem_module
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.losses import make_loss
from zipline_sparsetrack.optimize.risk.quadratic import Risk, sample_risk
from zipline_sparsetrack.optimize.selection.costs import Costs, filter_trades
from zipline_sparsetrack.optimize.selection.hybrid import hybrid
from zipline_sparsetrack.optimize.solvers.active_set import QP
from zipline_sparsetrack.optimize.solvers.qp import minimise_capped
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.plan import Plan


def drifted(seed, stocks, turnover=0.3):
    """Holdings off their targets, a limit of this share of the way back, and fees that matter."""
    random = np.random.default_rng(seed)
    loadings, target = random.normal(0, 0.05, (stocks, 15)), random.dirichlet(np.full(stocks, 3))
    risk = Risk(loadings - target @ loadings, random.uniform(0.02, 0.1, stocks), target)
    holdings = target * random.lognormal(0, 0.3, stocks)
    holdings /= holdings.sum()
    needed, variance = np.maximum(target - holdings, 0).sum(), risk.variance(holdings)
    limits = replace(Limits.long_only(stocks, stocks), holdings=holdings)
    limits = replace(limits, max_buys=turnover and turnover * needed)
    return Problem(risk, limits), Costs(0.2 * variance / stocks, 0.1 * variance / needed)


def with_tax(problem, mean):
    rates = np.random.default_rng(0).normal(mean, 0.0003, len(problem))
    lots = [[lot] for lot in zip(problem.limits.holdings, rates, strict=True)]
    return replace(problem, sale_costs=SaleCosts.from_lots(lots))


def with_loss(problem, measure):
    active = np.random.default_rng(0).standard_t(4, (200, len(problem))) * 0.01
    active -= (active @ problem.risk.target)[:, None]
    loss = make_loss(measure, active, problem.limits.holdings, 0.5, 252)
    return replace(problem, loss=loss, risk_share=0.5)


def filtered(problem, costs):
    return filter_trades(problem, np.arange(len(problem)), costs)


def best_of_all_sets(problem, costs):
    """The least objective with costs, from cvxpy on every set of names that may trade."""
    risk, holdings = problem.risk, problem.limits.holdings
    trades, most = cp.Variable(len(risk)), cp.Parameter(len(risk))
    weights = holdings + trades
    own = cp.multiply(np.sqrt(risk.specific), weights - risk.target)
    variance = cp.sum_squares(risk.loadings.T @ weights) + cp.sum_squares(own)
    rules = [cp.sum(trades) == 0, weights >= 0, cp.abs(trades) <= most]
    rules.append(cp.sum(cp.pos(trades)) <= problem.limits.max_buys)
    programme, best = cp.Problem(cp.Minimize(1e4 * variance), rules), np.inf
    for traded in product([0.0, 1.0], repeat=len(risk)):
        most.value = np.array(traded)
        value = programme.solve(solver=cp.CLARABEL) / 1e4 + costs.per_order * sum(traded)
        best = min(best, value + costs.per_weight * np.abs(trades.value).sum())
    return best


def value_with(problem, costs, traded):
    """The objective with costs when only these names trade."""
    limits = problem.limits
    bounds = (np.where(traded, bound, limits.holdings) for bound in (limits.lower, limits.upper))
    fit = problem.fit(np.arange(len(problem)), tuple(bounds))
    if fit is None:
        return np.inf
    return fit.value + costs.total(fit.full_weights(len(problem)), limits.holdings)


def without_each(traded):
    return [traded & (np.arange(len(traded)) != name) for name in np.flatnonzero(traded)]


def one_by_one(problem, costs):
    """Try cancelling each trade, cancel the best, and repeat. Return the least value on the way."""
    weights = problem.fit(np.arange(len(problem))).full_weights(len(problem))
    traded, values = abs(weights - problem.limits.holdings) > 1e-9, []
    while traded.any():
        values.append(value_with(problem, costs, traded))
        traded = min(without_each(traded), key=lambda rest: value_with(problem, costs, rest))
    return min(values)


@pytest.mark.slow
def test_under_a_turnover_limit_the_filter_is_close_to_brute_force():
    cases = [drifted(seed, 7, 0.3 + seed / 10) for seed in range(4)]
    gaps = [filtered(*case).value / best_of_all_sets(*case) - 1 for case in cases]
    assert -1e-5 < min(gaps) <= max(gaps) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["turnover", "tax", "downside", "huber"])
def test_batches_do_as_well_as_trying_every_cancellation(kind):
    problem, costs = drifted(1, 60 if kind == "turnover" else 24, 0.5)
    if kind == "tax":
        problem = with_tax(problem, 0.0003)
    elif kind != "turnover":
        problem = with_loss(replace(problem, limits=replace(problem.limits, max_buys=None)), kind)
    fit = filtered(problem, costs)
    variance = problem.value(fit.full_weights(len(problem)))
    assert fit.value < one_by_one(problem, costs) + 0.01 * variance


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_only_useless_trades_would_reach_costs_nothing(seed):
    problem, costs = drifted(seed, 40, None)
    costs = Costs(costs.per_order / 10, 3 * costs.per_weight)
    free = filtered(problem, costs)
    buys = np.maximum(free.full_weights(40) - problem.limits.holdings, 0).sum()
    limited = replace(problem, limits=replace(problem.limits, max_buys=1.01 * buys))
    assert limited.fit(np.arange(40)).solution.turnover_dual > 0
    assert filtered(limited, costs).value < 1.01 * free.value


@pytest.mark.slow
def test_each_order_of_a_decision_under_a_turnover_limit_is_worth_its_fee():
    market = MarketDay(stocks=80)
    weights = market.weights * np.random.default_rng(1).lognormal(0, 0.15, 80)
    account = market.account(weights / weights.sum(), 3e6)
    decision = market.decide(account, k=80, max_turnover=0.04, fee=50.0)
    plan = Plan(decision.model, account)
    traded = decision.model.symbols.isin(decision.orders.index)
    fewer = min(value_with(plan.problem, plan.costs, rest) for rest in without_each(traded))
    assert traded.sum() > 2
    assert value_with(plan.problem, plan.costs, traded) < fewer


@pytest.mark.parametrize("stocks", [12, 70])
def test_a_weights_dual_value_leaves_out_the_turnover_limit(stocks):
    problem, _ = drifted(0, stocks, 0.1)
    names, holdings = np.arange(stocks), problem.limits.holdings
    pinned = names % 3 == 0
    fit = problem.fit(names, (holdings * pinned, np.where(pinned, holdings, 1)))
    gradient = problem.half_gradient(fit, problem.risk.rows(fit.names)) + fit.solution.budget_dual
    assert fit.solution.turnover_dual > 1e-5
    assert fit.solution.bound_duals == pytest.approx(-gradient, abs=1e-8)


@pytest.mark.slow
def test_under_a_turnover_limit_no_harvest_that_pays_is_passed_over(monkeypatch):
    problem = with_tax(drifted(0, 70, 1.0)[0], 0.0)
    thorough = replace(problem, sale_costs=replace(problem.sale_costs, thorough=True))
    fit = thorough.fit(np.arange(70))
    assert fit.solution.turnover_dual > 0
    assert fit.value < problem.fit(np.arange(70)).value
    monkeypatch.setattr(problem_module, "MANY_NAMES", 1000)
    assert fit.value == pytest.approx(thorough.fit(np.arange(70)).value, abs=1e-10)


@pytest.mark.parametrize(("cap", "feasible"), [(0.06, True), (0.04, False)])
def test_a_large_fit_finds_the_purchases_that_a_row_forces(cap, feasible):
    # The row needs 0.05 more of the first stock, or twice that of the second, which is preferred.
    holdings, row, cost = np.full(60, 1 / 60), np.r_[1, 0.5, np.zeros(58)], np.zeros(60)
    cost[:2] = 1, -1
    floors, ceilings = np.r_[np.zeros(60), 1, row @ holdings + 0.05], np.ones(62)
    qp = QP(np.eye(60), cost, np.vstack([np.ones(60), row]), floors, ceilings)
    found = minimise_capped(qp, holdings, cap, None)
    assert (found is not None) == feasible
    if feasible:
        assert (found.x - holdings)[:2] == pytest.approx([0.04, 0.02])


@pytest.mark.parametrize("measure", ["downside", "huber"])
def test_a_fit_with_a_loss_is_the_minimum_whatever_was_fitted_before(measure):
    random = np.random.default_rng(0)
    active = random.standard_t(3, (150, 70)) * 0.01
    loss = make_loss(measure, active, np.full(70, 1 / 70), 1.0, 252)
    problem = Problem(sample_risk(active), Limits.long_only(70, 70), loss, 0.0)
    size = len(pickle.dumps(loss))
    for names in (np.arange(65), np.arange(5, 70)):
        weights = cp.Variable(65, nonneg=True)
        errors = 100 * active[:, names] @ weights
        terms = cp.huber(errors, 100 * loss.high) if measure == "huber" else cp.neg(errors) ** 2
        programme = cp.Problem(cp.Minimize(cp.sum(terms)), [cp.sum(weights) == 1])
        least = programme.solve(solver=cp.CLARABEL) * loss.scale / 100**2
        for start in (None, random.dirichlet(np.ones(70)), np.full(70, np.nan)):
            assert replace(problem, start=start).fit(names).value == pytest.approx(least, rel=1e-5)
    assert len(pickle.dumps(loss)) == size


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("taxed", [False, True])
def test_a_search_finds_the_same_after_other_searches_of_its_problem(seed, taxed):
    problem, costs = drifted(seed, 30, turnover=None)
    problem = with_tax(problem, 0.0002) if taxed else problem

    def search(problem, costs, explore):
        fit = hybrid(problem, np.arange(30), Settings(k=30), costs, explore=explore)
        return fit.full_weights(30)

    alone = search(replace(problem), costs, explore=True)
    dearer = search(problem, replace(costs, per_order=10 * costs.per_order), explore=False)
    search(problem, costs, explore=False)
    assert search(problem, costs, explore=True) == pytest.approx(alone, abs=1e-9)
    assert dearer != pytest.approx(alone, abs=1e-4)
