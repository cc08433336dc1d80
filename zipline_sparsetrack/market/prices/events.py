"""Splits and dividends: reinvesting them, and keeping them when rows are dropped."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import bar_arrays

Columns = dict[str, np.ndarray]


def reinvested(bars: pd.DataFrame) -> np.ndarray:
    """Return the value of the first day's share, with its splits and dividends reinvested."""
    rows = bar_arrays(bars)
    bought = rows["split"] + rows["dividend"] / rows["close"]
    return rows["close"] * np.cumprod(np.r_[1, bought[1:]])


def keep_rows(rows: Columns, wanted: np.ndarray) -> Columns:
    """Drop rows, moving their events to the next row that is kept.

    The first row keeps no event, since nobody held the stock the day before.
    """
    kept = {name: values[wanted] for name, values in rows.items()}
    kept_rows = np.flatnonzero(wanted)
    eventful = (rows["split"] != 1) | (rows["dividend"] != 0)
    for row in np.flatnonzero(eventful & ~wanted)[::-1]:
        after = np.searchsorted(kept_rows, row)
        if after < len(kept_rows):
            split = rows["split"][row]
            kept["dividend"][after] = rows["dividend"][row] + split * kept["dividend"][after]
            kept["split"][after] *= split
    kept["dividend"][:1], kept["split"][:1] = 0, 1
    return kept
