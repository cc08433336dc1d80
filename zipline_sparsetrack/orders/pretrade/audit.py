"""Checking that the account can carry out the orders.

These are plain sums that share no code with the decision, so that they catch a fault in it.
"""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.volumes import AVERAGED_SESSIONS
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.settings import Settings

_HALF_A_CENT = 0.005
_MIN_POSITION_VALUE = 2  # twice the smallest order; less may be impossible to sell
_SHARE_TOLERANCE = 1e-8


def check_executable(
    orders: pd.DataFrame,
    account: ReconciledAccount,
    members: pd.Index,
    settings: Settings,
    fractional: bool,
) -> Iterator[Finding]:
    """Stop on an order list that the account cannot or must not carry out."""
    after = account.shares.to_dict()
    may_buy = {*members, *settings.include} - set(settings.exclude)
    violations = [
        (symbol, "has two orders") for symbol in orders.symbol[orders.symbol.duplicated()]
    ]
    for order in orders.itertuples():
        held, symbol = account.shares.get(order.symbol, 0.0), order.symbol
        left = after[symbol] = held + (order.shares if order.side == "buy" else -order.shares)
        is_exit, lot = abs(left) < _SHARE_TOLERANCE, settings.lot_size
        whole = fractional or is_exit or order.shares % 1 == 0
        rules = {
            "has no usable size or price": 0 < order.shares * order.price < math.inf,
            f"would sell {order.shares:g} shares of the {held:g} held": left > -_SHARE_TOLERANCE,
            "must not be traded": symbol not in account.keep and symbol not in account.frozen,
            "may not be bought": order.side == "sell" or symbol in may_buy,
            "is for a fraction of a share": whole,
            f"is no multiple of lot_size={lot}": lot == 1 or is_exit or order.shares % lot == 0,
            "is for less than 1.00": order.value >= 1 or not fractional,
        }
        violations += [(symbol, fault) for fault, holds in rules.items() if not holds]
    faults = [f"{symbol} {fault}" for symbol, fault in violations]
    if (cash := cash_after(orders, orders.price, account.cash, settings.fee)) < -_HALF_A_CENT:
        faults.append(f"the orders need {-cash:,.2f} more cash than there is")
    bought = set(orders.symbol[orders.side == "buy"])
    prices = account.prices.drop(list(account.keep), errors="ignore")
    # A remainder that is too small to sell does not count towards K.
    names = bought | {
        s for s, n in after.items() if n >= 1 and n * prices.get(s, 0) >= _MIN_POSITION_VALUE
    }
    if bought and len(names) > settings.k:
        faults.append(f"{len(names)} stocks would be held, with k={settings.k}")
    if faults:
        text = f"The orders fail their last check: {'; '.join(faults)}. Please report this fault."
        yield Finding("stop", "orders", text, tuple(dict(violations)))


def check_participation(
    orders: pd.DataFrame,
    bars: Mapping[str, pd.DataFrame],
    sessions: pd.DatetimeIndex,
    most: float | None,
) -> Iterator[Finding]:
    """Stop on the orders that are above ``most`` of their stock's average daily volume."""
    if most is None:
        return
    days, parts = sessions[-AVERAGED_SESSIONS:], {}
    for order in orders.itertuples():
        recent = bars[order.symbol][days[0] : days[-1]]
        traded = 0.0
        for volume, split in zip(recent.volume.fillna(0.0), recent.split, strict=True):
            traded = traded * split + volume
        # A bar with no volume may only lack the figure, so it does not lower the average.
        listed = (days >= bars[order.symbol].index[0]).sum() - (~(recent.volume > 0)).sum()
        if traded and order.shares > most * traded / listed + _SHARE_TOLERANCE:
            parts[order.symbol] = order.shares * listed / traded
    if parts:
        named = abbreviate([f"{symbol} ({part:.2%})" for symbol, part in parts.items()])
        text = (
            f"These orders are a larger part of a day's volume than max_participation={most:g} "
            f"allows: {named}. Trade them over several days, or raise the limit."
        )
        yield Finding("stop", "volume", text, tuple(parts))


def check_sales_across_accounts(orders: pd.DataFrame, holdings: pd.DataFrame) -> Iterator[Finding]:
    """Name the sales that are larger than any one account's holding."""
    if holdings.account.nunique() < 2:
        return
    largest, sales = holdings.groupby("symbol").shares.max(), orders[orders.side == "sell"]
    if symbols := tuple(sales.symbol[sales.shares > sales.symbol.map(largest).astype(float)]):
        text = f"No one account holds all that is sold of {abbreviate(symbols)}."
        yield Finding("warning", "accounts", f"{text} Pick one with --account.", symbols)


def cash_after(orders: pd.DataFrame, fills: pd.Series, cash: float, fee: float) -> float:
    """Return the cash once every order has filled at ``fills``, and paid its fee."""
    for side, shares, price in zip(orders.side, orders.shares, fills, strict=True):
        cash += (shares * price if side == "sell" else -shares * price) - fee
    return float(cash)
