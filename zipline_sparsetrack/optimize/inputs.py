"""Check what a caller hands to ``track`` and turn it into a universe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights
from zipline_sparsetrack.symbols import label_text, match_symbols

# A daily log return this large means that prices or percentages were passed.
_IMPLAUSIBLE_RETURN = 5.0
_ROUNDING = 1e-3  # weights copied from a statement may sum to a little over 1


def make_universe(
    returns: Any, index_returns: Any, index_weights: Any, sectors: Any
) -> tuple[Universe, pd.Series]:
    """Return the universe, whose symbols are text, and the caller's own label for each symbol."""
    table = _returns_table(returns)
    index = _index_returns(index_returns, table, labelled=isinstance(returns, pd.DataFrame))
    labels = pd.Series(table.columns, [label_text(c) for c in table.columns])
    if labels.index.has_duplicates:
        twice = labels.index[labels.index.duplicated()][0]
        raise DataError(f"returns: two columns are called {twice}. Rename or drop one.")
    table = table.set_axis(labels.index, axis=1)
    if index.isna().iloc[0] and table.iloc[0].isna().all():  # as diff() leaves it
        table, index = table.iloc[1:], index.iloc[1:]
    if len(table) < 2:
        raise DataError(f"returns: expected at least 2 days, got {len(table)}.")
    if not np.isfinite(index).all():
        day = index.index[~np.isfinite(index)][0]
        raise DataError(f"index_returns: no return on {day}. Fill it, or drop that row of returns.")

    weights = _index_weights(index_weights, table)
    all_stocks = pd.Series(True, table.columns)
    sectors = None if sectors is None else _by_symbol(sectors, table.columns, "sectors").dropna()
    return Universe(table, index, all_stocks, all_stocks, weights, sectors), labels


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


def _by_symbol(values: Any, symbols: pd.Index, name: str) -> pd.Series:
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
            f"{name}: none of its labels (such as {given[0]}) is a column of returns "
            f"(such as {symbols[0]}). Label both by the same symbols."
        )
    series = series.set_axis([matches.get(label, label) for label in given])
    if series.index.has_duplicates:
        twice = series.index[series.index.duplicated()][0]
        raise DataError(f"{name}: {twice} appears twice. Keep one.")
    return series


def _returns_table(returns: Any) -> pd.DataFrame:
    try:
        table = pd.DataFrame(returns).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"returns: expected days x stocks of numbers ({error}).") from None
    if table.empty:
        raise DataError("returns: expected days x stocks, got an empty table.")
    values = table.to_numpy()
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"returns: {table.columns[column]} is infinite on {table.index[row]}, as after a "
            "price of 0. Make it NaN."
        )
    if np.nanmin(values, initial=np.inf) > 0 and np.nanmax(values, initial=0) > _IMPLAUSIBLE_RETURN:
        raise DataError("returns: these look like prices. Pass np.log(prices).diff().")
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise DataError(f"returns: {twice} appears twice. Keep one row for each day.")
    return table.sort_index() if isinstance(table.index, pd.DatetimeIndex) else table


def _index_returns(index_returns: Any, table: pd.DataFrame, labelled: bool) -> pd.Series:
    if isinstance(index_returns, pd.DataFrame) and index_returns.shape[1] == 1:
        index_returns = index_returns.iloc[:, 0]
    try:
        if labelled and isinstance(index_returns, pd.Series):
            index = index_returns.astype(float).reindex(table.index)
        else:
            index = pd.Series(np.asarray(index_returns, float).squeeze(), table.index)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"index_returns: expected one number for each of {len(table)} days ({error})."
        ) from None
    if index.min() > 0 and index.max() > _IMPLAUSIBLE_RETURN:
        raise DataError("index_returns: these look like levels. Pass np.log(levels).diff().")
    return index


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
    weights = _weights(index_weights, table.columns, "index_weights")
    if not weights.any():
        raise DataError("index_weights: all are zero. Pass weights or market caps, or None.")
    return weights / weights.sum()


def _weights(values: Any, symbols: pd.Index, name: str) -> pd.Series:
    given = _by_symbol(values, symbols, name)
    weights = pd.to_numeric(given, errors="coerce").astype(float).where(given.notna(), 0.0)
    wrong = ~np.isfinite(weights) | (weights < 0)
    if wrong.any():
        symbol = weights.index[wrong][0]
        raise DataError(f"{name}: expected 0 or more for {symbol}, got {given[symbol]!r}.")
    return weights
