"""Which security a ticker meant on a date, when tickers are reused, changed or spelt two ways."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import Prices, TickerPeriod
from zipline_sparsetrack.symbols import (
    former_ticker,
    match_symbols,
    retired_symbol,
    symbol_key,
    usual_first,
)


@dataclass(frozen=True)
class Securities:
    """The securities that tickers may mean: from price files, or from a bundle."""

    lives: Mapping[str, tuple[pd.Timestamp, pd.Timestamp]]  # symbol -> first and last day
    spells: Sequence[TickerPeriod] = ()  # other tickers that they have borne

    @classmethod
    def of(cls, prices: Prices) -> "Securities":
        """Return the securities that have these prices."""
        lives = {name: (bars.index[0], bars.index[-1]) for name, bars in prices.bars.items()}
        return cls(lives, prices.spells)

    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and the last day of any of them."""
        firsts, lasts = zip(*self.lives.values(), strict=True)
        return min(firsts), max(lasts)


def name_securities(ends: Mapping[str, tuple[str, np.datetime64]]) -> dict[str, str]:
    """Give each security, known by its last ticker and last day, a symbol of its own.

    The latest owner keeps the ticker. An earlier one gets its last year appended, or its key if
    that is still not enough, as for two classes of one company's shares.
    """
    symbols: dict[str, str] = {}
    taken: dict[str, np.datetime64] = {}
    for key in sorted(sorted(ends), key=lambda key: ends[key][1], reverse=True):
        ticker, last = ends[key]
        symbol = ticker
        if symbol in taken:
            symbol = retired_symbol(ticker, str(last)[:4])
        if symbol in taken or taken.get(ticker) == last:
            symbol = f"{ticker}.{key}"
        symbols[key], taken[symbol] = symbol, last
    return symbols


def one_spelling(frame: pd.DataFrame) -> pd.DataFrame:
    """Merge columns such as BRKB and BRK.B, unless a date has both and so shows them to differ."""
    keys = Counter(map(symbol_key, frame.columns))
    for key in (key for key, count in keys.items() if count > 1):
        names = usual_first(name for name in frame if symbol_key(name) == key)
        if (frame[names] > 0).sum(axis=1).max() <= 1:
            merged = frame[names].max(axis=1)
            frame = frame.drop(columns=names[1:])
            frame[names[0]] = merged
    return frame


def respell(frame: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Rename a dates x tickers table's columns to the securities that they meant on each date.

    A ticker without prices keeps its name.
    """
    spells = _spells(securities, frame.columns)
    dates = frame.index.to_numpy()
    columns: dict[str, np.ndarray] = {}
    for ticker, values in zip(frame.columns, frame.to_numpy().T, strict=True):
        options = spells.get(ticker, [])
        owners = {spell.symbol for spell in options}
        if len(owners) > 1:
            owner = _nearest(options, dates)
            parts = {symbol: values * (owner == symbol) for symbol in owners}
        else:
            parts = {owners.pop() if owners else ticker: values}
        for symbol, part in parts.items():
            if part.any():
                columns[symbol] = columns[symbol] + part if symbol in columns else part
    return pd.DataFrame(columns, frame.index, sorted(columns))


def latest_owners(tickers: Iterable[str], securities: Securities) -> dict[str, str]:
    """Map each ticker that has prices to the security that bore it last."""
    return {
        ticker: max(options, key=lambda spell: spell.last).symbol
        for ticker, options in _spells(securities, list(tickers)).items()
    }


def _spells(securities: Securities, tickers: Sequence[str]) -> dict[str, list[TickerPeriod]]:
    """Return what each ticker may mean, with the security of that very name first."""
    spells = [TickerPeriod(name, name, *life) for name, life in securities.lives.items()]
    spells += [
        spell._replace(ticker=ticker) for spell in spells if (ticker := former_ticker(spell.symbol))
    ]
    written = set(tickers)
    by_ticker: dict[str, list[TickerPeriod]] = {}
    borne = {(spell.ticker, spell.symbol) for spell in securities.spells}
    for spell in (*(s for s in spells if (s.ticker, s.symbol) not in borne), *securities.spells):
        # A file that names DELL.2013 itself does not also mean it by DELL.
        if spell.ticker == spell.symbol or not (
            spell.symbol in written and former_ticker(spell.symbol)
        ):
            by_ticker.setdefault(spell.ticker, []).append(spell)
    matches = match_symbols(tickers, by_ticker)
    return {ticker: by_ticker[known] for ticker, known in matches.items()}


def _nearest(spells: list[TickerPeriod], dates: np.ndarray) -> np.ndarray:
    """Return, for each date, the owner whose spell covers it or else lies closest."""
    zero = np.timedelta64(0, "ns")
    gaps = [
        np.maximum(np.maximum(spell.first.to_numpy() - dates, dates - spell.last.to_numpy()), zero)
        for spell in spells
    ]
    return np.array([spell.symbol for spell in spells], object)[np.argmin(gaps, axis=0)]
