"""Checking that the closes at which the orders are sized are prices that they can fill at."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.splits import (
    SPLIT_SIZED_MOVE,
    implied_split,
    is_split_or_bad_price,
    specific_volatility,
    split_name,
)
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.later_events import WEEK
from zipline_sparsetrack.symbols import suffix_currency


def check_last_closes(symbols: pd.Index, view: MarketView) -> Iterator[Finding]:
    """Stop on a stock whose last close looks like a wrong price, or a split that is not listed."""
    levels = view.returns.tail(WEEK + 1).fillna(0.0).cumsum()
    moves = levels.iloc[-1] - levels.iloc[:-1].median()
    # No market moves as far as a split in a few days, so more than that is a fault in most files.
    moves -= np.clip(moves[view.last_closes.index].median(), -SPLIT_SIZED_MOVE, SPLIT_SIZED_MOVE)
    volatility = specific_volatility(view.returns.iloc[:-WEEK]) * np.sqrt(WEEK / 2)
    for symbol, move in moves[symbols].items():
        if is_split_or_bad_price(move, volatility[symbol]):
            text = (
                f"{symbol}'s close of {view.day:%Y-%m-%d} is {np.expm1(move):+.0%} from those "
                f"before it, like a wrong price or a {split_name(implied_split(move))} that is not "
                "listed. Correct its file, and check your count of its shares."
            )
            yield Finding("stop", "jump", text, (symbol,))


def check_unquoted_closes(
    traded: pd.Index, account: ReconciledAccount, view: MarketView
) -> Iterator[Finding]:
    """Report closes that are adjusted or in another currency, unless the broker confirms them."""
    unquoted = account.shares.index.union(traded).difference(account.quotes.index)
    if adjusted := tuple(symbol for symbol in unquoted if symbol in view.market.prices.adjusted):
        text = (
            f"The prices of {abbreviate(adjusted)} are adjusted, not as traded. The last one is "
            "right only if no split or dividend came after it, so check them against your broker's."
        )
        yield Finding("warning", "adjusted", text, adjusted)
    currency = view.currency.code
    unrecorded = [s for s in traded if s in unquoted and s not in view.downloaded]
    if foreign := tuple(s for s in unrecorded if suffix_currency(s) not in ("", currency)):
        text = (
            f"{abbreviate(foreign)}: listed, by the suffix, where stocks trade in "
            f"{suffix_currency(foreign[0])}, but the other prices are in "
            f"{currency or 'an unknown currency'}. Pass --currency if all are in one, or "
            "else name these in --exclude."
        )
        yield Finding("stop", "currency", text, foreign)
