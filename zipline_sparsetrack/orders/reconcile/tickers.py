"""Matching the tickers of a broker, or of the user, to the folder's symbols."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.diagnostics import abbreviate
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.symbols import (
    former_ticker,
    match_symbols,
    split_suffix,
    suffix_currency,
    suggest,
)
from zipline_sparsetrack.trading.ticker_lists import expand_ticker_files


def match_positions(positions: Positions, view: MarketView) -> Positions:
    """Return the positions with every ticker spelt as in the folder."""
    shares = positions.shares.rename(_match_tickers(positions.shares.index, view))
    return replace(
        positions,
        shares=shares.groupby(level=0).sum(),
        holdings=match_table(positions.holdings, view),
        lots=match_table(positions.lots, view),
    )


def match_table(table: pd.DataFrame, view: MarketView) -> pd.DataFrame:
    """Return a table with its ``symbol`` column spelt as in the folder."""
    return table.assign(symbol=table.symbol.map(_match_tickers(table.symbol.unique(), view)))


def match_keep(words: Iterable[str], held: pd.Index, view: MarketView) -> frozenset[str]:
    """Return the stocks that ``keep`` names. A misspelt one would be sold, so it is refused."""
    known = held.union(view.closes.columns)
    tickers = expand_ticker_files(words, known)
    symbols = _match_tickers(tickers, view) | match_symbols(tickers, held)
    if unknown := [ticker for ticker in tickers if symbols[ticker] not in known]:
        raise SettingError(
            f"keep: no holding, stock or file is called {abbreviate(unknown)}."
            f"{suggest(unknown[0], known)} Correct the list."
        )
    if both := sorted(set(symbols.values()) & set(view.settings.exclude) & set(held)):
        raise SettingError(f"{abbreviate(both)}: in both keep and exclude. Take it out of one.")
    return frozenset(symbols.values())


def _match_tickers(tickers: Iterable[str], view: MarketView) -> dict[str, str]:
    """Map each ticker to the folder's symbol, or to itself if the folder has none for it."""
    tickers, known, currency = (
        list(tickers),
        view.closes.columns.union(view.members),
        view.currency.code,
    )
    # A folder may add an exchange's suffix, or a year to a ticker that was later used again.
    by_root: dict[str, list[str]] = {}
    for symbol in view.last_closes.index.union(view.members):
        root = split_suffix(former_ticker(symbol) or symbol, currency)[0]
        by_root.setdefault(root, []).append(symbol)
    unique = {root: symbols[0] for root, symbols in by_root.items() if len(symbols) == 1}
    roots = {t: split_suffix(t)[0] if suffix_currency(t) == currency else t for t in tickers}
    matches = match_symbols(roots.values(), unique)
    found = {ticker: unique[matches[root]] for ticker, root in roots.items() if root in matches}
    return dict(zip(tickers, tickers, strict=True)) | found | match_symbols(tickers, known)
