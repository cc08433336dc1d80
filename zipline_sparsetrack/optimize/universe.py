"""The stocks of one decision: their returns, their place in the index, and who may be held."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.pickles import renamed_fields
from zipline_sparsetrack.settings import Settings

# The sample risk takes a missing day as perfect tracking, so it allows only a few.
SAMPLE_COVERAGE = 0.95
# The factor model shrinks the estimates from a short history, so one quarter of a year is enough.
FACTOR_DAYS = 60


@dataclass(frozen=True)
class Universe:
    """The data of one decision. ``members`` and ``investable`` are true or false by column."""

    returns: pd.DataFrame  # log returns, days x symbols; NaN where there is none
    index_returns: pd.Series
    members: pd.Series  # in the index
    investable: pd.Series  # may be held, unless the settings or a short history rule it out
    index_weights: pd.Series | None = None  # as of the last row; may name stocks with no column
    sectors: pd.Series | None = None

    __setstate__ = renamed_fields(offered="investable")


def candidates(
    universe: Universe, settings: Settings, barred: Mapping[str, str] | None = None
) -> tuple[pd.Index, dict[str, str]]:
    """Return the stocks that may be held, and why each other one may not.

    ``barred`` gives the reasons that only the caller knows, such as a missing price.
    """
    needed = days_needed(len(universe.returns), settings)
    investable = universe.returns.columns[universe.investable.to_numpy()]
    counts = universe.returns.count()[investable]
    left_out = {
        symbol: f"short history: {count} of the {needed} daily returns needed"
        for symbol, count in counts[counts < max(needed, 1)].items()
    }
    left_out |= {symbol: "excluded" for symbol in settings.exclude if symbol in investable}
    left_out = dict(barred or {}) | left_out
    for symbol in settings.include:
        if symbol in left_out or symbol not in investable:
            reason = left_out.get(symbol, "it has no prices yet, or no longer")
            raise MandateError(
                f"include asks for {symbol}, which cannot be held ({reason}). "
                "Take it out of include."
            )
    eligible = investable[~investable.isin(list(left_out))]
    if eligible.empty:
        reason = next(iter(left_out.values()), "the universe is empty")
        raise MandateError(
            f"No stock can be held ({reason}). Widen the universe, or give a longer history."
        )
    return eligible, left_out


def days_needed(days: int, settings: Settings) -> int:
    """Return how many of a window's daily returns a stock must have to be chosen."""
    if settings.risk_model == "sample":
        return round(SAMPLE_COVERAGE * days)
    return min(FACTOR_DAYS, days // 2)


def drifted_weights(weights: pd.Series, date: pd.Timestamp, returns: pd.DataFrame) -> pd.Series:
    """Carry index weights of the close of ``date`` to the last row of the log ``returns``."""
    since = returns.loc[returns.index > date].sum()
    drifted = weights * np.exp(since.reindex(weights.index, fill_value=0.0))
    return drifted / drifted.sum()
