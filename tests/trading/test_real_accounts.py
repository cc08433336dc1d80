"""Holdings that are not traded, fractions of a share, and a margin for limit orders."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.trading.markets import NOTHING, MarketDay
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import sweep_orders

FREE = {"fee": 0, "slippage": 0, "cost_aversion": 0}


def keeping(market, symbol, value, cash):
    shares = pd.Series({symbol: np.floor(value / market.prices[symbol])})
    return Account(shares, cash, market.prices, keep=frozenset([symbol]))


@pytest.mark.slow
def test_the_rest_is_the_best_fit_around_a_kept_stock():
    market = MarketDay(stocks=8)
    decision = market.decide(keeping(market, "S003", 3e7, 7e7), k=7, risk="sample", **FREE)
    held = (decision.account.values / decision.account.value).reindex(market.prices.index).fillna(0)

    weights = cp.Variable(8, nonneg=True)
    error = cp.sum_squares(100 * (market.returns.to_numpy() @ weights - market.index.to_numpy()))
    cp.Problem(cp.Minimize(error), [cp.sum(weights) == 1, weights[3] == held["S003"]]).solve()
    np.testing.assert_allclose(held, weights.value, atol=1e-4)
    by_hand = np.sqrt(252 * ((market.returns @ held - market.index) ** 2).mean())
    assert decision.portfolio.fitted_tracking_error == pytest.approx(by_hand, rel=1e-3)


@pytest.mark.slow
def test_the_forecast_is_that_of_the_whole_account():
    market = MarketDay()
    decision = market.decide(keeping(market, "S003", 3e5, 7e5), k=10)
    plain = market.decide(Account(NOTHING, 7e5, market.prices), k=10, exclude=["S003"])
    risk = market.decide(Account(NOTHING, 1e6, market.prices), k=10).model.risk

    def error(values):
        values = values.reindex(market.prices.index, fill_value=0.0)
        return np.sqrt(risk.variance((values / values.sum()).to_numpy()))

    around = error(decision.account.values)
    assert decision.portfolio.fitted_tracking_error == pytest.approx(around, rel=1e-3)
    beside = plain.account.values.add(decision.account.values[["S003"]], fill_value=0)
    assert around < 0.95 * error(beside)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"max_weight": 0.15, "sector_band": 0.1, "include": ["S003"]},
        {"measure": "huber"},
        {"certify": True},
        {"method": "backward"},
    ],
)
def test_a_kept_stock_is_never_traded_and_lies_outside_k_and_the_limits(options):
    market = MarketDay()
    decision = market.decide(keeping(market, "S003", 4e5, 6e5), k=8, **options)
    assert "S003" not in decision.orders
    assert len(decision.orders) == 8
    bought = decision.account.values.drop("S003")
    assert 5.94e5 < bought.sum() <= 6e5
    assert bought.max() / 6e5 <= options.get("max_weight", 1) + 1e-3
    assert market.decide(decision.account, k=8, **options).orders.empty
    for cash in (-2e5, 2e5):
        swept = sweep_orders(decision, replace(decision.account, cash=cash), None)
        assert "S003" not in swept
        assert swept @ market.prices[swept.index] == pytest.approx(cash, rel=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"max_weight": 0.12, "sector_band": 0.03}])
@pytest.mark.parametrize("seed", range(3))
def test_freezing_any_holding_of_a_settled_account_causes_no_trade(seed, options):
    market = MarketDay(seed)
    invested = market.decide(Account(NOTHING, 1e5, market.prices), k=10, **options).account
    for symbol in invested.shares.index:
        frozen = replace(invested, frozen=frozenset([symbol]))
        assert market.decide(frozen, k=10, **options).orders.empty, symbol


@pytest.mark.slow
def test_fractions_track_closer_and_no_order_is_under_a_dollar():
    market = MarketDay()
    account = Account(NOTHING, 1000.0, market.prices)
    whole, fine = (
        market.decide(replace(account, fractional=fractional), k=40, fee=0)
        for fractional in (False, True)
    )
    large = market.decide(replace(account, cash=1e8), k=40, fee=0)
    assert fine.portfolio.tracking_error < 1.05 * large.portfolio.tracking_error
    assert whole.portfolio.tracking_error > 1.5 * fine.portfolio.tracking_error
    values = fine.orders * market.prices[fine.orders.index]
    assert values.min() >= 1
    assert 990 < values.sum() <= 1000
    assert (fine.orders == fine.orders.round(4)).all()
    assert market.decide(fine.account, k=40, fee=0).orders.empty


@pytest.mark.parametrize("fractional", [False, True])
def test_an_exit_sells_the_fraction_too(fractional):
    market = MarketDay()
    shares = pd.Series({"S000": 125.9, "S001": 50 / market.prices["S001"], "S002": 1e-4}).round(5)
    account = Account(shares, 1e4, market.prices, fractional=fractional)
    orders = market.decide(account, k=5, exclude=shares.index).orders
    assert orders[orders < 0].to_dict() == (-shares[["S000", "S001"]]).to_dict()


@pytest.mark.parametrize("seed", range(6))
def test_the_cash_holds_if_every_order_fills_at_the_margin(seed):
    market, margin = MarketDay(seed), (0.005, 0.05)[seed % 2]
    account = market.account(pd.Series(0.2, market.prices.index[:5]), 1e5, cash=(seed - 3) * 1e4)
    orders = market.decide(replace(account, margin=margin), k=12).orders
    fills = market.prices[orders.index] * (1 + margin * np.sign(orders))
    assert 0 <= account.cash - orders @ fills - 5 * len(orders) < 0.011 * account.value
