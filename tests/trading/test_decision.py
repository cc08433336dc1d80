import gc
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import random_mandate
from tests.samples import messages
from tests.trading.markets import NOTHING, MarketDay, check_affordable
from zipline_sparsetrack import TradingCosts
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, PositionArrays
from zipline_sparsetrack.trading.decision import sweep_orders
from zipline_sparsetrack.trading.shares import whole_shares


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_orders_are_affordable_and_final(seed):
    random, market = np.random.default_rng(seed), MarketDay(seed)
    value, k = 10 ** random.uniform(3.5, 7), int(random.integers(1, 20))
    held, _ = random_mandate(random, market.prices.index, int(random.integers(1, 25)))
    account = market.account(held * (seed % 4 > 0), value)
    cash = random.uniform(-0.5, 0.5) * account.value if len(account.shares) else value
    account = Account(account.shares, cash, market.prices)
    options = {"k": k, "method": ("hybrid", "hybrid", "backward")[seed % 3]}
    decision = market.decide(account, **options)
    check_affordable(account, decision.orders)
    assert len(decision.account.shares) <= k
    assert market.decide(decision.account, **options).orders.empty


def test_a_decisions_arrays_are_freed_without_a_garbage_collection():
    market = MarketDay(0)
    account = Account(NOTHING, 1e5, market.prices)
    market.decide(account, k=5)  # Importing torch leaves references to the callers' variables.
    gc.disable()
    try:
        model = weakref.ref(market.decide(account, k=5).model)
        assert model() is None
    finally:
        gc.enable()


@pytest.mark.slow
def test_random_mandates_hold_to_within_a_share():
    met = 0
    for seed in range(20):
        random, market = np.random.default_rng(seed), MarketDay(seed)
        held, mandate = random_mandate(random, market.prices.index, int(random.integers(5, 15)))
        account = market.account(held, 10 ** random.uniform(4.5, 7))
        try:
            decision = market.decide(account, **mandate)
        except MandateError:
            continue
        met += 1
        check_affordable(account, decision.orders)
        after = decision.account
        weights = after.values / after.value
        share = market.prices[weights.index] / after.value
        assert len(weights) <= mandate["k"]
        assert (weights - share <= mandate.get("max_weight", 1)).all(), seed
        assert (weights + share >= mandate.get("min_weight", 0)).all(), seed
        assert set(mandate.get("include", ())) <= set(weights.index)
        assert not set(mandate.get("exclude", ())) & set(weights.index)
        gaps = weights.sub(market.weights, fill_value=0).groupby(market.sectors).sum().abs()
        gaps = gaps.sub(share.groupby(market.sectors).max(), fill_value=0)
        assert gaps.max() <= mandate.get("sector_band", 1), seed
        traded = decision.orders.abs() * market.prices[decision.orders.index] / account.value
        if not decision.warnings:
            assert traded.sum() / 2 - share.max() <= mandate.get("max_turnover", 1), seed
    assert met >= 12


def test_forced_sales_past_the_turnover_limit_go_ahead_alone():
    market = MarketDay()
    account = market.account(pd.Series(0.2, market.prices.index[:5]), 1e6)
    decision = market.decide(account, k=5, max_turnover=0.05, exclude=["S000"])
    assert "max_turnover" in messages(decision.findings, "decision", "warning")
    assert decision.orders[decision.orders < 0].to_dict() == {"S000": -account.shares["S000"]}
    assert decision.account.cash < 0.01 * account.value


@pytest.mark.slow
def test_higher_costs_mean_fewer_orders():
    market = MarketDay()
    account = market.account(market.weights.nlargest(12) / market.weights.nlargest(12).sum(), 1e5)
    free, usual, costly = (
        len(market.decide(account, k=12, **options).orders)
        for options in ({"cost_aversion": 0}, {}, {"fee": 100})
    )
    assert free > usual > costly


@pytest.mark.slow
def test_a_small_account_holds_fewer_names():
    market = MarketDay()
    small, large = (
        market.decide(Account(NOTHING, cash, market.prices), k=30) for cash in (1e3, 1e6)
    )
    assert len(small.orders) < 15
    assert len(large.orders) == 30
    with pytest.raises(MandateError, match="one share costs more"):
        market.decide(Account(NOTHING, 3.0, market.prices))


