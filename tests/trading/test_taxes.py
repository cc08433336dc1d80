"""Tax in the decision, against brute force and against the ledger."""

import itertools
from dataclasses import replace
from unittest.mock import Mock

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.samples import subjects
from tests.trading.markets import MarketDay, check_affordable
from zipline_sparsetrack import TradingCosts
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk
from zipline_sparsetrack.optimize.selection.hybrid import hybrid
from zipline_sparsetrack.optimize.solvers import qp
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import sweep_orders
from zipline_sparsetrack.trading.wash_guard import WashGuard

RATES = {"tax_short": 0.4, "tax_long": 0.2}
DAY = pd.Timestamp("2024-06-03")


def small_case(seed, stocks=6):
    """Three holdings of two lots each, at gains and losses, sold the cheapest first."""
    random = np.random.default_rng(seed)
    risk = sample_risk(random.normal(0, 0.01, (40, stocks)))
    lots = [[] for _ in range(stocks)]
    for stock, weights in enumerate(random.dirichlet(np.ones(6)).reshape(3, 2)):
        lots[stock] = list(zip(weights, np.sort(random.normal(0, 0.008, 2)), strict=True))
    return risk, lots


def brute_force(risk, lots, k):
    """Try every set of names and every side of each holding, with a variable for each lot."""
    stocks, owner = len(lots), [stock for stock, own in enumerate(lots) for _ in own]
    sizes, costs = np.array([lot for own in lots for lot in own]).T
    belongs = np.eye(stocks)[owner].T
    sold, bought = cp.Variable(len(sizes)), cp.Variable(stocks, nonneg=True)
    least, most, may_buy = cp.Parameter(len(sizes)), cp.Parameter(len(sizes)), cp.Parameter(stocks)
    weights = belongs @ (sizes - sold) + bought
    objective = cp.sum_squares(risk.loadings.T @ weights) + costs @ sold
    limits = [cp.sum(weights) == 1, sold >= least, sold <= most, bought <= may_buy]
    problem, best = cp.Problem(cp.Minimize(100 * objective), limits), np.inf
    for names in itertools.combinations(range(stocks), k):
        held = np.isin(range(stocks), names)
        for selling in itertools.product(
            *([False, True] if held[s] and lots[s] else [not held[s]] for s in range(stocks))
        ):
            least.value, most.value = sizes * ~held[owner], sizes * np.array(selling)[owner]
            may_buy.value = 1.0 * ~np.array(selling)
            best = min(best, problem.solve(solver=cp.CLARABEL) / 100)
    return best, costs @ sizes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_hundreds_of_lots_are_fitted_exactly_in_a_few_qps(seed, monkeypatch):
    random, stocks = np.random.default_rng(seed), 5
    risk = sample_risk(random.normal(0, 0.01, (40, stocks)))
    # Every lot has a gain, and the cheapest are sold first, so the problem is convex.
    sizes = np.outer([0.7, 0.3], random.dirichlet(np.ones(300)))
    costs = np.sort(random.uniform(0, 0.008, sizes.shape))
    lots = [*(list(zip(*own, strict=True)) for own in zip(sizes, costs, strict=True)), [], [], []]
    holdings = np.append(sizes.sum(axis=1), np.zeros(3))
    limits = replace(Limits.long_only(stocks, stocks), holdings=holdings)
    monkeypatch.setattr(qp, "solve", solve := Mock(wraps=qp.solve))
    fit = Problem(risk, limits, sale_costs=SaleCosts.from_lots(lots)).fit(np.arange(stocks))

    sold, bought = cp.Variable(sizes.shape, nonneg=True), cp.Variable(stocks, nonneg=True)
    weights = holdings + bought - cp.hstack([cp.sum(sold, axis=1), np.zeros(3)])
    objective = cp.sum_squares(risk.loadings.T @ weights) + cp.sum(cp.multiply(costs, sold))
    peer = cp.Problem(cp.Minimize(100 * objective), [cp.sum(weights) == 1, sold <= sizes])
    best = peer.solve(solver=cp.CLARABEL) / 100
    assert fit.value + (costs * sizes).sum() == pytest.approx(best, rel=1e-6)
    assert solve.call_count < 30 < (sold.value > sizes / 2).sum() / 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_search_is_within_one_percent_of_brute_force_over_names_and_sides(seed):
    (risk, lots), k = small_case(seed), 2 + seed % 3
    holdings = np.array([sum(weight for weight, _ in own) for own in lots], float)
    limits = replace(Limits.long_only(len(lots), k), holdings=holdings)
    problem = Problem(risk, limits, sale_costs=SaleCosts.from_lots(lots))
    fit = hybrid(problem, np.arange(k), Settings(k=k), None, explore=True)
    best, selling_all = brute_force(risk, lots, k)
    variance = risk.variance(fit.full_weights(len(lots)))
    assert len(fit.names) <= k
    assert best - 1e-7 <= fit.value + selling_all <= best + 0.01 * min(abs(best), variance)


