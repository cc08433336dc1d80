"""The broker's prices against the folder's. Where they agree, so do the shares that they count."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.market.splits import (
    CROWD,
    FAR,
    SPLIT_SIZED,
    is_beyond_news,
    split_for,
    split_name,
    split_terms,
    usual_moves,
)
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.last_close import WEEK, in_todays_shares
from zipline_sparsetrack.sessions import sessions_between

_SAME_DAY = 0.1  # most that a whole market strays within a day from both that close and the last
_SLOWEST_BROKER = pd.Timedelta(weeks=1)  # by then, any export shows a split
_UNUSUAL = 6  # of a stock's usual moves; a smaller gap than FAR can be a small split too
_MEDIAN_TO_SD = 1.5  # a normal variable's standard deviation, in its median absolute values


def compare_quotes(standing: ReconciledAccount, view: MarketView) -> ReconciledAccount:
    """Correct or stop on each holding whose two prices are too far apart."""
    symbols = standing.quotes.index.intersection(standing.prices.index)
    if symbols.empty:
        return standing
    gaps = pd.Series({s: _gap(standing, view, s) for s in symbols})
    # A stock that has just split is no witness to what the market did.
    witnesses = gaps.drop(standing.splits.symbol, errors="ignore")
    crowd = float(witnesses.median()) if len(witnesses) >= CROWD else 0.0
    covered = standing.date is not None and standing.date <= view.day
    if abs(crowd) > (_SAME_DAY if covered else SPLIT_SIZED):
        return standing.saying(_all_apart(crowd))
    usual = usual_moves(view.returns)[symbols]
    # The longer the time between the two prices, or the wilder it was, the more stocks scatter.
    scatter = np.sqrt(_sessions_apart(standing.date, view))
    if len(witnesses) >= CROWD:
        scatter = max(scatter, _MEDIAN_TO_SD * ((witnesses - crowd).abs() / usual).median())
    for symbol in symbols:
        standing = _compare(standing, view, symbol, gaps[symbol] - crowd, usual[symbol] * scatter)
    return standing


def _gap(standing: ReconciledAccount, view: MarketView, symbol: str) -> float:
    """Return the log of the broker's price over the folder's of the same day, or its latest."""
    closes, quote = in_todays_shares(standing, view, symbol), standing.quotes[symbol]
    if standing.date is None or standing.date > closes.index[-1]:
        is_used = closes.index[-1] <= view.day
        return math.log(quote / (standing.prices[symbol] if is_used else closes.iloc[-1]))
    # An export made during a session has prices between that day's close and the one before.
    near = closes[: max(standing.date, closes.index[0])].tail(2)
    if near.max() / near.min() > math.exp(SPLIT_SIZED):
        near = near.tail(1)  # or a wrong close would hide behind its neighbour
    return math.log(quote / np.clip(quote, near.min(), near.max()))


def _sessions_apart(date: pd.Timestamp | None, view: MarketView) -> int:
    """Up to a week. For any longer time, the holdings' own scatter is the better measure."""
    if date is None or date <= view.day:
        return 1
    until = min(date, view.day + pd.Timedelta(weeks=1))
    return int(np.clip(len(sessions_between(view.calendar, view.day, until)) - 1, 1, WEEK))


def _all_apart(crowd: float) -> Finding:
    return Finding(
        "stop",
        "currency",
        f"The broker's prices are about {math.exp(crowd):.3g} times the folder's, so the two are "
        "in different currencies or units, or far apart in time. Update the folder and export "
        "again. For a folder in pence, pass --currency GBX, and give the account in pounds.",
    )


def _compare(
    standing: ReconciledAccount, view: MarketView, symbol: str, gap: float, usual: float
) -> ReconciledAccount:
    splits = standing.splits[standing.splits.symbol == symbol]
    for date in splits.date:
        ratio = float(splits.ratio[splits.date >= date].prod())
        age = None if standing.date is None else standing.date - date
        if abs(math.log(ratio)) <= FAR or (age is not None and age > _SLOWEST_BROKER):
            continue
        old_price = abs(gap - math.log(ratio)) < abs(gap) / 2
        old_date = age is not None and age.days < 0
        if old_price and old_date and (terms := split_terms(ratio)):
            return _restate_shares(standing, symbol, date, terms)
        if old_price or old_date:
            return _doubt_shares(standing, symbol, date, ratio)
    if abs(gap) <= min(FAR, _UNUSUAL * usual):
        return standing
    quote, price = standing.quotes[symbol], standing.prices[symbol]
    prices = f"the broker's price is {quote:,.2f} and the folder's {price:,.2f}"
    if standing.date is None or standing.date >= view.day:
        # It is valued as the broker has it, less the market's move, which the other closes lack.
        valued = standing.prices.mask(standing.prices.index == symbol, price * math.exp(gap))
        standing = replace(standing, prices=valued)
    # Not trading it is safe whether the cause is news, a split or a mistake.
    standing = standing.freezing({symbol: f"{prices}, from news or a split. Update the folder"})
    if symbol in standing.keep or not is_beyond_news(gap, usual):
        return standing
    text = (
        f"{symbol}: {prices}, as after a {split_name(split_for(gap))} that only one of them has, "
        "or for another security or unit. Update the folder and export the positions again."
    )
    return standing.saying(Finding("stop", "split", text))


def _doubt_shares(
    standing: ReconciledAccount, symbol: str, date: pd.Timestamp, ratio: float
) -> ReconciledAccount:
    text = (
        f"The broker's price or date for {symbol} is from before its {split_name(ratio)} of "
        f"{date:%Y-%m-%d}, and its {standing.shares[symbol]:g} shares may be too. Export the "
        "positions again."
    )
    frozen = standing.freezing({symbol: "its shares may be from before a split"})
    return frozen.saying(Finding("warning" if symbol in standing.keep else "stop", "split", text))


def _restate_shares(
    standing: ReconciledAccount, symbol: str, date: pd.Timestamp, terms: tuple[int, int]
) -> ReconciledAccount:
    """Where both the broker's price and its date are from before a split, so is its count."""
    (new, old), shares, quotes = terms, standing.shares.copy(), standing.quotes.copy()
    # A split's fraction is as a rule paid in cash, and too low a count cannot oversell.
    shares[symbol] = math.floor(shares[symbol] * new / old)
    quotes[symbol] *= old / new
    text = (
        f"The positions are from before {symbol}'s {new}-for-{old} split of {date:%Y-%m-%d}, so "
        f"{standing.shares[symbol]:g} shares count as {shares[symbol]:g}."
    )
    shares = shares[shares > 0]
    corrected = replace(standing, shares=shares, quotes=quotes[quotes.index.isin(shares.index)])
    return corrected.saying(Finding("note", "split", text))
