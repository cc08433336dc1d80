"""Matching the tickers of a broker, or of the user, to the folder's symbols.

A ticker is matched by its spelling first, and then by its date through the folder's ticker changes.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.symbols import (
    match_symbols,
    suggest,
)
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import FolderSymbols
from zipline_sparsetrack.orders.reconcile.export import broker_prices
from zipline_sparsetrack.orders.reconcile.prices import MAX_PRICE_GAP
from zipline_sparsetrack.trading.ticker_lists import expand_ticker_files, renaming_notes


def match_positions(
    positions: Positions, symbols: FolderSymbols
) -> tuple[Positions, list[Finding]]:
    """Return the positions with the folder's symbols, and notes on any changed tickers."""
    tickers = {*positions.shares.index, *positions.holdings.symbol, *positions.lots.symbol}
    spelt = _renamed(positions, symbols.spellings(sorted(tickers)))
    owners = {
        ticker: _stock_held_as(ticker, spelt, symbols)
        for ticker in sorted({*spelt.shares.index, *spelt.lots.symbol} & symbols.changed_tickers)
    }
    findings = [*renaming_notes("the positions", owners)]
    if export_date(positions) is None:
        findings += _reuse_notes([t for t, symbol in owners.items() if t == symbol], symbols)
    return _renamed(spelt, owners), findings


def match_words(
    tickers: Collection[str], held: Collection[str], symbols: FolderSymbols
) -> dict[str, str]:
    """Return the holding or the stock that each ticker means today, leaving out unknown ones."""
    spelt = symbols.spellings(tickers)
    matched = dict(zip(spelt, symbols.on(list(spelt.values())), strict=True))
    known = symbols.priced.union(symbols.members).union(list(held))
    return {t: s for t, s in matched.items() if s in known} | match_symbols(tickers, held)


def match_keep(
    words: Iterable[str], exclude: Collection[str], held: pd.Index, symbols: FolderSymbols
) -> tuple[frozenset[str], list[Finding]]:
    """Return the stocks that ``keep`` names. A misspelt one would be sold, so it is refused."""
    known = held.union(symbols.priced)
    tickers = expand_ticker_files(words, known.union(list(symbols.changed_tickers)))
    matched = match_words(tickers, held, symbols)
    if unknown := [ticker for ticker in tickers if ticker not in matched]:
        raise SettingError(
            f"keep: no holding, stock or file is called {abbreviate(unknown)}."
            f"{suggest(unknown[0], known)} Correct the list."
        )
    if both := sorted(set(matched.values()) & set(exclude) & set(held)):
        raise SettingError(f"{abbreviate(both)}: in both keep and exclude. Take it out of one.")
    spelt = symbols.spellings(tickers)
    changed = {
        spelt[t]: symbol for t, symbol in matched.items() if spelt[t] in symbols.changed_tickers
    }
    findings = [*renaming_notes("keep", changed)]
    if not_held := tuple(sorted(set(matched.values()).difference(held))):
        text = (
            f"keep names {abbreviate(not_held)}, which the account does not hold. If a holding has "
            "changed its ticker, it may be sold. Name the new ticker, or list the change in the "
            "market folder's ticker_changes.csv."
        )
        findings.append(Finding("warning", "keep", text, not_held))
    return frozenset(matched.values()), findings


def _renamed(positions: Positions, symbols: dict[str, str]) -> Positions:
    def symbol_of(ticker: str) -> str:
        return symbols.get(ticker, ticker)

    return replace(
        positions,
        shares=positions.shares.rename(symbol_of).groupby(level=0).sum(),
        holdings=positions.holdings.assign(symbol=positions.holdings.symbol.map(symbol_of)),
        lots=positions.lots.assign(symbol=positions.lots.symbol.map(symbol_of)),
        names={symbol_of(ticker): name for ticker, name in positions.names.items()},
        reinvests={symbol_of(ticker): flag for ticker, flag in positions.reinvests.items()},
    )


def _stock_held_as(ticker: str, positions: Positions, symbols: FolderSymbols) -> str:
    """Return the symbol of the stock that an account holds under a changed or reused ticker."""
    exported, bars = export_date(positions), symbols.prices.bars
    (symbol,) = symbols.on([ticker], None if exported is None else [exported])
    bought = positions.lots.acquired[positions.lots.symbol == ticker].max()
    spells = symbols.prices.spells
    is_renamed = any(period.symbol == symbol and period.ticker != symbol for period in spells)
    if exported is None and not is_renamed and symbol in bars and bought < bars[symbol].index[0]:
        # Lots cannot be of a stock that was not listed under any ticker when they were bought.
        (symbol,) = symbols.on([ticker], [bought])
    quote, close = broker_prices(positions.holdings).get(ticker), symbols.last_closes.get(symbol)
    if exported is not None and quote and close and abs(np.log(quote / close)) > MAX_PRICE_GAP:
        # A broker does not go on using a ticker after its change. With another price as well, this
        # is a new security that the folder does not have.
        periods = [period for period in spells if period.ticker == ticker]
        if all(period.last < exported for period in periods) and ticker not in bars:
            return ticker
    return symbol


def _reuse_notes(tickers: Collection[str], symbols: FolderSymbols) -> Iterator[Finding]:
    """Say which company is meant by a ticker that another has had before."""
    for ticker, symbol, _, last in symbols.prices.spells:
        if ticker in tickers and symbol != ticker and symbol in symbols.last_closes.index:
            text = (
                f"{ticker} in the positions is taken as the company that has this ticker now. "
                f"Until {last:%Y-%m-%d} it meant {symbol}. If you hold that, write {symbol}."
            )
            yield Finding("note", "ticker-change", text, (ticker, symbol))
