"""Large one-day moves, and which of them look like a data error rather than news."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.market.model import bar_arrays, gross_returns
from zipline_sparsetrack.market.splits import (
    MIN_VOLATILITY,
    SPLIT_SIZED_MOVE,
    VOLATILITY_DAYS,
    detect_split,
    is_abrupt,
    split_name,
)

_SAME_PRICE = 0.05  # a close this near an earlier one has returned to it
_LARGE_DIVIDEND = 0.05  # as a fraction of the price; a day's own move can hide a smaller one
# A gain on such a dividend's day is no chance if it is this many volatilities, or else this large.
_UNUSUAL, _LARGE_GAIN = 3, 0.2
_DAYS_AFTER = 5  # a stock stays volatile for some days after news, but not after a split
_NEWS_VOLUME = 3  # news multiplies the volume by more than this, beyond what a split does
_MAX_MISFIT = 0.05  # a split's day has its own return too, but seldom a larger one than this
_MEAN_TO_SD = 1.5  # daily returns have fat tails, so this is above a normal variable's 1.25
_MAX_RISE, _MAX_FALL = 5, 1 / 50  # in one day; takeovers and bankruptcies stay within these
_MAX_LISTED = 10  # suspect moves that get a finding each


class _Jump(NamedTuple):
    symbol: str
    day: pd.Timestamp
    gross: float
    reason: str  # why it looks like an error, or "" if it does not

    @property
    def label(self) -> str:
        return f"{self.symbol} {self.day:%Y-%m-%d}"


def check_jumps(securities: Mapping[str, pd.DataFrame]) -> Iterator[Finding]:
    """Report the suspect moves one by one, largest first, and the other large moves together."""
    jumps = [jump for symbol, bars in securities.items() for jump in _jumps(symbol, bars)]
    jumps.sort(key=lambda jump: -abs(np.log(jump.gross)))
    suspects = [jump for jump in jumps if jump.reason]
    for jump in suspects[:_MAX_LISTED]:
        text = f"{jump.label}: a return of {jump.gross - 1:+.0%} {jump.reason}"
        yield Finding("warning", "jump", text, (jump.symbol,))
    if rest := suspects[_MAX_LISTED:]:
        named = abbreviate([jump.label for jump in rest], 3 * _MAX_LISTED)
        text = (
            f"{named}: more jumps like these. Check the closes, splits and dividends of those days."
        )
        yield Finding("warning", "jump", text, _symbols(rest))
    if others := [jump for jump in jumps if not jump.reason]:
        named = abbreviate([f"{jump.label} ({jump.gross - 1:+.0%})" for jump in others])
        text = f"{named}: large moves that look more like news."
        yield Finding("info", "jump", text, _symbols(others))


def _symbols(jumps: list[_Jump]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(jump.symbol for jump in jumps))


def _jumps(symbol: str, bars: pd.DataFrame) -> Iterator[_Jump]:
    rows = bar_arrays(bars)
    gross = np.r_[1, gross_returns(rows)]
    moves = np.log(gross)
    days = np.flatnonzero(np.abs(moves) > SPLIT_SIZED_MOVE).tolist()
    spikes = {d for d in days if d + 1 in days and abs(gross[d] * gross[d + 1] - 1) < _SAME_PRICE}
    yields = np.r_[0, rows["dividend"][1:] / rows["close"][:-1]]
    unmatched = set(_unmatched_dividends(yields, moves))
    for day in sorted({day for day in days if day - 1 not in spikes} | unmatched):
        split, dividend, reason = rows["split"][day], rows["dividend"][day], ""
        if split != 1 and day in days:
            reason = f"on the day of a listed split of {split:.4g}. Check that ratio."
        elif gross[day] > 1 and yields[day] > _LARGE_DIVIDEND:
            reason = (
                f"comes with a dividend of {dividend:g}, {yields[day]:.0%} of the price, which the "
                "close did not fall by. Check that amount and its unit."
            )
        elif day in spikes and is_abrupt(moves[day], _volatility_around(moves, day, 2)):
            reason = "is undone the next day. Check that day's close."
        elif ratio := _missed_split(moves, rows["volume"], day):
            reason = f"looks like a missed {split_name(ratio)}. If so, list it as {ratio:.4g}."
        elif gross[day] > _MAX_RISE or (gross[day] < _MAX_FALL and day < len(gross) - 1):
            # On the last day, such a fall is a delisting that left nothing.
            reason = "is too large for news. Look for a split, a change of unit or a reused ticker."
        yield _Jump(symbol, bars.index[day], gross[day], reason)


def _unmatched_dividends(yields: np.ndarray, moves: np.ndarray) -> Iterator[int]:
    """Yield the days on which the price fell by less than half of a large dividend.

    A real dividend or spin-off takes its value out of the price, and leaves a usual day's return.
    """
    for day in np.flatnonzero(yields > _LARGE_DIVIDEND).tolist():
        by_chance = min(_UNUSUAL * _volatility_around(moves, day, 1), _LARGE_GAIN)
        if np.expm1(moves[day]) > max(yields[day] / 2, by_chance):
            yield day


def _missed_split(moves: np.ndarray, volume: np.ndarray, day: int) -> float | None:
    """Return the ratio of the split that a day's move looks like, unless it shows signs of news.

    A volatile stock's crash lies within a few normal moves of some ratio, so the fit must be close
    as well. A split raises the volume for good, by its ratio, and news raises it for some days.
    """
    ratio = detect_split(moves[day], _volatility_around(moves, day, 1))
    if ratio is None or abs(moves[day] + np.log(ratio)) > _MAX_MISFIT:
        return None
    normal_volumes = [max(ratio, 1) * np.median(volume[max(day - VOLATILITY_DAYS, 0) : day])]
    if ratio > 1 and len(later := volume[day + 1 :][:VOLATILITY_DAYS]):
        normal_volumes.append(np.median(later))
    is_news = any(volume[day] > _NEWS_VOLUME * normal > 0 for normal in normal_volumes)
    return None if is_news else ratio


def _volatility_around(moves: np.ndarray, day: int, length: int) -> float:
    """Return the larger of the daily volatilities before and after a move of ``length`` days."""
    sides = moves[max(day - VOLATILITY_DAYS, 0) : day], moves[day + length :][:_DAYS_AFTER]
    mean_move = max(np.abs(side).mean() for side in sides if len(side))
    return max(MIN_VOLATILITY, _MEAN_TO_SD * mean_move)
