"""A user's own covariance matrix: its checks, and its root."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.arrays import Floats, Names

# Both tolerances are on the scale of correlations. They allow for a matrix that was saved in single
# precision or with about five digits.
_MAX_ASYMMETRY = 1e-5
_MAX_NEGATIVE_EIGENVALUE = 1e-3
# No market's typical stock has a yearly volatility above this, so more means a wrong unit.
_MAX_VOLATILITY = 1.5


def covariance_table(covariance: Any) -> pd.DataFrame:
    """Return a square table of numbers, whose rows are in the order of its columns."""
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
    return table.iloc[rows.get_indexer(columns)]


def covariance_root(matrix: Floats, labels: pd.Index) -> Floats:
    """Return ``R`` such that ``R @ R.T`` is the covariance, or say what is wrong with it."""
    if not (finite := np.isfinite(matrix)).all():
        worst = finite.sum(axis=0).argmin()
        raise DataError(
            f"covariance: the entry for {labels[worst]} and {labels[finite[:, worst].argmin()]} "
            "is missing or infinite. Fill it, or drop the stock."
        )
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
    # Factorising the matrix also checks its eigenvalues. It takes seconds for thousands of stocks.
    return _root((correlations + correlations.T) / 2, labels) * volatilities[:, None]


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


def check_unit(volatilities: Floats, periods_per_year: float) -> None:
    """Refuse volatilities that cannot be those of one period's returns."""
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
