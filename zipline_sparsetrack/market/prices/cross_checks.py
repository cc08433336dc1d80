"""Comparing a price file's own previous close or daily change with its closes.

On the day of a dividend or a split, some exchanges publish a previous close that is reduced by it.
That reveals events which the file does not list. Any other disagreement is an error.
"""

import numpy as np

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.market.model import gross_returns
from zipline_sparsetrack.market.prices.crsp import fit_events
from zipline_sparsetrack.market.prices.events import Columns
from zipline_sparsetrack.market.splits import is_common_ratio
from zipline_sparsetrack.sessions import sessions_between

STATED_RETURNS = ("previous_close", "change", "stated_return")  # the most exact first

_CENT = 0.01  # by which two rounded prices may differ
_BASIS_POINT = 1e-4  # to which a return is rounded
_MAX_ROUNDING = 0.02  # of a price; prices of a few cents come with more digits
_TOLERANCE = 0.005  # a difference below this is not worth a warning


def infer_events(rows: Columns, calendar: str) -> bool:
    """Add the events that the file's own returns imply, and tell whether there were any."""
    close = rows["close"]
    moved = close[1:] / close[:-1]
    stated = _stated_growth(rows, close)
    if stated is None:
        return False
    off = np.abs(stated / moved - 1) > _rounding(close)
    if off.sum() > (~np.isnan(stated)).sum() / 2:
        return False  # the column means something else
    ratio = np.nan_to_num(stated / moved, nan=1)
    plausible = (ratio > 1) | is_common_ratio(ratio)
    # One wrong close spoils two days running, in opposite directions.
    undone = off[1:] & off[:-1] & ((ratio[1:] > 1) != (ratio[:-1] > 1))
    events = off & plausible & ~np.r_[undone, False] & ~np.r_[False, undone]
    for day in np.flatnonzero(events):
        events[day] = not _skips_a_session(rows["date"][day : day + 2], calendar)
    if events.any():
        fit_events(rows | {"return": np.r_[np.nan, np.where(events, stated - 1, np.nan)]})
    return bool(events.any())


def check_stated_returns(rows: Columns, written: np.ndarray, key: str, log: FindingLog) -> None:
    """Warn of days on which the file's own return fits neither its closes nor the total return.

    ``written`` are the closes as the file gives them.
    """
    stated = _stated_growth(rows, written)
    if stated is None:
        return
    close, split = rows["close"], rows["split"]
    candidates = [written[1:] / written[:-1], (close * split)[1:] / close[:-1], gross_returns(rows)]
    apart = np.fmin.reduce(
        [np.abs(stated / candidate - 1) for candidate in candidates]
    ) > _TOLERANCE + _rounding(close)
    if apart.any():
        text = (
            "days when the file's own return or previous close disagrees with its closes, which "
            "are used. Look for a wrong close or a missing row."
        )
        shown = f"{key} ({apart.sum()} from {rows['date'][1:][apart][0]})"
        log.add("warning", "own-returns", text, key, shown)


def _stated_growth(rows: Columns, close: np.ndarray) -> np.ndarray | None:
    """Return 1 plus the return that the file states for each row after the first, or None."""
    name = next(
        (name for name in STATED_RETURNS if name in rows and np.isfinite(rows[name][1:]).any()), ""
    )
    if not name:
        return None
    stated = rows[name][1:]
    if name == "previous_close":
        # A column that only repeats the day's own close proves nothing.
        return None if np.array_equal(stated, close[1:]) else close[1:] / stated
    # The column's name does not say whether it is in percent, or a logarithm. The closes do.
    candidates = [stated / unit for unit in (1, 100)]
    candidates = [
        *(1 + candidate for candidate in candidates),
        *(np.exp(candidate.clip(-50, 50)) for candidate in candidates),
    ]
    moved = close[1:] / close[:-1]
    misfits = [
        np.nansum(np.minimum(np.abs(candidate - moved), _TOLERANCE)) for candidate in candidates
    ]
    best = candidates[int(np.argmin(misfits))]
    return np.where(best > 0, best, np.nan)


def _rounding(close: np.ndarray) -> np.ndarray:
    return _BASIS_POINT + np.minimum(_CENT / np.minimum(close[1:], close[:-1]), _MAX_ROUNDING)


def _skips_a_session(days: np.ndarray, calendar: str) -> bool:
    """After a missing row, the previous close is that of a day which the file does not have."""
    if np.busday_count(days[0], days[1]) <= 1:
        return False
    return len(sessions_between(calendar, days[0] + 1, days[1] - 1)) > 0
