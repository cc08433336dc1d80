"""The optimiser's result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.tracking_model import Model


@dataclass(frozen=True, eq=False)
class Portfolio:
    """A sparse portfolio. Tracking errors are yearly fractions.

    Attributes:
        weights: The names held, heaviest first, summing to 1.
        tracking_error: What to expect out of sample.
        fitted_tracking_error: The optimiser's own figure, which is lower. With ``risk="sample"``
            it is the root of 252 times the paper's mean squared error.
        lower_bound: With ``certify=True``, a figure that neither of the two can fall below for
            any K names.
        target: What was tracked: the index's returns, its weights, or implied weights.
        left_out: Why each stock that could not be held was left out.
        notes: The fallbacks that were taken.
        huber_threshold: With ``measure="huber"``, the daily error past which loss grows linearly.
    """

    weights: pd.Series
    tracking_error: float
    fitted_tracking_error: float
    lower_bound: float | None
    target: str
    left_out: dict[str, str]
    notes: tuple[str, ...]
    huber_threshold: float | None


def describe(model: Model, weights: Floats, left_out: dict[str, str]) -> Portfolio:
    """Return the portfolio that holds ``weights`` of the model's candidates."""
    settings = model.settings
    weights = weights / weights.sum()
    bound = None
    if settings.certify:
        from zipline_sparsetrack.optimize.conic import lower_bound

        bound = float(np.sqrt(lower_bound(model.risk, settings.k, settings.max_weight or 1.0)))
    held = pd.Series(weights, model.symbols, name="weight")[weights > 0]
    return Portfolio(
        weights=held.sort_values(ascending=False, kind="stable"),
        tracking_error=model.predict(weights),
        fitted_tracking_error=float(np.sqrt(model.risk.variance(weights))),
        lower_bound=bound,
        target=model.tracked,
        left_out=left_out,
        notes=tuple(model.notes),
        huber_threshold=model.loss.high if model.loss and settings.measure == "huber" else None,
    )
