"""The rebalance decision. A backtest and today's order list both call ``decide``."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.errors import MandateError, TrackingErrorCapError
from zipline_sparsetrack.optimize.candidates import (
    Candidates,
    find_candidates,
    lacking_values,
    with_one_class_each,
)
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.optimize.constraints.results import missed_constraints
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.portfolio import (
    Portfolio,
    constraint_table,
    holding_findings,
    make_portfolio,
)
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.stock_costs import check_liquidity
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import Universe, other_classes
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, PositionArrays, as_orders
from zipline_sparsetrack.trading.min_order import without_small_orders
from zipline_sparsetrack.trading.order_search import plan_and_orders
from zipline_sparsetrack.trading.plan import Plan
from zipline_sparsetrack.trading.shares import scale, sweep
from zipline_sparsetrack.trading.snapshot import Exclusion, Snapshot
from zipline_sparsetrack.trading.taxes import TaxPlan, plan_for_tax
from zipline_sparsetrack.trading.waiting import Wait, find_waits
from zipline_sparsetrack.trading.wash_guard import with_other_classes

_WHY_MISSED = "Its shares or lots are too large for the bounds, or a holding cannot be traded."


@dataclass(frozen=True)
class Decision:
    """Orders, and the account and portfolio that they lead to.

    The portfolio's weights are those of the traded part of the account. Its tracking error is
    that of the whole, with what is kept or frozen.
    """

    orders: pd.Series  # symbol -> shares, sales (negative) first
    account: Account
    portfolio: Portfolio
    findings: tuple[Finding, ...]
    left_out: Mapping[str, str]  # as the portfolio's, but with an ``Exclusion`` where one applies
    model: Model = field(repr=False)
    problem: Problem = field(repr=False)
    tax: TaxPlan | None = field(default=None, repr=False)
    # As ``portfolio.constraints``, for the holdings before the orders. It shows their drift.
    constraints_before: pd.DataFrame | None = None
    waits: tuple[Wait, ...] = ()  # the sales, deferred or not, of lots that are nearly long-term
    planned_commission: float = 0.0
    planned_slippage: float = 0.0
    required_action: str = ""  # why it must trade whatever the cost, such as "raise cash"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The messages of the findings that need attention."""
        return tuple(finding.message for finding in self.findings if finding.level == "warning")


def decide(snapshot: Snapshot, account: Account, settings: Settings) -> Decision:
    """Return the orders for an account, or raise ``MandateError`` if no portfolio will do."""
    universe = snapshot.universe
    check_inputs(
        settings,
        has_weights=universe.index_weights is not None,
        has_sectors=universe.sectors is not None,
        has_constraints=bool(universe.constraints),
        alpha_name=None if universe.alpha is None else universe.alpha_name,
    )
    account = account.with_order_limits(settings, universe.volumes)
    if account.untraded:
        include = tuple(symbol for symbol in settings.include if symbol not in account.untraded)
        settings = replace(settings, include=include)
    classes = other_classes(universe.companies)
    account = replace(
        account,
        no_buy=with_other_classes(account.no_buy, classes),
        avoided=with_other_classes(account.avoided, classes).difference(settings.include),
    )
    if account.side:  # A holding that cannot be a candidate would otherwise be sold in full.
        held = account.tradable.values.index
        unknown = {*held.difference(universe.returns.columns)}
        unknown.update(lacking_values(universe, settings, held))
        account = replace(account, frozen=account.frozen | unknown)
    snapshot, tax = plan_for_tax(snapshot, account, settings)
    # What may not be bought, such as a former member or a fund, may yet be held on to save tax.
    may_stay = tax.costly_to_sell(account) if tax else []

    def solve(candidates: Candidates) -> tuple[Plan, pd.Series, dict[str, str]]:
        unsold = account.tradable.exits(candidates.symbols, settings.trading_costs)[1]
        fixed = fixed_weights(account, universe, unsold)
        others = _weights_of_others(account, universe)
        model = Model(universe, candidates.symbols, settings, fixed, candidates.sell_only, others)
        return *plan_and_orders(model, account, tax), candidates.left_out

    with isolated():
        candidates = _candidates(snapshot, account, settings, may_stay)
        may_trade = candidates.symbols.union(account.tradable.values.index)
        about_costs = tuple(check_liquidity(universe.liquidity, may_trade))
        may_stay = list(account.tradable.values.index) if account.side else may_stay
        plan, orders, left_out = with_one_class_each(
            solve, candidates, universe, settings, account.tradable.values, may_stay
        )
        model, symbols = plan.model.alone, plan.model.symbols
        after = account.after(orders, settings.trading_costs)
        values = after.values[after.held_steps > 0].reindex(symbols, fill_value=0.0).to_numpy()
        if not values.any():
            remedy = "Add cash, or lower min_order" if settings.min_order else "Add cash"
            raise MandateError(f"{account.tradable.value:,.2f} buys no share after fees. {remedy}.")
        portfolio = make_portfolio(model, values, {s: str(why) for s, why in left_out.items()})
        table = account_table(model, after, portfolio.tracking_error)
        portfolio = replace(portfolio, constraints=table)
        before_orders = table_before_orders(model, account)
    breaches = tax.breaches(orders, account.prices) if tax else ()
    before, now = (each.tradable.values / account.tradable.value for each in (account, after))
    about_holdings = holding_findings(model, before, now)
    findings = (*snapshot.findings, *about_costs, *plan.findings, *breaches, *about_holdings)
    findings += tuple(missed_constraints(table, _WHY_MISSED))
    notes = [
        f"{symbol} was left as it is: {left_out.get(symbol, 'no price on the day')}."
        for symbol in account.stuck.difference(account.prices.index)
    ]
    portfolio = replace(portfolio, notes=(*portfolio.notes, *(f.message for f in findings), *notes))
    orders = orders.sort_index().sort_values(key=lambda shares: shares > 0, kind="stable")
    problem = replace(plan.problem, limits=plan.mandate)
    waits = find_waits(plan.tax, orders, account.prices) if plan.tax else ()
    commission, slippage = _planned_costs(model, orders, account.prices)
    return Decision(
        orders,
        after,
        portfolio,
        findings,
        left_out,
        model,
        problem,
        tax,
        before_orders,
        waits,
        commission,
        slippage,
        required_action=plan.required_action() if len(orders) else "",
    )


