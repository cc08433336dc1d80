"""One ticker's daily history from Yahoo, through yfinance."""

import datetime
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError, SparseTrackError
from zipline_sparsetrack.market.prices.bars import make_history
from zipline_sparsetrack.market.prices.quotes import Quotes
from zipline_sparsetrack.market.reading import Reading
from zipline_sparsetrack.market.tables.dates import DAY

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


class UnreachableError(DataError):
    """Yahoo did not answer, which says nothing about the ticker."""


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
            yield yfinance
        finally:
            yfinance.config.debug.hide_exceptions = hidden


def fetch_bars(yfinance: Any, symbols: list[str], start: datetime.date) -> pd.DataFrame:
    """Return bars as traded, from ``start`` on, for the first symbol that has any."""
    reason = "no prices"
    for symbol in symbols:
        try:
            bars = _as_traded(symbol, _history(yfinance, symbol, start))
        except yfinance.exceptions.YFTickerMissingError as error:
            reason = error.rationale
        else:
            if bars is not None:
                return bars
    raise DataError(reason)


def _history(yfinance: Any, symbol: str, start: datetime.date) -> pd.DataFrame:
    # No end is given, because undoing the splits needs every one up to today.
    for wait in (*WAITS, None):
        try:
            return yfinance.Ticker(symbol).history(
                start=start.isoformat(), interval="1d", auto_adjust=False, actions=True
            )
        except yfinance.exceptions.YFTickerMissingError:
            raise
        except Exception as error:  # a rate limit, or anything that its HTTP client raises
            failure = error
        if wait is not None:
            time.sleep(wait)
    raise UnreachableError(f"{type(failure).__name__}: {failure}")


def _as_traded(symbol: str, history: pd.DataFrame) -> pd.DataFrame | None:
    """Even "unadjusted" history is adjusted for splits, in its dividends and volume too."""
    if history.empty:
        return None
    fields = {}
    for column, meaning in _FIELDS.items():
        values = history[column].to_numpy(float)
        usable = np.isfinite(values) & ((values > 0) | (meaning == "volume"))
        fields[meaning] = np.where(usable, values, np.nan)
    dates = history.index.tz_localize(None).to_numpy().astype(DAY)
    made = make_history(
        Quotes(symbol, symbol, "yfinance", dates, fields), Reading(), "split-adjusted"
    )
    return made.frame() if made else None
