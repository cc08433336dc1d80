"""Telling a change of price that is news from one that is a split or a mistake."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.prices.events import nearest_split

# Changes are logs, measured from those of the other stocks.
FAR = 0.15  # an order sized at a price this far out is wrong, whatever the cause
SPLIT_SIZED = np.log(1.4)  # just under the smallest usual split, 3 for 2
# A change by the first factor need not fit a ratio, and one by the second need not be sudden.
_ANY_RATIO, _ANY_STOCK = np.log(4), np.log(8)
# A split is this many of the stock's usual moves, and lands within that many of a usual ratio.
_SUDDEN, _NEAR = 10, 3
CROWD = 3  # stocks; the middle move of this many stands for the market's
_RECENT_DAYS = 20
_CALMEST = 0.01  # a day; no stock can be relied on to move less


def usual_moves(returns: pd.DataFrame) -> pd.Series:
    """Return how far each stock has lately strayed from the others in a day."""
    returns = returns.tail(_RECENT_DAYS).dropna(how="all")
    own = returns.sub(returns.median(axis=1), axis=0)
    return np.sqrt((own**2).mean()).fillna(_CALMEST).clip(lower=_CALMEST)


def is_beyond_news(change: float, usual: float) -> bool:
    """Tell whether a change is better explained by a split or a wrong price than by news."""
    size = abs(change)
    sudden = size > max(SPLIT_SIZED, _SUDDEN * usual)
    fits = abs(change + np.log(split_for(change))) < _NEAR * usual
    return bool(size > _ANY_STOCK or (sudden and (fits or size > _ANY_RATIO)))


def split_for(change: float) -> float:
    """Return the usual split, in new shares per old, that comes closest to causing a change."""
    return float(nearest_split(np.exp([-change]))[0])


def split_name(ratio: float) -> str:
    """Return ``3-for-2 split`` for 1.5, and ``1-for-10 split`` for 0.1."""
    if terms := split_terms(ratio):
        return "{}-for-{} split".format(*terms)
    return f"split of {ratio:.4g}"


def split_terms(ratio: float) -> tuple[int, int] | None:
    """Return a split's new and old shares, or None for an odd ratio, as a spin-off is given."""
    for small in (1, 2, 3, 4):
        large = small * max(ratio, 1 / ratio)
        if abs(large / round(large) - 1) < 0.002 and round(large) > small:
            return (round(large), small) if ratio > 1 else (small, round(large))
    return None
