"""The pre-trade checks, in the order in which they run.

To add one, write a function in this folder that takes the values it needs and yields a ``Finding``
for each fault, and call it in ``check_orders``. A finding of level "stop" refuses the orders,
and its kind must be listed in ``overrides.py``.
"""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level, abbreviate
from zipline_sparsetrack._base.symbols import suffix_currency
from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.market.model import AVERAGED_SESSIONS
from zipline_sparsetrack.market.splits import (
    SPLIT_SIZED_MOVE,
    implied_split,
    is_split_or_bad_price,
    specific_volatility,
    split_name,
)
from zipline_sparsetrack.orders.cash_flow import SMALL_DEPOSIT, CashFlow
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade import members
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.prices import (
    MIN_STOCKS,
    WEEK,
    ambiguous_count,
    unconfirmed_splits,
)
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.decision import Decision

_HALF_A_CENT = 0.005
_MIN_POSITION_VALUE = 2  # twice the smallest order; less may be impossible to sell
_SHARE_TOLERANCE = 1e-8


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


def check_orders(
    orders: pd.DataFrame,
    decision: Decision | None,
    account: ReconciledAccount,
    view: MarketView,
    settings: Settings,
    holdings: pd.DataFrame,
    flow: CashFlow,
    *,
    fractional: bool,
    limit_orders: bool,
    side: int = 0,
) -> Iterator[Finding]:
    """Yield the findings about the finished orders.

    ``orders`` has the columns of ``OrderList.orders``, and ``holdings`` those of
    ``Positions.holdings``. There is no ``decision`` where a withdrawal sells everything.
    """
    signed = signed_shares(orders)
    traded, sold = signed.index, signed.index[signed < 0]
    yield from check_executable(orders, account, view.members, settings, fractional, side)
    bars, most = view.market.prices.bars, settings.max_participation
    yield from check_participation(orders, bars, view.closes.index, most)
    # Where the broker gives a price, the reconciliation has already compared the close with it.
    unconfirmed = traded.difference(account.quotes.index)
    yield from check_last_closes(unconfirmed, view.returns, view.last_closes.index)
    yield from check_past_splits(signed, account, view.closes.index)
    if decision is not None:
        yield from members.check_sales(
            sold, decision.portfolio.weights.index, view, settings.exclude
        )
    yield from members.report_untraded(
        decision.left_out if decision else {}, account, view, settings
    )
    yield from check_sales_across_accounts(orders, holdings)
    yield from check_unquoted_closes(
        traded, account, view.market.prices.adjusted, view.currency.code, view.downloaded
    )
    stocks = float((account.shares * account.prices).sum())
    value = stocks + account.cash
    yield from check_deposit(flow, value - flow.deposit)
    if not limit_orders:
        yield from check_overdraft(
            orders, account, view.returns, settings.trading_costs, value, sold_out=decision is None
        )
    yield from check_fees(flow, stocks)
    yield from report_buffer(flow, value)


def signed_shares(orders: pd.DataFrame) -> pd.Series:
    """Return the shares of each order by symbol, negative for a sale."""
    return orders.shares.where(orders.side == "buy", -orders.shares).set_axis(orders.symbol)


def check_executable(
    orders: pd.DataFrame,
    account: ReconciledAccount,
    members: pd.Index,
    settings: Settings,
    fractional: bool,
    side: int = 0,
) -> Iterator[Finding]:
    """Stop on an order list that the account cannot or must not carry out.

    These are plain sums that share no code with the decision, so that they catch a fault in it.
    """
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
        # The cash for a withdrawal may need the most of a sale that max_participation allows.
        is_capped = order.side == "sell" and settings.max_participation is not None
        is_large = order.value >= settings.min_order - _HALF_A_CENT or is_capped
        rules = {
            "has no usable size or price": 0 < order.shares * order.price < math.inf,
            f"would sell {order.shares:g} shares of the {held:g} held": left > -_SHARE_TOLERANCE,
            "must not be traded": symbol not in account.keep and symbol not in account.frozen,
            "may not be bought": order.side == "sell" or symbol in may_buy,
            "is for a fraction of a share": whole,
            f"is no multiple of lot_size={lot}": lot == 1 or is_exit or order.shares % lot == 0,
            "is for less than 1.00": order.value >= 1 or not fractional,
            f"is under min_order={settings.min_order:g}": is_large or is_exit,
        }
        violations += [(symbol, fault) for fault, holds in rules.items() if not holds]
    faults = [f"{symbol} {fault}" for symbol, fault in violations]
    if (
        cash := cash_after(orders, orders.price, account.cash, settings.trading_costs)
    ) < -_HALF_A_CENT:
        faults.append(f"the orders need {-cash:,.2f} more cash than there is")
    bought = set(orders.symbol[orders.side == "buy"])
    prices = account.prices.drop(list(account.keep), errors="ignore")
    # A remainder that is too small to sell does not count towards K.
    names = bought | {
        s for s, n in after.items() if n >= 1 and n * prices.get(s, 0) >= _MIN_POSITION_VALUE
    }
    is_cash_only = side != 0
    if is_cash_only and (orders.side == ("sell" if side > 0 else "buy")).any():
        faults.append(f"cash_only allows no {'sale' if side > 0 else 'purchase'}")
    # A deposit that only buys may add to the holdings of an account that has more than K.
    if len(names) > settings.k and bought.difference(account.shares.index if is_cash_only else ()):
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