def _planned_costs(model: Model, orders: pd.Series, closes: pd.Series) -> tuple[float, float]:
    """Return the expected commission and slippage of some orders, in money."""
    prices = closes.loc[orders.index]
    costs, trades = model.stock_costs(prices), (orders * prices).to_numpy(float)
    return float(costs.commissions(trades).sum()), float(abs(trades) @ costs.slippage_rates(trades))


def fixed_weights(
    account: Account, universe: Universe, unsold: pd.Series | None = None
) -> pd.Series | None:
    """Return the weights of the kept and frozen holdings that have returns, or None for none.

    ``unsold`` are further shares that cannot be traded today.
    """
    values, traded = account.values, account.tradable.value
    values = values[values.index.isin(account.untraded)]
    if unsold is not None and len(unsold):
        unsold = unsold * account.prices[unsold.index]
        values, traded = values.add(unsold, fill_value=0.0), traded - unsold.sum()
    values = values[values.index.isin(universe.returns.columns)]
    return values / (values.sum() + traded) if len(values) else None


def _weights_of_others(account: Account, universe: Universe) -> pd.Series | None:
    """Return the household's weights of what its other accounts hold, or None for nothing."""
    if account.others is None:
        return None
    values = account.others[account.others.index.isin(universe.returns.columns)]
    return values / (values.sum() + account.value) if values.any() else None


def sweep_orders(last: Decision, account: Account, members: Collection[str] | None) -> pd.Series:
    """Return orders that invest idle cash or repay an overdraft, by the last decision's risk.

    Only names that are held are traded, and only ``members`` are bought.
    """
    settings, symbols = last.model.settings, last.model.symbols
    if (volumes := last.model.universe.volumes) is not None:
        # The value traded in a day is taken as unchanged, so that a split makes no difference.
        volumes = volumes * last.account.prices / account.prices
    account = account.with_order_limits(settings, volumes).tradable
    positions = account.positions(account.cash, last.model)
    may_buy = symbols.isin(symbols if members is None else [*members, *settings.include])
    may_buy &= ~symbols.isin(last.model.sell_only)
    problem = replace(
        last.problem, limits=account.capped(last.problem.limits, symbols, positions.value)
    )
    if last.tax is not None and account.tax is not None:
        tax = last.tax.on_a_later_day(account)
        may_buy &= ~symbols.isin(tax.guard.no_buy)
        problem = _with_tax(problem, tax, last.model, account, positions)
    with isolated():
        scaled = scale(positions, problem.limits, may_buy)
        scaled = without_small_orders(scaled, positions) if positions.cash > 0 else scaled
        swept = without_small_orders(sweep(problem, positions, scaled, may_buy), positions)
    return as_orders(account.in_shares(swept - positions.shares, symbols))


def _with_tax(
    problem: Problem, tax: TaxPlan, model: Model, account: Account, positions: PositionArrays
) -> Problem:
    """Return the last decision's problem with today's lots and wash-sale restrictions."""
    holdings = positions.shares * positions.prices / positions.value
    limits = tax.guard.limit(replace(problem.limits, holdings=holdings), model.symbols)
    held = account.held_steps * account.steps
    return replace(
        problem,
        limits=limits,
        sale_costs=tax.sale_costs(model, held, account.prices, positions.value),
    )


