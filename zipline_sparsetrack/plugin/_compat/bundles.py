"""The readers and writers of a bundle's files, and calendars that reach back to its first day.

``daily_reader`` and ``has_minute_bars`` rely on the data portal's ``_pricing_readers`` and the
private attributes of the readers inside. ``ingestion_directory`` and ``symbol_ownership`` rely on
the asset finder's undocumented ``engine`` and ``symbol_ownership_map``. If one of them changes,
every run fails at once.

``write_adjustments`` overrides the adjustment writer's ``calc_dividend_ratios``. If Zipline stops
calling that method, the round-trip tests of bundles fail.

Relies on exchange_calendars handing out one cached calendar for each name, which is rebuilt in
place here, and on each Pipeline domain caching its calendar in a ``lazyval``. If either changes,
old data fails with ``DateOutOfBounds``.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import exchange_calendars
import pandas as pd
from zipline.assets import Equity
from zipline.data.adjustments import SQLiteAdjustmentWriter
from zipline.pipeline.domain import BUILT_IN_DOMAINS
from zipline.utils.calendar_utils import get_calendar

_XNYS_START = pd.Timestamp("1990-01-01")  # where Zipline starts New York's calendar

_starts: dict[str, pd.Timestamp] = {}  # of the calendars that this process has extended


def daily_reader(context: Any) -> Any:
    """Return the reader of the bundle's daily bars, or None if it has none."""
    return _equity_reader(context, "daily", lambda reader: len(reader._first_rows))


def has_minute_bars(context: Any) -> bool:
    """Tell whether any stock of the bundle has minute bars."""

    def has_bars(reader: Any) -> bool:
        return any(path.suffix == ".bcolz" for path in Path(reader._rootdir).glob("*/*/*"))

    return _equity_reader(context, "minute", has_bars) is not None


def _equity_reader(context: Any, frequency: str, has_bars: Callable[[Any], Any]) -> Any:
    reader = context.data_portal._pricing_readers[frequency]._readers.get(Equity)
    # If the run's calendar is not the bundle's, Zipline wraps the reader in another.
    reader = getattr(reader, "_reader", reader)
    try:
        return reader if reader is not None and has_bars(reader) else None
    except AttributeError:  # The reader is of the user's own class, so assume that it has bars.
        return reader


def ingestion_directory(asset_finder: Any) -> Path | None:
    """Return the folder that this finder's assets were loaded from, if they came from one."""
    database = asset_finder.engine.url.database
    return Path(database).parent if database and Path(database).is_file() else None


def symbol_ownership(asset_finder: Any) -> Iterator[tuple[pd.Timestamp, pd.Timestamp, int, str]]:
    """Yield the start, end, sid and symbol of each period in which an equity had a symbol."""
    return chain.from_iterable(asset_finder.symbol_ownership_map.values())


def write_adjustments(
    path: Path,
    splits: pd.DataFrame,
    mergers: pd.DataFrame,
    payouts: pd.DataFrame,
    dividend_ratios: pd.DataFrame,
) -> None:
    """Write a bundle's adjustments database, with dividend ratios that are already computed.

    Zipline would compute the ratios itself, and drop any dividend that follows a missing bar.
    """

    class Writer(SQLiteAdjustmentWriter):
        def calc_dividend_ratios(self, dividends: pd.DataFrame) -> pd.DataFrame:
            return dividend_ratios

    with Writer(str(path), None) as writer:
        writer.write(splits, mergers, payouts if len(payouts) else None)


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
