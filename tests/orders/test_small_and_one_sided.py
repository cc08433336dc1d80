"""``min_order`` and ``cash_only``."""

import itertools
import os

import numpy as np
import pandas as pd
import pytest

from tests.orders.accounts import (
    NOTHING,
    cash_left,
    closes,
    export,
    invested,
    market_today,
    orders_for,
    signed,
)
from zipline_sparsetrack.broker.model import LOT_COLUMNS, Positions, account_table
from zipline_sparsetrack.errors import DataError, MandateError

pytestmark = pytest.mark.slow
RATES = {"tax_short": 0.4, "tax_long": 0.2}


def with_lots(shares, costs, cash=0.0):
    """An account whose lots were bought long ago, at these multiples of today's closes."""
    prices, day = closes(market_today()), pd.Timestamp("2018-06-01")
    rows = [(s, n, day, n * prices[s] * costs[s], "", "", None, None) for s, n in shares.items()]
    return Positions(shares, cash, lots=account_table(LOT_COLUMNS, rows))


def drifted():
    shares = invested().shares
    return (shares * np.linspace(0.5, 1.5, len(shares))).round()


def test_a_withdrawal_only_sells_what_it_needs():
    rebalance = orders_for(export(drifted()), deposit=-5000)
    assert rebalance.cash_flow.purchases > 1000
    assert not rebalance.orders.reason.str.contains("raise cash").any()
    result = orders_for(export(drifted()), deposit=-5000, cash_only=True)
    assert set(result.orders.side) == {"sell"}
    assert 0 <= result.cash_left < closes(market_today()).max()
    assert result.orders.reason.str.contains("to raise cash").all()


def test_the_sales_track_as_well_as_the_best_of_a_grid():
    shares, prices = drifted().iloc[:3], closes(market_today())
    free = {"fee": 0, "cost_aversion": 0, "slippage": 0, "k": 3}
    result = orders_for(export(shares), deposit=-10_000, cash_only=True, **free)
    model, values = result.decision.model, shares * prices[shares.index]

    def error(sold):
        left = (values - sold).reindex(model.symbols, fill_value=0.0).to_numpy()
        return model.risk.variance(left / left.sum()) if left.min() >= 0 else np.inf

    parts = itertools.product(range(0, 10_001, 250), repeat=2)
    best = min(error([a, b, 10_000 - a - b]) for a, b in parts if a + b <= 10_000)
    sold = -signed(result).reindex(shares.index, fill_value=0) * prices[shares.index]
    assert error(sold.to_numpy()) < 1.005 * best


def test_a_withdrawal_takes_the_lot_with_no_gain():
    shares = invested().shares
    costs = pd.Series(0.1, shares.index).mask(shares.index == shares.index[2], 1.0)
    options = {"deposit": -3000, "cash_only": True, "tax_aversion": 10, **RATES}
    result = orders_for(with_lots(shares, costs), **options)
    assert list(result.orders.symbol) == [shares.index[2]]


@pytest.mark.parametrize("method", ["hybrid", "largest"])
def test_a_deposit_only_buys_even_past_k_and_beside_an_excluded_holding(method):
    shares = drifted()
    options = {"k": 4, "exclude": [shares.index[0]], "method": method}
    result = orders_for(export(shares), deposit=900, cash_only=True, **options)
    assert set(result.orders.side) == {"buy"}
    assert set(result.orders.symbol) <= set(shares.index[1:])
    assert result.cash_left < 250


def test_an_excluded_holding_pays_first_but_no_more_than_is_needed():
    shares = drifted()
    first = shares.index[0]
    value = shares[first] * closes(market_today())[first]
    for withdrawal, is_sold in ((2 * value, True), (value / 4, False)):
        result = orders_for(export(shares), deposit=-withdrawal, cash_only=True, exclude=[first])
        assert (signed(result).get(first) == -shares[first]) == is_sold
        assert result.cash_left < 250


def test_cash_that_is_there_is_withdrawn_with_no_order():
    assert orders_for(export(drifted(), 25_000), deposit=-20_000, cash_only=True).orders.empty
    no_stocks = orders_for(export(NOTHING, 25_000), deposit=-20_000, cash_only=True)
    assert (len(no_stocks.orders), no_stocks.cash_left) == (0, 5000)
    with pytest.raises(DataError, match="leaves an overdraft of 400"):
        orders_for(export(drifted(), -500), deposit=100, cash_only=True)


