"""The inverse of a risk matrix bordered by the budget constraint, ``sum(w) = 1``.

With ``H`` this inverse, moving weight ``i`` by ``t`` and refitting the rest adds ``t^2 / H_ii`` to
the variance. The optimiser calls ``1 / H_ii`` the curvature of that weight.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.batching import MANY_NAMES
from zipline_sparsetrack.optimize.solvers.qp import RIDGE


def bordered_inverse(matrix: Floats, unit: float) -> Floats:
    """Return the inverse of ``[[matrix, 1], [1', 0]]``."""
    size = len(matrix)
    if size >= MANY_NAMES and (inverse := _by_cholesky(matrix, unit)) is not None:
        return inverse
    bordered = np.ones((size + 1, size + 1))
    bordered[:size, :size] = matrix
    bordered.flat[:: size + 2] += RIDGE * unit
    bordered[size, size] = 0
    return np.asarray(np.linalg.inv(bordered), float)


def _by_cholesky(matrix: Floats, unit: float) -> Floats | None:
    """Return the same inverse in a third of the steps, or None if rounding gets in the way."""
    # Adding a constant to every entry changes only the last entry of the inverse. It makes the
    # matrix positive definite, provided that it is so for weights that sum to zero.
    size, shifted = len(matrix), matrix + unit
    shifted.flat[:: size + 1] += RIDGE * unit
    factor, failed = dpotrf(shifted.T, overwrite_a=True)
    if failed:
        return None
    half = dpotri(factor, overwrite_c=True)[0]
    inverse = np.zeros((size + 1, size + 1))
    np.add(half, half.T, out=inverse[:size, :size])
    inverse.flat[:: size + 2] /= 2
    sums = inverse.sum(axis=1)
    total, sums[size] = sums.sum(), -1
    inverse -= np.outer(sums, sums / total)
    inverse[size, size] += unit
    return inverse
