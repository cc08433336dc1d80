"""Run a tracker on a bundle from Python, as the ``backtest`` and ``compare`` commands do."""

import datetime
from typing import Any

import pandas as pd
from tqdm import tqdm
from zipline import run_algorithm

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.plugin.catalog import open_catalog
from zipline_sparsetrack.plugin.registry import BundleInfo, open_bundle
from zipline_sparsetrack.plugin.tracker import SparseTracker
from zipline_sparsetrack.settings import DEFAULT_CAPITAL, Settings

Day = str | datetime.date | None

_FEWEST_SESSIONS = 4  # to order, to fill, and two returns to measure


def plan_backtest(
    bundle: str, settings: Settings, start: Day = None, end: Day = None, index: str | None = None
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Check a backtest, and return its first and last sessions: by default all that can be had."""
    return _plan(open_bundle(bundle), settings, start, end, index)


def run_backtest(
    bundle: str,
    settings: Settings,
    *,
    start: Day = None,
    end: Day = None,
    capital: float = DEFAULT_CAPITAL,
    index: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Return Zipline's result for a tracker with these settings."""
    info = open_bundle(bundle)
    first, last = _plan(info, settings, start, end, index)
    tracker = SparseTracker(index=index, **settings.as_dict())
    days = info.calendar.sessions_distance(first, last)
    # disable=None shows the bar on a terminal only.
    with tqdm(total=days, unit="day", leave=False, disable=None if progress else True) as bar:

        def count_day(context: Any, data: Any) -> None:
            bar.update()

        return run_algorithm(
            first,
            last,
            tracker.attach,
            capital,
            handle_data=count_day,
            bundle=bundle,
            trading_calendar=info.calendar,
            default_extension=False,
        )


def _plan(
    info: BundleInfo, settings: Settings, start: Day, end: Day, index: str | None
) -> tuple[pd.Timestamp, pd.Timestamp]:
    catalog = open_catalog(info.data.asset_finder, index)
    catalog.checked(settings)
    sessions = info.calendar.sessions
    first, last = catalog.span(sessions, settings.window)
    start, end = pd.Timestamp(start or first), pd.Timestamp(end or last)
    days = sessions[(sessions >= start) & (sessions <= end)]
    if len(days):
        catalog.check_dates(
            sessions, settings.window, days[0], end if end > sessions[-1] else days[-1]
        )
    if len(days) < _FEWEST_SESSIONS:
        raise SettingError(
            f"Expected at least {_FEWEST_SESSIONS} sessions from {start:%Y-%m-%d} to "
            f"{end:%Y-%m-%d}, got {len(days)}. The bundle can serve {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}."
        )
    return days[0], days[-1]
