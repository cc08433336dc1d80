"""Prices that have stopped moving: filled forward after a delisting, or held by a cash takeover."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats, count_known, mean_of_known
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings

STOPPED = "its price has stopped moving"

_DAYS = 15  # three weeks, which is too long for a stock to be calm by chance
_MIN_ROWS = 3  # weekly or monthly returns must be zero for at least this many rows
_CALM = 0.25  # of the usual volatility; a stock under an agreed takeover is far below this
_ZERO = 1e-12  # adjusting a price that never changes leaves returns of rounding error


def stopped_stocks(
    returns: pd.DataFrame, settings: Settings, periods_per_year: float = SESSIONS_A_YEAR
) -> pd.Index:
    """Return the stocks that may not be bought, since their prices have stopped moving."""
    stopped = unchanged_stocks(returns, periods_per_year)
    if not settings.method_object.fits_every_stock:
        stopped = stopped.union(calm_stocks(returns))
    return stopped.difference(settings.include)


def unchanged_stocks(returns: pd.DataFrame, periods_per_year: float) -> pd.Index:
    """Return the stocks whose prices have not changed at all of late, while others have."""
    recent = returns.to_numpy(float)[-(rows := _rows(periods_per_year)) :]
    if len(returns) < 2 * rows or not (abs(recent) > _ZERO).any():
        return returns.columns[:0]
    return returns.columns[(abs(recent) <= _ZERO).all(axis=0)]


def calm_stocks(returns: pd.DataFrame) -> pd.Index:
    """Return the stocks that have become far calmer than both the median stock and their own past.

    Such a stock behaves like cash, and its next event is usually a forced sale. Its own past is
    scaled by how calm the median stock has become.
    """
    values = returns.to_numpy(float)
    recent, earlier = _volatility(values[-_DAYS:]), _volatility(values[:-_DAYS])
    moving = (recent > _ZERO) & (earlier > _ZERO)
    if not moving.any():
        return returns.columns[:0]
    usual = np.median(recent[moving]) * np.minimum(earlier / np.median(earlier[moving]), 1)
    return returns.columns[recent < _CALM * usual]


def filled_days(returns: pd.DataFrame, periods_per_year: float) -> pd.DataFrame:
    """Tell which returns are in a long run of zeros, as ``fillna(0)`` or ``ffill()`` leaves them.

    The last rows are never marked, so that ``unchanged_stocks`` can still tell by them. Nor
    is a day on which no stock moved.
    """
    rows = _rows(periods_per_year)
    is_zero = np.ascontiguousarray(abs(returns.to_numpy(float)) <= _ZERO)
    filled = np.zeros_like(is_zero)
    if len(is_zero) > rows:
        shifts = [slice(offset, len(filled) - rows + 1 + offset) for offset in range(rows)]
        starts_a_run = np.all([is_zero[shift] for shift in shifts], axis=0)
        for shift in shifts:
            filled[shift] |= starts_a_run
        filled[-rows:] = filled[is_zero.all(axis=1)] = False
    return pd.DataFrame(filled, returns.index, returns.columns)


def _rows(periods_per_year: float) -> int:
    return max(round(in_rows(_DAYS, periods_per_year)), _MIN_ROWS)


def _volatility(returns: Floats) -> Floats:
    """Return each column's root mean square, or NaN if it has too few returns to tell by."""
    is_known = count_known(returns, axis=0) > _DAYS // 2
    return np.where(is_known, np.sqrt(mean_of_known(returns**2, axis=0)), np.nan)
