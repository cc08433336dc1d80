"""Zipline's ledger: the whole account's positions and cash.

Relies on the algorithm's undocumented ``metrics_tracker`` and ``capital_change_deltas``, and on
the ledger's ``_cash_flow``. If one of them changes, a run fails the first time that it is used,
which for all but ``add_cash`` and ``close_position`` is the first day.

``context.portfolio`` reads every position's price again whenever it is first used in a bar. The
functions here do not, so their prices are those that Zipline last read.
"""

from collections.abc import Mapping
from typing import Any

from zipline.finance.transaction import Transaction


def positions(context: Any) -> Mapping[Any, Any]:
    """Return the positions by asset, with ``amount``, ``cost_basis`` and ``last_sale_price``."""
    return context.metrics_tracker.positions


def shares_held(context: Any, asset: Any) -> float:
    """Return the whole account's shares of an asset."""
    position = positions(context).get(asset)
    return position.amount if position else 0


def cash_and_value(context: Any) -> tuple[float, float]:
    """Return the account's cash, and its value including the positions."""
    portfolio = context.metrics_tracker.portfolio
    return portfolio.cash, portfolio.portfolio_value


def net_deposits(context: Any) -> float:
    """Return the sum of the run's deposits and withdrawals so far."""
    return sum(context.capital_change_deltas.values())


def add_cash(context: Any, amount: float) -> None:
    """Add income to the account's cash, as a dividend does."""
    context.metrics_tracker._ledger._cash_flow(amount)


def close_position(context: Any, asset: Any, shares: float, price: float) -> None:
    """Sell shares with no order and no commission, as Zipline closes a delisted stock."""
    sale = Transaction(asset, -shares, context.datetime, price, order_id=None)
    context.metrics_tracker.process_transaction(sale)
