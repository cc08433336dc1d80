"""Extending Zipline's trading calendars back to the first day of a bundle's data.

Relies on exchange_calendars handing out one cached calendar for each name, which is rebuilt in
place here, and on each Pipeline domain caching its calendar in a ``lazyval``. If either changes,
old data fails with ``DateOutOfBounds``.
"""

from contextlib import suppress
from typing import Any

import exchange_calendars
import pandas as pd
from zipline.pipeline.domain import BUILT_IN_DOMAINS
from zipline.utils.calendar_utils import get_calendar

_XNYS_START = pd.Timestamp("1990-01-01")  # where Zipline starts New York's calendar

_starts: dict[str, pd.Timestamp] = {}  # of the calendars that this process has extended


def extend_calendar(name: str, first: pd.Timestamp) -> None:
    """Make the calendar that Zipline gets by this name start before ``first``.

    By default a calendar starts twenty years before today (New York's in 1990), so older data
    cannot be stored, and a bundle that loads today would stop loading some day.
    """
    start = pd.Timestamp(first.year - 1, 1, 1)  # Pipeline looks at sessions before the first.
    default = _XNYS_START if name == "XNYS" else exchange_calendars.ExchangeCalendar.default_start()
    if start >= _starts.get(name, default):
        return
    cached = get_calendar(name)
    base = type(cached)
    earliest = max(start, base.bound_min() or start)

    def initialize(self: Any, start: Any = None, end: Any = None, side: Any = "left") -> None:
        base.__init__(self, earliest if start in (None, _XNYS_START) else start, end, side)

    extended = type(base.__name__, (base,), {"__init__": initialize})
    exchange_calendars.register_calendar_type(name, extended, force=True)
    _starts[name] = start
    # A script may hold the cached calendar already, as in
    # run_algorithm(trading_calendar=get_calendar("XLON")). So that same object is built again.
    side = cached.side
    vars(cached).clear()
    cached.__class__ = extended
    cached.__init__(side=side)
    # Each Pipeline domain keeps the calendar that it first used, with no public way to clear it.
    for domain in BUILT_IN_DOMAINS:
        with suppress(KeyError):
            del type(domain).calendar[domain]
