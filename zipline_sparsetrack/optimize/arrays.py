"""Type aliases for the arrays that the optimiser passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Names = NDArray[np.intp]  # positions of stocks in the list of candidates
Bounds = tuple[Floats, Floats]  # the lower and the upper bound of each weight
