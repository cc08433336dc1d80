"""The values of constraints and of alpha that are Pipeline terms."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from zipline.pipeline import Classifier

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.trading.stock_values import as_labels


class TermValues:
    """Turns the terms' output into Series by symbol, and remembers the groups seen so far.

    A classifier's own categories will not do, since they may include labels of later days.
    """

    def __init__(self, terms: Mapping[str, Any]) -> None:
        self._terms = terms
        self._groups: dict[str, set[str]] = defaultdict(set)

    def of(self, output: pd.DataFrame, day: pd.Timestamp) -> dict[str, pd.Series]:
        """Return each term's values in one day's output, without the missing ones."""
        values = {}
        for key, term in self._terms.items():
            cells = output[key].astype(object).dropna()
            if cells.size and output[key].dtype != bool:
                cells = cells[cells != term.missing_value]
            if isinstance(term, Classifier):
                labels = pd.Series(as_labels(cells.to_numpy()), cells.index).dropna()
                self._groups[key] |= set(labels)
                values[key] = labels.astype(pd.CategoricalDtype(sorted(self._groups[key])))
            else:
                values[key] = _finite(cells.astype(float), key, day)
        return values


def _finite(values: pd.Series, key: str, day: pd.Timestamp) -> pd.Series:
    if len(wrong := values[np.isinf(values)]):
        raise DataError(
            f"{key}: expected a finite number for {wrong.index[0]} on {day:%Y-%m-%d}, got "
            f"{wrong.iloc[0]}. Mask or clip the factor."
        )
    return values
