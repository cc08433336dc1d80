"""One pass from an account to orders: choose weights, round them, and compare with not trading."""

from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits, Part
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.trading_costs import with_trading_costs
from zipline_sparsetrack.trading.account import (
    Account,
    as_orders,
    max_idle_cash,
    values_of,
)
from zipline_sparsetrack.trading.cash_only import one_sided, without_remainders
from zipline_sparsetrack.trading.min_order import refit_small_orders, without_small_orders
from zipline_sparsetrack.trading.shares import sweep, whole_shares
from zipline_sparsetrack.trading.taxes import TaxPlan

# For a method that ignores costs, rounding alone would lead to trades on every run. So it leaves
# an account alone when each position is this near its target, as a share of an average position...
_SAME_POSITION = 0.02
# ...or within this many shares of it.
_SAME_SHARES = 1.5
# Selling stock to pay the costs is turnover too. So the plan stays under max_turnover by this many
# times a typical order's rate: for the sales, for the purchases, and as much again to spare.
_COST_HEADROOM = 4
# ``Plan.after`` ignores slippage below this share of the account, which is far less than a day's
# price move. Its account is then the one that the order list shows, on which a second run starts.
_SMALL_SLIPPAGE = 0.001
# If whole shares exceed max_tracking_error, they are rounded again for a cap that is lower by the
# excess and by this share. Once is nearly always enough.
_CAP_MARGIN = 0.001
_MAX_ROUNDINGS = 3


