"""The finished orders against the account, by plain sums that share no code with their making."""

import math
from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.splits import CROWD
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.request import Instructions

_HALF_A_CENT = 0.005
_SCRAP = 2  # in money; twice the smallest order
_ROUNDING = 1e-8  # of a share


def audit(
    orders: pd.DataFrame, standing: ReconciledAccount, view: MarketView, instructions: Instructions
) -> Iterator[Finding]:
    """Stop on an order list that the account cannot or must not carry out."""
    settings, after = view.settings, standing.shares.to_dict()
    may_buy = {*view.members, *settings.include} - set(settings.exclude)
    faults = [f"{symbol} has two orders" for symbol in orders.symbol[orders.symbol.duplicated()]]
    for order in orders.itertuples():
        held, symbol = standing.shares.get(order.symbol, 0.0), order.symbol
        after[symbol] = held + (order.shares if order.side == "buy" else -order.shares)
        is_exit = abs(after[symbol]) < _ROUNDING
        whole = instructions.fractional or is_exit or order.shares % 1 == 0
        rules = {
            "has no usable size or price": 0 < order.shares * order.price < math.inf,
            f"would sell {order.shares:g} shares of the {held:g} held": after[symbol] > -_ROUNDING,
            "must not be traded": symbol not in standing.keep and symbol not in standing.frozen,
            "may not be bought": order.side == "sell" or symbol in may_buy,
            "is for a fraction of a share": whole,
            "is for less than 1.00": order.value >= 1 or not instructions.fractional,
        }
        faults += [f"{symbol} {fault}" for fault, holds in rules.items() if not holds]
    if (left := cash_after(orders, orders.price, standing.cash, settings.fee)) < -_HALF_A_CENT:
        faults.append(f"the orders need {-left:,.2f} more cash than there is")
    bought = set(orders.symbol[orders.side == "buy"])
    counted = set(standing.prices.index) - standing.keep
    names = bought | {
        s for s, shares in after.items() if s in counted and _is_position(shares, s, standing)
    }
    if bought and len(names) > settings.k:
        faults.append(f"{len(names)} stocks would be held, with k={settings.k}")
    if faults:
        text = f"The orders fail their last check: {'; '.join(faults)}. Please report this fault."
        yield Finding("stop", "orders", text)


def _is_position(shares: float, symbol: str, standing: ReconciledAccount) -> bool:
    """A scrap that is too small to sell takes up none of the K places."""
    return shares >= 1 and shares * standing.prices[symbol] >= _SCRAP


def check_at_brokers_prices(
    orders: pd.DataFrame, standing: ReconciledAccount, view: MarketView
) -> Iterator[Finding]:
    """Warn where the broker's newer prices show that market orders would overdraw the account."""
    moves = (standing.quotes / standing.prices).dropna()
    if moves.empty or (standing.date is not None and standing.date < view.day):
        return
    market = moves.median() if len(moves) >= CROWD else 1.0
    fills = orders.price * orders.symbol.map(moves).fillna(market).astype(float)
    left = cash_after(orders, fills, standing.cash, view.settings.fee)
    if left < -view.settings.slippage * orders.value.sum() - _HALF_A_CENT:
        yield Finding(
            "warning",
            "stale",
            f"The closes are stale beside the broker's prices, at which these orders need about "
            f"{-left:,.0f} more cash than there is. Update the folder before you trade.",
        )


def check_split_accounts(orders: pd.DataFrame, holdings: pd.DataFrame) -> Iterator[Finding]:
    """Name the sales that are larger than any one account's holding."""
    if holdings.account.nunique() < 2:
        return
    largest, sales = holdings.groupby("symbol").shares.max(), orders[orders.side == "sell"]
    if shared := list(sales.symbol[sales.shares > sales.symbol.map(largest).astype(float)]):
        text = f"No one account holds all that is sold of {abbreviate(shared)}. Pick one with --account."
        yield Finding("warning", "accounts", text)


def cash_after(orders: pd.DataFrame, fills: pd.Series, cash: float, fee: float) -> float:
    """Return the cash once every order has filled at ``fills``, and paid its fee."""
    for side, shares, price in zip(orders.side, orders.shares, fills, strict=True):
        cash += (shares * price if side == "sell" else -shares * price) - fee
    return float(cash)
