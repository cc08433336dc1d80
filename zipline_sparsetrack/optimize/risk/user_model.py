"""A user's own risk model: ``FactorModel``, and any answer of theirs in the optimiser's form."""

from __future__ import annotations

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack._base.user_code import UserCode
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.covariance import covariance_root, covariance_table
from zipline_sparsetrack.optimize.risk.look_through import LookThrough
from zipline_sparsetrack.optimize.risk.target import GIVEN, Target
from zipline_sparsetrack.optimize.universe import Universe

# A larger ratio of the model's volatility to the returns' means a wrong unit. A yearly covariance
# of daily returns gives about 16.
_MAX_VOLATILITY_RATIO = 8
_ROUNDING = 1e-4  # of the largest entry, which allows for a matrix saved with about five digits


class CovarianceEstimator(Protocol):
    """An estimator as in scikit-learn and skfolio. After ``fit`` it has ``covariance_``."""

    def fit(self, returns: Any, /) -> Any: ...


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The covariance ``B F B' + diag(d)`` of the stocks' returns for one day, kept in its parts.

    A function that is passed as ``risk`` may return one, and ``track`` takes one as ``covariance``.
    Labelled parts are matched by their labels, and arrays are in the order of the returns' columns.

    Attributes:
        loadings: ``B``, as stocks x factors.
        factor_covariance: ``F``, as factors x factors.
        specific_variance: ``d``, with one variance for each stock.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import FactorModel, track
        >>> def one_factor(returns):
        ...     market = returns.mean(axis=1)
        ...     betas = returns.apply(market.cov) / market.var()
        ...     residuals = returns - np.outer(market, betas)
        ...     return FactorModel(betas.to_frame(), [[market.var()]], residuals.var())
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 30))  # simulated
        >>> len(track(returns, returns.mean(axis=1), k=5, risk=one_factor).weights)
        5
    """

    loadings: pd.DataFrame | ArrayLike
    factor_covariance: pd.DataFrame | ArrayLike
    specific_variance: pd.Series | ArrayLike


class FactoredCovariance(NamedTuple):
    """A checked covariance ``root @ root.T + diag(specific)``, for one row of the returns."""

    labels: pd.Index
    root: Floats
    specific: Floats

    @property
    def volatilities(self) -> Floats:
        return np.sqrt(np.einsum("ij,ij->i", self.root, self.root) + self.specific)


def fit_user_model(
    code: UserCode, universe: Universe, returns: pd.DataFrame, target: Target, holdable: pd.Index
) -> LookThrough:
    """Return the user's model of every column, in which no holding is a mix of others.

    ``returns`` are the universe's with their gaps filled, and ``holdable`` are the stocks that the
    account may hold.
    """
    columns, given, weights = returns.columns, universe.returns, target.weights
    if len(returns):
        # Estimators refuse a price that never changes. Its risk is that of cash, which is none.
        returns = returns.loc[:, given.max() > given.min()]
        weights = weights * given.notna().any().to_numpy()
    needed = returns.columns.intersection(holdable.union(columns[weights > 0]), sort=False)
    answer = code.call(_estimate, code.target, universe.for_user(returns), day=universe.day)
    try:
        factors = factored_covariance(answer, returns.columns, needed)
        _check_scale(factors, returns[needed])
    except DataError as error:
        raise code.error(str(error), universe.day) from None

    rows, size, periods = columns.get_indexer(needed), len(columns) + 1, universe.periods_per_year
    loadings, specific = np.zeros((size, factors.root.shape[1])), np.zeros(size)
    loadings[rows], specific[rows] = np.sqrt(periods) * factors.root, periods * factors.specific
    specific[-1] = 0.0 if target.kind == GIVEN else target.unexplained
    no_composites = np.zeros(0, np.intp), np.zeros((0, size))
    return LookThrough(loadings, specific, np.append(weights / weights.sum(), 1.0), *no_composites)


def _estimate(model: Any, returns: pd.DataFrame) -> Any:
    if not hasattr(model, "fit"):
        return model(returns)
    fitted = copy.copy(model)  # The user's own estimator stays as it was.
    fitted.fit(returns)
    return getattr(fitted, "covariance_", None)


def factored_covariance(
    answer: Any, columns: pd.Index | None = None, needed: pd.Index | None = None
) -> FactoredCovariance:
    """Check a covariance or a ``FactorModel``, and return it for the ``needed`` stocks, or all.

    An array is taken to follow ``columns``.
    """
    if isinstance(answer, FactoredCovariance):
        rows = _rows(answer.labels, needed, "covariance")
        return FactoredCovariance(answer.labels[rows], answer.root[rows], answer.specific[rows])
    if isinstance(answer, FactorModel):
        return _from_factor_model(answer, columns, needed)
    if answer is None:
        raise DataError(
            "it gave no covariance. Return one or a FactorModel, or let fit set covariance_."
        )
    table = covariance_table(answer)
    labels = _labels(answer, table.columns, columns, "covariance")
    rows = _rows(labels, needed, "covariance")
    root = covariance_root(table.to_numpy()[np.ix_(rows, rows)], labels[rows])
    return FactoredCovariance(labels[rows], root, np.zeros(len(rows)))


def _from_factor_model(
    model: FactorModel, columns: pd.Index | None, needed: pd.Index | None
) -> FactoredCovariance:
    table = _numbers(model.loadings, "loadings")
    labels = _labels(model.loadings, table.index, columns, "loadings")
    rows = _rows(labels, needed, "loadings")
    variances = _numbers(model.specific_variance, "specific_variance")
    if variances.shape[1] != 1:
        raise DataError(
            f"specific_variance: expected one number for each stock, got shape {variances.shape}. "
            "Pass the diagonal alone."
        )
    own = _labels(model.specific_variance, variances.index, labels, "specific_variance")
    specific = variances.to_numpy()[_rows(own, labels[rows], "specific_variance"), 0]
    loadings, labels = table.to_numpy()[rows], labels[rows]
    if len(wrong := labels[~np.isfinite(loadings).all(axis=1)]):
        raise DataError(f"loadings: one of {wrong[0]} is missing or infinite. Fill it.")
    if len(wrong := labels[~(np.isfinite(specific) & (specific >= 0))]):
        raise DataError(f"specific_variance: expected 0 or more for {wrong[0]}. Correct it.")
    factors = table.columns if isinstance(model.loadings, pd.DataFrame) else None
    root = _factor_root(model.factor_covariance, factors, table.shape[1])
    return FactoredCovariance(labels, loadings @ root, specific)


def _factor_root(covariance: Any, factors: pd.Index | None, size: int) -> Floats:
    """Return a root of the factors' covariance, in the order of ``factors`` if they have names."""
    table = _numbers(covariance, "factor_covariance")
    if factors is not None and isinstance(covariance, pd.DataFrame):
        rows, columns = (_rows(axis, factors, "factor_covariance") for axis in table.axes)
        table = table.iloc[rows, columns]
    matrix = table.to_numpy()
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise DataError(
            f"factor_covariance: expected {size} x {size} finite numbers, as the loadings have "
            f"{size} factors, got shape {matrix.shape}."
        )
    values, vectors = np.linalg.eigh(matrix)
    root = vectors * np.sqrt(values.clip(0))
    if abs(root @ root.T - matrix).max(initial=0) > _ROUNDING * abs(matrix).max(initial=0):
        raise DataError(
            "factor_covariance: it is not symmetric, or has negative eigenvalues. Estimate it on "
            "the same days for all factors."
        )
    return root


