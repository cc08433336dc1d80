"""A simulated market to decide on, and what any orders must satisfy."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tests.optimize.markets import sectors_of, simulate
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.constraint_inputs import DayValues
from zipline_sparsetrack.trading.decision import decide
from zipline_sparsetrack.trading.snapshot import Composition, take_snapshot

NOTHING = pd.Series(dtype=float)


class MarketDay:
    """A simulated market on one day."""

    def __init__(self, seed=0, stocks=60):
        self.returns, self.index, self.weights = simulate(stocks, 200, seed)
        prices = np.random.default_rng(seed).lognormal(4, 1, stocks).round(2)
        self.prices = pd.Series(prices, self.returns.columns)
        self.sectors = sectors_of(self.returns.columns, 5)

    def account(self, weights, value, cash=0.0):
        shares = np.floor(weights * value / self.prices).dropna()
        return Account(shares[shares > 0], cash, self.prices)

    def decide(self, account, constraints=(), alpha=None, volumes=None, forecast=None, **options):
        settings = Settings(**options)
        table = self.weights.to_frame(self.index.index[-1]).T
        composition = Composition(table, table > 0, self.sectors)
        if settings.costs is not None:
            spreads = DayValues(numbers={"half_spread": settings.costs.spreads_by_stock})
            recent = None if volumes is None else volumes.to_frame().T
            composition = replace(composition, values=spreads, volumes=recent)
        snapshot = take_snapshot(self.returns, self.index, self.prices, composition, settings)
        values = {"constraints": tuple(constraints), "alpha": alpha, "volumes": volumes}
        values |= {} if forecast is None else {"alpha": forecast, "alpha_is_return": True}
        snapshot = replace(snapshot, universe=replace(snapshot.universe, **values))
        return decide(snapshot, account, settings)


def check_affordable(account, orders, fee=5.0):
    assert orders.dtype == int
    assert (account.shares.add(orders, fill_value=0) >= 0).all()
    assert orders @ account.prices[orders.index] + fee * len(orders) <= account.cash + 1e-6
    assert list(orders > 0) == sorted(orders > 0)
