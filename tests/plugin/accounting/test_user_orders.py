"""The summary of the user's open orders, by hand. Every price is 10."""

from types import SimpleNamespace

import pytest
from zipline.assets import Equity, ExchangeInfo, Future

from zipline_sparsetrack.plugin.accounting.sleeve import UserOrders, summarize_user_orders

EXCHANGE = ExchangeInfo("XNYS", "XNYS", "US")
STOCK, FUTURE = Equity(1, EXCHANGE), Future(2, EXCHANGE, multiplier=50)


def order(amount, asset=STOCK, limit=None, stop=None):
    return SimpleNamespace(asset=asset, open_amount=amount, limit=limit, stop=stop)


def summary(*orders, users=0, sleeves=0):
    positions = {STOCK: SimpleNamespace(amount=users + sleeves, cost_basis=12)}
    shares = [{STOCK: count} if count else {} for count in (users, sleeves)]
    return summarize_user_orders(orders, *shares, positions, lambda asset: 10)


def test_with_no_orders_and_no_shorts_it_is_empty():
    assert summary(users=5, sleeves=5) == UserOrders()


@pytest.mark.parametrize(("style", "cash"), [({}, 70), ({"limit": 9}, 63), ({"stop": 11}, 77)])
def test_a_purchase_reserves_cash_at_its_own_price(style, cash):
    assert summary(order(7, **style)).reserved_cash == cash


@pytest.mark.parametrize(("covered", "cash"), [(10, 120), (15, 150)])
def test_covering_a_short_is_paid_from_its_proceeds(covered, cash):
    assert summary(order(covered), users=-10).reserved_cash == cash


@pytest.mark.parametrize(("sold", "from_sleeve"), [(4, 0), (8, 3), (50, 20)])
def test_a_market_sale_takes_the_users_shares_and_then_the_sleeves(sold, from_sleeve):
    found = summary(order(-sold), users=5, sleeves=20)
    assert found.sleeve_sales.get(STOCK, 0) == from_sleeve
    assert found.sale_proceeds == 10 * min(sold, 5)


@pytest.mark.parametrize("style", [{"limit": 11}, {"stop": 9}])
def test_a_sale_that_may_not_fill_takes_no_shares_and_brings_no_cash(style):
    found = summary(order(-8, **style), users=5, sleeves=20)
    assert (found.sleeve_sales, found.sale_proceeds, found.selling) == ({}, 0, {STOCK})


def test_only_what_enlarges_a_position_is_new_exposure():
    found = summary(order(3), order(-4), order(-14), order(2, FUTURE), users=5)
    assert found.new_exposures == (30, -40, 1000)
    assert found.reserved_cash == 30  # A future is not paid for in cash.
