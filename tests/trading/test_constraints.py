"""Constraints in whole shares and lots, together with costs, tax and kept holdings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.optimize.constraints.mandates import random_mandate
from tests.trading.markets import NOTHING, MarketDay, check_affordable
from tests.trading.test_taxes import RATES, sales, taxed
from zipline_sparsetrack import ExposureLimit, GroupLimit, PositionLimit
from zipline_sparsetrack.errors import InfeasibleError, MandateError
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import sweep_orders


@pytest.fixture(scope="module")
def market():
    return MarketDay()


def random_orders(seed):
    """Check the orders for a random mandate and account. Return False if they were refused."""
    random, market = np.random.default_rng(seed), MarketDay(seed)
    k, lot = int(random.integers(8, 20)), (1, 1, 10, 100)[seed % 4]
    mandate, value = (
        random_mandate(random, market.weights, k, 0.5),
        lot * 10 ** random.uniform(5, 7),
    )
    held = pd.Series(
        random.dirichlet([4] * k), random.choice(market.prices.index, k, replace=False)
    )
    account = market.account(held if mandate.held is None else mandate.held, value, value / 100)
    options = mandate.options | {"k": k, "lot_size": lot}
    options["measure"] = random.choice(["squared", "squared", "downside", "huber"])
    if seed % 3 == 0:
        lots = [(s, n, 400, random.uniform(0.5, 1.3)) for s, n in account.shares.items()]
        account, options = taxed(market, lots, account.cash), options | RATES
    if seed % 5 == 0 and mandate.held is None:
        account = replace(account, keep=frozenset(account.shares.index[:1]))
    if seed % 7 < 2:
        options |= {"alpha": pd.Series(random.normal(size=60), market.prices.index)}
        options |= {"max_tracking_error": 0.08, "measure": "squared"}
    try:
        decision = market.decide(account, constraints=mandate.constraints, **options)
    except MandateError:
        return False
    orders, after = decision.orders, decision.account.tradable
    check_affordable(account, orders)
    assert len(after.shares) <= k, seed
    assert not orders[orders.index.isin(after.shares.index)].mod(lot).any(), seed
    assert "constraints" not in [finding.kind for finding in decision.findings], seed
    assert not orders.index.isin(account.keep).any(), seed
    assert decision.portfolio.tracking_error <= options.get("max_tracking_error", 1), seed
    if account.tax is not None:
        assert not any(sale.disallowed for sale in sales(account, orders)), seed
    invested = after.values.sum()
    assert after.cash < 0.01 * invested + lot * market.prices[after.shares.index].max(), seed
    # Turnover has a test of its own, which counts cash as the orders do.
    mandate.options.pop("max_turnover", None)
    share = (lot * market.prices / invested).to_numpy()
    assert mandate.breach(after.values / invested, share) <= 1e-9, seed
    return True


@pytest.mark.slow
def test_random_mandates_hold_to_within_a_share_or_a_lot():
    assert sum(map(random_orders, [*range(11), 119])) >= 9  # The last has millions of shares.


@pytest.mark.slow
def test_sector_band_gives_the_orders_of_the_group_limit_that_it_is(market):
    account = replace(market.account(market.weights.nlargest(9), 1e6), keep=frozenset({"S000"}))
    general = [
        PositionLimit(min=0.03, max=0.15),
        GroupLimit(market.sectors, min=-0.01, max=0.01, relative="difference"),
    ]
    named = market.decide(account, k=10, min_weight=0.03, max_weight=0.15, sector_band=0.01)
    assert (
        named.orders.to_dict() == market.decide(account, k=10, constraints=general).orders.to_dict()
    )
    assert named.orders.to_dict() != market.decide(account, k=10).orders.to_dict()


@pytest.mark.slow
def test_a_frozen_holding_counts_towards_an_exposure_and_a_kept_one_does_not(market):
    carbon = pd.Series(np.linspace(100, 0, 60), market.prices.index)
    account = market.account(pd.Series({"S000": 0.2}), 1e6, 8e5)
    given = {"k": 10, "constraints": [ExposureLimit(carbon, max=30)]}
    for field, counted in (("frozen", True), ("keep", False)):
        decision = market.decide(replace(account, **{field: frozenset({"S000"})}), **given)
        values = decision.account.values.drop([] if counted else ["S000"])
        by_hand = values @ carbon[values.index] / values.sum()
        assert by_hand == pytest.approx(30, abs=0.05)
        (row,) = decision.portfolio.constraints.itertuples()
        assert (row.portfolio, row.binds) == (pytest.approx(by_hand), True)


@pytest.mark.slow
def test_a_frozen_holding_that_alone_exceeds_a_bound_is_reported_and_not_added_to(market):
    account = market.account(pd.Series({"S000": 0.3}), 1e6, 7e5)
    limit = GroupLimit(market.sectors, max={"sector 0": 0.1}, name="sector")
    decision = market.decide(replace(account, frozen=frozenset({"S000"})), [limit], k=8)
    assert "sector 0" not in set(market.sectors[decision.orders.index])
    assert [(f.kind, f.subjects) for f in decision.findings] == [("constraints", ("sector",))]


@pytest.mark.slow
def test_holdings_that_drifted_past_a_bound_are_brought_back_whatever_the_fee(market):
    score = pd.Series(np.linspace(-1, 1, 60), market.prices.index)
    first = market.decide(Account(NOTHING, 1e5, market.prices), k=10).account
    now = first.values @ score[first.values.index] / first.values.sum()
    given = {"k": 10, "fee": 100, "constraints": [ExposureLimit(score, max=now - 0.05)]}
    decision = market.decide(first, **given)
    assert decision.constraints_before.portfolio.item() == pytest.approx(now)
    assert decision.portfolio.constraints.portfolio.item() <= now - 0.05 + 0.003
    assert len(decision.orders) <= 4
    assert market.decide(decision.account, **given).orders.empty


@pytest.mark.slow
def test_an_alpha_is_not_traded_again_until_it_changes(market):
    scores = pd.Series(np.random.default_rng(0).normal(size=60), market.prices.index)
    given = {"k": 10, "max_tracking_error": 0.07}
    first = market.decide(Account(NOTHING, 1e6, market.prices), alpha=scores, **given)
    assert 0.069 < first.portfolio.tracking_error <= 0.07
    assert market.decide(first.account, alpha=1000 * scores + 5, **given).orders.empty
    after = market.decide(first.account, alpha=-scores, **given).account.values
    assert after @ scores[after.index] < 0 < first.account.values @ scores[first.orders.index]


@pytest.mark.slow
def test_the_cap_comes_before_saving_tax(market):
    lots = [(s, 2e5 // market.prices[s], 400, 0.05) for s in market.weights.nsmallest(5).index]
    account, given = taxed(market, lots), {"k": 20, "tax_aversion": 20, **RATES}
    uncapped = market.decide(account, **given).portfolio.tracking_error
    capped = market.decide(account, max_tracking_error=0.6 * uncapped, **given)
    assert 0.59 * uncapped < capped.portfolio.tracking_error <= 0.6 * uncapped


def test_an_odd_lot_counts_towards_k_and_is_sold_only_whole(market):
    shares = pd.Series(40.0, market.prices.nlargest(8).index)
    decision = market.decide(Account(shares, 5e5, market.prices), k=5, lot_size=100)
    after = decision.account.shares
    assert len(after) == 5
    assert (after % 100 == shares.reindex(after.index, fill_value=0)).all()
    swept = sweep_orders(decision, replace(decision.account, cash=5e4), None)
    assert len(swept)
    assert not swept.mod(100).any()


@pytest.mark.slow
def test_a_large_lot_does_not_make_the_middle_of_a_band_bind(market):
    account = Account(NOTHING, 3e5, market.prices)
    table = market.decide(account, k=15, lot_size=100, sector_band=0.02).portfolio.constraints
    gaps = (table.portfolio - table["index"]).abs()
    assert (gaps < 0.016).any()
    assert not table.binds[gaps < 0.016].any()


@pytest.mark.slow
def test_no_order_is_above_its_share_of_the_volume(market):
    volumes = (2e6 * np.random.default_rng(1).lognormal(0, 1, 60) / market.prices).round()
    given = {"k": 12, "volumes": volumes, "max_participation": 0.03}
    decision = market.decide(Account(NOTHING, 1e6, market.prices), **given)
    shares = decision.orders / volumes[decision.orders.index]
    assert 0.029 < shares.max() <= 0.03
    assert decision.account.cash < 1e4
    for cash in (5e6, -3e6):
        swept = sweep_orders(decision, Account(4 * decision.orders, cash, market.prices), None)
        assert 0.029 < (swept.abs() / volumes[swept.index]).max() <= 0.03
    # After a reverse split of one for ten, the volume is a tenth as many shares.
    swept = sweep_orders(decision, Account(decision.orders, 5e7, 10 * market.prices), None)
    assert 0.0029 < (swept / volumes[swept.index]).max() <= 0.003
    with pytest.raises(InfeasibleError, match=r"max_participation=0\.03.* raise k to"):
        market.decide(Account(NOTHING, 3e6, market.prices), **given)


@pytest.mark.parametrize("limit", [{"exclude": ["S000"]}, {"max_weight": 0.15}])
def test_a_forced_sale_is_spread_over_rebalances_if_the_volume_is_low(market, limit):
    account = market.account(pd.Series({"S000": 0.5}), 1e6, 5e5)
    volumes = pd.Series(1e9, market.prices.index).mask(market.prices.index == "S000", 1005)
    decision = market.decide(account, k=8, volumes=volumes, max_participation=0.1, **limit)
    assert decision.orders["S000"] == -100
    assert len(decision.account.shares) == 8
    assert decision.account.cash < 1e4
    assert [f.subjects for f in decision.findings if f.kind == "participation"] == [("S000",)]
