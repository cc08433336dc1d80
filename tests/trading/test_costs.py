"""Costs and expected returns in the decision: whole shares, cash and tax."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import SHORT_SEARCH
from tests.trading.markets import NOTHING, MarketDay
from tests.trading.test_taxes import lots_of, taxed
from zipline_sparsetrack import TradingCosts
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import sweep_orders

pytestmark = pytest.mark.slow


def by_hand(market, costs, volumes, orders):
    """Return the commission and the slippage of some orders, by the manual's formula."""
    commission = slippage = 0.0
    for symbol, shares in orders.abs().items():
        value, volatility = shares * market.prices[symbol], market.returns[symbol].std()
        fee = costs.per_order + costs.per_share * shares + costs.per_value * value
        impact = costs.impact * volatility * (shares / volumes[symbol]) ** 0.5
        commission += max(fee, costs.minimum)
        slippage += value * (costs.half_spread[symbol] + impact)
    return commission, slippage


@pytest.mark.parametrize("seed", range(10))
def test_the_cash_pays_every_cost_and_the_plan_is_the_formula(seed):
    market, random = MarketDay(seed, 44), np.random.default_rng(seed)
    value = 10.0 ** random.integers(4, 9)
    volumes = value / market.prices * random.lognormal(0, 1, 44)
    fees = random.uniform(0, [10, 0.05, 30, 0.005]) * random.integers(0, 2, 4)
    spreads = pd.Series(random.uniform(0, 0.01, 44), market.prices.index)
    costs = TradingCosts(*fees, half_spread=spreads, impact=random.choice([0, 0.5, 2]))
    held = pd.Series(0.1, market.prices.index[:10] if seed % 3 else [])
    account = market.account(
        held, value, cash=value * (random.uniform(-0.1, 0.1) if seed % 3 else 1)
    )
    options = {"k": 10, "costs": costs, "volumes": volumes} | SHORT_SEARCH
    options |= [{}, {"max_turnover": 0.4}, {"measure": "huber"}, {"sector_band": 0.05}][seed % 4]

    decision = market.decide(account, **options)

    planned, orders = (decision.planned_commission, decision.planned_slippage), decision.orders
    assert planned == pytest.approx(by_hand(market, costs, volumes, orders))
    left = account.cash - orders @ market.prices[orders.index] - sum(planned)
    assert -1e-6 <= left <= max(0.011 * account.value, 25 * costs.least_commission)
    for cash in np.array([0.03, 0.5, -0.02, -0.3]) * value:
        sweep = sweep_orders(decision, Account(decision.account.shares, cash, market.prices), None)
        spent = sweep @ market.prices[sweep.index] + sum(by_hand(market, costs, volumes, sweep))
        assert cash - spent >= -1e-6


@pytest.fixture(scope="module")
def market():
    return MarketDay(stocks=48)


@pytest.fixture(scope="module")
def shares(market):
    return market.decide(Account(NOTHING, 1e6, market.prices), k=12).account.shares


@pytest.mark.parametrize("spread", [0.001, 0.005, 0.02])
@pytest.mark.parametrize("basis", [None, 0.95, 0.5])
def test_the_orders_gain_more_than_their_costs_and_tax(market, shares, basis, spread):
    forecast = pd.Series(np.random.default_rng(1).normal(0, spread, 48), market.prices.index)
    account, rates = Account(shares, 0.0, market.prices), {}
    if basis:
        account, rates = (
            taxed(market, lots_of(shares, cost=basis)),
            {"tax_short": 0.4, "tax_long": 0.2},
        )

    decision = market.decide(
        account, k=12, forecast=forecast, max_tracking_error=0.06, slippage=0.005, **rates
    )

    trades = decision.orders * market.prices[decision.orders.index]
    tax = 0.2 * (1 - (basis or 1)) * -trades[trades < 0].sum()
    cost = 5 * len(trades) + 0.005 * trades.abs().sum() + tax
    assert trades @ forecast[trades.index] >= cost
    # The widest gap between two forecasts must pay a sale's tax and slippage both ways.
    if np.ptp(forecast) < 0.01 + 0.2 * (1 - (basis or 1)):
        assert trades.empty
    elif spread == 0.02:
        assert len(trades)
