"""Exchange calendars, for data of any age."""

import datetime
import warnings
from functools import lru_cache
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.symbols import suggest

_built: dict[str, tuple[int, int, Any]] = {}  # by name: the first year, the last, and the calendar


def calendar_name(name: str) -> str:
    """Return the calendar's own name: ``XNYS`` for ``NYSE``, ``nasdaq`` or ``XNYS``."""
    with warnings.catch_warnings():  # importing it must not change the user's filters
        import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    for spelling in (name, name.upper()):
        if spelling in known:
            return exchange_calendars.resolve_alias(spelling)
    raise SettingError(
        f"calendar: expected an exchange's code such as XNYS or XLON, got {name!r}."
        + suggest(name, known)
    )


def sessions_between(calendar: str, start: Any, end: Any) -> pd.DatetimeIndex:
    """Return the exchange's sessions from ``start`` to ``end``, both included, as naive dates."""
    start, end = (pd.Timestamp(day).tz_localize(None).normalize() for day in (start, end))
    sessions = _calendar(calendar, *sorted((start.year, end.year))).sessions
    return pd.DatetimeIndex(sessions[(sessions >= start) & (sessions <= end)], freq=None)


def last_closed_session(calendar: str, now: pd.Timestamp) -> pd.Timestamp:
    """Return the latest session that had closed by a given moment."""
    closes = _calendar(calendar, now.year - 1, now.year).closes
    return closes.index[closes <= now][-1]


def exchange_clock(calendar: str, year: int) -> tuple[datetime.tzinfo, datetime.time]:
    """Return the exchange's time zone and its usual closing time."""
    exchange = _calendar(calendar, year, year)
    return exchange.tz, exchange.close_times[-1][1]


def _calendar(name: str, first_year: int, last_year: int) -> Any:
    """Return a calendar that covers these years.

    Building one takes a tenth of a second, however short. So one is kept for each exchange, and
    made to reach past today, which is where the next question usually leads.
    """
    first, last, calendar = _built.get(name, (first_year, datetime.date.today().year + 1, None))
    if calendar is None or first_year < first or last < last_year:
        first, last = min(first, first_year), max(last, last_year)
        try:
            calendar = _build(name, first, last)
        except DataError:  # some exchanges' holidays are known only a little way ahead
            first, last, calendar = first_year, last_year, _build(name, first_year, last_year)
        _built[name] = first, last, calendar
    return calendar


@lru_cache(maxsize=16)
def _build(name: str, first_year: int, last_year: int) -> Any:
    """Build a calendar for whole years, since by default it reaches back only twenty."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of pandas' speed on lunar holidays
        import exchange_calendars

        name = calendar_name(name)
        try:
            return exchange_calendars.get_calendar(
                name, start=f"{first_year}-01-01", end=f"{last_year}-12-31"
            )
        except ValueError as error:
            raise DataError(
                f"The {name} calendar does not cover {first_year} to {last_year}: {error} "
                "Remove the dates outside it."
            ) from None
