"""The index's levels."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.prices.bars import History, make_history
from zipline_sparsetrack.market.prices.events import mend_dividends, reinvested
from zipline_sparsetrack.market.prices.histories import gather_quotes
from zipline_sparsetrack.market.reading import Reading, some


def read_index(path: Path, reading: Reading) -> History:
    """Read the one series in an index file, which may be in any layout of prices."""
    found = gather_quotes(path, reading)
    if len(found) > 1:
        raise DataError(
            f"{path}: expected one series, got {some([quotes.key for quotes in found])}. "
            'Keep only the index, or head its column "close".'
        )
    history = make_history(found[0], reading) if found else None
    if history is None:
        raise DataError(f"{path}: expected dates and levels, got none. Fill or remove the file.")
    return replace(history, columns=mend_dividends(history.columns, path.name, reading))


def levels(history: History) -> pd.Series:
    """Return the closes with events reinvested, so that a fund can stand in for its index."""
    bars = history.frame()
    return pd.Series(reinvested(bars), bars.index, name="index")
