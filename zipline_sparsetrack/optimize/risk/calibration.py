"""How stirred the market is now, beside the longer past that the risk model has learnt from."""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.factor_model import HALF_LIVES, recency

_NOW = 10  # days; the half-life of "now"
_CLIP = 10  # of a stock's usual moves, so that one takeover does not pass for a stirred market
# The likely range, as multiples of the prediction.
_LOWEST, _HIGHEST = 0.8, 1.3
# The model sees the day of the decision. Through a quarter, weights drift and members change.
_DRIFT = 1.05


def likely_range(predicted: float) -> tuple[float, float]:
    """Return the tracking errors between which about four quarters in five end."""
    return _LOWEST * predicted, _HIGHEST * predicted


def calibrate(variance: float, stirred: float) -> float:
    """Return the tracking error to expect in a quarter, from a modelled variance."""
    return float(_DRIFT * np.sqrt(variance * stirred))


def volatility_ratio(active: Floats) -> float:
    """Return what to multiply a predicted variance by: above 1 if stocks are straying more now.

    ``active`` is days x stocks: log return less the index's, NaN where there is none. Each move is
    measured in its stock's usual ones. Their mean square of the last few days is divided by that
    at the model's own half-lives. Only part of such a change lasts a quarter, hence the root.
    """
    seen = np.isfinite(active)
    squares = np.where(seen, active, 0.0) ** 2
    usual = squares.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
    moving = usual > 0
    if not moving.any():
        return 1.0
    scores = np.minimum(squares[:, moving] / usual[moving], _CLIP**2)
    by_day = scores.sum(axis=1) / np.maximum(seen[:, moving].sum(axis=1), 1)
    now, *learnt = (recency(len(by_day), days) @ by_day for days in (_NOW, *HALF_LIVES))
    return float(np.sqrt(now / np.mean(learnt)))
