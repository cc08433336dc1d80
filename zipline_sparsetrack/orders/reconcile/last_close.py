"""Whether the last close is still a price to trade at, by what else the folder knows."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.market.download.record import FileEntry
from zipline_sparsetrack.market.splits import (
    CROWD,
    FAR,
    SPLIT_SIZED,
    is_beyond_news,
    split_for,
    split_name,
    usual_moves,
)
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount

WEEK, QUARTER = 5, 63  # sessions
_LARGE_PAYOUT = 0.02  # of the price; a usual dividend moves it less than a usual day does


def recent_splits(view: MarketView, downloaded: Mapping[str, FileEntry]) -> pd.DataFrame:
    """Return the splits of the last quarter, and those known to have come after the last close."""
    since = view.closes.index[-QUARTER:][0]
    rows = []
    for symbol in view.last_closes.index:
        bars = view.market.prices.bars[symbol]
        ratios, last = bars["split"].to_numpy(), bars.index[-1]
        days = [(bars.index[row], ratios[row]) for row in np.flatnonzero(ratios != 1)]
        rows += [(symbol, day, ratio) for day, ratio in days if day >= since]
        later = downloaded[symbol].later_splits if symbol in downloaded else {}
        rows += [(symbol, day, later[text]) for text in later if (day := pd.Timestamp(text)) > last]
    splits = pd.DataFrame(rows, columns=["symbol", "date", "ratio"])
    return splits.astype({"date": "datetime64[ns]", "ratio": float})


def in_todays_shares(standing: ReconciledAccount, view: MarketView, symbol: str) -> pd.Series:
    """Return all of a stock's closes, each divided by the splits that came after it."""
    bars = view.market.prices.bars[symbol]
    splits = standing.splits[standing.splits.symbol == symbol]
    pending = splits.ratio[splits.date > bars.index[-1]].prod()
    return bars.close * bars.split.cumprod() / (bars.split.prod() * pending)


def apply_later_events(standing: ReconciledAccount, view: MarketView) -> ReconciledAccount:
    """Restate each close for the splits and large payouts after it, and freeze what has run off."""
    prices, frozen, alerts = standing.prices.copy(), {}, []
    bars = view.market.prices.bars
    pending = set(standing.splits.symbol)
    later = [s for s in prices.index if bars[s].index[-1] > view.day or s in pending]
    moves = {}
    for symbol in later:
        closes = in_todays_shares(standing, view, symbol)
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
            alerts.append(Finding("note", "later-event", text))
            prices[symbol] = round(close - paid, 6)
        if after.any():
            moves[symbol] = np.log(closes.iloc[-1] / prices[symbol])
    crowd = np.median(list(moves.values())) if len(moves) >= CROWD else 0.0
    for symbol, move in moves.items():
        if abs(move - crowd) > FAR:
            frozen[symbol] = f"its later close is {np.expm1(move):+.0%} from the one used"
    return replace(standing, prices=prices).freezing(frozen).saying(*alerts)


def check_last_jumps(
    standing: ReconciledAccount, view: MarketView, traded: pd.Index
) -> Iterator[Finding]:
    """Stop on a traded stock whose last close looks like a wrong price, or an unlisted split."""
    levels = view.returns.tail(WEEK + 1).fillna(0.0).cumsum()
    changes = levels.iloc[-1] - levels.iloc[:-1].median()
    # No market moves by a split's worth in days, so that much is a fault in most of the files.
    changes -= np.clip(changes[view.last_closes.index].median(), -SPLIT_SIZED, SPLIT_SIZED)
    usual = usual_moves(view.returns.iloc[:-WEEK]) * np.sqrt(WEEK / 2)
    # Where the broker gives a price, the close has been compared with that.
    for symbol in traded.difference(standing.quotes.index):
        if is_beyond_news(changes[symbol], usual[symbol]):
            split = split_name(split_for(changes[symbol]))
            yield Finding(
                "stop",
                "jump",
                f"{symbol}'s close of {view.day:%Y-%m-%d} is {np.expm1(changes[symbol]):+.0%} from "
                f"those before it, like a wrong price or a {split} that is not listed. "
                "Correct its file, and check your count of its shares.",
            )
