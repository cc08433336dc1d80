"""Check what a caller hands to ``track`` and turn it into a universe."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import abbreviate
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.covariance import covariance_root, covariance_table
from zipline_sparsetrack.optimize.etf_detection import with_funds
from zipline_sparsetrack.optimize.frequency import infer_periods_per_year
from zipline_sparsetrack.optimize.return_inputs import check_index, index_series, returns_table
from zipline_sparsetrack.optimize.share_classes import find_companies
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights, returns_at
from zipline_sparsetrack.settings import SESSIONS_A_YEAR
from zipline_sparsetrack.symbols import label_text, match_symbols

_ROUNDING = 1e-3  # weights copied from a statement may sum to a little over 1


def make_universe(
    returns: Any,
    index_returns: Any,
    index_weights: Any,
    sectors: Any,
    periods_per_year: float | None,
) -> tuple[Universe, pd.Series]:
    """Return the universe, whose symbols are text, and the caller's own label for each symbol."""
    if index_returns is None and index_weights is None:
        raise SettingError("track() has no index to follow. Pass index_returns or index_weights.")
    table = returns_table(returns)
    labels = pd.Series(table.columns, [label_text(c) for c in table.columns])
    if labels.index.has_duplicates:
        twice = labels.index[labels.index.duplicated()][0]
        raise DataError(f"returns: two columns are called {twice}. Rename or drop one.")
    table, index = table.set_axis(labels.index, axis=1), None
    if index_returns is not None:
        index = index_series(index_returns, table, labelled=isinstance(returns, pd.DataFrame))
    if (index is None or index.isna().iloc[0]) and table.iloc[
        0
    ].isna().all():  # as diff() leaves it
        table, index = table.iloc[1:], None if index is None else index.iloc[1:]
    if len(table) < 2:
        raise DataError(f"returns: expected at least 2 days, got {len(table)}.")
    if index is not None:
        check_index(index, table)

    weights = _index_weights(index_weights, table)
    if index is None:
        assert weights is not None
        if not weights.reindex(table.columns).any():
            raise DataError(
                "index_weights: no column of returns has a weight. Label both by the same symbols."
            )
        index = returns_at(weights, table)
    all_stocks = pd.Series(True, table.columns)
    universe = Universe(
        table,
        index,
        all_stocks,
        all_stocks,
        weights,
        _sectors(sectors, table.columns),
        periods_per_year=periods_per_year or infer_periods_per_year(table.index),
    )
    return universe, labels


def covariance_universe(
    covariance: Any, index_weights: Any, sectors: Any, periods_per_year: float | None
) -> tuple[Universe, pd.Series, Floats]:
    """Return a universe with no days, the caller's labels, and a root of the yearly covariance."""
    if index_weights is None:
        raise SettingError("A covariance says nothing of the index. Pass index_weights too.")
    table, periods = covariance_table(covariance), periods_per_year or SESSIONS_A_YEAR
    labels = pd.Series(table.columns, [label_text(c) for c in table.columns])
    symbols = labels.index
    root = covariance_root(table.set_axis(symbols, axis=1), periods)
    if isinstance(index_weights, pd.DataFrame):
        if len(index_weights) != 1:
            raise DataError(
                f"index_weights: a covariance has no date, by which to pick one of "
                f"{len(index_weights)} rows. Pass one, as in index_weights.iloc[-1]."
            )
        index_weights = index_weights.iloc[0]
    weights = _normalised(_weights(index_weights, symbols, "index_weights", "covariance"))
    if len(lacking := weights.index[weights > 0].difference(symbols)):
        raise DataError(
            f"covariance: it lacks {abbreviate(list(lacking))}, with {weights[lacking].sum():.2%} "
            "of index_weights, so the index's risk is not known. Add them, or drop their weights."
        )
    all_stocks = pd.Series(True, symbols)
    universe = Universe(
        pd.DataFrame(columns=symbols, dtype=float),
        pd.Series(dtype=float),
        all_stocks,
        all_stocks,
        weights,
        _sectors(sectors, symbols, "covariance"),
        periods_per_year=periods,
    )
    return universe, labels, root


