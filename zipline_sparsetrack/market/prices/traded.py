"""Traded bars and their events, from a file that has an adjusted close beside the traded one."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import Columns
from zipline_sparsetrack.market.prices.raw import LARGEST_DIVIDEND
from zipline_sparsetrack.market.splits import RATIO_ROUNDING, implied_split, split_terms

_SPLIT_DAY_YIELD = 0.03  # the most that a dividend on the day of a split is taken to add
_SMALLEST_ADJUSTMENT = 2e-4  # less than this is a vendor's own rounding, and no event
_DIGITS = range(2, 7)  # to which prices are usually rounded


def from_traded_close(rows: Columns) -> Columns:
    """Return the rows in traded prices, with the events by which the adjusted ones differ.

    ``close`` is adjusted for splits and perhaps for dividends, and ``adj_close`` for both. Listed
    dividends are in the units of ``close``.
    """
    close, stated = rows["close"], rows["traded_close"]
    # Where the traded close has a gap, the adjustment of the next day serves.
    scale = _filled(stated / close)
    traded = np.where(np.isnan(stated), close * scale, stated)
    factors = _adjustments(scale, close)
    split = np.array([_split_within(factor) if factor != 1 else 1.0 for factor in factors])
    if "adj_close" in rows:
        factors = _adjustments(_filled(traded / rows["adj_close"]), rows["adj_close"])
    implied = np.nan_to_num(traded * (factors - split))
    listed = np.nan_to_num(rows.get("dividend", 0 * scale)) * np.r_[scale[0], scale[:-1]]
    # A dividend that is both listed and adjusted for counts once.
    dividend = np.where(
        implied > np.maximum(listed, _SMALLEST_ADJUSTMENT * traded * split), implied, listed
    )
    bars: Columns = {name: rows[name] * scale for name in ("open", "high", "low") if name in rows}
    if "volume" in rows:
        bars["volume"] = rows["volume"] / scale
    return rows | bars | {"close": traded, "dividend": dividend, "split": split}


def _filled(scale: np.ndarray) -> np.ndarray:
    return pd.Series(scale).bfill().ffill().to_numpy()


def _adjustments(scale: np.ndarray, adjusted: np.ndarray) -> np.ndarray:
    """Return each day's adjustment factor: 2 for a 2-for-1 split, and 1 for mere rounding."""
    known = adjusted[~np.isnan(adjusted)]
    digits = next((n for n in _DIGITS if (known.round(n) == known).all()), _DIGITS[-1])
    factors = scale[:-1] / scale[1:]
    rounding = 10.0**-digits / np.fmin(adjusted[:-1], adjusted[1:])
    return np.r_[
        1, np.where(np.abs(factors - 1) > np.fmax(rounding, _SMALLEST_ADJUSTMENT), factors, 1)
    ]


def _split_within(factor: float) -> float:
    """Return the split within a day's adjustment factor. The rest is a dividend or a spin-off."""
    if 1 < factor < 1 + LARGEST_DIVIDEND:
        return 1.0
    if terms := split_terms(factor):
        return terms[0] / terms[1]
    nearest = implied_split(-np.log(factor))
    return (
        nearest if -RATIO_ROUNDING < factor / nearest - 1 < _SPLIT_DAY_YIELD else min(factor, 1.0)
    )
