"""Exchange calendars, for data of any age."""

import datetime
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import DataError, SettingError

_HOLIDAYS_KNOWN = pd.Timestamp("1970-01-01"), pd.Timestamp("2200-12-31")  # as pandas lists them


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
    years = sorted((start.year, end.year))
    if (open_days := _open_days(calendar, *years)) is not None:
        days = np.arange(np.datetime64(start.date()), np.datetime64(end.date()) + 1)
        return pd.DatetimeIndex(days[np.is_busday(days, busdaycal=open_days)].astype("M8[ns]"))
    sessions = _calendar(calendar, *years).sessions
    return pd.DatetimeIndex(sessions[(sessions >= start) & (sessions <= end)], freq=None)


def last_closed_session(calendar: str, now: pd.Timestamp) -> pd.Timestamp:
    """Return the latest session that had closed by a given moment."""
    closes = _calendar(calendar, now.year - 1, now.year).closes
    return closes.index[closes <= now][-1]


def exchange_clock(calendar: str, year: int) -> tuple[datetime.tzinfo, datetime.time]:
    """Return the exchange's time zone and its usual closing time."""
    exchange = _calendar(calendar, year, year)
    return exchange.tz, exchange.close_times[-1][1]


def _open_days(name: str, first_year: int, last_year: int) -> np.busdaycalendar | None:
    """Return the exchange's weekdays and holidays, or None if they may not determine its sessions.

    Building a calendar takes long, mostly for its opening hours. But however short it is, it knows
    the holidays of two centuries. So the one of the present, which others need too, serves for all.
    """
    this_year = datetime.datetime.now(datetime.UTC).year
    try:
        exchange = _calendar(name, this_year - 1, this_year)
    except DataError:  # its holidays are not known this far
        return None
    first = max(_HOLIDAYS_KNOWN[0], exchange.bound_min() or _HOLIDAYS_KNOWN[0])
    last = min(_HOLIDAYS_KNOWN[1], exchange.bound_max() or _HOLIDAYS_KNOWN[1])
    known = first <= pd.Timestamp(first_year, 1, 1) and pd.Timestamp(last_year, 12, 31) <= last
    # A subclass is for an exchange that has changed its weekend.
    plain = type(exchange.day) is pd.offsets.CustomBusinessDay
    return exchange.day.calendar if known and plain else None


@lru_cache(maxsize=16)
def _calendar(name: str, first_year: int, last_year: int) -> Any:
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
