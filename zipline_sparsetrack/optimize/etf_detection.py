"""Telling funds from stocks, by their returns."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.look_through import MAX_UNEXPLAINED
from zipline_sparsetrack.optimize.risk.target import find_target
from zipline_sparsetrack.optimize.universe import Universe, other_classes
from zipline_sparsetrack.settings import MIN_WINDOW

# A fund of the index passes two tests. The index explains all but this share of its movement...
_MAX_INDEX_RESIDUAL = 0.2
# ...and what is left is under this share of a typical stock's. The largest stock of a narrow index
# can pass one of them, but hardly both.
_MAX_RESIDUAL_RATIO = 0.2
# The typical stock is taken from the upper half, in case most of the candidates are funds.
_TYPICAL_QUANTILE = 0.75

# Any other fund is found by how much of its variance a mix of the members leaves unexplained. That
# must be under this share, and under a tenth of the median stock's: in a crisis, a stock's can be
# as low as 0.05. A holding that is no member has the looser limit ``MAX_UNEXPLAINED``, since
# mistaking it for a fund rules out no purchase.
_STRICT_LIMIT = 0.04
# Fitting a mix is slow, so a ridge regression screens all the columns first. It fits less well, and
# lets through those within this multiple of the limit.
_SCREEN_MARGIN = 2
_SCREEN_RIDGE = 0.1  # of each column's variance
# The rows used: the first number or, for a fund that is younger, the second. On fewer, a mix of
# many stocks can imitate anything.
_ROWS = (250, 60)
_MIN_COVERAGE = 0.9


def with_funds(universe: Universe, held: Collection[str] = ()) -> Universe:
    """Return the universe with its funds named, and taken out of its members.

    A column that has a weight in the index is a stock. ``held`` are the holdings and the stocks in
    ``include``, which are tested less strictly.
    """
    returns, members, weights = universe.returns, universe.members, universe.index_weights
    unweighted = returns.columns
    if weights is not None:
        members = members & (weights.reindex(returns.columns, fill_value=0.0) > 0)
        unweighted = returns.columns[~members.to_numpy(bool)]
    if unweighted.empty:
        return universe
    funds = find_index_funds(universe.index_returns, returns).intersection(unweighted)
    members = members & ~members.index.isin(funds)
    if not members.any():
        return universe
    suspects, classes = unweighted.difference(funds), other_classes(universe.companies)
    for rows in _ROWS:
        recent = returns.tail(rows)
        recent = recent.loc[:, recent.count() >= _MIN_COVERAGE * max(len(recent), _ROWS[-1])]
        covered = suspects.intersection(recent.columns)
        if len(covered) and members[recent.columns].any():
            funds = funds.union(_mixes_of_members(recent, members, covered, held, classes))
        suspects = suspects.difference(covered)
    members = universe.members & ~members.index.isin(funds)
    return replace(universe, members=members, funds=tuple(funds))


def find_index_funds(index_returns: pd.Series, returns: pd.DataFrame) -> pd.Index:
    """Return the columns that follow the index far more closely than any stock does.

    Movement is the mean absolute return, which a few bad prices cannot decide. Leveraged and
    inverse funds count too.
    """
    returns = returns.loc[:, returns.count() >= min(MIN_WINDOW, len(returns))]
    beta = returns.mul(index_returns, axis=0).sum() / (returns.notna().T @ index_returns**2 + 1e-18)
    residual = (returns - np.outer(index_returns, beta.astype(float))).abs().mean()
    close = residual < _MAX_INDEX_RESIDUAL * returns.abs().mean()
    return returns.columns[
        close & (residual < _MAX_RESIDUAL_RATIO * residual.quantile(_TYPICAL_QUANTILE))
    ]


def _mixes_of_members(
    returns: pd.DataFrame,
    members: pd.Series,
    suspects: pd.Index,
    held: Collection[str],
    classes: dict[str, list[str]],
) -> pd.Index:
    """Return the ``suspects`` that a mix of other companies explains almost wholly."""
    values, columns = returns.to_numpy(float), returns.columns
    is_member = members[columns].to_numpy(bool)
    screened = _unexplained_by_ridge(np.nan_to_num(values), is_member)
    strict = min(_STRICT_LIMIT, MAX_UNEXPLAINED * np.median(screened[is_member]))
    limits = np.where(columns.isin(held) & ~is_member, MAX_UNEXPLAINED, strict)
    funds = []
    for at in np.flatnonzero(columns.isin(suspects) & (screened < _SCREEN_MARGIN * limits)):
        others = is_member & ~columns.isin([columns[at], *classes.get(columns[at], ())])
        days = np.isfinite(values[:, at])
        own = values[days, at]
        if others.any():
            # Counting these rows as one year gives half-lives in proportion to their number,
            # whatever the returns' frequency.
            mix = find_target(values[days], own, others, None, periods_per_year=len(own))
            if mix.unexplained < limits[at] * len(own) * own.var():
                funds.append(at)
    return columns[funds]


def _unexplained_by_ridge(returns: Floats, is_member: np.ndarray) -> Floats:
    """Return the share of each column's variance that the other members leave, out of sample.

    With ``K`` the members' days x days kernel plus the ridge, the error on a day that is left out
    is ``(K^-1 y)_t / (K^-1)_tt``. A member is taken out of ``K`` by the Sherman-Morrison formula.
    """
    sizes = np.linalg.norm(returns, axis=0)
    scores = returns / np.where(sizes > 0, sizes, 1.0)
    kernel = scores[:, is_member] @ scores[:, is_member].T
    inverse = np.linalg.inv(kernel + _SCREEN_RIDGE * np.eye(len(kernel)))
    solved = inverse @ scores
    remainder = 1 - is_member * np.einsum("ij,ij->j", scores, solved)
    diagonals = inverse.diagonal()[:, None] + is_member * solved**2 / remainder
    # A price that never moves is no fund of stocks.
    return np.where(sizes > 0, np.square(solved / remainder / diagonals).sum(axis=0), 1.0)
