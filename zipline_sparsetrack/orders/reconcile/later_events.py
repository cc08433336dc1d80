"""Splits, payouts and price moves that the folder knows of, but that came after the last close."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, Level
from zipline_sparsetrack.market.splits import split_name
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount

WEEK, QUARTER = 5, 63  # sessions
MAX_PRICE_GAP = 0.15  # an order sized at a price this far out is wrong, whatever the cause
MIN_STOCKS = 3  # with this many stocks or more, their median move is taken as the market's
_LARGE_PAYOUT = 0.02  # of the price; an ordinary dividend moves it less than an ordinary day does


def recent_splits(view: MarketView) -> pd.DataFrame:
    """Return the splits of the last quarter, and those known to have come after the last close."""
    since = view.closes.index[-QUARTER:][0]
    rows = []
    for symbol in view.last_closes.index:
        bars = view.market.prices.bars[symbol]
        ratios, last = bars["split"].to_numpy(), bars.index[-1]
        days = [(bars.index[row], ratios[row]) for row in np.flatnonzero(ratios != 1)]
        rows += [(symbol, day, ratio) for day, ratio in days if day >= since]
        later = view.downloaded[symbol].later_splits if symbol in view.downloaded else {}
        rows += [(symbol, day, later[text]) for text in later if (day := pd.Timestamp(text)) > last]
    splits = pd.DataFrame(rows, columns=["symbol", "date", "ratio"])
    return splits.astype({"date": "datetime64[ns]", "ratio": float})


def split_adjusted_closes(symbol: str, bars: pd.DataFrame, splits: pd.DataFrame) -> pd.Series:
    """Return a stock's closes adjusted for its splits, including any after its last bar."""
    pending = splits.ratio[(splits.symbol == symbol) & (splits.date > bars.index[-1])].prod()
    return bars.close * bars.split.cumprod() / (bars.split.prod() * pending)


def apply_later_events(account: ReconciledAccount, view: MarketView) -> ReconciledAccount:
    """Adjust each close for the splits and large payouts after it.

    A stock is frozen if the folder has a later close that is far from the adjusted one.
    """
    prices, findings, moves = account.prices.copy(), [], {}
    bars, split = view.market.prices.bars, set(account.splits.symbol)
    for symbol in [s for s in prices.index if bars[s].index[-1] > view.day or s in split]:
        closes = split_adjusted_closes(symbol, bars[symbol], account.splits)
        close, after = closes[: view.day].iloc[-1], bars[symbol].index > view.day
        # A dividend is per share held the day before.
        paid = (bars[symbol].dividend * (closes / bars[symbol].close).shift())[after].sum()
        paid = paid if _LARGE_PAYOUT * close < paid < close else 0.0
        if not np.isclose(close - paid, prices[symbol]):
            event = "a large payout" if paid else f"a {split_name(prices[symbol] / close)}"
            text = (
                f"{symbol} has had {event} since its close of {prices[symbol]:,.2f}, so its price "
                f"is taken as {close - paid:,.2f}."
            )
            findings.append(Finding("note", "later-event", text, (symbol,)))
            prices[symbol] = round(close - paid, 6)
        if after.any():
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
    unquoted = account.unquoted
    for symbol, date, ratio in account.splits.itertuples(index=False):
        exported_later = account.date is not None and account.date > date
        if symbol in unquoted and abs(np.log(ratio)) > MAX_PRICE_GAP and not exported_later:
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
