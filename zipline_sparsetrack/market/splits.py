"""The split detector, which tells an unrecorded split from a price move caused by news.

The data checks and the pre-trade checks both use it. A ``move`` is the log of a price ratio, and
``volatility`` is the size of the stock's normal move over the same length of time.
"""

from fractions import Fraction

import numpy as np
import pandas as pd

# The ratios, in new shares per old, by which companies commonly split. Their inverses are the
# common reverse splits.
COMMON_RATIOS = (1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000)
_RATIOS = np.r_[COMMON_RATIOS, 1 / np.array(COMMON_RATIOS)]
RATIO_ROUNDING = 0.01  # a file may give a ratio this inexactly, as 0.333 for a third
# A company that splits gives at most the first number of shares for at most the second.
_MAX_NEW_SHARES, _MAX_OLD_SHARES = 50, 20
# A spin-off's ratio has three decimals, and lies this near such a fraction only by chance.
_EXACT = 0.0001

SPLIT_SIZED_MOVE = np.log(1.4)  # just under the smallest common split, 3 for 2
# A split is at least the first number of volatilities in size, and lands within the second number
# of a common ratio. A stock in a crisis can halve without any split, but it is volatile then.
_ABRUPT, _NEAR = 10, 3
# An abrupt move by the first factor is suspect at any ratio, and a move by the second always is.
_ANY_RATIO, _ANY_VOLATILITY = np.log(4), np.log(8)
VOLATILITY_DAYS = 20
MIN_VOLATILITY = 0.01  # a day; no stock can be relied on to move less


def detect_split(move: float, volatility: float) -> float | None:
    """Return the ratio of the split that a move looks like, or None if it looks like none."""
    ratio = implied_split(move)
    fits = abs(move + np.log(ratio)) < _NEAR * volatility
    return ratio if fits and is_abrupt(move, volatility) else None


def is_abrupt(move: float, volatility: float) -> bool:
    """Tell whether a move is as large as a split, and far larger than the stock's normal ones."""
    return bool(abs(move) > max(SPLIT_SIZED_MOVE, _ABRUPT * volatility))


def is_split_or_bad_price(move: float, volatility: float) -> bool:
    """Tell whether a move is better explained by a split or a wrong price than by news."""
    extreme = abs(move) > (_ANY_RATIO if is_abrupt(move, volatility) else _ANY_VOLATILITY)
    return bool(extreme or detect_split(move, volatility))


def specific_volatility(returns: pd.DataFrame) -> pd.Series:
    """Return each stock's recent daily volatility, relative to the median stock's log returns."""
    returns = returns.tail(VOLATILITY_DAYS).dropna(how="all")
    relative = returns.sub(returns.median(axis=1), axis=0)
    return np.sqrt((relative**2).mean()).fillna(MIN_VOLATILITY).clip(lower=MIN_VOLATILITY)


def implied_split(move: float) -> float:
    """Return the common ratio that comes closest to causing a move."""
    return float(_nearest_ratios(np.exp([-move]))[0])


def is_common_ratio(ratios: np.ndarray) -> np.ndarray:
    """Tell which of these ratios are those of a common split, to within rounding."""
    return np.abs(_nearest_ratios(ratios) / ratios - 1) < RATIO_ROUNDING


def is_spin_off(ratio: float) -> bool:
    """Tell whether a listed split, such as 1.253, is Yahoo's way to list a spin-off.

    The holder's share count then stays the same, and the stock keeps ``1 / ratio`` of its value.
    """
    terms = Fraction(ratio).limit_denominator(_MAX_OLD_SHARES)
    is_exact = terms.numerator <= _MAX_NEW_SHARES and abs(terms - ratio) < _EXACT
    in_thirds = abs(round(3 * ratio) / 3 - ratio) < RATIO_ROUNDING / 2  # as 1.33, 2 or 1000
    return ratio > 1 and not is_exact and not in_thirds


def with_spin_offs_as_payouts(bars: pd.DataFrame) -> pd.DataFrame:
    """Return bars whose spin-offs are cash dividends, and not splits. No return changes."""
    ratios = bars.split.to_numpy()
    rows = [row for row in np.flatnonzero(ratios > 1) if is_spin_off(ratios[row])]
    if not rows:
        return bars
    split = bars.split.mask(bars.index.isin(bars.index[rows]), 1.0)
    return bars.assign(dividend=bars.dividend + bars.close * (bars.split - split), split=split)


def split_name(ratio: float) -> str:
    """Return ``3-for-2 split`` for 1.5, and ``1-for-10 split`` for 0.1."""
    if terms := split_terms(ratio):
        return "{}-for-{} split".format(*terms)
    return f"split of {ratio:.4g}"


def split_terms(ratio: float) -> tuple[int, int] | None:
    """Return a split's new and old shares, or None for an odd ratio such as a spin-off has."""
    for small in (1, 2, 3, 4):
        large = small * max(ratio, 1 / ratio)
        if abs(large / round(large) - 1) < 0.002 and round(large) > small:
            return (round(large), small) if ratio > 1 else (small, round(large))
    return None


def _nearest_ratios(ratios: np.ndarray) -> np.ndarray:
    return _RATIOS[np.abs(np.log(ratios[:, None] / _RATIOS)).argmin(axis=1)]
