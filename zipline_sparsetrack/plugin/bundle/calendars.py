"""Zipline's trading calendars, made to reach as far back as a bundle's data."""

from contextlib import suppress
from typing import Any

import exchange_calendars
import pandas as pd
from zipline.pipeline.domain import BUILT_IN_DOMAINS
from zipline.utils.calendar_utils import get_calendar

from zipline_sparsetrack.errors import DataError

_EPOCH = pd.Timestamp("1970-01-01")  # Zipline stores a day as unsigned seconds since this one
_XNYS_START = pd.Timestamp("1990-01-01")  # where Zipline cuts New York's calendar

_starts: dict[str, pd.Timestamp] = {}  # the calendars that this process has lengthened


def country_code(name: str) -> str:
    """Return the country under which Pipeline looks for this calendar's stocks."""
    return next((d.country_code for d in BUILT_IN_DOMAINS if d.calendar_name == name), "??")


def calendar_for(name: str, first: pd.Timestamp, last: pd.Timestamp) -> Any:
    """Return Zipline's calendar, covering the days from ``first`` to ``last``."""
    if first < _EPOCH:
        raise DataError(
            f"The prices start on {first:%Y-%m-%d}, and Zipline stores no day before 1970. "
            "Remove the earlier rows."
        )
    reach_back(name, first)
    calendar = get_calendar(name)
    if last >= calendar.last_session:
        raise DataError(
            f"The prices run to {last:%Y-%m-%d}, and the {name} calendar ends on "
            f"{calendar.last_session:%Y-%m-%d}. Fix the dates, or upgrade exchange-calendars."
        )
    return calendar


def reach_back(name: str, first: pd.Timestamp) -> None:
    """Make the calendar that Zipline gets by this name start before ``first``.

    Left alone, a calendar starts twenty years before today (New York's in 1990), so older data
    cannot be stored, and a bundle that loads today would stop loading some day.
    """
    start = pd.Timestamp(first.year - 1, 1, 1)  # Pipeline looks at sessions before the first
    usual = _XNYS_START if name == "XNYS" else exchange_calendars.ExchangeCalendar.default_start()
    if start >= _starts.get(name, usual):
        return
    short = get_calendar(name)
    base = type(short)
    earliest = max(start, base.bound_min() or start)

    def initialize(self: Any, start: Any = None, end: Any = None, side: Any = "left") -> None:
        base.__init__(self, earliest if start in (None, _XNYS_START) else start, end, side)

    longer = type(base.__name__, (base,), {"__init__": initialize})
    exchange_calendars.register_calendar_type(name, longer, force=True)
    _starts[name] = start
    # The library hands out one cached calendar, and a script may hold it already, as in
    # run_algorithm(trading_calendar=get_calendar("XLON")). So that very object is built again.
    side = short.side
    vars(short).clear()
    short.__class__ = longer
    short.__init__(side=side)
    # Each Pipeline domain keeps the calendar that it first used, and has no public way to forget.
    for domain in BUILT_IN_DOMAINS:
        with suppress(KeyError):
            del type(domain).calendar[domain]
