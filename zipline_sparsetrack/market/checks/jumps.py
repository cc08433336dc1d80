"""Moves that look like a missed or mistaken split rather than news."""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.market.model import bar_arrays, gross_returns
from zipline_sparsetrack.market.prices.events import nearest_split

_LARGE = np.log(1.4)  # just under the smallest usual split, 3 for 2
_OWN_MOVE = 0.05  # what the stock may have moved that day, on top of the split
_BEFORE, _AFTER = 20, 5  # days that show how the stock behaves; news has aftershocks
_SUDDEN = 15  # times its usual move, since a stock in a crisis halves without any split
_NEWS_VOLUME = 3  # news multiplies the volume by more than this, beyond what a split does
_ABSURD_RISE, _ABSURD_FALL = 5, 1 / 50  # in one day; takeovers and bankruptcies stay within these
_LISTED = 10  # suspects that get a finding each


class _Jump(NamedTuple):
    where: str
    gross: float
    reason: str  # why it looks like an error, or "" if it does not


def check_jumps(securities: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """Report the suspects one by one, largest first, and the other large moves in one note."""
    jumps = [jump for symbol, bars in securities.items() for jump in _jumps(symbol, bars)]
    jumps.sort(key=lambda jump: -abs(np.log(jump.gross)))
    suspects = [jump for jump in jumps if jump.reason]
    for where, gross, reason in suspects[:_LISTED]:
        yield Finding("warning", "jump", f"{where}: a return of {gross - 1:+.0%} {reason}")
    if rest := [jump.where for jump in suspects[_LISTED:]]:
        text = "more jumps like these. If the closes are as traded, add a split column."
        yield Finding("warning", "jump", f"{abbreviate(rest, 3 * _LISTED)}: {text}")
    if others := [f"{jump.where} ({jump.gross - 1:+.0%})" for jump in jumps if not jump.reason]:
        yield Finding(
            "info", "jump", f"{abbreviate(others)}: large moves that look more like news."
        )


def _jumps(symbol: str, bars: pd.DataFrame) -> Iterator[_Jump]:
    rows = bar_arrays(bars)
    gross = np.r_[1, gross_returns(rows)]
    moves = np.abs(np.log(gross))
    days = np.flatnonzero(moves > _LARGE).tolist()
    spikes = {
        day for day in days if day + 1 in days and abs(gross[day] * gross[day + 1] - 1) < _OWN_MOVE
    }
    for day in (day for day in days if day - 1 not in spikes):
        split, dividend, reason = rows["split"][day], rows["dividend"][day], ""
        if split != 1:
            reason = f"on the day of a listed split of {split:.4g}. Check that ratio."
        elif gross[day] > 1 and dividend > rows["close"][day - 1] * _OWN_MOVE:
            reason = f"comes with a dividend of {dividend:g}. Check that amount."
        elif day in spikes and _is_sudden(gross, day, 2):
            reason = "is undone the next day. Check that day's close."
        elif ratio := _missed_split(rows["volume"], gross, day):
            new, old = Fraction(ratio).limit_denominator().as_integer_ratio()
            reason = f"looks like a missed {new}-for-{old} split. If so, list it as {ratio:.4g}."
        elif gross[day] > _ABSURD_RISE or (gross[day] < _ABSURD_FALL and day < len(gross) - 1):
            # On the last day, such a fall is a delisting that left nothing.
            reason = "is too large for news. Look for a split, a change of unit or a reused ticker."
        yield _Jump(f"{symbol} {bars.index[day]:%Y-%m-%d}", gross[day], reason)


def _missed_split(volume: np.ndarray, gross: np.ndarray, day: int) -> float:
    """Return the ratio of the split that a move looks like, or 0."""
    ratio = nearest_split(1 / gross[day : day + 1])[0]
    usual = np.median(volume[max(day - _BEFORE, 0) : day])
    news = volume[day] > _NEWS_VOLUME * max(ratio, 1) * usual > 0
    fits = abs(gross[day] * ratio - 1) < _OWN_MOVE
    return ratio if fits and _is_sudden(gross, day, 1) and not news else 0.0


def _is_sudden(gross: np.ndarray, day: int, length: int) -> bool:
    """Tell whether a move that lasted ``length`` days had calm on both sides."""
    sides = gross[max(day - _BEFORE, 0) : day], gross[day + length : day + length + _AFTER]
    usual = max(np.abs(np.log(side)).mean() for side in sides if len(side))
    return abs(np.log(gross[day])) > _SUDDEN * usual
