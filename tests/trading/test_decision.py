import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import random_mandate, sectors_of, simulate
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import decide, sweep_orders
from zipline_sparsetrack.trading.snapshot import Composition, take_snapshot

NOTHING = pd.Series(dtype=float)


class Desk:
    """A simulated market on one day."""

    def __init__(self, seed=0, stocks=60):
        self.returns, self.index, self.weights = simulate(stocks, 200, seed)
        prices = np.random.default_rng(seed).lognormal(4, 1, stocks).round(2)
        self.prices = pd.Series(prices, self.returns.columns)
        self.sectors = sectors_of(self.returns.columns, 5)

    def account(self, weights, value, cash=0.0):
        shares = np.floor(weights * value / self.prices).dropna()
        return Account(shares[shares > 0], cash, self.prices)

    def decide(self, account, **options):
        settings = Settings(**options)
        table = self.weights.to_frame(self.index.index[-1]).T
        composition = Composition(table, table > 0, self.sectors)
        snapshot = take_snapshot(self.returns, self.index, self.prices, composition, settings)
        return decide(snapshot, account, settings)


def check_affordable(account, orders, fee=5.0):
    assert orders.dtype == int
    assert (account.shares.add(orders, fill_value=0) >= 0).all()
    assert orders @ account.prices[orders.index] + fee * len(orders) <= account.cash + 1e-6
    assert list(orders > 0) == sorted(orders > 0)


@pytest.mark.parametrize("seed", range(24))
def test_orders_are_affordable_and_final(seed):
    random, desk = np.random.default_rng(seed), Desk(seed)
    value, k = 10 ** random.uniform(3.5, 7), int(random.integers(1, 20))
    held, _ = random_mandate(random, desk.prices.index, int(random.integers(1, 25)))
    account = desk.account(held * (seed % 4 > 0), value)
    cash = random.uniform(-0.5, 0.5) * account.value if len(account.shares) else value
    account = Account(account.shares, cash, desk.prices)
    options = {"k": k, "method": ("hybrid", "hybrid", "backward")[seed % 3]}
    decision = desk.decide(account, **options)
    check_affordable(account, decision.orders)
    assert len(decision.account.shares) <= k
    assert desk.decide(decision.account, **options).orders.empty


def test_random_mandates_hold_to_within_a_share():
    met = 0
    for seed in range(40):
        random, desk = np.random.default_rng(seed), Desk(seed)
        held, mandate = random_mandate(random, desk.prices.index, int(random.integers(5, 15)))
        account = desk.account(held, 10 ** random.uniform(4.5, 7))
        try:
            decision = desk.decide(account, **mandate)
        except MandateError:
            continue
        met += 1
        check_affordable(account, decision.orders)
        after = decision.account
        weights = after.values / after.value
        share = desk.prices[weights.index] / after.value
        assert len(weights) <= mandate["k"]
        assert (weights - share <= mandate.get("max_weight", 1)).all(), seed
        assert (weights + share >= mandate.get("min_weight", 0)).all(), seed
        assert set(mandate.get("include", ())) <= set(weights.index)
        assert not set(mandate.get("exclude", ())) & set(weights.index)
        gaps = weights.sub(desk.weights, fill_value=0).groupby(desk.sectors).sum().abs()
        gaps = gaps.sub(share.groupby(desk.sectors).max(), fill_value=0)
        assert gaps.max() <= mandate.get("sector_band", 1), seed
        traded = decision.orders.abs() * desk.prices[decision.orders.index] / account.value
        if not decision.warnings:
            assert traded.sum() / 2 - share.max() <= mandate.get("max_turnover", 1), seed
    assert met >= 25


def test_forced_sales_past_the_turnover_limit_go_ahead_alone():
    desk = Desk()
    account = desk.account(pd.Series(0.2, desk.prices.index[:5]), 1e6)
    decision = desk.decide(account, k=5, max_turnover=0.05, exclude=["S000"])
    assert "exceed max_turnover" in decision.warnings[0]
    assert decision.orders[decision.orders < 0].to_dict() == {"S000": -account.shares["S000"]}
    assert decision.account.cash < 0.01 * account.value


def test_dearer_trading_means_fewer_orders():
    desk = Desk()
    account = desk.account(desk.weights.nlargest(12) / desk.weights.nlargest(12).sum(), 1e5)
    free, usual, dear = (
        len(desk.decide(account, k=12, **options).orders)
        for options in ({"cost_aversion": 0}, {}, {"fee": 100})
    )
    assert free > usual > dear


def test_a_small_account_holds_fewer_names():
    desk = Desk()
    small, large = (desk.decide(Account(NOTHING, cash, desk.prices), k=30) for cash in (1e3, 1e6))
    assert len(small.orders) < 15
    assert len(large.orders) == 30
    with pytest.raises(MandateError, match="one share costs more"):
        desk.decide(Account(NOTHING, 3.0, desk.prices))


@pytest.mark.parametrize("cash", [30_000, -30_000])
def test_a_sweep_puts_cash_right_in_a_few_trades_within_the_limits(cash):
    desk = Desk()
    decision = desk.decide(
        Account(NOTHING, 1e6, desk.prices), k=15, max_weight=0.1, min_weight=0.03
    )
    account = Account(decision.account.shares, cash, desk.prices)
    members = account.shares.index[3:]
    orders = sweep_orders(decision, account, members)
    after = account.after(orders, 5.0)
    assert 1 <= len(orders) <= 5
    assert (np.sign(orders) == np.sign(cash)).all()
    assert orders.index.isin(members if cash > 0 else account.shares.index).all()
    assert 0 <= after.cash < 1000
    assert (after.values / after.value)[orders.index].between(0.03, 0.1001).all()


@pytest.mark.parametrize("seed", range(4))
def test_many_names_are_rounded_as_well_in_batches_and_within_the_limits(seed, monkeypatch):
    desk, options = Desk(seed, stocks=170), {"k": 130, "max_weight": 0.03, "sector_band": 0.002}
    account = Account(NOTHING, 10.0 ** (5 + seed % 2), desk.prices)
    decision = desk.decide(account, **options)
    check_affordable(account, decision.orders)
    after = decision.account
    weights, share = after.values / after.value, desk.prices.max() / after.value
    assert 60 < len(weights) <= 130
    assert weights.max() <= 0.03 + share
    assert (
        weights.sub(desk.weights, fill_value=0).groupby(desk.sectors).sum().abs().max()
        <= 0.002 + share
    )
    assert desk.decide(after, **options).orders.empty
    monkeypatch.setattr("zipline_sparsetrack.trading.shares.MANY_NAMES", 1000)
    one_by_one = desk.decide(account, **options).portfolio.fitted_tracking_error
    assert decision.portfolio.fitted_tracking_error <= 1.01 * one_by_one


def test_a_turnover_limit_is_met_with_hundreds_of_names():
    desk = Desk(0, stocks=300)
    drifted = desk.weights.nlargest(250) * np.random.default_rng(0).lognormal(0, 0.3, 250)
    account = desk.account(drifted / drifted.sum(), 1e7)
    orders = desk.decide(account, k=250, max_turnover=0.03).orders
    assert 0.02 < orders.abs() @ desk.prices[orders.index] / 2 / account.value <= 0.0301
