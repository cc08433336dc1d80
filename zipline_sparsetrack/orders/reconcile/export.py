"""The broker's export by itself, and its holdings in the folder's symbols."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.sessions import sessions_between
from zipline_sparsetrack.symbols import (
    former_ticker,
    match_symbols,
    split_suffix,
    suffix_currency,
    suggest,
)
from zipline_sparsetrack.tables.tickers import read_tickers

# Sessions by which an export may be older than the prices: without a warning, and without a stop.
# They allow for last night's export, and for last month's statement.
_FRESH, _OLDEST = 1, 25


def folder_symbols(tickers: Iterable[str], view: MarketView, currency: str) -> dict[str, str]:
    """Map a broker's tickers to the folder's symbols. One that is not there maps to itself."""
    tickers, known = list(tickers), view.closes.columns.union(view.members)
    # A folder may add an exchange's suffix, or a year to a ticker that was later used again.
    bare: dict[str, list[str]] = {}
    for symbol in view.last_closes.index.union(view.members):
        bare.setdefault(split_suffix(former_ticker(symbol) or symbol, currency)[0], []).append(
            symbol
        )
    roots = {
        ticker: split_suffix(ticker)[0] if suffix_currency(ticker) == currency else ticker
        for ticker in tickers
    }
    by_root = match_symbols(roots.values(), [root for root, all_ in bare.items() if len(all_) == 1])
    found = {ticker: bare[by_root[root]][0] for ticker, root in roots.items() if root in by_root}
    return dict(zip(tickers, tickers, strict=True)) | found | match_symbols(tickers, known)


def kept_symbols(
    words: Iterable[str], held: pd.Index, view: MarketView, currency: str
) -> frozenset[str]:
    """Return the stocks that ``keep`` names. A misspelt one would be sold, so it is refused."""
    known, tickers = held.union(view.closes.columns), []
    for word in words:
        is_file = not match_symbols([word], known) and Path(word).expanduser().is_file()
        tickers += read_tickers(word) if is_file else [word]
    symbols = folder_symbols(tickers, view, currency) | match_symbols(tickers, held)
    if unknown := [ticker for ticker in tickers if symbols[ticker] not in known]:
        raise SettingError(
            f"keep: no holding, stock or file is called {abbreviate(unknown)}."
            f"{suggest(unknown[0], known)} Correct the list."
        )
    if both := sorted(set(symbols.values()) & set(view.settings.exclude) & set(held)):
        raise SettingError(f"{abbreviate(both)}: in both keep and exclude. Take it out of one.")
    return frozenset(symbols.values())


def broker_prices(holdings: pd.DataFrame) -> pd.Series:
    """Return each holding's price. Its value is trusted first, as a price may be in pence."""
    # A value rounded to cents says little about the price of a scrap of a share.
    by_value = (holdings.value / holdings.shares).where(holdings.value >= 1)
    prices = by_value.astype(float).fillna(holdings.price.astype(float))
    return prices[prices > 0].groupby(holdings.symbol).median()


def check_export(positions: Positions, view: MarketView) -> Iterator[Finding]:
    """Check that the export adds up, is of one account, and is not old."""
    for finding in positions.findings:
        if finding.level == "warning":
            stop = finding.kind == "unreconciled"
            yield Finding("stop" if stop else "warning", finding.kind, finding.message)
    accounts = sorted({*positions.holdings.account, *positions.balances.account} - {""})
    if len(accounts) > 1:
        yield Finding(
            "warning",
            "accounts",
            f"The positions are of {len(accounts)} accounts ({', '.join(accounts)}), added up. No "
            "one of them may have the shares or the cash for an order. Pick one with --account.",
        )
    date = positions.holdings.date.max()
    if pd.notna(date) and date < view.day:
        age = len(sessions_between(view.calendar, date + pd.Timedelta(days=1), view.day))
        if age > _FRESH:
            yield Finding(
                "stop" if age > _OLDEST else "warning",
                "old-export",
                f"The positions are of {date:%Y-%m-%d}, {age} sessions before the prices, and know "
                "nothing of trades since. Export them again.",
            )
