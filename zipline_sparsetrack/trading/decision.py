"""The rebalance decision. A backtest and today's order list both call ``decide``."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.portfolio import Portfolio, make_portfolio
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import Universe, candidates
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, PositionArrays, as_orders, paying_margin
from zipline_sparsetrack.trading.plan import Plan
from zipline_sparsetrack.trading.snapshot import Snapshot
from zipline_sparsetrack.trading.sweep import scale, sweep
from zipline_sparsetrack.trading.taxes import TaxPlan, plan_for_tax

# A decision is made again on its own outcome until it finds no further trade. Two or three rounds
# are usual, since each must lower the tracking error. This limit only rules out an endless loop.
_MOST_ROUNDS = 20
# The surcharge on gains is sought between one that changes nothing and one that forbids them.
_SURCHARGES = (0.001, 100.0)
_HALVINGS = 9  # enough to find it to within about 2%

# Reasons in a portfolio's ``left_out``.
TOO_DEAR = "one share costs more than the account may put in a stock"
NOT_OFFERED = "no longer in the universe"


@dataclass(frozen=True)
class Decision:
    """Orders, and the account and portfolio that they lead to.

    The portfolio's weights are those of the traded part of the account. Its tracking error is
    that of the whole, with what is kept or frozen.
    """

    orders: pd.Series  # symbol -> shares, sales (negative) first
    account: Account
    portfolio: Portfolio
    warnings: tuple[str, ...]
    model: Model
    problem: Problem
    tax: TaxPlan | None = None


def decide(snapshot: Snapshot, account: Account, settings: Settings) -> Decision:
    """Return the orders for an account, or raise ``MandateError`` if no portfolio will do."""
    universe = snapshot.universe
    check_inputs(
        settings,
        has_weights=universe.index_weights is not None,
        has_sectors=universe.sectors is not None,
    )
    if len(account.stuck) >= settings.k:
        raise MandateError(f"All {settings.k} places hold stocks that cannot be traded today.")
    if account.untraded:
        include = tuple(symbol for symbol in settings.include if symbol not in account.untraded)
        settings = replace(settings, include=include)
    snapshot, tax = plan_for_tax(snapshot, account, settings)
    symbols, left_out = _candidates(snapshot, account, settings)

    with isolated():
        model = Model(universe, symbols, settings, fixed_weights(account, universe))
        plan, orders = _plan_and_orders(model, account, tax)
        after = account.after(orders, settings.fee)
        values = after.values[after.whole_steps > 0].reindex(symbols, fill_value=0.0).to_numpy()
        if not values.any():
            raise MandateError(f"{account.tradable.value:,.2f} buys no share after fees. Add cash.")
        portfolio = make_portfolio(model, values, left_out)
    warnings = (
        *snapshot.warnings,
        *plan.notes,
        *(tax.breaches(orders, account.prices) if tax else ()),
    )
    notes = [
        f"{symbol} was left as it is: {left_out.get(symbol, 'no price on the day')}."
        for symbol in account.stuck.difference(account.prices.index)
    ]
    portfolio = replace(portfolio, notes=(*portfolio.notes, *warnings, *notes))
    orders = orders.sort_index().sort_values(key=lambda shares: shares > 0, kind="stable")
    problem = plan.problem if tax is None else replace(plan.problem, limits=plan.mandate)
    return Decision(orders, after, portfolio, warnings, model, problem, tax)


def fixed_weights(account: Account, universe: Universe) -> pd.Series | None:
    """Return the weights of the kept and frozen holdings that have returns, or None for none."""
    values = account.values
    values = values[
        values.index.isin(account.untraded) & values.index.isin(universe.returns.columns)
    ]
    return values / (values.sum() + account.tradable.value) if len(values) else None


def sweep_orders(last: Decision, account: Account, members: Collection[str] | None) -> pd.Series:
    """Return orders that put the cash right, judged by the last decision's risk.

    Only names that are held are traded, and only ``members`` are bought.
    """
    account, symbols = account.tradable, last.model.symbols
    prices, steps = account.prices.reindex(symbols), account.steps.reindex(symbols, fill_value=1.0)
    shares = account.whole_steps.reindex(symbols, fill_value=0).to_numpy(float)
    settings = paying_margin(last.model.settings, account)
    book = PositionArrays(shares, (prices.fillna(1.0) * steps).to_numpy(), account.cash, settings)
    may_buy = symbols.isin(symbols if members is None else [*members, *book.settings.include])
    problem = replace(last.problem, limits=account.capped(last.problem.limits, symbols, book.value))
    if last.tax is not None and account.tax is not None:
        tax = last.tax.on_a_later_day(account)
        may_buy &= ~symbols.isin(tax.guard.no_buy)
        problem = _taxed(problem, tax, last.model, account, book)
    with isolated():
        scaled = scale(book, problem.limits, may_buy)
        return as_orders((sweep(problem, book, scaled, may_buy) - shares) * steps)


def _taxed(
    problem: Problem, tax: TaxPlan, model: Model, account: Account, book: PositionArrays
) -> Problem:
    """Return the last decision's problem with today's lots, and today's guard on wash sales."""
    holdings = book.shares * book.prices / book.value
    limits = tax.guard.limit(replace(problem.limits, holdings=holdings), model.symbols)
    held = account.whole_steps * account.steps
    return replace(
        problem, limits=limits, sale_costs=tax.sale_costs(model, held, account.prices, book.value)
    )


