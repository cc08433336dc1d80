"""Losses that are carried forward, and waiting for the long-term rate, in the decision."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.trading.markets import NOTHING, MarketDay, check_affordable
from tests.trading.test_taxes import DAY, RATES, lots_of, sales, taxed
from zipline_sparsetrack.tax.netting import TaxPosition
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.review import may_review, review

pytestmark = pytest.mark.slow

NEARLY_LONG = 362  # days, in a leap year; a lot of this age is long-term in five more


@pytest.fixture(scope="module")
def market():
    return MarketDay(stocks=48)


@pytest.fixture(scope="module")
def first(market):
    return market.decide(Account(NOTHING, 1e6, market.prices), k=12)


@pytest.fixture(scope="module")
def invested(first):
    return first.account.shares


def gain(account, orders):
    return sum(sale.gain for sale in sales(account, orders))


def concentrated(market, invested, age=400, **state):
    """A good portfolio with a further 500,000 in one stock, of which 80% is gain."""
    big = invested.index[0]
    extra = (big, 500_000 // market.prices[big], age, 0.2)
    return big, taxed(market, [*lots_of(invested.drop(big), cost=0.2), extra], **state)


def test_gains_grow_with_the_losses_that_cover_them(market, invested):
    def gains(loss):
        _, account = concentrated(market, invested, position=TaxPosition(0, -loss))
        return gain(account, market.decide(account, k=12, **RATES).orders)

    _, plain = concentrated(market, invested)
    usual = gain(plain, market.decide(plain, k=12, **RATES).orders)
    blind = gain(plain, market.decide(plain, k=12, tax_aversion=0, **RATES).orders)
    assert blind > 1.1 * usual
    # A loss that the usual gains use up changes nothing, however large it is at first.
    assert gains(0.8 * usual) == pytest.approx(usual, rel=0.02)
    assert usual < gains((usual + blind) / 2) <= (usual + blind) / 2
    assert gains(10 * blind) == pytest.approx(blind, rel=0.02)


def test_a_loss_is_not_harvested_on_top_of_one_that_cannot_be_used(market, invested):
    loser = invested.index[0]
    lots = lots_of(invested, **{loser: 1.6})
    with_gains = taxed(market, lots, position=TaxPosition(1e6, 0))
    assert market.decide(with_gains, k=12, **RATES).orders[loser] == -invested[loser]
    with_losses = taxed(market, lots, position=TaxPosition(0, -300_000))
    assert market.decide(with_losses, k=12, **RATES).orders.empty


def test_a_sale_waits_five_days_and_is_then_made(market, invested):
    big, account = concentrated(market, invested, NEARLY_LONG)
    decision = market.decide(account, k=12, **RATES)
    (wait,) = decision.waits
    assert big not in decision.orders
    assert (wait.symbol, wait.day, wait.is_deferred) == (big, DAY + pd.Timedelta(days=5), True)
    assert wait.saving == pytest.approx(0.2 * (0.8 * wait.shares * market.prices[big] - 5))

    later = market.decide(replace(account, tax=replace(account.tax, day=wait.day)), k=12, **RATES)
    assert later.orders[big] == -wait.shares
    assert not later.waits
    # Nothing was traded only to offset the stock for those days.
    assert (decision.orders / later.orders.reindex(decision.orders.index)).between(0, 1.01).all()


@pytest.mark.parametrize(
    ("age", "state", "options"),
    [
        (200, {}, {}),
        (NEARLY_LONG, {}, {"tax_aversion": 0}),
        (NEARLY_LONG, {"position": TaxPosition(0, -5e6)}, {}),
        (NEARLY_LONG, {"days_between_decisions": 365}, {}),
    ],
    ids=["far off", "tax ignored", "covered by losses", "a yearly schedule"],
)
def test_it_does_not_wait_where_that_gains_too_little(market, invested, age, state, options):
    big, account = concentrated(market, invested, age, **state)
    sold = -market.decide(account, k=12, **RATES, **options).orders[big]
    assert sold > account.shares[big] / 2


def test_a_sale_that_is_forced_early_names_its_cost(market, invested):
    big, account = concentrated(market, invested, NEARLY_LONG)
    decision = market.decide(account, k=12, exclude=[big], **RATES)
    (wait,) = decision.waits
    assert (wait.shares, wait.is_deferred) == (account.shares[big], False)
    assert wait.saving == pytest.approx(0.2 * (0.8 * account.values[big] - 5))


@pytest.mark.parametrize("seed", range(8))
def test_waiting_keeps_to_the_cash_and_the_limits(market, seed):
    random = np.random.default_rng(seed)
    lots = [
        (s, random.uniform(5e3, 8e4) // market.prices[s], random.integers(280, 400), cost)
        for s in random.choice(market.prices.index, 14)
        for cost in random.uniform(0.2, 1.2, 1)
    ]
    account = taxed(market, lots, cash=random.choice([-40_000.0, 0.0, 40_000.0]))
    options = [{}, {"max_weight": 0.15}, {"sector_band": 0.05}, {"max_gains": 5e4}][seed % 4]
    decision = market.decide(account, k=10, **RATES, **options)
    check_affordable(account, decision.orders)
    weights = decision.portfolio.weights
    assert len(weights) <= 10
    assert weights.max() <= options.get("max_weight", 1) + 0.005
    assert decision.account.cash < 0.01 * account.value
    assert "constraints" not in {finding.kind for finding in decision.findings}


def test_a_review_leaves_alone_only_what_a_decision_would(market, first, invested):
    members, day = market.prices.index, market.index.index[-1]
    last = market.decide(taxed(market, lots_of(invested)), k=12, **RATES)
    quiet = review(last, taxed(market, lots_of(invested)), members)
    assert quiet.orders.empty
    assert quiet.portfolio.tracking_error == pytest.approx(first.portfolio.tracking_error)

    one = invested.index[0]
    assert review(last, taxed(market, lots_of(invested, **{one: 1.6})), members) is None
    assert review(last, taxed(market, lots_of(invested), cash=50_000), members) is None
    assert review(last, taxed(market, lots_of(invested)), members.drop(one)) is None
    doubled = invested.where(invested.index != one, 3 * invested)
    assert review(first, replace(first.account, shares=doubled), members) is None
    assert may_review(last, day + pd.Timedelta(days=21))
    assert not may_review(last, day + pd.Timedelta(days=26))  # the shortest month
