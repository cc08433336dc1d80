"""Names for the two kinds of array that the optimiser passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Names = NDArray[np.intp]  # positions of stocks in the list of candidates
