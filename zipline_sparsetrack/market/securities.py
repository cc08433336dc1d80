"""Which security a ticker meant on a date, when tickers are reused, changed or spelt two ways."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import (
    former_ticker,
    match_symbols,
    retired_symbol,
    symbol_key,
    usual_first,
)
from zipline_sparsetrack.market.model import Prices, TickerPeriod


@dataclass(frozen=True)
class Securities:
    """The securities that tickers may mean: from price files, or from a bundle."""

    lifetimes: Mapping[str, tuple[pd.Timestamp, pd.Timestamp]]  # symbol -> first and last day
    periods: Sequence[TickerPeriod] = ()  # other tickers that they have had

    @classmethod
    def of(cls, prices: Prices) -> "Securities":
        """Return the securities that have these prices."""
        lifetimes = {name: (bars.index[0], bars.index[-1]) for name, bars in prices.bars.items()}
        return cls(lifetimes, prices.spells)

    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and the last day of any of them."""
        firsts, lasts = zip(*self.lifetimes.values(), strict=True)
        return min(firsts), max(lasts)


def name_securities(ends: Mapping[str, tuple[str, np.datetime64]]) -> dict[str, str]:
    """Give each security, known by its last ticker and last day, a symbol of its own.

    The latest security keeps the ticker. An earlier one gets its last year appended, or its key if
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


def merge_spellings(frame: pd.DataFrame) -> pd.DataFrame:
    """Merge columns such as BRKB and BRK.B, unless a date has both and so shows them to differ."""
    keys = Counter(map(symbol_key, frame.columns))
    for key in (key for key, count in keys.items() if count > 1):
        names = usual_first(name for name in frame if symbol_key(name) == key)
        if (frame[names] > 0).sum(axis=1).max() <= 1:
            merged = frame[names].max(axis=1)
            frame = frame.drop(columns=names[1:])
            frame[names[0]] = merged
    return frame


def tickers_to_symbols(frame: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Rename a dates x tickers table's columns to the securities that they meant on each date.

    A ticker without prices keeps its name.
    """
    periods = _ticker_periods(securities, frame.columns)
    dates = frame.index.to_numpy()
    meant = {ticker: _nearest(options, dates) for ticker, options in periods.items()}
    columns: dict[str, np.ndarray] = {}
    for ticker, values in zip(frame.columns, frame.to_numpy().T, strict=True):
        symbols = meant.get(ticker, np.array([ticker], object))
        for symbol in set(symbols):
            if symbol in meant and symbol_key(symbol) != symbol_key(ticker):
                # Beside the company's present ticker, one that it has left names another company.
                is_listed = (meant[symbol] == symbol) & (frame[symbol] > 0).to_numpy()
                symbols = np.where(is_listed & (symbols == symbol), ticker, symbols)
        parts = {symbol: values * (symbols == symbol) for symbol in set(symbols)}
        for symbol, part in parts.items():
            if part.any():
                columns[symbol] = columns[symbol] + part if symbol in columns else part
    return pd.DataFrame(columns, frame.index, sorted(columns))


def latest_symbols(tickers: Iterable[str], securities: Securities) -> dict[str, str]:
    """Map each ticker that has prices to the security that had it last."""
    return {
        ticker: max(options, key=lambda period: period.last).symbol
        for ticker, options in _ticker_periods(securities, list(tickers)).items()
    }


def symbols_on(
    tickers: Sequence[str], dates: Iterable[pd.Timestamp], securities: Securities
) -> list[str]:
    """Return the security that each ticker meant on its date. One without prices keeps its name."""
    symbols = np.array(tickers, object)
    days = pd.DatetimeIndex(dates if isinstance(dates, pd.Index) else list(dates)).to_numpy()
    rows = pd.Series(symbols).groupby(symbols).indices
    for ticker, periods in _ticker_periods(securities, list(rows)).items():
        symbols[rows[ticker]] = _nearest(periods, days[rows[ticker]])
    return symbols.tolist()


def _ticker_periods(
    securities: Securities, tickers: Sequence[str]
) -> dict[str, list[TickerPeriod]]:
    """Return what each ticker may mean, in the order in which a tie is decided.

    A recorded change of ticker comes first, and then the security of that very name.
    """
    periods = [TickerPeriod(name, name, *days) for name, days in securities.lifetimes.items()]
    periods += [own._replace(ticker=old) for own in periods if (old := former_ticker(own.symbol))]
    written = set(tickers)
    by_ticker: dict[str, list[TickerPeriod]] = {}
    listed = {(period.ticker, period.symbol) for period in securities.periods}
    unlisted = (period for period in periods if (period.ticker, period.symbol) not in listed)
    changed = [period for period in securities.periods if not former_ticker(period.symbol)]
    for period in dict.fromkeys((*changed, *unlisted, *securities.periods)):
        # A file that names DELL.2013 itself does not also mean it by DELL.
        named_itself = period.symbol in written and former_ticker(period.symbol)
        if period.ticker == period.symbol or not named_itself:
            by_ticker.setdefault(period.ticker, []).append(period)
    matches = match_symbols(tickers, by_ticker)
    return {ticker: by_ticker[known] for ticker, known in matches.items()}


def _nearest(periods: list[TickerPeriod], dates: np.ndarray) -> np.ndarray:
    """Return, for each date, the symbol whose period covers it or else lies closest.

    Where the periods are all of one symbol, that stands once for every date.
    """
    if len({period.symbol for period in periods}) == 1:
        return np.array([periods[0].symbol], object)
    gaps = [np.abs(dates - dates.clip(p.first.to_numpy(), p.last.to_numpy())) for p in periods]
    return np.array([period.symbol for period in periods], object)[np.argmin(gaps, axis=0)]