def _numbers(values: Any, name: str) -> pd.DataFrame:
    try:
        return pd.DataFrame(values).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name}: expected a table of numbers ({error}).") from None


def _labels(given: Any, own: pd.Index, usual: pd.Index | None, name: str) -> pd.Index:
    """Return a table's ``own`` labels or, if it was ``given`` as an array, the ``usual`` ones."""
    if usual is None or isinstance(given, pd.DataFrame | pd.Series):
        return own
    if len(own) != len(usual):
        raise DataError(
            f"{name}: expected {len(usual)} rows, one for each stock, got shape "
            f"{np.shape(given) or len(own)}. Check that it is not transposed."
        )
    return usual


def _rows(labels: pd.Index, needed: pd.Index | None, name: str) -> np.ndarray:
    """Return the positions of the ``needed`` labels, or of all."""
    texts = labels.map(label_text)
    if texts.has_duplicates:
        raise DataError(f"{name}: two rows are called {texts[texts.duplicated()][0]}. Drop one.")
    wanted = texts if needed is None else needed.map(label_text)
    if len(lacking := wanted.difference(texts)):
        raise DataError(f"{name}: it lacks {abbreviate(list(lacking))}. Add a row for each.")
    return texts.get_indexer(wanted)


def _check_scale(factors: FactoredCovariance, returns: pd.DataFrame) -> None:
    ratio = np.median(factors.volatilities) / returns.std().median()
    if ratio > _MAX_VOLATILITY_RATIO or ratio < 1 / _MAX_VOLATILITY_RATIO:
        raise DataError(
            f"a typical stock is {ratio:.3g} times as volatile in it as in the returns. Give the "
            "covariance of one row of the returns: not yearly, not of percentages, and not as "
            "correlations."
        )
