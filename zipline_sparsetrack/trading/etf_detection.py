"""Detecting index funds among the priced securities, where there is no list of members."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.settings import MIN_WINDOW

# A fund passes both tests. The index explains all but this share of its daily movement...
_MAX_UNEXPLAINED = 0.2
# ...and what is left is under this share of a typical stock's. The largest stock of a narrow index
# can pass one of them, but hardly both.
_MAX_RESIDUAL_RATIO = 0.2
# The typical stock is taken from the upper half, in case most of the candidates are funds.
_TYPICAL_QUANTILE = 0.75


def find_index_funds(index_returns: pd.Series, returns: pd.DataFrame) -> pd.Index:
    """Return the columns that follow the index far more closely than any stock does.

    Movement is the mean absolute return, which a few bad prices cannot decide. Leveraged and
    inverse funds count too.
    """
    returns = returns.loc[:, returns.count() >= min(MIN_WINDOW, len(returns))]
    beta = returns.mul(index_returns, axis=0).sum() / (returns.notna().T @ index_returns**2 + 1e-18)
    residual = (returns - np.outer(index_returns, beta.astype(float))).abs().mean()
    close = residual < _MAX_UNEXPLAINED * returns.abs().mean()
    return returns.columns[
        close & (residual < _MAX_RESIDUAL_RATIO * residual.quantile(_TYPICAL_QUANTILE))
    ]
