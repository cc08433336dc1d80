"""Each stock's value or group under one constraint, also where none was given."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import EXCLUDE, Constraint, ExposureLimit, GroupLimit
from zipline_sparsetrack.diagnostics import abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.arrays import Floats


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of a linear constraint: a row for each group, or one row of numbers."""

    name: str
    given: pd.Series  # by symbol
    missing: float | str | None  # as in ``ExposureLimit`` and ``GroupLimit``
    remedy: str  # how to set ``missing``
    funds: pd.DataFrame  # funds x symbols: the stocks that each fund stands for
    groups: pd.Index | None = None  # None for numbers

    def of(self, symbols: pd.Index) -> Floats:
        """Return rows x symbols, with NaN for a stock that has no value.

        A fund that has none of its own gets the average of its stocks.
        """
        matrix = self._of_stocks(symbols)
        for fund, stocks in self.funds.iterrows():
            if fund in symbols and pd.isna(self.given.get(fund)):
                matrix[:, symbols.get_loc(fund)] = self.average(stocks, of_stocks=True)
        return matrix

    def average(self, weights: pd.Series, *, of_stocks: bool = False) -> Floats:
        """Return each row's weighted average over the stocks that have a value."""
        matrix = (self._of_stocks if of_stocks else self.of)(weights.index)
        known = np.where(np.isnan(matrix[0]), 0.0, weights.to_numpy(float))
        total = known.sum()
        return np.nan_to_num(matrix) @ known / total if total > 0 else np.full(len(matrix), np.nan)

    def check(self, symbols: pd.Index) -> None:
        """Refuse the stocks that have no value, unless they are to be excluded."""
        lacking = symbols[np.isnan(self.of(symbols)[0])]
        if len(lacking) and self.missing != EXCLUDE:
            kind = "value" if self.groups is None else "label"
            raise DataError(
                f"{self.name}: there is no {kind} for {abbreviate(list(lacking))}. Give one, or "
                f"set {self.remedy}."
            )

    def _of_stocks(self, symbols: pd.Index) -> Floats:
        fill = np.nan if self.missing in (None, EXCLUDE) else self.missing
        if self.groups is None:
            return np.array([self.given.reindex(symbols).astype(float).fillna(fill)])
        labels = self.given.astype(object).reindex(symbols).where(pd.notna, fill)
        belongs = self.groups.get_indexer(labels) == np.arange(len(self.groups))[:, None]
        return np.where(labels.notna().to_numpy(), belongs, np.nan)


def given_values(limit: Constraint) -> pd.Series | None:
    """Return a constraint's values or labels by symbol. A limit on positions has none."""
    if isinstance(limit, ExposureLimit):
        return limit.values
    return limit.labels if isinstance(limit, GroupLimit) else None