def taxed(market, lots, cash=0.0, method="least-tax", **state):
    """An account of lots given as (symbol, shares, days ago, cost as a share of today's price)."""
    ledger = Ledger(method, Rates(0.4, 0.2))
    for symbol, shares, age, cost in sorted(lots, key=lambda lot: -lot[2]):
        ledger.buy(
            DAY - pd.Timedelta(days=age), symbol, shares, shares * cost * market.prices[symbol]
        )
    shares = ledger.lots.groupby("symbol").shares.sum()
    return Account(shares, cash, market.prices, tax=TaxState(ledger, DAY, **state))


@pytest.fixture(scope="module")
def market():
    return MarketDay(stocks=48)


@pytest.fixture(scope="module")
def invested(market):
    """A good portfolio, with which a tax-blind decision would do nothing."""
    return market.decide(Account(pd.Series(dtype=float), 1e6, market.prices), k=12).account.shares


def lots_of(shares, age=400, cost=0.9, **costs):
    return [(symbol, count, age, costs.get(symbol, cost)) for symbol, count in shares.items()]


def sales(account, orders):
    return account.tax.sales_of(orders, account.prices, TradingCosts(5))


@pytest.mark.slow
def test_a_loss_is_harvested_and_not_bought_back(market, invested):
    loser = invested.index[0]
    account = taxed(market, lots_of(invested, **{loser: 1.6}))
    assert market.decide(replace(account, tax=None), k=12).orders.empty
    orders = market.decide(account, k=12, **RATES).orders
    check_affordable(account, orders)
    assert orders[loser] == -invested[loser]
    assert market.decide(account, k=12, tax_aversion=0, **RATES).orders.empty

    waiting = taxed(market, [], 1e6, sold_at_a_loss={loser: DAY - pd.Timedelta(days=30)})
    assert "wash" in market.decide(waiting, k=12, **RATES).portfolio.left_out[loser]
    free = taxed(market, [], 1e6, sold_at_a_loss={loser: DAY - pd.Timedelta(days=31)})
    assert loser in market.decide(free, k=12, **RATES).orders


@pytest.mark.slow
def test_a_purchase_in_another_account_holds_back_the_harvest(market, invested):
    loser = invested.index[0]
    account = taxed(
        market,
        lots_of(invested, **{loser: 1.6}),
        bought_elsewhere={loser: DAY - pd.Timedelta(days=30)},
    )
    assert market.decide(account, k=12, **RATES).orders.get(loser, 0) >= 0
    forced = market.decide(account, k=12, exclude=[loser], **RATES)
    assert forced.orders[loser] == -invested[loser]
    assert subjects(forced.findings, "decision", "warning") == {loser}


@pytest.mark.slow
def test_another_share_class_is_no_replacement():
    market = MarketDay(stocks=48)
    first, second = market.weights.nlargest(2).index
    market.returns[second] = market.returns[first] + np.random.default_rng(0).normal(0, 1e-3, 200)
    held = market.decide(
        Account(pd.Series(dtype=float), 1e6, market.prices), k=12, exclude=[second]
    )
    account = taxed(market, lots_of(held.account.shares, **{first: 4.0}))
    orders = market.decide(account, k=12, tax_aversion=3, **RATES).orders
    assert orders[first] < 0
    assert second not in orders


@pytest.mark.slow
def test_fifo_plans_for_the_lot_that_the_broker_will_sell(market, invested):
    symbol = invested.index[0]
    half = invested[symbol] // 2
    lots = [*lots_of(invested.drop(symbol)), (symbol, half, 300, 0.05), (symbol, half, 100, 1.7)]
    chosen = taxed(market, lots)
    orders = market.decide(chosen, k=13, **RATES).orders
    assert -half <= orders[symbol] < 0
    oldest = taxed(market, lots, method="fifo")
    assert market.decide(oldest, k=13, lot_method="fifo", **RATES).orders.get(symbol, 0) >= 0


