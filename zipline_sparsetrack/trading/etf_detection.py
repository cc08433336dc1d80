"""Telling a fund of the index from a stock, where no list of members does it."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.settings import MIN_WINDOW

# A fund passes both tests. The index explains all but this share of its daily movement...
_UNEXPLAINED = 0.2
# ...and what is left is under this share of a typical stock's. The largest stock of a narrow index
# can pass one of them, but hardly both.
_BESIDE_A_STOCK = 0.2
# The typical stock is taken from the upper half, in case most of the candidates are funds.
_TYPICAL = 0.75


def find_index_funds(index_returns: pd.Series, returns: pd.DataFrame) -> pd.Index:
    """Return the columns that follow the index far more closely than any stock does.

    Movement is the mean absolute return, which a few bad prices cannot decide. Leveraged and
    inverse funds count too.
    """
    returns = returns.loc[:, returns.count() >= min(MIN_WINDOW, len(returns))]
    beta = returns.mul(index_returns, axis=0).sum() / (returns.notna().T @ index_returns**2 + 1e-18)
    own = (returns - np.outer(index_returns, beta.astype(float))).abs().mean()
    close = own < _UNEXPLAINED * returns.abs().mean()
    return returns.columns[close & (own < _BESIDE_A_STOCK * own.quantile(_TYPICAL))]
