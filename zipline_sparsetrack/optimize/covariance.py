"""A user's own covariance matrix: its checks, and the model that takes its risk from it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.risk.look_through import LookThrough
from zipline_sparsetrack.optimize.risk.target import GIVEN, Target
from zipline_sparsetrack.optimize.tracking_model import Model

# Both tolerances are on the scale of correlations. They allow for a matrix that was saved in single
# precision or with about five digits.
_MAX_ASYMMETRY = 1e-5
_MAX_NEGATIVE_EIGENVALUE = 1e-3
# No market's typical stock has a yearly volatility above this, so more means a wrong unit.
_MAX_VOLATILITY = 1.5


@dataclass(frozen=True)
class CovarianceModel(Model):
    """A ``Model`` whose tracking variance is ``(w - b)'C(w - b)`` for the index's weights ``b``."""

    root: Floats = field(kw_only=True)  # ``root @ root.T`` is the yearly ``C`` of every column

    def predict(self, weights: Floats) -> float:
        """Return the covariance's own figure. Nothing is known of its bias, so none is added."""
        return float(np.sqrt(self.risk.variance(weights)))

    @cached_property
    def _target(self) -> Target:
        weights = self.index_weights.reindex(self.universe.returns.columns, fill_value=0.0)
        return Target(weights.to_numpy(float), GIVEN, 0.0)

    @cached_property
    def _look_through(self) -> LookThrough:
        size, target = len(self.root) + 1, self._target.weights
        loadings = np.vstack([self.root - target @ self.root, np.zeros(self.root.shape[1])])
        no_composites = np.zeros(0, np.intp), np.zeros((0, size))
        return LookThrough(loadings, np.zeros(size), np.append(target, 1.0), *no_composites)


def covariance_table(covariance: Any) -> pd.DataFrame:
    """Return a square table of finite numbers, whose rows are in the order of its columns."""
    try:
        table = pd.DataFrame(covariance).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"covariance: expected stocks x stocks of numbers ({error}). If it was read from a "
            "file, read it with index_col=0."
        ) from None
    if table.empty or table.shape[0] != table.shape[1]:
        raise DataError(
            f"covariance: expected a square matrix, got {table.shape[0]} rows and "
            f"{table.shape[1]} columns. Give a row and a column for each stock."
        )
    rows, columns = (pd.Index(map(label_text, labels)) for labels in table.axes)
    for kind, labels in (("rows", rows), ("columns", columns)):
        if labels.has_duplicates:
            twice = labels[labels.duplicated()][0]
            raise DataError(f"covariance: two {kind} are called {twice}. Rename or drop one.")
    if len(only_columns := columns.difference(rows)):
        raise DataError(
            f"covariance: {abbreviate(list(only_columns))} has a column but no row, and "
            f"{abbreviate(list(rows.difference(columns)))} a row but no column. Label both by "
            "the same symbols."
        )
    table = table.iloc[rows.get_indexer(columns)]
    if not (finite := np.isfinite(table.to_numpy())).all():
        worst = finite.sum(axis=0).argmin()
        raise DataError(
            f"covariance: the entry for {columns[worst]} and {columns[finite[:, worst].argmin()]} "
            "is missing or infinite. Fill it, or drop the stock."
        )
    return table


def covariance_root(table: pd.DataFrame, periods_per_year: float) -> Floats:
    """Return ``R`` such that ``R @ R.T`` is the yearly covariance, or say what is wrong with it."""
    matrix, labels = table.to_numpy(), table.columns
    variances = matrix.diagonal()
    if (variances <= 0).any():
        worst = variances.argmin()
        raise DataError(
            f"covariance: expected a variance above 0 for {labels[worst]}, got "
            f"{variances[worst]:g}. Correct it, or drop the stock."
        )
    volatilities = np.sqrt(variances)
    correlations = matrix / np.outer(volatilities, volatilities)
    _check_symmetry(matrix, correlations, labels)
    root = _root((correlations + correlations.T) / 2, labels)
    _check_unit(volatilities, periods_per_year)
    return root * (volatilities * np.sqrt(periods_per_year))[:, None]


def _check_symmetry(matrix: Floats, correlations: Floats, labels: pd.Index) -> None:
    gaps = abs(correlations - correlations.T)
    if gaps.max() > _MAX_ASYMMETRY:
        row, column = np.unravel_index(gaps.argmax(), gaps.shape)
        raise DataError(
            f"covariance: it is not symmetric. Row {labels[row]} has {matrix[row, column]:.6g} "
            f"for {labels[column]}, but row {labels[column]} has {matrix[column, row]:.6g} for "
            f"{labels[row]}. Fill both triangles alike."
        )


def _root(correlations: Floats, labels: pd.Index) -> Floats:
    factor, failed = dpotrf(correlations, lower=True)
    if not failed:
        return np.ascontiguousarray(factor)
    # A matrix from fewer days than stocks is singular, which is no fault.
    values, vectors = eigh(correlations)
    if values[0] < -_MAX_NEGATIVE_EIGENVALUE:
        chief: Names = np.argsort(-abs(vectors[:, 0]), kind="stable")[:3]
        raise DataError(
            f"covariance: it has negative eigenvalues, so some portfolios would have a negative "
            f"variance. As correlations, the lowest is {values[0]:.3g}, and concerns chiefly "
            f"{abbreviate(list(labels[chief]))}. That comes of rounding, or of estimating each "
            "pair on its own days as DataFrame.cov() does with gaps. Use the same days for all "
            "stocks, or shrink the matrix."
        )
    kept = values > np.finfo(float).eps * len(values) * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])


def _check_unit(volatilities: Floats, periods_per_year: float) -> None:
    if np.allclose(volatilities, 1):
        raise DataError(
            "covariance: every variance is 1, so this is a correlation matrix. Multiply each "
            "entry by the two stocks' volatilities."
        )
    if (typical := np.median(volatilities) * np.sqrt(periods_per_year)) > _MAX_VOLATILITY:
        raise DataError(
            f"covariance: with {periods_per_year:g} periods a year, a typical stock would have a "
            f"volatility of {typical:.0%}. Pass periods_per_year=1 if it is yearly, or 12 if "
            "monthly. If it is of percentages, divide it by 10,000."
        )
