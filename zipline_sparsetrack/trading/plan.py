"""One pass from an account to orders: choose weights, round them, and compare with not trading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits
from zipline_sparsetrack.optimize.methods import choose_weights, trading_costs
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.selection.costs import Costs
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.trading.account import (
    Account,
    PositionArrays,
    as_orders,
    idle_limit,
    paying_margin,
    trading_cost,
)
from zipline_sparsetrack.trading.shares import whole_shares
from zipline_sparsetrack.trading.sweep import sweep
from zipline_sparsetrack.trading.taxes import TaxPlan

# The paper's methods ignore costs, so rounding alone would make them trade on every run. They leave
# an account alone when each position is this near its target, as a share of an average position...
_SAME_POSITION = 0.02
# ...or within this many shares of it.
_SAME_SHARES = 1.5
# Selling stock to pay for slippage is turnover too. So the plan stays under max_turnover by this
# many times the slippage: once for the sales, once for the purchases, and as much again to spare.
_COST_HEADROOM = 4


class Plan:
    """The trading problem of one account on one day."""

    def __init__(self, model: Model, account: Account, tax: TaxPlan | None = None) -> None:
        self.model, self.account, self.tax, self.notes = model, account, tax, list[str]()
        free, settings = account.tradable, paying_margin(model.settings, account)
        self._steps, held = free.steps[model.symbols], free.whole_steps
        self._leaving = free.worth_selling(settings.fee).difference(model.symbols)
        self._frozen = account.values[account.values.index.isin(account.stuck)]
        proceeds = free.values[self._leaving].to_numpy()
        self.book = PositionArrays(
            held.reindex(model.symbols, fill_value=0).to_numpy(float),
            (free.prices[model.symbols] * self._steps).to_numpy(float),
            account.cash + proceeds.sum() - trading_cost(proceeds, settings),
            settings,
        )
        if self.book.value <= 0:
            raise MandateError("Nothing is left to invest once the costs are paid. Add cash.")
        self._grain = self.book.prices / self.book.value  # the weight of one share
        self._hybrid = settings.method == "hybrid"
        values = held * (free.prices * free.steps).reindex(held.index)
        self.problem: Problem = model.problem(self._limits(values / self.book.value))
        if tax is not None and self.book.shares.any():
            sale_costs = tax.sale_costs(model, held * free.steps, free.prices, self.book.value)
            self.problem = replace(self.problem, sale_costs=sale_costs)
        self.costs: Costs | None = trading_costs(model, self.book.value)

    def choose(self, *, explore: bool) -> Floats:
        """Return the method's weights for this account."""
        return choose_weights(self.model, self.problem, self.costs, explore=explore)

    def orders(self, weights: Floats) -> pd.Series:
        """Return the orders that lead to ``weights``, or none if the account is better left."""
        book = self.book
        shares = whole_shares(self.problem, weights, book, refit=self._hybrid)
        # Under a turnover limit, what rounding leaves must wait for the day's cash check.
        if book.cash_at(shares) > self._idle and self.problem.limits.max_buys is None:
            # Buying back what is sold for its loss would undo the harvest.
            may_buy = shares > 0 if self.tax is None else shares >= book.shares.clip(min=1)
            shares = sweep(self.problem, book, shares, may_buy)
        if self.may_rest() and not self._worthwhile(shares):
            shares = book.shares
        orders = (shares - book.shares) * self._steps
        # A full exit takes along the fraction that the book leaves out.
        exits = self.model.symbols[(shares == 0) & (book.shares > 0)]
        orders[exits] = -self.account.shares[exits].astype(float)
        return as_orders(pd.concat([orders, -self.account.shares[self._leaving].astype(float)]))

    def may_rest(self) -> bool:
        """Say whether the account is invested and within its limits, to within one share."""
        limits, held = self.problem.limits, self.book.shares > 0
        if len(self._leaving) or not 0 <= self.book.cash <= self._idle:
            return False
        if not 0 < held.sum() <= limits.k or (limits.required & ~held).any():
            return False
        weights, grain = limits.holdings, self._grain * held
        outside = np.maximum(limits.lower * held - weights, weights - limits.upper) > grain
        if sectors := limits.sectors:
            totals = sectors.totals(weights)
            slack = np.full(len(totals), TOLERANCE)
            np.maximum.at(slack, sectors.of_stock, grain)
            if (np.maximum(sectors.lower - totals, totals - sectors.upper) > slack).any():
                return False
        return not outside.any()

    @property
    def _idle(self) -> float:
        return idle_limit(self.book.value + self._frozen.sum(), self.model.settings.fee)

    def _worthwhile(self, shares: Floats) -> bool:
        before, after = self.book.shares * self._grain, shares * self._grain
        if not after.any():
            return False
        if not self._hybrid:
            same = np.maximum(_SAME_SHARES * self._grain, _SAME_POSITION / np.count_nonzero(before))
            return bool((np.abs(after - before) > same).any())
        cost = self.costs.total(after, before) if self.costs else 0.0
        if sale_costs := self.problem.sale_costs:
            cost += sale_costs.total(after) - sale_costs.total(before)
        value = self.problem.value
        return value(after / after.sum()) + cost < value(before / before.sum())

    def _limits(self, holdings: pd.Series) -> Limits:
        limits = self.model.limits(holdings, self._frozen / self.book.value)
        limits = self.account.capped(limits, self.model.symbols, self.book.value)
        # A holding that cannot be sold today still takes up one of the K places.
        limits = replace(limits, k=limits.k - len(self.account.stuck))
        if self._hybrid:
            limits = replace(limits, lower=self._grain.clip(limits.lower, limits.upper))
        self.mandate = limits  # without the guard on wash sales, which holds only for today
        if self.tax is not None:
            limits = self.tax.guard.limit(limits, self.model.symbols)
        if limits.max_buys is None:
            return limits
        most = limits.max_buys * (1 - _COST_HEADROOM * self.book.settings.slippage)
        if 1 - limits.holdings.sum() > most and np.isfinite(needed := min_buys(limits)):
            self.notes.append(
                "Forced sales and idle cash alone exceed max_turnover, so this rebalance "
                "trades the least that reinvests them within the other limits."
            )
            most = needed + 10 * TOLERANCE
        return replace(limits, max_buys=most)