def _candidates(
    snapshot: Snapshot, account: Account, settings: Settings, may_stay: Collection[str]
) -> Candidates:
    """Return the stocks that may be traded, and why each other member or holding may not."""
    free, investable = account.tradable, snapshot.universe.investable
    if free.value <= 0:
        raise MandateError("Nothing is left to invest in stocks that may be traded. Add cash.")
    # The smallest position is one share or lot, or else an odd lot that is already held.
    smallest = (free.held_steps % 1).replace(0, 1).reindex(free.prices.index, fill_value=1)
    prices = free.prices * free.steps * smallest
    prices = prices.reindex(investable.index[investable.to_numpy()]).dropna()
    # A share already held needs no fee.
    is_new = ~prices.index.isin(account.shares.index)
    costs = prices + settings.trading_costs.least_commission * is_new
    value = free.value + account.values.reindex(account.stuck).sum()
    max_value = min((settings.max_weight or 1.0) * value, free.value)
    too_expensive = prices.index[costs > max_value]
    if len(too_expensive) == len(prices) > 0:
        raise MandateError(
            f"No stock can be held: one share costs more than the {max_value:,.2f} that the "
            "account may put in a stock. Add cash."
        )
    barred = snapshot.left_out | dict.fromkeys(too_expensive, Exclusion.TOO_EXPENSIVE)
    elsewhere = account.avoided.intersection(prices.index).difference(account.shares.index)
    barred = dict.fromkeys(sorted(elsewhere), Exclusion.HELD_ELSEWHERE) | barred
    barred = dict.fromkeys(sorted(account.frozen), "not traded today") | barred
    barred |= dict.fromkeys(sorted(account.keep), "kept as it is")
    candidates = find_candidates(snapshot.universe, settings, barred, may_stay, free.values.index)
    # With ``cash_only``, what may no longer be held is sold in full only if its cash is needed.
    staying = free.values.index.difference(candidates.symbols)
    if account.side > 0 or (account.side and free.values[staying].sum() > -account.cash):
        left_out = {s: why for s, why in candidates.left_out.items() if s not in staying}
        sell_only = candidates.sell_only.union(staying)
        candidates = Candidates(candidates.symbols.union(staying), left_out, sell_only)
    for symbol in account.values.index.difference(candidates.symbols):
        candidates.left_out.setdefault(symbol, Exclusion.NOT_IN_UNIVERSE)
    not_bought = account.no_buy | account.avoided
    not_added_to = not_bought.intersection(free.values.index, candidates.symbols)
    return replace(candidates, sell_only=candidates.sell_only | not_added_to)


def decide_or_lowest_error(
    snapshot: Snapshot, account: Account, settings: Settings
) -> tuple[Decision, bool]:
    """Return the decision, and whether it meets ``max_tracking_error``.

    If nothing meets the cap, the decision is for the lowest tracking error, without the alpha.
    Keeping the old holdings would be further from the cap still.
    """
    try:
        return decide(snapshot, account, settings), True
    except TrackingErrorCapError:
        universe = snapshot.universe
    # A stock that was left out for lack of an alpha stays out when the alpha is dropped.
    investable = universe.returns.columns[universe.investable.to_numpy()]
    left_out = lacking_values(universe, settings, investable) | snapshot.left_out
    snapshot = replace(
        snapshot, universe=replace(universe, alpha=None, alpha_is_return=False), left_out=left_out
    )
    uncapped = replace(settings, max_tracking_error=None, missing_alpha=None)
    return decide(snapshot, account, uncapped), False


def account_table(model: Model, account: Account, error: float | None) -> pd.DataFrame:
    """Return ``Portfolio.constraints`` for an account, given its predicted tracking ``error``."""
    share_values = account.prices * account.steps
    return constraint_table(model, _constrained_values(account), error, share_values)


def table_before_orders(model: Model, account: Account) -> pd.DataFrame | None:
    """Return the same for the holdings before the orders, or None if there is nothing to show."""
    has_limits = model.mandate.constraints or model.settings.max_tracking_error is not None
    if not has_limits or _constrained_values(account).empty:
        return None
    values, error = account.values, None
    # The model predicts only for its candidates, and for fixed holdings at their final weights.
    is_known = model.fixed is None and values.index.isin(model.symbols).all()
    if is_known and model.settings.max_tracking_error is not None:
        weights = values.reindex(model.symbols, fill_value=0.0) / values.sum()
        error = model.predict(weights.to_numpy())
    return account_table(model, account, error)


def _constrained_values(account: Account) -> pd.Series:
    """Return the values of the holdings that the constraints apply to: all but the kept ones."""
    return account.values[account.held_steps > 0].drop(list(account.keep), errors="ignore")
