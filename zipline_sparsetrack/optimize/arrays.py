"""Type aliases for the arrays that the optimiser passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Names = NDArray[np.intp]  # positions of stocks in the list of candidates
Bounds = tuple[Floats, Floats]  # the lower and the upper bound of each weight


def zero_filled(values: Floats) -> Floats:
    """Return the values with 0 for NaN. ``np.nan_to_num`` takes several times as long."""
    filled = values.copy("K")
    np.copyto(filled, 0, where=np.isnan(values))
    return filled


def mean_of_known(table: Floats, axis: int) -> Floats:
    """Return the means along an axis of what is not NaN, or 0 where all is."""
    return zero_filled(table).sum(axis) / np.maximum(count_known(table, axis), 1)


def count_known(table: Floats, axis: int) -> NDArray[np.int32]:
    """Return how many values along an axis are not NaN."""
    return table.shape[axis] - np.isnan(table).sum(axis, dtype=np.int32)
