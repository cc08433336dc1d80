"""One pass from an account to orders: choose weights, round them, and compare with not trading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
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
    max_idle_cash,
    trading_cost,
    with_margin,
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
    """The optimisation problem of one account on one day, and the orders for its solution."""

    def __init__(self, model: Model, account: Account, tax: TaxPlan | None = None) -> None:
        self.model, self.account, self.tax, self.findings = model, account, tax, list[Finding]()
        free, settings = account.tradable, with_margin(model.settings, account)
        self._steps, held = free.steps[model.symbols], free.whole_steps
        self._leaving = free.worth_selling(settings.fee).difference(model.symbols)
        self._frozen = account.values[account.values.index.isin(account.stuck)]
        proceeds = free.values[self._leaving].to_numpy()
        self.positions = PositionArrays(
            held.reindex(model.symbols, fill_value=0).to_numpy(float),
            (free.prices[model.symbols] * self._steps).to_numpy(float),
            account.cash + proceeds.sum() - trading_cost(proceeds, settings),
            settings,
        )
        if self.positions.value <= 0:
            raise MandateError("Nothing is left to invest once the costs are paid. Add cash.")
        self._unit_weights = self.positions.prices / self.positions.value
        self._hybrid = settings.method == "hybrid"
        values = held * (free.prices * free.steps).reindex(held.index)
        self.problem: Problem = model.problem(self._limits(values / self.positions.value))
        if tax is not None and self.positions.shares.any():
            sale_costs = tax.sale_costs(model, held * free.steps, free.prices, self.positions.value)
            self.problem = replace(self.problem, sale_costs=sale_costs)
        self.costs: Costs | None = trading_costs(
            model, self.positions.value, self.problem.limits.holdings
        )

    def choose(self, *, explore: bool) -> Floats:
        """Return the method's weights for this account."""
        return choose_weights(self.model, self.problem, self.costs, explore=explore)

    def orders(self, weights: Floats) -> pd.Series:
        """Return the orders that lead to ``weights``, or none if the account is better left."""
        positions = self.positions
        shares = whole_shares(self.problem, weights, positions, refit=self._hybrid)
        # Under a turnover limit, what rounding leaves must wait for the day's cash check.
        if positions.cash_at(shares) > self._max_idle_cash and self.problem.limits.max_buys is None:
            # Buying back what is sold for its loss would undo the harvest.
            may_buy = shares > 0 if self.tax is None else shares >= positions.shares.clip(min=1)
            shares = sweep(self.problem, positions, shares, may_buy)
        sell_only = self.model.symbols.isin(self.model.sell_only)
        shares = np.where(sell_only, np.minimum(shares, positions.shares), shares)
        if self.is_within_limits() and not self._worthwhile(shares):
            shares = positions.shares
        orders = (shares - positions.shares) * self._steps
        # A full exit also sells the fraction that the arrays leave out.
        exits = self.model.symbols[(shares == 0) & (positions.shares > 0)]
        orders[exits] = -self.account.shares[exits].astype(float)
        return as_orders(pd.concat([orders, -self.account.shares[self._leaving].astype(float)]))

    def is_within_limits(self) -> bool:
        """Tell whether the account is invested and within its limits, to within one share."""
        limits, held = self.problem.limits, self.positions.shares > 0
        if len(self._leaving) or not 0 <= self.positions.cash <= self._max_idle_cash:
            return False
        if not 0 < held.sum() <= limits.k or (limits.required & ~held).any():
            return False
        weights, unit_weights = limits.holdings, self._unit_weights * held
        outside = np.maximum(limits.lower * held - weights, weights - limits.upper) > unit_weights
        if sectors := limits.sectors:
            totals = sectors.totals(weights)
            slack = np.full(len(totals), TOLERANCE)
            np.maximum.at(slack, sectors.of_stock, unit_weights)
            if (np.maximum(sectors.lower - totals, totals - sectors.upper) > slack).any():
                return False
        return not outside.any()

    @property
    def _max_idle_cash(self) -> float:
        return max_idle_cash(self.positions.value + self._frozen.sum(), self.model.settings.fee)

    def _worthwhile(self, shares: Floats) -> bool:
        """Tell whether trading to ``shares`` improves the tracking by more than it costs."""
        before, after = self.positions.shares * self._unit_weights, shares * self._unit_weights
        if not after.any():
            return False
        if not self._hybrid:
            same = np.maximum(
                _SAME_SHARES * self._unit_weights, _SAME_POSITION / np.count_nonzero(before)
            )
            return bool((np.abs(after - before) > same).any())
        cost = self.costs.total(after, before) if self.costs else 0.0
        if sale_costs := self.problem.sale_costs:
            cost += sale_costs.total(after) - sale_costs.total(before)
        value = self.problem.value
        return value(after / after.sum()) + cost < value(before / before.sum())

    def _limits(self, holdings: pd.Series) -> Limits:
        limits = self.model.limits(holdings, self._frozen / self.positions.value)
        limits = self.account.capped(limits, self.model.symbols, self.positions.value)
        # A holding that cannot be sold today still counts towards K.
        limits = replace(limits, k=limits.k - len(self.account.stuck))
        if self._hybrid:
            limits = replace(limits, lower=self._unit_weights.clip(limits.lower, limits.upper))
        self.mandate = limits  # without the wash-sale restrictions, which hold only for today
        if self.tax is not None:
            limits = self.tax.guard.limit(limits, self.model.symbols)
        if limits.max_buys is None:
            return limits
        most = limits.max_buys * (1 - _COST_HEADROOM * self.positions.settings.slippage)
        if 1 - limits.holdings.sum() > most and np.isfinite(needed := min_buys(limits)):
            text = (
                "Forced sales and idle cash alone exceed max_turnover, so this rebalance "
                "trades the least that reinvests them within the other limits."
            )
            self.findings.append(Finding("warning", "decision", text))
            most = needed + 10 * TOLERANCE
        return replace(limits, max_buys=most)
