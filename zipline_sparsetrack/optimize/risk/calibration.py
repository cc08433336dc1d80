"""Calibrate the tracking error's forecast to recent volatility, and give its likely range."""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, count_known, zero_filled
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.factor_model import HALF_LIVES, exponential_weights
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_RECENT_HALF_LIFE = 10  # days
_CLIP = 10  # standard deviations, so that one takeover does not pass for a volatile market
# The likely range, as multiples of the prediction.
_LOWEST, _HIGHEST = 0.8, 1.3
# The model sees the day of the decision. Through a quarter, weights drift and members change.
_DRIFT = 1.05


def likely_range(predicted: float) -> tuple[float, float]:
    """Return the tracking errors between which about four quarters in five end."""
    return _LOWEST * predicted, _HIGHEST * predicted


def calibrate(variance: float, recent_ratio: float) -> float:
    """Return the tracking error to expect in a quarter, given the model's variance."""
    return float(_DRIFT * np.sqrt(variance * recent_ratio))


def volatility_ratio(active: Floats, periods_per_year: float = SESSIONS_A_YEAR) -> float:
    """Return the ratio of recent active volatility to that over the risk model's half-lives.

    ``active`` is days x stocks: log return less the index's, NaN where there is none. Each stock's
    returns are standardised first. The ratio multiplies the predicted variance, not its root,
    because only part of a change in volatility lasts for a quarter.
    """
    seen, squares = np.isfinite(active), zero_filled(active)
    squares **= 2
    typical = squares.sum(axis=0) / np.maximum(count_known(active, axis=0), 1)
    moving = typical > 0
    if not moving.any():
        return 1.0
    squares /= np.where(moving, typical, 1.0)
    by_day = squares.clip(0, _CLIP**2, out=squares).sum(axis=1)
    by_day /= np.maximum((seen & moving).sum(axis=1), 1)
    recent, *modelled = (
        exponential_weights(len(by_day), in_rows(days, periods_per_year)) @ by_day
        for days in (_RECENT_HALF_LIFE, *HALF_LIVES)
    )
    return float(np.sqrt(recent / np.mean(modelled)))
