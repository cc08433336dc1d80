"""Which volumes were really recorded, and each stock's average daily volume."""

import numpy as np
import pandas as pd

AVERAGED_SESSIONS = 20


def recorded_volumes(volume: np.ndarray, close: np.ndarray) -> np.ndarray:
    """Return one stock's volumes, with NaN for those that its file did not record.

    A zero is kept only where it looks like a halt: the price stood still, in a file that has
    recorded volumes before.
    """
    unchanged = np.diff(close, prepend=0) == 0
    halted = (volume == 0) & unchanged & np.maximum.accumulate(volume > 0)
    return np.where((volume > 0) | halted, volume, np.nan)


def average_volumes(volumes: pd.DataFrame, splits: pd.DataFrame) -> pd.Series:
    """Return each stock's average daily volume, in the shares of the last day.

    Both tables are sessions x symbols. A volume is 0 on a day with no trade, and NaN where it is
    not known or the stock was not yet listed. ``splits`` are new shares per old, or else 1.
    """
    later_splits = splits.iloc[::-1].cumprod().iloc[::-1] / splits
    average = (volumes * later_splits).mean()
    # The days with no trade do not make a volume known that no other day has.
    return average.mask((average == 0) & volumes.isna().any())