def _candidates(
    snapshot: Snapshot, account: Account, settings: Settings
) -> tuple[pd.Index, dict[str, str]]:
    """Return the stocks that may be traded, and why each other member or holding may not."""
    free, offered = account.tradable, snapshot.universe.investable
    if free.value <= 0:
        raise MandateError("Nothing is left to invest in stocks that may be traded. Add cash.")
    prices = (free.prices * free.steps).reindex(offered.index[offered.to_numpy()]).dropna()
    # A share already held needs no fee.
    costs = prices + settings.fee * ~prices.index.isin(account.shares.index)
    value = free.value + account.values.reindex(account.stuck).sum()
    most = min((settings.max_weight or 1.0) * value, free.value)
    dear = prices.index[costs > most]
    if len(dear) == len(prices) > 0:
        raise MandateError(
            f"No stock can be held: one share costs more than the {most:,.2f} that the account "
            "may put in a stock. Add cash."
        )
    barred = snapshot.left_out | dict.fromkeys(dear, TOO_DEAR)
    barred = dict.fromkeys(sorted(account.frozen), "not traded today") | barred
    barred |= dict.fromkeys(sorted(account.keep), "kept as it is")
    symbols, left_out = candidates(snapshot.universe, settings, barred)
    for symbol in account.values.index.difference(symbols):
        left_out.setdefault(symbol, NOT_OFFERED)
    return symbols, left_out


def _plan_and_orders(model: Model, account: Account, tax: TaxPlan | None) -> tuple[Plan, pd.Series]:
    """Return the orders, with no wash sale and within ``max_gains`` if the limits allow it."""

    def attempt(tax: TaxPlan | None) -> tuple[Plan, pd.Series]:
        plan = Plan(model, account, tax)
        return plan, _settled_orders(plan)

    try:
        best = attempt(tax)
    except MandateError:
        if tax is None:
            raise
        tax = replace(tax, guard=tax.guard.without_sales())
        best = attempt(tax)
    if tax is None or tax.excess_gains(best[1], account.prices) <= 0:
        return best
    # The cap is met by taxing gains more, and the least surcharge that does it is found by halving.
    low, high = _SURCHARGES
    best = attempt(replace(tax, surcharge=high))
    least_excess = max(tax.excess_gains(best[1], account.prices), 0)
    for _ in range(_HALVINGS):
        middle = math.sqrt(low * high)
        trial = attempt(replace(tax, surcharge=middle))
        if tax.excess_gains(trial[1], account.prices) <= least_excess:
            best, high = trial, middle
        else:
            low = middle
    return best


def _settled_orders(plan: Plan) -> pd.Series:
    """Return orders after which the same decision would find nothing more to do.

    The full search runs only if a quick one from the holdings finds a trade worth making. The quick
    one is then repeated on the outcome until it finds none, which is where the next call will stop.
    """
    settings = plan.model.settings
    hybrid = settings.method == "hybrid"
    if hybrid and plan.may_rest():
        orders = plan.orders(plan.choose(explore=False))
        if orders.empty:
            return orders
    weights = plan.choose(explore=True)
    orders = plan.orders(weights)
    if plan.problem.limits.max_buys is not None:
        return orders  # another round would be another allowance of turnover
    if plan.problem.sale_costs is not None:
        return orders  # it would plan for lots that netting the two rounds never buys or sells
    for _ in range(_MOST_ROUNDS):
        after = plan.account.after(orders, settings.fee)
        if after.tradable.values.empty:
            break
        try:
            again = Plan(plan.model, after)
            more = again.orders(again.choose(explore=False) if hybrid else weights)
        except MandateError:  # limits that were only just met can fail once the fees are paid
            break
        if more.empty or _undoes_an_odd_holding(plan.account, orders, more):
            break
        orders = as_orders(orders.add(more, fill_value=0))
    return orders


def _undoes_an_odd_holding(account: Account, orders: pd.Series, more: pd.Series) -> bool:
    """Selling 10.4 shares and buying 3 back would add up to an order that is not whole."""
    undone = more.index[more * orders.reindex(more.index, fill_value=0) < 0]
    odd = as_orders(account.shares.sub(account.whole_steps * account.steps).dropna())
    return bool(undone.isin(odd.index).any())
