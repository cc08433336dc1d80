"""Loss functions other than the squared daily error: downside and Huber."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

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
        return self.of_errors(weights @ self.active[names])

    def of_errors(self, errors: Floats) -> float:
        clipped = errors.clip(self.low, self.high)
        return self.scale * float(clipped @ (2 * errors - clipped))

    def half_gradient(self, names: Names, weights: Floats) -> Floats:
        """Return half the gradient, for every stock."""
        return self.scale * (self.active @ (weights @ self.active[names]).clip(self.low, self.high))

    def is_squared(self, errors: Floats) -> NDArray[np.bool_]:
        """Tell for each day whether its error lies where the loss is the square."""
        return (self.low <= errors) & (errors <= self.high)

    def hessian(self, errors: Floats) -> Floats:
        """Return half the Hessian where the days have these errors. The next call overwrites it."""
        cache, squared = self._cache, self.is_squared(errors)
        if cache.hessian is None:
            cache.hessian, cache.squared = self._gram(squared), squared
        if (added := squared & ~cache.squared).any():
            cache.hessian += self._gram(added)
        if (removed := cache.squared & ~squared).any():
            cache.hessian -= self._gram(removed)
        cache.squared = squared
        return cache.hessian

    def take(self, names: Names) -> "Loss":
        cache = self._cache
        if cache.taken is None or not np.array_equal(names, cache.names):
            cache.taken, cache.names = replace(self, active=self.active[names]), names.copy()
        return cache.taken

    def _gram(self, days: NDArray[np.bool_]) -> Floats:
        part = self.active.compress(days, axis=1) * np.sqrt(self.scale)
        return part @ part.T  # NumPy computes only half of a product of this form

    @cached_property
    def _cache(self) -> "_Cache":
        return _Cache()

    def __getstate__(self) -> dict[str, object]:
        """Keep the cache, which may be larger than the loss, out of copies."""
        return {name: value for name, value in vars(self).items() if name != "_cache"}


class _Cache:
    """A loss's last subset of stocks and its last Hessian.

    Cancelling trades and rounding fit the same stocks many times, and few days' errors cross a
    threshold from one fit to the next. So the Hessian is corrected for those days, not formed anew.
    """

    taken: Loss | None = None
    names: Names
    hessian: Floats | None = None
    squared: NDArray[np.bool_]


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