@pytest.mark.slow
@pytest.mark.parametrize("cash", [30_000, -30_000])
def test_a_sweep_corrects_cash_in_a_few_trades_within_the_limits(cash):
    market = MarketDay()
    decision = market.decide(
        Account(NOTHING, 1e6, market.prices), k=15, max_weight=0.1, min_weight=0.03
    )
    account = Account(decision.account.shares, cash, market.prices)
    members = account.shares.index[3:]
    orders = sweep_orders(decision, account, members)
    after = account.after(orders, TradingCosts(5))
    assert 1 <= len(orders) <= 5
    assert (np.sign(orders) == np.sign(cash)).all()
    assert orders.index.isin(members if cash > 0 else account.shares.index).all()
    assert 0 <= after.cash < 1000
    assert (after.values / after.value)[orders.index].between(0.03, 0.1001).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_many_names_are_rounded_as_well_in_batches_and_within_the_limits(seed, monkeypatch):
    market, options = (
        MarketDay(seed, stocks=170),
        {"k": 130, "max_weight": 0.03, "sector_band": 0.002},
    )
    account = Account(NOTHING, 10.0 ** (5 + seed % 2), market.prices)
    decision = market.decide(account, **options)
    check_affordable(account, decision.orders)
    after = decision.account
    weights, share = after.values / after.value, market.prices.max() / after.value
    assert 60 < len(weights) <= 130
    assert weights.max() <= 0.03 + share
    assert (
        weights.sub(market.weights, fill_value=0).groupby(market.sectors).sum().abs().max()
        <= 0.002 + share
    )
    assert market.decide(after, **options).orders.empty
    monkeypatch.setattr("zipline_sparsetrack.trading.shares.MANY_NAMES", 1000)
    one_by_one = market.decide(account, **options).portfolio.fitted_tracking_error
    assert decision.portfolio.fitted_tracking_error <= 1.01 * one_by_one


@pytest.mark.slow
def test_a_turnover_limit_is_met_with_hundreds_of_names():
    market = MarketDay(0, stocks=300)
    drifted = market.weights.nlargest(250) * np.random.default_rng(0).lognormal(0, 0.3, 250)
    account = market.account(drifted / drifted.sum(), 1e7)
    orders = market.decide(account, k=250, max_turnover=0.03).orders
    assert 0.02 < orders.abs() @ market.prices[orders.index] / 2 / account.value <= 0.0301


@pytest.mark.parametrize("method", ["hybrid", "backward"])
def test_the_cash_covers_the_slippage_too(method):
    market = MarketDay()
    account = Account(NOTHING, 1e6, market.prices)
    orders = market.decide(account, k=10, slippage=0.005, method=method).orders
    assert 0.99e6 < 1.005 * orders @ market.prices[orders.index] + 5 * len(orders) <= 1e6


@pytest.mark.slow
def test_a_decision_repays_a_small_overdraft():
    market = MarketDay()
    first = market.decide(Account(NOTHING, 1e5, market.prices), k=5, method="backward")
    account = replace(first.account, cash=-1.0)  # far less than half a share of any holding
    check_affordable(account, market.decide(account, k=5, method="backward").orders)


def test_an_overdraft_that_no_rounding_repays_is_covered_by_selling():
    # The overdraft is far less than half a share, so rounding alone would trade nothing.
    prices = np.array([300.0, 100.0])
    costs = StockCosts.of(Settings().trading_costs, None, pd.Series(prices))
    positions = PositionArrays(
        np.array([10.0, 20.0]), prices, -1.0, costs, np.full(2, np.inf), np.zeros(2), 0
    )
    holdings = positions.shares * positions.prices / positions.value
    limits = replace(Limits.long_only(2, 2), holdings=holdings)
    problem = Problem(sample_risk(np.eye(2)), limits)
    shares = whole_shares(problem, np.array([0.6, 0.4]), positions, refit=False)
    assert list(shares) == [9, 20]


@pytest.mark.slow
@pytest.mark.parametrize("cash", [30_000, 300_000])  # the second scales the whole portfolio
def test_a_sweep_buys_only_members(cash):
    market = MarketDay()
    decision = market.decide(Account(NOTHING, 1e6, market.prices), k=6)
    account = replace(decision.account, cash=cash)
    for member in account.shares.index:
        assert list(sweep_orders(decision, account, [member]).index) == [member]
