"""How often the returns are sampled. Lengths of time are written in trading days throughout."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_DAYS_A_YEAR = 365.25
_FEWEST_ROWS = 4  # with fewer, the gaps between daily rows may mostly be weekends
_LONGEST_DAILY_GAP = 1.5  # calendar days
_HOLE = 1.9  # a gap of this many times the usual one is a missing row, and says nothing of the rest


def in_rows(days: float, periods_per_year: float) -> float:
    """Return how many rows of returns span this many trading days."""
    return days * periods_per_year / SESSIONS_A_YEAR


def infer_periods_per_year(labels: pd.Index) -> float:
    """Return the rows in a year, judged by their dates. Rows with no dates count as daily."""
    dates = _as_dates(labels)
    if dates is None or len(dates) < _FEWEST_ROWS:
        return SESSIONS_A_YEAR
    gaps = np.diff(dates.sort_values().to_numpy("datetime64[s]")) / np.timedelta64(1, "D")
    # A stamp's time of day varies with early closes, so only half a day or less is intraday.
    if np.median(gaps) <= 0.5:
        raise DataError(
            "returns: there are several rows a day, so a year's rows cannot be told from the "
            "dates. Pass periods_per_year, or add the rows up by day."
        )
    # Most gaps between daily rows are one day, whatever weekends and holes there are.
    if np.median(gaps) < _LONGEST_DAILY_GAP:
        return SESSIONS_A_YEAR
    return max(round(_DAYS_A_YEAR / gaps[gaps <= _HOLE * np.median(gaps)].mean()), 1)


def last_date(labels: pd.Index) -> pd.Timestamp | None:
    """Return the date of the latest row, in its own time zone, or None if the rows have none."""
    dates = labels if isinstance(labels, pd.DatetimeIndex) else _as_dates(labels)
    return None if dates is None or dates.empty else dates.max()


def _as_dates(labels: pd.Index) -> pd.DatetimeIndex | None:
    """Return the labels as dates, if they are dates, periods, or text such as 2024-03-15."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if labels.inferred_type not in ("datetime64", "datetime", "date", "string"):
        return None
    dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    return None if dates.hasnans else dates.tz_localize(None)