def identified(universe: Universe, include: Collection[str], held: Collection[str]) -> Universe:
    """Return the universe with its share classes and funds found.

    Where the index's weights show that a fund is no member, it is bought only if it is included.
    """
    companies = find_companies(universe.returns, universe.index_returns)
    universe = with_funds(replace(universe, companies=companies), [*include, *held])
    if universe.index_weights is None:
        return universe
    investable = universe.members | universe.members.index.isin(include)
    return replace(universe, investable=investable)


def current_holdings(current_weights: Any, symbols: pd.Index) -> pd.Series | None:
    """Return the checked weights of the holdings. If they sum to less than 1, the rest is cash."""
    if current_weights is None:
        return None
    holdings = _weights(current_weights, symbols, "current_weights")
    if holdings.sum() > 1 + _ROUNDING:
        raise DataError(
            f"current_weights: expected fractions that sum to at most 1, got {holdings.sum():g}. "
            "Divide them by the account's value."
        )
    return holdings / max(holdings.sum(), 1.0)


def _sectors(sectors: Any, symbols: pd.Index, table: str = "returns") -> pd.Series | None:
    return None if sectors is None else _by_symbol(sectors, symbols, "sectors", table).dropna()


def _by_symbol(values: Any, symbols: pd.Index, name: str, table: str) -> pd.Series:
    """Return a Series, mapping or array of per-stock values, labelled as ``symbols`` are spelt."""
    if not isinstance(values, pd.Series | Mapping):
        if np.shape(values) != (len(symbols),):
            raise DataError(
                f"{name}: expected one value for each of {len(symbols)} stocks, got shape "
                f"{np.shape(values)}. Pass a Series labelled by symbol."
            )
        return pd.Series(list(values), symbols)
    series = pd.Series(values, dtype=None if len(values) else float)
    given = [label_text(label) for label in series.index]
    matches = match_symbols(given, symbols)
    if given and not matches and name != "current_weights":
        raise DataError(
            f"{name}: none of its labels (such as {given[0]}) is a column of {table} "
            f"(such as {symbols[0]}). Label both by the same symbols."
        )
    series = series.set_axis([matches.get(label, label) for label in given])
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()][0]
        raise DataError(f"{name}: {twice} appears twice. Keep one.")
    return series


def _index_weights(index_weights: Any, table: pd.DataFrame) -> pd.Series | None:
    if index_weights is None:
        return None
    if isinstance(index_weights, pd.DataFrame) and index_weights.index.isna().tolist() == [True]:
        index_weights = index_weights.iloc[0]  # a holdings file with no date
    if isinstance(index_weights, pd.DataFrame):  # as read_weights returns them
        dated = all(isinstance(each.index, pd.DatetimeIndex) for each in (table, index_weights))
        if dated:
            table, index_weights = table.tz_localize(None), index_weights.tz_localize(None)
        known = index_weights.sort_index().loc[: table.index[-1]] if dated else index_weights[:0]
        if known.empty:
            raise DataError(
                f"index_weights: no row is dated on or before {table.index[-1]}, the last day of "
                "returns. Pass one row as a Series to use it anyway."
            )
        row = _weights(known.iloc[-1], table.columns, "index_weights")
        return drifted_weights(row, known.index[-1], table)
    return _normalised(_weights(index_weights, table.columns, "index_weights"))


def _normalised(weights: pd.Series) -> pd.Series:
    if not weights.any():
        raise DataError("index_weights: all are zero. Pass weights or market caps, or None.")
    return weights / weights.sum()


def _weights(values: Any, symbols: pd.Index, name: str, table: str = "returns") -> pd.Series:
    given = _by_symbol(values, symbols, name, table)
    weights = pd.to_numeric(given, errors="coerce").astype(float).where(given.notna(), 0.0)
    wrong = ~np.isfinite(weights) | (weights < 0)
    if wrong.any():
        symbol = weights.index[wrong][0]
        raise DataError(f"{name}: expected 0 or more for {symbol}, got {given[symbol]!r}.")
    return weights
