"""The rebalance decision. A backtest and today's order list both call ``decide``."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.mandate import check_inputs
from zipline_sparsetrack.optimize.portfolio import Portfolio, describe
from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import candidates
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, Book
from zipline_sparsetrack.trading.plan import Plan
from zipline_sparsetrack.trading.snapshot import Snapshot
from zipline_sparsetrack.trading.sweep import scale, sweep

# A decision is made again on its own outcome until it finds no further trade. Two or three rounds
# are usual, since each must lower the tracking error. This limit only rules out an endless loop.
_MOST_ROUNDS = 20


@dataclass(frozen=True)
class Decision:
    """Orders, and the account and portfolio that they lead to."""

    orders: pd.Series  # symbol -> whole shares, sales (negative) first
    account: Account
    portfolio: Portfolio
    warnings: tuple[str, ...]
    model: Model
    problem: Problem


def decide(snapshot: Snapshot, account: Account, settings: Settings) -> Decision:
    """Return the orders for an account, or raise ``MandateError`` if no portfolio will do."""
    universe = snapshot.universe
    check_inputs(
        settings,
        has_weights=universe.index_weights is not None,
        has_sectors=universe.sectors is not None,
    )
    stuck = account.shares.index.difference(account.prices.index)
    if len(stuck) >= settings.k:
        raise MandateError(f"All {settings.k} places hold stocks that cannot be traded today.")
    barred = snapshot.left_out | _too_dear(snapshot, account, settings)
    symbols, left_out = candidates(universe, settings, barred)
    for symbol in account.values.index.difference(symbols):
        left_out.setdefault(symbol, "no longer in the universe")

    with isolated():
        model = Model(universe, symbols, settings)
        plan = Plan(model, account)
        orders = _settled_orders(plan)
        after = account.after(orders, settings.fee)
        values = after.values.reindex(symbols, fill_value=0.0).to_numpy()
        if not values.any():
            raise MandateError(f"{account.value:,.2f} buys no share after fees. Add cash.")
        portfolio = describe(model, values, left_out)
    warnings = (*snapshot.warnings, *plan.notes)
    notes = [
        f"{symbol} was left as it is: {left_out.get(symbol, 'no price on the day')}."
        for symbol in stuck
    ]
    portfolio = replace(portfolio, notes=(*portfolio.notes, *warnings, *notes))
    orders = orders.sort_index().sort_values(key=lambda shares: shares > 0, kind="stable")
    return Decision(orders, after, portfolio, warnings, model, plan.problem)


def sweep_orders(last: Decision, account: Account, members: Collection[str] | None) -> pd.Series:
    """Return orders that put the cash right, judged by the last decision's risk.

    Only names that are held are traded, and only ``members`` are bought.
    """
    symbols = last.model.symbols
    prices = account.prices.reindex(symbols)
    shares = account.shares.reindex(symbols, fill_value=0).where(prices.notna(), 0).to_numpy(float)
    book = Book(shares, prices.fillna(1.0).to_numpy(), account.cash, last.model.settings)
    may_buy = symbols.isin(symbols if members is None else [*members, *book.settings.include])
    problem = replace(last.problem, limits=account.capped(last.problem.limits, symbols, book.value))
    with isolated():
        scaled = scale(book, problem.limits, may_buy)
        orders = pd.Series(sweep(problem, book, scaled, may_buy) - shares, symbols)
    return orders[orders != 0].astype(int)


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
    for _ in range(_MOST_ROUNDS):
        after = plan.account.after(orders, settings.fee)
        if after.values.empty:
            break
        again = Plan(plan.model, after)
        try:
            more = again.orders(again.choose(explore=False) if hybrid else weights)
        except MandateError:  # limits that were only just met can fail once the fees are paid
            break
        if more.empty:
            break
        orders = orders.add(more, fill_value=0).astype(int)
        orders = orders[orders != 0]
    return orders


def _too_dear(snapshot: Snapshot, account: Account, settings: Settings) -> dict[str, str]:
    offered = snapshot.universe.offered
    prices = account.prices.reindex(offered.index[offered.to_numpy()]).dropna()
    # A share already held needs no fee.
    costs = prices + settings.fee * ~prices.index.isin(account.shares.index)
    dear = prices.index[costs > (settings.max_weight or 1.0) * account.value]
    return dict.fromkeys(dear, "one share costs more than the account may put in a stock")
