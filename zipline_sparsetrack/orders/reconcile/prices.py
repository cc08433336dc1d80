"""Comparing the broker's prices with the folder's, and applying what came after the last close.

The folder may know of splits, payouts and price moves that are later than that close.

Where the two prices agree, both count shares on the same side of any split. A ``gap`` is the log
of the broker's price over the folder's.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.market.splits import (
    SPLIT_SIZED_MOVE,
    implied_split,
    is_split_or_bad_price,
    specific_volatility,
    split_name,
    split_terms,
)
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.restating import BROKER_DELAY

_MAX_INTRADAY_MOVE = 0.1  # a whole market stays this near that day's close or the one before
_UNUSUAL_GAP = 6  # volatilities; a gap that is under MAX_PRICE_GAP can still be a small split
_MEDIAN_TO_SD = 1.5  # a normal variable's standard deviation over its median absolute value


WEEK, QUARTER = 5, 63  # sessions
MAX_PRICE_GAP = 0.15  # an order sized at a price this far out is wrong, whatever the cause
MIN_STOCKS = 3  # with this many stocks or more, their median move is taken as the market's


def compare_quotes(
    account: ReconciledAccount, returns: pd.DataFrame, calendar: str
) -> ReconciledAccount:
    """Correct, freeze or stop on each holding whose two prices are too far apart."""
    symbols, day = account.quotes.index.intersection(account.prices.index), returns.index[-1]
    if symbols.empty:
        return account
    gaps = pd.Series({symbol: _gap(account, symbol, day) for symbol in symbols})
    # The gap of a stock that has just split says nothing about what the market did.
    unsplit = gaps.drop(list(filter(account.recent_splits, symbols)))
    market_gap = float(unsplit.median()) if len(unsplit) >= MIN_STOCKS else 0.0
    same_day = account.date is not None and account.date <= day
    if abs(market_gap) > (_MAX_INTRADAY_MOVE if same_day else SPLIT_SIZED_MOVE):
        text = (
            f"The broker's prices are about {math.exp(market_gap):.3g} times the folder's, so the "
            "two are in different currencies or units, or far apart in time. Update the folder and "
            "export again. For a folder in pence, pass --currency GBX, and give the account in "
            "pounds."
        )
        return account.with_findings(Finding("stop", "currency", text, tuple(symbols)))
    volatility = specific_volatility(returns)[symbols]
    # The gaps spread more when the time between the two prices was longer or more volatile.
    spread = np.sqrt(_sessions_apart(account.date, day, calendar))
    if len(unsplit) >= MIN_STOCKS:
        spread = max(spread, _MEDIAN_TO_SD * ((unsplit - market_gap).abs() / volatility).median())
    for symbol, gap in (gaps - market_gap).items():
        explained = _apply_known_split(account, symbol, gap)
        account = explained or _check_gap(account, symbol, gap, volatility[symbol] * spread, day)
    return account


def _gap(account: ReconciledAccount, symbol: str, day: pd.Timestamp) -> float:
    """Return the gap to the folder's price of the export's day, or else to its latest."""
    closes, quote = account.actions.closes(symbol), account.quotes[symbol]
    if account.date is None or account.date > closes.index[-1]:
        is_used = closes.index[-1] <= day
        return math.log(quote / (account.prices[symbol] if is_used else closes.iloc[-1]))
    # An export made during a session has prices between that day's close and the one before.
    near = closes[: max(account.date, closes.index[0])].tail(2)
    if near.max() / near.min() > math.exp(SPLIT_SIZED_MOVE):
        near = near.tail(1)  # otherwise a wrong close would pass, because the one before is right
    return math.log(quote / np.clip(quote, near.min(), near.max()))


def _sessions_apart(exported: pd.Timestamp | None, day: pd.Timestamp, calendar: str) -> int:
    """Count up to a week. For a longer time, the spread of the gaps is the better measure."""
    if exported is None or exported <= day:
        return 1
    until = min(exported, day + pd.Timedelta(weeks=1))
    return int(np.clip(len(sessions_between(calendar, day, until)) - 1, 1, WEEK))


def _apply_known_split(
    account: ReconciledAccount, symbol: str, gap: float
) -> ReconciledAccount | None:
    """Deal with an export that predates a split in the folder. Return None if it does not."""
    for date, own_ratio in account.recent_splits(symbol).items():
        ratio = own_ratio * account.actions.factor(symbol, date)
        age = None if account.date is None else account.date - date
        if abs(math.log(ratio)) <= MAX_PRICE_GAP or (age is not None and age > BROKER_DELAY):
            continue
        old_price = abs(gap - math.log(ratio)) < abs(gap) / 2
        old_date = age is not None and age.days < 0
        if old_price and old_date and (terms := split_terms(ratio)):
            return _restate_shares(account, symbol, date, *terms)
        if old_price or old_date:
            text = (
                f"The broker's price or date for {symbol} is from before its {split_name(ratio)} "
                f"of {date:%Y-%m-%d}, and its {account.shares[symbol]:g} shares may be too. Export "
                "the positions again."
            )
            level: Level = "warning" if symbol in account.keep else "stop"
            account = account.with_frozen({symbol: "its shares may be from before a split"})
            return account.with_findings(Finding(level, "split", text, (symbol,)))
    return None


def _restate_shares(
    account: ReconciledAccount, symbol: str, date: pd.Timestamp, new: int, old: int
) -> ReconciledAccount:
    """Apply a split to a holding whose price and date both show that it is from before it."""
    shares, quotes = account.shares.copy(), account.quotes.copy()
    # A split's fraction is usually paid in cash, and too low a count cannot cause a short sale.
    shares[symbol] = math.floor(shares[symbol] * new / old)
    quotes[symbol] *= old / new
    text = (
        f"The positions are from before {symbol}'s {new}-for-{old} split of {date:%Y-%m-%d}, so "
        f"{account.shares[symbol]:g} shares count as {shares[symbol]:g}."
    )
    ratio, shares = shares[symbol] / account.shares[symbol], shares[shares > 0]
    restated = tuple(lot.after_split(ratio) for lot in account.lots.get(symbol, ()) if ratio)
    quotes, lots = quotes[quotes.index.isin(shares.index)], {**account.lots, symbol: restated}
    account = replace(account, shares=shares, quotes=quotes, lots=lots)
    return account.with_findings(Finding("note", "split", text, (symbol,)))


def _check_gap(
    account: ReconciledAccount, symbol: str, gap: float, volatility: float, day: pd.Timestamp
) -> ReconciledAccount:
    """Freeze a holding with a large gap, and stop if the gap looks like a split."""
    if abs(gap) <= min(MAX_PRICE_GAP, _UNUSUAL_GAP * volatility):
        return account
    quote, price = account.quotes[symbol], account.prices[symbol]
    both = f"the broker's price is {quote:,.2f} and the folder's {price:,.2f}"
    if account.date is None or account.date >= day:
        # It is valued at the broker's price less the market's move, which the other closes lack.
        prices = account.prices.mask(account.prices.index == symbol, price * math.exp(gap))
        account = replace(account, prices=prices)
    # Not trading it is safe whether the cause is news, a split or a mistake.
    account = account.with_frozen({symbol: f"{both}, from news or a split. Update the folder"})
    if symbol in account.keep or not is_split_or_bad_price(gap, volatility):
        return account
    text = (
        f"{symbol}: {both}, as after a {split_name(implied_split(gap))} that only one of them has, "
        "or for another security or unit. Update the folder and export the positions again."
    )
    return account.with_findings(Finding("stop", "split", text, (symbol,)))


def apply_later_events(account: ReconciledAccount, day: pd.Timestamp) -> ReconciledAccount:
    """Adjust each close for the splits and large payouts after it.

    A stock is frozen if the folder has a later close that is far from the adjusted one.
    """
    prices, findings, moves = account.prices.copy(), [], {}
    actions, bars = account.actions, account.actions.symbols.prices.bars
    for symbol in [s for s in prices.index if bars[s].index[-1] > day or s in actions.pending]:
        closes = actions.closes(symbol)
        close, paid = closes[:day].iloc[-1], actions.paid_since(symbol, day)
        if not np.isclose(close - paid, prices[symbol]):
            event = "a large payout" if paid else f"a {split_name(prices[symbol] / close)}"
            text = (
                f"{symbol} has had {event} since its close of {prices[symbol]:,.2f}, so its price "
                f"is taken as {close - paid:,.2f}."
            )
            findings.append(Finding("note", "later-event", text, (symbol,)))
            prices[symbol] = round(close - paid, 6)
        if closes.index[-1] > day:
            moves[symbol] = np.log(closes.iloc[-1] / prices[symbol])
    market_move = np.median(list(moves.values())) if len(moves) >= MIN_STOCKS else 0.0
    frozen = {
        symbol: f"its later close is {np.expm1(move):+.0%} from the one used"
        for symbol, move in moves.items()
        if abs(move - market_move) > MAX_PRICE_GAP
    }
    return replace(account, prices=prices).with_frozen(frozen).with_findings(*findings)


def check_pending_splits(account: ReconciledAccount, day: pd.Timestamp) -> ReconciledAccount:
    """Stop on a holding that has split since ``day``, as its count may be from before or after."""
    for symbol, date, ratio in unconfirmed_splits(account):
        if date > day:
            level: Level = "warning" if symbol in account.keep else "stop"
            finding = ambiguous_count(level, symbol, account.shares[symbol], date, ratio)
            account = account.with_frozen({symbol: "its shares may be from before a split"})
            account = account.with_findings(finding)
    return account


def unconfirmed_splits(account: ReconciledAccount) -> Iterator[tuple[str, pd.Timestamp, float]]:
    """Yield the holdings' splits for which no price or date shows that the export includes them."""
    for symbol in account.unquoted:
        for date, ratio in account.recent_splits(symbol).items():
            exported_later = account.date is not None and account.date > date
            if abs(np.log(ratio)) > MAX_PRICE_GAP and not exported_later:
                yield symbol, date, ratio


def ambiguous_count(
    level: Level, symbol: str, shares: float, date: pd.Timestamp, ratio: float
) -> Finding:
    """Return the finding that a share count may be from either side of a split."""
    text = (
        f"{symbol} had a {split_name(ratio)} on {date:%Y-%m-%d}, and nothing shows whether your "
        f"{shares:g} shares were counted before or after it. Check the count, and give the "
        "broker's price for it in a price column."
    )
    return Finding(level, "split", text, (symbol,))
