"""Small simulated markets with costs, and their best portfolios by brute force with cvxpy."""

import warnings
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_sparsetrack import TradingCosts, track


class Case:
    """A covariance, an index, a forecast, liquidity and perhaps holdings, all drawn from a seed."""

    def __init__(self, seed, held, stocks=7, k=3, capital=1e7, spread=0.002, **costs):
        random, self.k, self.capital = np.random.default_rng(seed), k, capital
        self.symbols = pd.Index([f"S{number}" for number in range(stocks)])
        loadings = random.normal([0.01, 0], 0.002, (stocks, 2))
        self.covariance = loadings @ loadings.T + np.diag(random.uniform(0.005, 0.012, stocks) ** 2)
        self.index = random.dirichlet(np.full(stocks, 5))
        self.forecast = random.normal(0, 0.01, stocks)
        self.prices, self.spreads = (
            random.lognormal(3, 1, stocks),
            random.uniform(0, spread, stocks),
        )
        self.volumes = random.lognormal(17, 1, stocks) / self.prices
        self.holdings = np.zeros(stocks)
        if held:
            self.holdings[random.choice(stocks, k, replace=False)] = random.dirichlet([9] * k)
        self.costs = TradingCosts(half_spread=self.series(self.spreads), **costs)

    def series(self, values):
        return pd.Series(values, self.symbols)

    def track(self, **options):
        """Return the weights that ``track`` chooses with the costs and the holdings."""
        needs_capital = self.costs.impact or self.costs.least_commission
        return self.closest(
            costs=self.costs,
            capital=self.capital if needs_capital else None,
            current_weights=self.series(self.holdings) if self.holdings.any() else None,
            prices=self.series(self.prices),
            volumes=self.series(self.volumes),
            **options,
        )

    def closest(self, max_fits=30, **options):
        """Return the weights that it chooses without them."""
        portfolio = track(
            covariance=pd.DataFrame(self.covariance, self.symbols, self.symbols),
            index_weights=self.series(self.index),
            k=self.k,
            max_fits=max_fits,
            **options,
        )
        return portfolio.weights.reindex(self.symbols, fill_value=0.0).to_numpy()

    def error(self, weights):
        return np.sqrt(252 * (weights - self.index) @ self.covariance @ (weights - self.index))

    def cost(self, weights):
        """Return the cost of the trades as a share of the account, by the manual's formula."""
        costs, value = self.costs, abs(weights - self.holdings) * self.capital
        shares = value / self.prices
        commission = costs.per_order + costs.per_share * shares + costs.per_value * value
        impact = costs.impact * np.sqrt(self.covariance.diagonal() * shares / self.volumes)
        each = np.maximum(commission, costs.minimum) + value * (self.spreads + impact)
        return each[value > 1e-7 * self.capital].sum() / self.capital

    def best(self, per_cost=1.0, cap=None):
        """Return the best weights: by return less costs within a ``cap``, or else by variance."""
        costs, size = self.costs, len(self.symbols)
        is_free, is_traded, fixed = (cp.Parameter(size, nonneg=True) for _ in range(3))
        weights = cp.multiply(is_free, cp.Variable(size, bounds=[0, 1])) + fixed
        trades, shares = cp.abs(weights - self.holdings), self.capital / self.prices
        rates = costs.per_value + costs.per_share / self.prices
        commission = cp.maximum(
            is_traded * costs.per_order / self.capital + cp.multiply(rates, trades),
            is_traded * costs.minimum / self.capital,
        )
        impacts = costs.impact * np.sqrt(self.covariance.diagonal() * shares / self.volumes)
        cost = cp.sum(commission) + self.spreads @ trades + impacts @ trades**1.5
        active = np.linalg.cholesky(252 * self.covariance).T @ (weights - self.index)
        limits = [cp.sum(weights) == 1]
        if cap is None:
            objective = cp.sum_squares(active) + per_cost * cost
        else:
            objective = per_cost * cost - self.forecast @ weights
            limits.append(cp.norm(active) <= cap)
        problem, found = cp.Problem(cp.Minimize(100 * objective), limits), []
        for names, traded in self._choices():
            is_free.value, is_traded.value = names * traded, traded
            fixed.value = self.holdings * (1 - traded)
            with warnings.catch_warnings(action="ignore"):  # "Inaccurate" is still within 1e-5.
                try:
                    problem.solve(solver=cp.CLARABEL)
                except cp.SolverError:  # It gives up on some problems that have no solution.
                    problem.solve(solver=cp.SCS, eps=1e-8)
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                found.append((problem.value, weights.value))
        return min(found, key=lambda pair: pair[0])[1]

    def _choices(self):
        """Yield each set of stocks to hold and, if orders have a fee, each set to trade."""
        stocks, held = np.arange(len(self.symbols)), np.flatnonzero(self.holdings)
        has_fee = bool(self.costs.least_commission)
        for count in range(1 if has_fee else self.k, self.k + 1):
            for names in combinations(stocks, count):
                kept = np.intersect1d(names, held) if has_fee else []
                for untouched in (c for n in range(len(kept) + 1) for c in combinations(kept, n)):
                    traded = np.isin(stocks, np.union1d(names, held)) & ~np.isin(stocks, untouched)
                    yield np.isin(stocks, names) * 1.0, traded * 1.0