def cash_after(orders: pd.DataFrame, fills: pd.Series, cash: float, costs: TradingCosts) -> float:
    """Return the cash once every order has filled at ``fills``, and paid its fee."""
    for side, shares, price in zip(orders.side, orders.shares, fills, strict=True):
        value = shares * price
        cash += (value if side == "sell" else -value) - costs.commission(shares, value)
    return float(cash)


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
    orders: pd.DataFrame,
    account: ReconciledAccount,
    returns: pd.DataFrame,
    costs: TradingCosts,
    value: float,
    sold_out: bool,
) -> Iterator[Finding]:
    """Warn if market orders would overdraw the account, at newer prices or after a day's move."""
    if orders.empty:
        return
    material = max(_MATERIAL_AMOUNT, _MATERIAL_WEIGHT * value)
    at_closes = cash_after(orders, orders.price, account.cash, costs)
    newest = _newest_prices(orders, account, returns.index[-1])
    cash = cash_after(orders, newest, account.cash, costs)
    if cash < -material:
        text = (
            "The closes are stale beside the broker's prices, at which these orders need about "
            f"{-cash:,.0f} more cash than there is. Update the folder before you trade."
        )
        yield Finding("warning", "stale", text)
        return
    shortfall = _ORDINARY_MOVE * _daily_deviation(orders, returns) - cash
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
            f"{what}. {remedy} If your broker charges less, set --fee or --costs."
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


def check_last_closes(
    symbols: pd.Index, returns: pd.DataFrame, current: pd.Index
) -> Iterator[Finding]:
    """Stop on a stock whose last close looks like a wrong price, or a split that is not listed.

    The market's move is that of the ``current`` stocks, whose prices have not ended.
    """
    levels, day = returns.tail(WEEK + 1).fillna(0.0).cumsum(), returns.index[-1]
    moves = levels.iloc[-1] - levels.iloc[:-1].median()
    # No market moves as far as a split in a few days, so more than that is a fault in most files.
    moves -= np.clip(moves[current].median(), -SPLIT_SIZED_MOVE, SPLIT_SIZED_MOVE)
    volatility = specific_volatility(returns.iloc[:-WEEK]) * np.sqrt(WEEK / 2)
    for symbol, move in moves[symbols].items():
        if is_split_or_bad_price(move, volatility[symbol]):
            text = (
                f"{symbol}'s close of {day:%Y-%m-%d} is {np.expm1(move):+.0%} from those "
                f"before it, like a wrong price or a {split_name(implied_split(move))} that is not "
                "listed. Correct its file, and check your count of its shares."
            )
            yield Finding("stop", "jump", text, (symbol,))


def check_past_splits(
    orders: pd.Series, account: ReconciledAccount, sessions: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Report the signed ``orders`` that a count from before a recent split would cause.

    Too low a count leads to a purchase that the cash still covers. Too high a count, after a
    reverse split, leads to selling shares that are not there.
    """
    for symbol, date, ratio in unconfirmed_splits(account):
        this_week = date >= sessions[-WEEK]
        suspect = orders.get(symbol, 0) * np.log(ratio) > 0
        if date <= sessions[-1] and (this_week or suspect):
            level: Level = "stop" if suspect and (this_week or ratio < 1) else "warning"
            yield ambiguous_count(level, symbol, account.shares[symbol], date, ratio)


def check_unquoted_closes(
    traded: pd.Index,
    account: ReconciledAccount,
    all_adjusted: Collection[str],
    currency: str,
    downloaded: Collection[str],
) -> Iterator[Finding]:
    """Report closes that are adjusted or in another currency, unless the broker confirms them."""
    unquoted = account.shares.index.union(traded).difference(account.quotes.index)
    if adjusted := tuple(symbol for symbol in unquoted if symbol in all_adjusted):
        text = (
            f"The prices of {abbreviate(adjusted)} are adjusted, not as traded. The last one is "
            "right only if no split or dividend came after it, so check them against your broker's."
        )
        yield Finding("warning", "adjusted", text, adjusted)
    unrecorded = [s for s in traded if s in unquoted and s not in downloaded]
    if foreign := tuple(s for s in unrecorded if suffix_currency(s) not in ("", currency)):
        text = (
            f"{abbreviate(foreign)}: listed, by the suffix, where stocks trade in "
            f"{suffix_currency(foreign[0])}, but the other prices are in "
            f"{currency or 'an unknown currency'}. Pass --currency if all are in one, or "
            "else name these in --exclude."
        )
        yield Finding("stop", "currency", text, foreign)
