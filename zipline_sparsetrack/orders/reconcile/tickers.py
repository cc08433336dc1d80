"""Matching the tickers of a broker, or of the user, to the folder's symbols.

A ticker is matched by its spelling first, and then by its date through the folder's ticker changes.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.symbols import (
    former_ticker,
    match_symbols,
    split_suffix,
    suffix_currency,
    suggest,
)
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.export import broker_prices
from zipline_sparsetrack.orders.reconcile.prices import MAX_PRICE_GAP
from zipline_sparsetrack.trading.ticker_lists import expand_ticker_files, renaming_notes


def match_positions(positions: Positions, view: MarketView) -> tuple[Positions, list[Finding]]:
    """Return the positions with the folder's symbols, and notes on any changed tickers."""
    tickers = {*positions.shares.index, *positions.holdings.symbol, *positions.lots.symbol}
    spelt = _renamed(positions, _match_spellings(sorted(tickers), view))
    owners = {
        ticker: _stock_held_as(ticker, spelt, view)
        for ticker in sorted({*spelt.shares.index, *spelt.lots.symbol} & view.changed_tickers)
    }
    findings = [*renaming_notes("the positions", owners)]
    if export_date(positions) is None:
        findings += _reuse_notes([t for t, symbol in owners.items() if t == symbol], view)
    return _renamed(spelt, owners), findings


def match_trades(events: pd.DataFrame, view: MarketView) -> tuple[pd.DataFrame, list[Finding]]:
    """Return a history with the folder's symbols, each ticker taken as of its row's date."""
    tickers = events.symbol.map(_match_spellings(events.symbol.unique(), view))
    symbols = view.symbols_on(list(tickers), events.date)
    changed = {ticker: s for ticker, s in zip(tickers, symbols, strict=True) if ticker != s}
    matched = events.assign(symbol=pd.Series(symbols, events.index, dtype=object))
    return matched, [*renaming_notes("the trades", changed)]


def match_words(
    tickers: Collection[str], held: Collection[str], view: MarketView
) -> dict[str, str]:
    """Return the holding or the stock that each ticker means today, leaving out unknown ones."""
    spelt = _match_spellings(tickers, view)
    symbols = dict(zip(spelt, view.symbols_on(list(spelt.values())), strict=True))
    known = view.closes.columns.union(view.members).union(list(held))
    return {t: s for t, s in symbols.items() if s in known} | match_symbols(tickers, held)


def match_keep(
    words: Iterable[str], held: pd.Index, view: MarketView
) -> tuple[frozenset[str], list[Finding]]:
    """Return the stocks that ``keep`` names. A misspelt one would be sold, so it is refused."""
    known = held.union(view.closes.columns)
    tickers = expand_ticker_files(words, known.union(list(view.changed_tickers)))
    symbols = match_words(tickers, held, view)
    if unknown := [ticker for ticker in tickers if ticker not in symbols]:
        raise SettingError(
            f"keep: no holding, stock or file is called {abbreviate(unknown)}."
            f"{suggest(unknown[0], known)} Correct the list."
        )
    if both := sorted(set(symbols.values()) & set(view.settings.exclude) & set(held)):
        raise SettingError(f"{abbreviate(both)}: in both keep and exclude. Take it out of one.")
    spelt = _match_spellings(tickers, view)
    changed = {
        spelt[t]: symbol for t, symbol in symbols.items() if spelt[t] in view.changed_tickers
    }
    findings = [*renaming_notes("keep", changed)]
    if not_held := tuple(sorted(set(symbols.values()).difference(held))):
        text = (
            f"keep names {abbreviate(not_held)}, which the account does not hold. If a holding has "
            "changed its ticker, it may be sold. Name the new ticker, or list the change in the "
            "market folder's ticker_changes.csv."
        )
        findings.append(Finding("warning", "keep", text, not_held))
    return frozenset(symbols.values()), findings


def _renamed(positions: Positions, symbols: dict[str, str]) -> Positions:
    def symbol_of(ticker: str) -> str:
        return symbols.get(ticker, ticker)

    return replace(
        positions,
        shares=positions.shares.rename(symbol_of).groupby(level=0).sum(),
        holdings=positions.holdings.assign(symbol=positions.holdings.symbol.map(symbol_of)),
        lots=positions.lots.assign(symbol=positions.lots.symbol.map(symbol_of)),
        names={symbol_of(ticker): name for ticker, name in positions.names.items()},
    )


def _stock_held_as(ticker: str, positions: Positions, view: MarketView) -> str:
    """Return the symbol of the stock that an account holds under a changed or reused ticker."""
    exported, bars = export_date(positions), view.market.prices.bars
    (symbol,) = view.symbols_on([ticker], None if exported is None else [exported])
    bought = positions.lots.acquired[positions.lots.symbol == ticker].max()
    spells = view.market.prices.spells
    is_renamed = any(period.symbol == symbol and period.ticker != symbol for period in spells)
    if exported is None and not is_renamed and symbol in bars and bought < bars[symbol].index[0]:
        # Lots cannot be of a stock that was not listed under any ticker when they were bought.
        (symbol,) = view.symbols_on([ticker], [bought])
    quote, close = broker_prices(positions.holdings).get(ticker), view.last_closes.get(symbol)
    if exported is not None and quote and close and abs(np.log(quote / close)) > MAX_PRICE_GAP:
        # A broker does not go on using a ticker after its change. With another price as well, this
        # is a new security that the folder does not have.
        periods = [period for period in spells if period.ticker == ticker]
        if all(period.last < exported for period in periods) and ticker not in bars:
            return ticker
    return symbol


def _reuse_notes(tickers: Collection[str], view: MarketView) -> Iterator[Finding]:
    """Say which company is meant by a ticker that another has had before."""
    for ticker, symbol, _, last in view.market.prices.spells:
        if ticker in tickers and symbol != ticker and symbol in view.last_closes.index:
            text = (
                f"{ticker} in the positions is taken as the company that has this ticker now. "
                f"Until {last:%Y-%m-%d} it meant {symbol}. If you hold that, write {symbol}."
            )
            yield Finding("note", "ticker-change", text, (ticker, symbol))


def _match_spellings(tickers: Iterable[str], view: MarketView) -> dict[str, str]:
    """Map each ticker to the folder's spelling, or to itself if the folder has none for it."""
    tickers, known, currency = (
        list(tickers),
        view.closes.columns.union(view.members).union(list(view.changed_tickers)),
        view.currency.code,
    )
    # A folder may add an exchange's suffix, or a year to a ticker that was later used again.
    by_root: dict[str, list[str]] = {}
    for symbol in view.last_closes.index.union(view.members).union(list(view.changed_tickers)):
        root = split_suffix(former_ticker(symbol) or symbol, currency)[0]
        by_root.setdefault(root, []).append(symbol)
    unique = {root: symbols[0] for root, symbols in by_root.items() if len(symbols) == 1}
    roots = {t: split_suffix(t)[0] if suffix_currency(t) == currency else t for t in tickers}
    matches = match_symbols(roots.values(), unique)
    found = {ticker: unique[matches[root]] for ticker, root in roots.items() if root in matches}
    return dict(zip(tickers, tickers, strict=True)) | found | match_symbols(tickers, known)
