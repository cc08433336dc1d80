"""Checking the cash: a deposit counted twice, an overdraft after the fills, and high fees."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.orders.cash_flow import SMALL_DEPOSIT, CashFlow
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade.audit import cash_after
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.later_events import MIN_STOCKS

# An overdraft matters from this amount, or this share of the account if that is more.
_MATERIAL_AMOUNT, _MATERIAL_WEIGHT = 25.0, 0.0001
# A move of this many daily standard deviations is ordinary: one day in 40 is worse.
_ORDINARY_MOVE = 2.0
_VOLATILITY_SESSIONS = 60  # few enough to follow a crisis, and enough for a steady estimate
_SPARE = 1.2  # a buffer changes the orders and so their risk, so the advice is this much larger

# Rounding and a few months' dividends leave up to this share of an account in cash...
_USUAL_CASH = 0.02
# ...so a deposit under this share, with the buffer, is questioned only if the match is close.
_DISTINCT_DEPOSIT, _CLOSE_MATCH = 0.005, 0.02
_LOOSE_MATCH = 0.1  # a part of a deposit may have gone on fees or an overdraft

_HIGH_FEES = 0.01
_LARGE_BUFFER = 0.02  # from this share of the account, cash adds visibly to the tracking error


def check_deposit(flow: CashFlow, value: float) -> Iterator[Finding]:
    """Ask whether a deposit or a withdrawal is already in the export of an account of ``value``."""
    amount = abs(flow.deposit)
    excess = math.copysign(1, flow.deposit) * (flow.exported + flow.correction) - amount
    is_close = abs(excess) <= _CLOSE_MATCH * amount
    is_distinct = amount > flow.buffer + _DISTINCT_DEPOSIT * value
    loose = _LOOSE_MATCH * amount
    is_alike = -loose <= excess <= flow.buffer + max(_USUAL_CASH * value, loose)
    if amount >= SMALL_DEPOSIT and (is_close or (is_distinct and is_alike)):
        name, harm = ("deposit", "spend") if flow.deposit > 0 else ("withdrawal", "raise")
        text = (
            f"Is the {name} of {amount:,.2f} already in the export, which has cash of "
            f"{flow.exported + flow.correction:,.2f}? --cash is added to that, so these orders "
            f"would {harm} it twice. If it is, run again without --cash."
        )
        yield Finding("warning", "deposit", text)


def check_overdraft(
    orders: pd.DataFrame, account: ReconciledAccount, view: MarketView, value: float, sold_out: bool
) -> Iterator[Finding]:
    """Warn if market orders would overdraw the account, at newer prices or after a day's move."""
    if orders.empty:
        return
    fee, material = view.settings.fee, max(_MATERIAL_AMOUNT, _MATERIAL_WEIGHT * value)
    at_closes = cash_after(orders, orders.price, account.cash, fee)
    cash = cash_after(orders, _newest_prices(orders, account, view.day), account.cash, fee)
    if cash < -material:
        text = (
            "The closes are stale beside the broker's prices, at which these orders need about "
            f"{-cash:,.0f} more cash than there is. Update the folder before you trade."
        )
        yield Finding("warning", "stale", text)
        return
    shortfall = _ORDINARY_MOVE * _daily_deviation(orders, view.returns) - cash
    if shortfall > material:
        enough = _round_up(_SPARE * (shortfall + at_closes))
        remedy = f"Leave more in cash with --cash-buffer {enough}, or fix the prices with --limit."
        text = (
            "An ordinary day's move before the orders fill could overdraw the account by about "
            f"{shortfall:,.0f}. {'Withdraw only what the sales raise.' if sold_out else remedy}"
        )
        yield Finding("warning", "overdraft", text)


def check_fees(flow: CashFlow, stocks: float) -> Iterator[Finding]:
    """Warn if the fees are over 1% of the money invested.

    That is the purchases, after a deposit or where cash pays for most of them. A rebalance or a
    withdrawal is done for all the ``stocks`` that were held, so it is set against their value.
    """
    is_mostly_cash = flow.sales < flow.purchases / 2
    if is_mostly_cash or (flow.deposit > 0 and flow.purchases):
        invested, what = flow.purchases, "that these orders invest"
        remedy = "Wait until there is more to invest, or lower --k."
    else:
        invested, what, remedy = stocks, "that is invested", "Fewer stocks cost less: lower --k."
    if flow.fees > _HIGH_FEES * invested > 0:
        text = (
            f"The fees of {flow.fees:,.2f} are {flow.fees / invested:.2%} of the {invested:,.0f} "
            f"{what}. {remedy} If your broker charges less, set --fee."
        )
        yield Finding("warning", "fees", text)


def report_buffer(flow: CashFlow, value: float) -> Iterator[Finding]:
    """Note a buffer that is large enough to make the predicted tracking error too low."""
    if (kept := min(flow.buffer, flow.left)) > _LARGE_BUFFER * value > 0:
        text = (
            f"cash_buffer leaves {kept / value:.1%} of the account in cash. The predicted tracking "
            "error is that of the rest."
        )
        yield Finding("note", "cash-buffer", text)


def _newest_prices(
    orders: pd.DataFrame, account: ReconciledAccount, day: pd.Timestamp
) -> pd.Series:
    """Return the orders' prices, moved as the broker's have if those are not older."""
    ratios = (account.quotes / account.prices).dropna()
    if ratios.empty or (account.date is not None and account.date < day):
        return orders.price
    market_ratio = ratios.median() if len(ratios) >= MIN_STOCKS else 1.0
    return orders.price * orders.symbol.map(ratios).fillna(market_ratio).astype(float)


def _daily_deviation(orders: pd.DataFrame, log_returns: pd.DataFrame) -> float:
    """Return the standard deviation of a day's change in the net cost of the orders."""
    recent = log_returns.tail(_VOLATILITY_SESSIONS).reindex(columns=orders.symbol).fillna(0.0)
    signed = orders.value.where(orders.side == "buy", -orders.value)
    changes = np.expm1(recent.to_numpy(float)) @ signed.to_numpy(float)
    return float(np.sqrt(np.mean(changes**2)))


def _round_up(amount: float) -> int:
    """Round up to two significant digits."""
    unit = 10 ** max(math.floor(math.log10(max(amount, 1.0))) - 1, 0)
    return max(math.ceil(amount / unit), 1) * unit
