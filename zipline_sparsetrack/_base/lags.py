"""Detecting an index whose dates are a day off from those of its stocks."""

import pandas as pd

# Over fewer days, a correlation with another day's index could be high by chance.
_MIN_DAYS = 41
_LAG_CORRELATION = 0.5  # a correlation above this, with another day's index, is no accident


def index_lag(stocks: pd.Series, index: pd.Series) -> int:
    """Return 1 if the index's returns are those of the row before, -1 if after, and else 0.

    ``stocks`` is the return of a typical stock on each day.
    """
    if len(stocks) < _MIN_DAYS or not stocks.iloc[1:-1].std() or not index.iloc[1:-1].std():
        return 0
    same = index.corr(stocks)
    for lag in (1, -1):
        if index.corr(stocks.shift(lag)) > max(_LAG_CORRELATION, 2 * same):
            return lag
    return 0
