"""A quick check of an account by a recent decision's risk model, to spare estimating a new one."""

from contextlib import suppress
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.portfolio import make_portfolio
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision, account_table
from zipline_sparsetrack.trading.order_search import needs_no_trade
from zipline_sparsetrack.trading.plan import Plan

# A risk model of years of returns changes little in this time. It is less than any month, so that
# only a weekly schedule makes use of it.
_MAX_AGE = pd.Timedelta(days=24)


def may_review(last: Decision, day: pd.Timestamp) -> bool:
    """Tell whether a decision's model is recent, and depends on nothing that changes quickly."""
    model, settings = last.model, last.model.settings
    # Scores, volumes, spreads and the forecast that a cap is measured by may be new each day.
    universe = model.universe
    changing = universe.alpha, universe.volumes, universe.liquidity, settings.max_tracking_error
    return (
        day - model.universe.returns.index[-1] <= _MAX_AGE
        and settings.method_object.can_weigh_costs
        and not (model.universe.constraints or model.fixed is not None or settings.certify)
        and all(each is None for each in changing)
    )


def review(last: Decision, account: Account, investable: pd.Index) -> Decision | None:
    """Return a decision with no orders if the account is best left alone, and otherwise None.

    ``account`` has today's prices of all the candidates, and ``investable`` are the stocks that
    may be bought today. No trade is ever made on the older model.
    """
    model, settings = last.model, last.model.settings
    account = account.with_order_limits(settings, None)
    held = account.shares.index
    may_hold = investable.union([*model.sell_only, *settings.include]).intersection(model.symbols)
    if len(account.stuck) or not held.isin(may_hold).all():
        return None
    # A candidate with no price today, or that has left the index, is not bought.
    gone = model.symbols.difference(may_hold.intersection(account.prices.index))
    caps = pd.Series(0.0, gone)
    if account.most_shares is not None:
        caps = caps.combine_first(account.most_shares)
    priced = replace(
        account, prices=account.prices.combine_first(pd.Series(1.0, gone)), most_shares=caps
    )
    tax = last.tax and last.tax.on_a_later_day(account)
    with isolated(), suppress(MandateError):
        if needs_no_trade(Plan(model, priced, tax)):
            values = account.values.reindex(model.symbols, fill_value=0.0).to_numpy()
            portfolio = make_portfolio(model, values, last.portfolio.left_out)
            table = account_table(model, account, portfolio.tracking_error)
            portfolio = replace(portfolio, constraints=table)
            return Decision(
                last.orders[:0], account, portfolio, (), last.left_out, model, last.problem, tax
            )
    return None
