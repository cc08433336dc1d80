"""Loss functions other than the squared daily error: downside and Huber."""

from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names

# Huber's own choice, in standard deviations: 95% as efficient as squares when errors are normal.
_HUBER_THRESHOLD = 1.345
_MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class Loss:
    """``scale * sum(e^2 - (e - clip(e, low, high))^2)`` over the days' errors ``e``.

    That is the square between ``low`` and ``high``, and its tangent beyond them. So ``(-inf, 0)``
    counts only shortfall, and ``(-d, d)`` is Huber's loss.
    """

    active: Floats  # stocks x days: return less the index's
    low: float
    high: float
    scale: float

    def value(self, names: Names, weights: Floats) -> float:
        errors = weights @ self.active[names]
        clipped = errors.clip(self.low, self.high)
        return self.scale * float(clipped @ (2 * errors - clipped))

    def half_gradient(self, names: Names, weights: Floats) -> Floats:
        """Return half the gradient, for every stock."""
        return self.scale * self.active @ (weights @ self.active[names]).clip(self.low, self.high)

    def quadratic(self, names: Names, weights: Floats) -> tuple[Floats, Floats]:
        """Return ``M, m`` such that the loss is ``w'Mw - 2m'w + constant`` near ``weights``."""
        active = self.active[names]
        errors = weights @ active
        clipped = errors.clip(self.low, self.high)
        inside = clipped == errors
        curved = active[:, inside]
        return self.scale * curved @ curved.T, -self.scale * active @ np.where(inside, 0, clipped)

    def take(self, names: Names) -> "Loss":
        return replace(self, active=self.active[names])


def make_loss(
    measure: str, active: Floats, reference: Floats, share: float, periods_per_year: float
) -> Loss:
    """Return ``share`` of a measure, on the scale of a yearly variance.

    ``active`` is days x stocks. The Huber threshold scales with the errors of ``reference``.
    """
    scale = share * periods_per_year / len(active)
    by_stock = np.ascontiguousarray(active.T)
    if measure == "downside":
        return Loss(by_stock, -np.inf, 0.0, 2 * scale)  # shortfall is half of a symmetric error
    errors = np.abs(active @ reference)
    threshold = _HUBER_THRESHOLD * _MAD_TO_SD * float(np.median(errors)) or np.inf
    return Loss(by_stock, -threshold, threshold, scale)
