"""Files that state their own returns: CRSP's, and those with a previous close or a daily change.

CRSP's returns are authoritative, so its events are fitted to them. Other exchanges publish a
previous close that is reduced by that day's dividend or split, which reveals events that the file
does not list. Any other disagreement with the closes is an error.
"""

import numpy as np

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.market.model import Columns, gross_returns, keep_rows
from zipline_sparsetrack.market.splits import is_common_ratio
from zipline_sparsetrack.sessions import sessions_between

STATED_RETURNS = ("previous_close", "change", "stated_return")  # the most exact first

_CENT = 0.01  # by which two rounded prices may differ
_BASIS_POINT = 1e-4  # to which a return is rounded
_MAX_ROUNDING = 0.02  # of a price; prices of a few cents come with more digits
_TOLERANCE = 0.005  # a difference below this is not worth a warning

_ROUNDING = 1e-4  # a return this close to the prices' own shows no event, even if re-saved
_LARGEST_DIVIDEND = 0.2  # of the price; a larger gap with no listed event is a split
_WORTHLESS = 1e-4  # what is left after a return of -100%, since a bar needs a price above 0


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
        _fit_events(rows | {"return": np.r_[np.nan, np.where(events, stated - 1, np.nan)]})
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
    apart = np.fmin.reduce(np.abs(stated / candidates - 1)) > _TOLERANCE + _rounding(close)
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
    scaled = np.array([stated, stated / 100])
    candidates = np.vstack([1 + scaled, np.exp(scaled.clip(-50, 50))])
    misfits = np.minimum(np.abs(candidates - close[1:] / close[:-1]), _TOLERANCE)
    best = candidates[np.nansum(misfits, axis=1).argmin()]
    return np.where(best > 0, best, np.nan)


def _rounding(close: np.ndarray) -> np.ndarray:
    return _BASIS_POINT + np.minimum(_CENT / np.minimum(close[1:], close[:-1]), _MAX_ROUNDING)


def _skips_a_session(days: np.ndarray, calendar: str) -> bool:
    """After a missing row, the previous close is that of a day which the file does not have."""
    if np.busday_count(days[0], days[1]) <= 1:
        return False
    return len(sessions_between(calendar, days[0] + 1, days[1] - 1)) > 0


def compound_returns(rows: Columns) -> np.ndarray:
    """Return levels from 100 for a file that has returns and no prices."""
    growth = _growth(rows, "return") * _growth(rows, "delisting_return")
    known = ~np.isnan(rows["return"]) | (growth != 1)
    known[np.argmax(known) - 1 if known[1:].any() and not known[0] else 0] |= known.any()
    return np.where(known, 100 * np.cumprod(growth), np.nan)


def reconcile_crsp(rows: Columns) -> Columns:
    """Return bars whose total return is CRSP's, with the delisting return in the last close."""
    if "extra_shares" in rows:
        rows["split"] = 1 + np.nan_to_num(rows["extra_shares"])
    elif "split_divisor" in rows and (rows["split"] == 1).all():
        steps = rows["split_divisor"][:-1] / rows["split_divisor"][1:]
        rows["split"] = np.r_[1, np.nan_to_num(steps, nan=1)]
    _price_delisting(rows)
    rows = keep_rows(rows, ~np.isnan(rows["close"]))
    if "return" in rows:
        _fit_events(rows)
    rows["close"][-1] *= _growth(rows, "delisting_return")[-1]
    return rows


def _growth(rows: Columns, name: str) -> np.ndarray:
    returns = rows.get(name, np.zeros(len(rows["date"])))
    return np.maximum(1 + np.nan_to_num(returns), _WORTHLESS)


def _price_delisting(rows: Columns) -> None:
    """Give a price to rows after the last trade that have a return, as a delisting's row does."""
    close = rows["close"] = rows["close"].copy()
    last = np.flatnonzero(~np.isnan(close))[-1]
    growth, final = _growth(rows, "return"), _growth(rows, "delisting_return")
    price = close[last]
    for row in range(last + 1, len(close)):
        if growth[row] != 1 or final[row] != 1:
            price = close[row] = price * growth[row]
        rows["dividend"][row], rows["split"][row] = 0, 1  # the return includes the last payment
    if "delisting_return" in rows:
        rows["delisting_return"] = np.full(len(close), final.prod() - 1)


def _fit_events(rows: Columns) -> None:
    """Where the listed events miss the stated return, solve for the dividend or else the split."""
    target, listed = _growth(rows, "return")[1:], gross_returns(rows)
    close, before = rows["close"][1:], rows["close"][:-1]
    dividend, split = rows["dividend"][1:], rows["split"][1:]
    off = ~np.isnan(rows["return"][1:]) & (np.abs(listed - target) > _ROUNDING)
    cash = target * before - close * split
    cash[np.abs(cash) <= _ROUNDING * before] = 0
    likely = (cash < _LARGEST_DIVIDEND * before) | (dividend > 0)
    as_cash = off & (cash >= 0) & (cash < before) & likely
    as_split = off & ~as_cash
    dividend[as_cash] = cash[as_cash]
    dividend[as_split] = 0
    split[as_split] = (target * before / close)[as_split].round(5)
