"""The stocks of one decision: their returns, what they are, and their place in the index."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import Constraint
from zipline_sparsetrack.optimize.frequency import last_date
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

Companies = tuple[tuple[str, ...], ...]  # the share classes of each company that has several


@dataclass(frozen=True)
class Universe:
    """The data of one decision. ``members`` and ``investable`` are true or false by column."""

    returns: pd.DataFrame  # log returns, days x symbols; NaN where there is none
    index_returns: pd.Series
    members: pd.Series  # in the index
    investable: pd.Series  # may be held, unless the settings or a short history rule it out
    index_weights: pd.Series | None = None  # as of the last row; may name stocks with no column
    sectors: pd.Series | None = None
    funds: tuple[str, ...] = ()  # columns that are funds of stocks; they are never ``members``
    companies: Companies = ()  # may name stocks with no column
    periods_per_year: float = SESSIONS_A_YEAR
    # The rest are the day's values, as Series by symbol. They may name stocks with no column.
    constraints: tuple[Constraint, ...] = ()
    alpha: pd.Series | None = None  # the scores or the expected returns to maximise
    volumes: pd.Series | None = None  # average daily volume in shares, for ``max_participation``
    alpha_is_return: bool = False
    liquidity: pd.DataFrame | None = None  # from ``liquidity_table``
    labels: pd.Series | None = None  # by symbol: the caller's own label, which need not be text

    @property
    def day(self) -> pd.Timestamp | None:
        """The date of the last row, or None if the rows have none."""
        return last_date(self.returns.index)

    def user_labels(self, symbols: pd.Index) -> pd.Index:
        """Return a new index of the caller's own labels for these symbols."""
        own = {} if self.labels is None else self.labels.to_dict()
        return pd.Index([own.get(symbol, symbol) for symbol in symbols], tupleize_cols=False)

    def for_user(self, data: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """Return a copy of values by symbol that shares nothing with them, not even its labels."""
        if isinstance(data, pd.Series):
            return pd.Series(data.to_numpy(copy=True), self.user_labels(data.index))
        rows = data.index.copy(deep=True)
        return pd.DataFrame(data.to_numpy(copy=True), rows, self.user_labels(data.columns))

    @property
    def alpha_name(self) -> str:
        """The argument by which the user gave ``alpha``."""
        return "expected_returns" if self.alpha_is_return else "alpha"


def other_classes(companies: Companies) -> dict[str, list[str]]:
    """Return, for each share class, the other classes of its company."""
    return {own: [s for s in classes if s != own] for classes in companies for own in classes}


def returns_at(weights: pd.Series, returns: pd.DataFrame) -> pd.Series:
    """Return the log returns of holding the same ``weights`` on each day."""
    held = weights.reindex(returns.columns, fill_value=0.0)
    # A stock with no return on a day leaves its weight to the others.
    simple = (np.expm1(returns).fillna(0.0) @ held) / (returns.notna() @ held).astype(float)
    return np.log1p(simple.fillna(0.0))


def drifted_weights(weights: pd.Series, date: pd.Timestamp, returns: pd.DataFrame) -> pd.Series:
    """Carry index weights of the close of ``date`` to the last row of the log ``returns``."""
    since = np.nansum(returns.to_numpy(float)[returns.index > date], axis=0)
    since = pd.Series(since, returns.columns)
    drifted = weights * np.exp(since.reindex(weights.index, fill_value=0.0))
    return drifted / drifted.sum()