def test_a_withdrawal_meets_a_limit_if_it_can_and_else_does_not_worsen_it():
    shares, prices = invested().shares.copy(), closes(market_today())
    big = shares.index[0]
    shares[big] = round(60_000 / prices[big])
    weight = shares[big] * prices[big] / (shares @ prices[shares.index])
    for withdrawal, most in ((50_000, 0.301), (2000, weight + 0.001)):
        result = orders_for(export(shares), deposit=-withdrawal, cash_only=True, max_weight=0.3)
        assert set(result.orders.side) == {"sell"}
        assert result.portfolio.weights.get(big, 0) <= most


def test_small_orders_go_and_their_money_is_still_invested():
    options = {"deposit": 1500, "fee": 0, "cost_aversion": 0}
    positions = export(invested().shares)
    assert orders_for(positions, **options).orders.value.min() < 400
    result = orders_for(positions, min_order=400, **options)
    assert result.orders.value.min() >= 400
    assert result.cash_left < 400


def test_a_whole_holding_is_sold_however_small_and_a_limit_enlarges_its_sale():
    shares, prices = invested().shares, closes(market_today())
    stray = prices.index.difference(shares.index)[0]
    largest = (shares * prices).max() / (shares @ prices[shares.index])
    positions = export(pd.concat([shares, pd.Series({stray: 1.0})]))
    result = orders_for(positions, min_order=3000, exclude=[stray], max_weight=largest - 0.005)
    orders = result.orders.set_index("symbol")
    assert orders.shares[stray] == 1
    assert orders.value.drop(stray).min() >= 3000
    assert result.portfolio.weights.max() <= largest - 0.004


def test_an_account_too_small_for_one_order_is_told_so():
    with pytest.raises(MandateError, match="lower min_order"):
        orders_for(export(NOTHING, 900), min_order=1000)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SPARSETRACK_LIVES", "12"))))
def test_random_accounts(seed):
    random, prices = np.random.default_rng(seed), closes(market_today())
    held = random.choice(prices.index, random.integers(2, 12), replace=False)
    worth = 10 ** random.uniform(4, 6)
    shares = worth * pd.Series(random.dirichlet(np.full(len(held), 2)), held) / prices[held]
    shares = shares.round(random.choice([0, 0, 3])).clip(lower=1).sort_index()
    worth, cash = shares @ prices[shares.index], worth * random.choice([0, 0.002, 0.03])
    deposit = worth * random.choice([-0.8, -0.2, -0.01, 0.01, 0.2, 2])
    options = {
        "k": int(random.integers(4, 10)),
        "min_order": random.choice([0, 100, round(worth / 30)]),
        "cash_only": random.random() < 0.6,
        "fee": random.choice([0, 5]),
        "fractional": random.random() < 0.3,
        "limit": random.choice([None, 0.01]),
        "cash_buffer": random.choice([0, 0.005]),
        "method": random.choice(["hybrid", "largest"], p=[0.8, 0.2]),
        "force": ("fractions",),
    }
    if options["method"] == "hybrid":
        more = [{}, {"max_weight": 0.3}, {"min_weight": 0.05}, {"exclude": held[:1]}, RATES]
        options |= random.choice([*more, {"include": [prices.index[0]]}, {"min_names": 4}])
    costs = pd.Series(random.uniform(0.5, 1.3, len(held)), held)
    result = orders_for(with_lots(shares, costs, cash), deposit=deposit, **options)
    orders, values = signed(result), result.orders.value.set_axis(result.orders.symbol)
    is_whole = shares.add(orders, fill_value=0)[orders.index].abs() < 1e-8
    assert (values[~is_whole] >= options["min_order"]).all()
    fills = result.orders.price.set_axis(orders.index)
    left = cash_left(result, cash + deposit, fills, options["fee"])
    assert left > -0.01
    if options["cash_only"]:
        assert (orders * deposit > 0).all()
    if len(orders) and not (options["cash_only"] and cash + deposit > 0 > deposit):
        spare = 0.02 * (worth + abs(deposit)) + 2 * (options["min_order"] + prices.max())
        assert left < spare