class Plan:
    """The optimisation problem of one account on one day, and the orders for its solution."""

    def __init__(self, model: Model, account: Account, tax: TaxPlan | None = None) -> None:
        self.model, self.account, self.tax, self.findings = model, account, tax, list[Finding]()
        self._orders_by_weights: dict[bytes, pd.Series] = {}
        free, settings = account.tradable, model.settings
        held = free.held_steps
        self._exits, self._unsold = free.exits(model.symbols, settings.trading_costs)
        # What cannot be sold today still counts towards K and the limits.
        self.frozen = account.values[account.values.index.isin(account.stuck)]
        if len(self._unsold):
            unsold_values = self._unsold * free.prices.loc[self._unsold.index]
            self.frozen = self.frozen.add(unsold_values, fill_value=0.0)
        self.positions = free.positions(self._cash_after(-self._exits), model)
        if self.positions.value <= 0:
            raise MandateError("Nothing is left to invest once the costs are paid. Add cash.")
        self._unit_weights = self.positions.prices / self.positions.value
        self._method = settings.method_object
        values = held * (free.prices * free.steps).reindex(held.index)
        if len(self._unsold):
            values.loc[self._unsold.index] -= self.frozen.loc[self._unsold.index]
        self.problem: Problem = model.problem(self._limits(values / self.positions.value))
        if tax is not None and self.positions.shares.any():
            sale_costs = tax.sale_costs(model, held * free.steps, free.prices, self.positions.value)
            self.problem = replace(self.problem, sale_costs=sale_costs)
        self.problem, self.costs = with_trading_costs(
            model, self.problem, self.positions.costs.at_closes(), self.positions.value
        )

    def choose(self) -> Floats:
        """Return the method's weights for this account."""
        held = np.flatnonzero(self.positions.shares)
        # A method that does not start from the holdings would choose stocks that need other trades.
        keeps_stocks = self.account.side and not self._method.can_weigh_costs
        if keeps_stocks and len(held):
            if not (fit := self.problem.fit(held)):
                raise MandateError("No weights of the stocks that are held meet the limits.")
            return fit.full_weights(len(self.problem))
        return self._method.choose(self.model, self.problem, self.costs)

    def improve(self) -> Floats | None:
        """Return what a quick search from the holdings finds, if the method has such a search."""
        return self._method.improve(self.model, self.problem, self.costs)

    def orders(self, weights: Floats) -> pd.Series:
        """Return the orders that lead to ``weights``, or none if the account is better left."""
        # ``choose`` often returns the same weights as ``improve`` did, so their orders are cached.
        if (key := weights.tobytes()) not in self._orders_by_weights:
            self._orders_by_weights[key] = self._compute_orders(weights)
        return self._orders_by_weights[key]

    def _compute_orders(self, weights: Floats) -> pd.Series:
        positions = self.positions
        problem = self.problem if self._method.can_weigh_costs else self.problem.nearest_to(weights)
        shares = refit_small_orders(problem, weights, positions, self._rounded)
        # Under a turnover limit, what rounding leaves must wait for the day's cash check.
        may_sweep = self.problem.limits.max_buys is None and positions.side >= 0
        if may_sweep and positions.cash_at(shares) > self._max_idle_cash:
            # Buying back what is sold for its loss would undo the harvest.
            may_buy = (
                shares > 0 if self.tax is None else (shares > 0) & (shares >= positions.shares)
            )
            shares = sweep(self.problem, positions, shares, may_buy)
        sell_only = self.model.symbols.isin(self.model.sell_only)
        shares = np.where(sell_only, np.minimum(shares, positions.shares), shares)
        shares = without_small_orders(shares, positions)
        if positions.side < 0:
            shares = without_remainders(shares, positions, self.problem.limits)
        if self.is_within_limits() and not self._worthwhile(shares):
            shares = positions.shares
        orders = self.account.in_shares(shares - positions.shares, self.model.symbols)
        # A full exit also sells the fraction that the arrays leave out.
        held = values_of(self.account.shares, self.model.symbols, np.nan)
        is_exit = (shares == 0) & (positions.shares > 0)
        amounts = np.append(np.where(is_exit, -held, orders), -self._exits.to_numpy())
        return as_orders(pd.Series(amounts, orders.index.append(self._exits.index)))

    def after(self, orders: pd.Series) -> Account:
        """Return the account once ``orders`` have filled, less any slippage that matters."""
        filled = self.account.after(orders, self.model.settings.trading_costs)
        cash = self._cash_after(orders)
        is_small = filled.cash - cash <= _SMALL_SLIPPAGE * self.account.value
        return filled if is_small else replace(filled, cash=cash)

    def _cash_after(self, orders: pd.Series) -> float:
        if orders.empty:
            return self.account.cash
        prices = self.account.prices.loc[orders.index]
        trades = (orders * prices).to_numpy(float)
        costs = self.model.stock_costs(prices, self.account.margin)
        return float(self.account.cash - trades.sum() - costs.total(trades))

    @property
    def has_no_cash_to_move(self) -> bool:
        """Whether only purchases or only sales are allowed, and the cash calls for none."""
        side, cash = self.positions.side, self.positions.cash
        is_idle = side > 0 and self.positions.shares.any() and cash <= self._max_idle_cash
        return bool(is_idle or (side < 0 and cash >= 0))

    def is_within_limits(self) -> bool:
        """Tell whether the account is invested and within its limits, to within one share."""
        return not self.required_action()

    def required_action(self) -> str:
        """Say why the account must trade, whatever that costs, or return ""."""
        if len(self._exits):
            return "sell what may no longer be held"
        if not 0 <= self.positions.cash <= self._max_idle_cash:
            return "raise cash" if self.positions.cash < 0 else "invest the cash"
        return "" if self._meets_limits() else "meet the limits"

    def _meets_limits(self) -> bool:
        limits, held = self.problem.limits, self.positions.shares > 0
        if (
            not max(limits.min_names, 1) <= held.sum() <= limits.k
            or (limits.required & ~held).any()
        ):
            return False
        weights, unit_weights = limits.holdings, self._unit_weights * held
        outside = np.maximum(limits.lower * held - weights, weights - limits.upper) > unit_weights
        if rows := limits.rows:
            slack = (abs(rows.matrix) * unit_weights).max(axis=1) + TOLERANCE
            if (abs(rows.excess(weights)) > slack).any():
                return False
        return not outside.any() and self._share_of_cap(self.positions.shares) <= 1

    @property
    def _max_idle_cash(self) -> float:
        # Whoever asks for a deposit to be invested means even one that is small beside the account.
        value = 0.0 if self.account.side else self.positions.value + self.frozen.sum()
        return max(max_idle_cash(value, self.positions.costs.stated), self.account.min_order)

    def _rounded(self, problem: Problem, weights: Floats) -> Floats:
        """Return whole shares. If they take the error past its cap, aim lower and try again."""
        if not self._method.can_weigh_costs:
            # Its weights stand. Only a limit is a reason to move them while rounding.
            has_limits = bool(problem.limits.parts) or problem.limits.max_buys is not None
            return whole_shares(problem, weights, self.positions, refit=has_limits)
        shares = whole_shares(problem, weights, self.positions, refit=True)
        for _ in range(_MAX_ROUNDINGS):
            if problem.cap is None or (used := self._share_of_cap(shares)) <= 1:
                break
            most = problem.cap.most * (1 - _CAP_MARGIN) / used
            problem = replace(problem, cap=replace(problem.cap, most=most))
            trial = whole_shares(problem, weights, self.positions, refit=True)
            shares = trial if self._share_of_cap(trial) < used else shares
        return shares

    def _share_of_cap(self, shares: Floats) -> float:
        """Return the predicted tracking error of these positions over its cap, or 0 for no cap."""
        values, cap = shares * self.positions.prices, self.problem.cap
        return cap.predict(values / values.sum()) / cap.most if cap and values.any() else 0.0

    def _worthwhile(self, shares: Floats) -> bool:
        """Tell whether trading to ``shares`` improves the tracking by more than it costs."""
        before, after = self.positions.shares * self._unit_weights, shares * self._unit_weights
        if not after.any():
            return False
        if not self._method.can_weigh_costs:
            same = np.maximum(
                _SAME_SHARES * self._unit_weights, _SAME_POSITION / np.count_nonzero(before)
            )
            return bool((np.abs(after - before) > same).any())
        cost = self.costs.total(after, before) if self.costs else 0.0
        names, costs_of = np.flatnonzero(after + before), self.problem.costs_of
        cost += (costs_of(names, after[names]) - costs_of(names, before[names])).sum()
        value = self.problem.value
        return value(after / after.sum()) + cost < value(before / before.sum())

    def _limits(self, holdings: pd.Series) -> Limits:
        limits = self.model.limits(holdings, self.frozen / self.positions.value)
        limits = self.account.capped(limits, self.model.symbols, self.positions.value)
        untraded = len(self.account.stuck) + len(self._unsold)
        limits = replace(limits, k=limits.k - untraded, min_names=limits.min_names - untraded)
        if limits.k < 1 and not (self.account.side and limits.holdings.any()):
            places = self.model.settings.k
            raise MandateError(f"All {places} places hold stocks that cannot be traded today.")
        if self._method.can_weigh_costs:
            first_order = self.positions.min_trade * (self.positions.shares == 0)
            smallest = np.maximum(self.positions.smallest, first_order) * self._unit_weights
            smallest = np.minimum(smallest, limits.upper)
            limits = replace(limits, lower=np.maximum(limits.lower, smallest))
        if side := self.account.side:
            limits = one_sided(limits, side, self.model.symbols.isin(self.model.sell_only))
        self.mandate = limits  # without the restrictions below, which hold only for today
        if self.tax is not None:
            limits = self.tax.guard.limit(limits, self.model.symbols)
            if self.tax.long_term_orders is not None:
                limits = self._within_orders(limits, self.tax.long_term_orders)
        if self.account.max_traded is not None:
            limits = self._within_participation(limits)
        if limits.max_buys is None:
            return limits
        typical = np.full(len(limits.holdings), limits.max_buys * self.positions.value / limits.k)
        rate = np.median(self.positions.costs.variable(typical) / np.maximum(typical, TOLERANCE))
        most = limits.max_buys * max(1 - _COST_HEADROOM * float(rate), 0)
        if 1 - limits.holdings.sum() > most and np.isfinite(needed := min_buys(limits)):
            text = (
                "Forced sales and idle cash alone exceed max_turnover, so this rebalance "
                "trades the least that reinvests them within the other limits."
            )
            self.findings.append(Finding("warning", "decision", text))
            most = needed + 10 * TOLERANCE
        return replace(limits, max_buys=most)

    def _within_orders(self, limits: Limits, orders: pd.Series) -> Limits:
        """Keep each weight between the holding and what these orders would make of it."""
        after = self.account.after(orders, self.model.settings.trading_costs)
        values = after.values[after.held_steps > 0].reindex(self.model.symbols, fill_value=0.0)
        ends = limits.holdings, (values / (values.sum() or 1.0)).to_numpy()
        least, limits = np.minimum(*ends), limits.capped(np.maximum(*ends))
        lower = np.maximum(limits.lower, np.minimum(least, limits.upper))
        return replace(limits, lower=lower, required=limits.required | (lower * least > 0))

    def _within_participation(self, limits: Limits) -> Limits:
        """Add ``max_participation``. It comes before any bound on a holding's own weight."""
        fewest, most = (shares * self._unit_weights for shares in self.positions.reach)
        symbols, held = self.model.symbols, fewest > 0
        lagging = held & ((fewest > limits.upper + TOLERANCE) | (most < limits.lower - TOLERANCE))
        if names := [*self._unsold.index, *symbols[lagging]]:
            text = (
                f"max_participation allows only a part of the trade in {abbreviate(names)} that "
                "the limits ask for. The rest is left for the next rebalance."
            )
            self.findings.append(Finding("warning", "participation", text, tuple(names)))
        limits = replace(
            limits,
            lower=np.where(held, np.minimum(limits.lower, most), limits.lower),
            upper=np.maximum(limits.upper, fewest),
        )
        share = self.model.settings.max_participation or 1.0
        label, unit = f"max_participation={share:g}", (most - limits.holdings) / share
        bounds = {"lower": fewest, "upper": np.minimum(most, 1), "required": held}
        return limits.within([Part.of("max_participation", label, len(symbols), unit, **bounds)])
