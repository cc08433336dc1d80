"""The stocks and funds that a user holds outside the index, which a download also fetches."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from zipline_sparsetrack._base.symbols import (
    clean_ticker,
    is_downloadable,
    split_tickers,
    symbol_key,
)
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.download.record import DownloadRecord
from zipline_sparsetrack.market.ticker_changes import TickerChange


class Held(NamedTuple):
    """The tickers in an account's exports, which a higher layer reads."""

    dates: Mapping[str, str]  # ticker -> the date of its export, or "" if that has none
    paths: Sequence[Path] = ()  # to remember, if they were given in this run
    options: Mapping[str, object] = {}  # for reading them again


NOTHING_HELD = Held({})


def parse_tickers(words: Iterable[str], flag: str) -> list[str]:
    """Return the tickers in a flag's values, each of which may list several."""
    tickers = [ticker for word in words for ticker in split_tickers(word.upper())]
    for ticker in tickers:
        if not is_downloadable(ticker):
            raise SettingError(f"{flag}: expected tickers such as VOO,VTI, got {ticker!r}.")
    return tickers


def remember(
    record: DownloadRecord, also: Sequence[str], held: Held, forget: Sequence[str], today: str
) -> dict[str, str]:
    """Add the tickers to the record, and return those that this run names, with their dates."""

    def plain(ticker: str) -> str:
        return clean_ticker(ticker).removesuffix(record.suffix)

    also, forget = [*map(plain, also)], [*map(plain, forget)]
    record.forgotten = sorted({*record.forgotten, *forget} - set(also))
    unwanted = set(map(symbol_key, record.forgotten))
    positions = {plain(t): date for t, date in held.dates.items() if is_downloadable(plain(t))}
    named = (positions if held.paths else {}) | dict.fromkeys(also, today)
    wanted = record.also | positions | named
    record.also = {t: date for t, date in wanted.items() if symbol_key(t) not in unwanted}
    if held.paths:
        record.positions = [str(path.absolute()) for path in held.paths]
        record.positions_options = dict(held.options)
    return {ticker: date for ticker, date in named.items() if ticker in record.also}


def present_tickers(dated: Mapping[str, str], changes: Sequence[TickerChange]) -> list[str]:
    """Return what the companies that had these tickers on their dates are called now."""
    tickers = []
    for ticker, date in dated.items():
        day = pd.Timestamp(date) if date else pd.Timestamp.min
        for change in sorted(changes):
            if symbol_key(change.old) == symbol_key(ticker) and change.date > day:
                ticker, day = change.new, change.date
        tickers.append(ticker)
    return list(dict.fromkeys(tickers))
