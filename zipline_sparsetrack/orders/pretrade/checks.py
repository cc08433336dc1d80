"""The pre-trade checks, in the order in which they run.

To add one, write a function in this folder that takes the values it needs and yields a ``Finding``
for each fault, and call it in ``check_orders``. A finding of level "stop" refuses the orders,
and its kind must be listed in ``overrides.py``.
"""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.orders.cash_flow import CashFlow
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade import audit, cash, members, prices, share_counts
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.trading.decision import Decision


def check_orders(
    orders: pd.DataFrame,
    decision: Decision | None,
    account: ReconciledAccount,
    view: MarketView,
    holdings: pd.DataFrame,
    flow: CashFlow,
    *,
    fractional: bool,
    limit_orders: bool,
) -> Iterator[Finding]:
    """Yield the findings about the finished orders.

    ``orders`` has the columns of ``OrderList.orders``, and ``holdings`` those of
    ``Positions.holdings``. There is no ``decision`` where a withdrawal sells everything.
    """
    signed = orders.shares.where(orders.side == "buy", -orders.shares).set_axis(orders.symbol)
    traded, sold = signed.index, signed.index[signed < 0]
    yield from audit.check_executable(orders, account, view.members, view.settings, fractional)
    bars, most = view.market.prices.bars, view.settings.max_participation
    yield from audit.check_participation(orders, bars, view.closes.index, most)
    # Where the broker gives a price, the reconciliation has already compared the close with it.
    yield from prices.check_last_closes(traded.difference(account.quotes.index), view)
    yield from share_counts.check_past_splits(signed, account, view.closes.index)
    if decision is not None:
        yield from share_counts.check_unrecorded_splits(decision, account, view.returns)
        yield from members.check_sales(sold, decision.portfolio.weights.index, view)
    yield from members.report_untraded(decision.left_out if decision else {}, account, view)
    yield from audit.check_sales_across_accounts(orders, holdings)
    yield from prices.check_unquoted_closes(traded, account, view)
    stocks = float((account.shares * account.prices).sum())
    value = stocks + account.cash
    yield from cash.check_deposit(flow, value - flow.deposit)
    if not limit_orders:
        yield from cash.check_overdraft(orders, account, view, value, sold_out=decision is None)
    yield from cash.check_fees(flow, stocks)
    yield from cash.report_buffer(flow, value)
