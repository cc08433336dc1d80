"""One ticker's daily history from Yahoo, through yfinance."""

import datetime
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.currencies import divide_prices, major_unit
from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import DataError, SparseTrackError
from zipline_sparsetrack.market.download import provider_requests
from zipline_sparsetrack.market.download.progress import Pacer
from zipline_sparsetrack.market.prices.bars import make_history
from zipline_sparsetrack.market.prices.raw import RawPrices
from zipline_sparsetrack.market.splits import with_spin_offs_as_payouts
from zipline_sparsetrack.tables.dates import DAY
from zipline_sparsetrack.tables.options import ReadOptions

# A first download asks for about a thousand tickers, and Yahoo limits clients that hurry.
PACER = Pacer(0.5)
WAITS = (2, 10, 60)  # seconds before each retry; a rate limit takes about a minute to lift
# Capital Gains is left out, since Yahoo counts a fund's gains among its dividends as well.
_FIELDS = {
    "Open": "open",
    "High": "high",
    "Low": "low",
    "Close": "close",
    "Volume": "volume",
    "Dividends": "dividend",
    "Stock Splits": "split",
}
# How Yahoo says that it has no such ticker, or no such days. Any other reason is its own fault.
_NO_SUCH_DATA = re.compile(r"no data found|delisted|doesn't exist|not found", re.IGNORECASE)


@dataclass(frozen=True)
class Fetched:
    """Yahoo's answer for one stock."""

    symbol: str
    bars: pd.DataFrame  # as traded, in whole units of the currency
    currency: str
    units: int  # how many of Yahoo's units make one of the currency: 100 for pence
    splits: pd.Series  # by day, including those of a day that has no close yet


class UnreachableError(DataError):
    """Yahoo did not answer, which says nothing about the ticker."""


class RateLimitError(UnreachableError):
    """Yahoo went on refusing requests as too many, even after the longest wait."""


class NoPricesError(DataError):
    """Yahoo answered that it has no prices for the ticker."""


@contextmanager
def connect() -> Iterator[Any]:
    """Yield yfinance, set to raise its errors. By default it logs them and returns no rows."""
    with warnings.catch_warnings():  # importing it adds a filter
        try:
            import yfinance
        except ImportError:
            raise SparseTrackError(
                "Downloading needs the download extra: pip install yfinance"
            ) from None
        hidden, yfinance.config.debug.hide_exceptions = yfinance.config.debug.hide_exceptions, False
        try:
            with _size_limit(yfinance):
                yield yfinance
        finally:
            yfinance.config.debug.hide_exceptions = hidden


@contextmanager
def _size_limit(yfinance: Any) -> Iterator[None]:
    """Limit the size of Yahoo's answers, if yfinance uses curl. yfinance limits their time."""
    session = getattr(yfinance.data.YfData(), "_session", None)
    if session is None or (options := getattr(session, "curl_options", None)) is None:
        yield
        return
    from curl_cffi import CurlOpt

    session.curl_options = options | {CurlOpt.MAXFILESIZE_LARGE: provider_requests.MAX_BYTES}
    try:
        yield
    finally:
        session.curl_options = options


def fetch_bars(yfinance: Any, symbols: list[str], start: datetime.date) -> Fetched:
    """Return bars as traded, from ``start`` on, for the first symbol that has any."""
    reason = "no prices"
    for symbol in symbols:
        try:
            history, quoted_in = _history(yfinance, symbol, start)
        except yfinance.exceptions.YFTickerMissingError as error:
            reason = error.rationale
            continue
        if (bars := _as_traded(symbol, history)) is not None:
            currency, units = major_unit(quoted_in)
            splits = history["Stock Splits"].tz_localize(None)
            return Fetched(symbol, divide_prices(bars, units), currency, units, splits[splits > 0])
    raise NoPricesError(reason)


def _history(yfinance: Any, symbol: str, start: datetime.date) -> tuple[pd.DataFrame, str]:
    """Return Yahoo's table and the code of its prices' unit, trying again while Yahoo fails."""
    for wait in (*WAITS, None):
        ticker = yfinance.Ticker(symbol)
        try:
            return _request(yfinance, ticker, start), ticker.history_metadata.get("currency") or ""
        except Exception as error:  # a rate limit, or anything that its HTTP client raises
            if _means_no_data(yfinance, ticker, error):
                raise
            failure = error
        # yfinance caches failed answers too, and would give the same one back without asking.
        if forget := getattr(yfinance.data.YfData.cache_get, "cache_clear", None):
            forget()
        if wait is not None:
            time.sleep(wait)
    is_limited = isinstance(failure, yfinance.exceptions.YFRateLimitError)
    raise (RateLimitError if is_limited else UnreachableError)(
        f"{type(failure).__name__}: {failure}"
    )


def _request(yfinance: Any, ticker: Any, start: datetime.date) -> pd.DataFrame:
    try:
        # No end is given, because undoing the splits needs every one up to today.
        with PACER.request():
            return ticker.history(
                start=start.isoformat(), interval="1d", auto_adjust=False, actions=True
            )
    except yfinance.exceptions.YFTzMissingError:
        # yfinance raises this both for an unknown ticker and for a server's error. A request that
        # needs no time zone raises an error with Yahoo's own reason, which tells the two apart.
        with PACER.request():
            ticker.history(period="5d", interval="1d")
        raise UnreachableError("no answer about the time zone") from None


def _means_no_data(yfinance: Any, ticker: Any, error: Exception) -> bool:
    """Tell whether an error means that Yahoo has no prices, and not that the request failed."""
    if not isinstance(error, yfinance.exceptions.YFTickerMissingError):
        return False
    # Older yfinance puts its own guess, "possibly delisted", before Yahoo's reason.
    _, quoted, reason = error.rationale.rpartition("Yahoo error")
    if _NO_SUCH_DATA.search(reason):
        return True
    if quoted:
        return False
    return "instrumentType" in ticker.history_metadata  # it described the ticker, without prices


def _as_traded(symbol: str, history: pd.DataFrame) -> pd.DataFrame | None:
    """Return the bars as traded, or None if there are none.

    Even Yahoo's "unadjusted" history is adjusted for splits, in its dividends and volume too.
    It lists a spin-off as a split, where a market folder has a cash dividend.
    """
    if history.empty:
        return None
    fields = {}
    for column, meaning in _FIELDS.items():
        values = history[column].to_numpy(float)
        usable = np.isfinite(values) & ((values > 0) | (meaning == "volume"))
        fields[meaning] = np.where(usable, values, np.nan)
    dates = history.index.tz_localize(None).to_numpy().astype(DAY)
    raw = RawPrices(symbol, (symbol,), "yfinance", dates, fields)
    made = make_history(raw, ReadOptions.calendar, FindingLog(), "split-adjusted")
    return with_spin_offs_as_payouts(made.frame()) if made else None