@pytest.mark.slow
def test_gains_are_deferred_and_capped(market):
    weights = pd.Series([0.5, 0.3, 0.2], market.prices.index[:3])
    lots = lots_of(market.account(weights, 1e6).shares, cost=0.2)

    def gains(other_gains=0.0, **options):
        account = taxed(market, lots, other_gains=other_gains)
        decision = market.decide(account, k=12, **RATES | options)
        assert not decision.warnings
        return sum(sale.gain for sale in sales(account, decision.orders))

    assert gains(tax_aversion=4) < gains() < gains(tax_aversion=0)
    assert gains() > 100_000
    # Gains jump with each change of name, so some of the cap may go unused.
    assert 35_000 < gains(max_gains=50_000) <= 50_000
    assert 14_000 < gains(30_000, max_gains=50_000, tax_aversion=0) <= 20_000
    assert gains(60_000, max_gains=50_000) == 0


@pytest.mark.slow
def test_gains_that_a_withdrawal_forces_are_named(market, invested):
    account = taxed(market, lots_of(invested, cost=0.5), cash=-2e5)
    decision = market.decide(account, k=12, max_gains=1000, **RATES)
    sold = set(decision.orders.index[decision.orders < 0])
    assert subjects(decision.findings, "decision", "warning") == sold
    (warning,) = decision.warnings
    assert "max_gains=1,000" in warning


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_accounts_get_no_wash_sale_within_any_limits(market, seed):
    random = np.random.default_rng(seed)
    names = random.choice(market.prices.index, 12, replace=False)
    lots = [
        (
            s,
            3e4 // market.prices[s] + 1,
            int(random.choice([3, 20, 45, 200, 900])),
            random.uniform(0.5, 1.4),
        )
        for s in names
        for _ in range(random.integers(1, 5))
    ]
    sold = dict.fromkeys(random.choice(market.prices.index, 8), DAY - pd.Timedelta(days=9))
    method = ("least-tax", "fifo")[seed % 2]
    account = taxed(market, lots, random.uniform(-2e5, 2e5), method, sold_at_a_loss=sold)
    account = replace(account, keep=frozenset(names[: seed % 3]))
    limits = [
        {},
        {"max_weight": 0.25},
        {"sector_band": 0.1},
        {"measure": "huber"},
        {"max_turnover": 0.3},
    ]
    decision = market.decide(account, k=12, lot_method=method, **RATES, **limits[seed % 5])
    orders = decision.orders
    check_affordable(account, orders)
    assert len(orders)
    assert not orders.index.isin(account.keep).any()
    assert not orders.index[orders > 0].isin(sold).any()
    assert not any(sale.disallowed for sale in sales(account, orders))

    for cash in (2e4, -2e4):
        small = sweep_orders(decision, replace(account, cash=cash), None)
        assert not small.index[small > 0].isin(sold).any()
        assert not any(sale.disallowed for sale in sales(account, small))


def test_a_sweep_does_not_buy_back_a_loss(market, invested):
    decision = market.decide(taxed(market, lots_of(invested)), k=12, **RATES)
    with_cash = taxed(market, lots_of(invested), 20_000)
    wanted = sweep_orders(decision, with_cash, None).index
    sold = dict.fromkeys(wanted, DAY - pd.Timedelta(days=3))
    orders = sweep_orders(
        decision, taxed(market, lots_of(invested), 20_000, sold_at_a_loss=sold), None
    )
    assert len(orders)
    assert not orders.index.isin(wanted).any()


def test_a_sweep_does_not_buy_back_a_loss_to_restore_the_minimum_weight(market, invested):
    decision = market.decide(taxed(market, lots_of(invested)), k=12, min_weight=0.06, **RATES)
    held = decision.account.shares
    sold = dict.fromkeys(held.index, DAY - pd.Timedelta(days=3))
    diluted = taxed(market, lots_of(held), 1e6, sold_at_a_loss=sold)
    assert (diluted.values / diluted.value).min() < 0.06
    assert sweep_orders(decision, diluted, None).empty


@pytest.mark.parametrize(("cost", "guarded"), [(0.97, True), (0.9, False)])
def test_a_small_gain_is_guarded_as_it_may_be_a_loss_by_the_fill(market, cost, guarded):
    account = taxed(market, [("S000", 10, 400, cost)], bought_elsewhere={"S000": DAY})
    assert ("S000" in WashGuard.of(account.tax, market.prices, {}).no_sale) == guarded


@pytest.mark.slow
def test_the_cap_on_gains_holds_if_prices_rise_before_the_fill(market):
    account = taxed(market, [(symbol, 1000, 400, 0.8) for symbol in market.prices.index[:3]])
    orders = market.decide(account, k=12, max_gains=5000, tax_aversion=0, **RATES).orders
    risen = account.tax.sales_of(orders, account.prices * 1.02, TradingCosts(5))
    assert 4000 < sum(sale.gain for sale in risen) <= 5000.1
