"""Whether Yahoo's new answer may replace the file that an earlier one gave."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError

_FEW_DAYS = 5  # Yahoo drops or corrects the odd day; more than this is a broken answer
_SAME_PRICE = 0.02  # prices as traded never change, apart from the rounding of a split's ratio
_OTHER_UNIT = 20  # no stock moves by this factor in a day, but a price in pounds for pence does


def better_of(old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the bars to store, or raise ``DataError`` if the new ones are worse than the old."""
    if fault := _fault(old, new):
        raise DataError(f"{fault}, so the file is kept; to take Yahoo's, delete it")
    if old.index.isin(new.index).all():
        return new
    return pd.concat([old, new[new.index > old.index[-1]]])


def _fault(old: pd.DataFrame, new: pd.DataFrame) -> str:
    shared = old.index.intersection(new.index)
    if len(old) - len(shared) > _FEW_DAYS or shared.empty:
        return f"Yahoo sent only {len(shared):,} of the file's {len(old):,} days"
    if new.index[-1] < old.index[-1]:
        return f"Yahoo's prices end on {new.index[-1]:%Y-%m-%d}, before the file's"
    changed = (new.close[shared] / old.close[shared] - 1).abs() > _SAME_PRICE
    if changed.sum() > min(_FEW_DAYS, len(shared) / 2):
        return f"Yahoo's closes differ from the file's on {changed.sum():,} days"
    for name, none in (("dividend", 0), ("split", 1)):
        had, has = ((bars.loc[shared[1:], name] != none).sum() for bars in (old, new))
        if has < had / 2:
            return f"Yahoo sent only {has} of the file's {had} {name}s"
    added = new[new.index >= shared[-1]]
    moves = (added.close * added.split / added.close.shift()).dropna()
    if (wild := moves.index[np.abs(np.log(moves)) > np.log(_OTHER_UNIT)]).size:
        return f"Yahoo's close of {wild[0]:%Y-%m-%d} is {moves[wild[0]]:.3g} times the one before"
    return ""
