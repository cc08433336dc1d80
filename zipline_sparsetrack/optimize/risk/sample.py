"""The paper's risk: the mean squared error on the days of the window, taken as they were."""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.settings import SESSIONS_A_YEAR


def sample_risk(active: Floats) -> Risk:
    """Return the paper's mean squared error, given each stock's return less the index's by day."""
    days, stocks = active.shape
    loadings = np.ascontiguousarray(active.T) * np.sqrt(SESSIONS_A_YEAR / days)
    return Risk(loadings, np.zeros(stocks), np.zeros(stocks))
