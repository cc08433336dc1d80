"""Check the returns that a caller hands to ``track``, and name the usual mistakes in them."""

from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.lags import index_lag

# A daily log return this large means that prices or percentages were passed.
_IMPLAUSIBLE_RETURN = 5.0
# An index moves about half as much as a typical stock, so a factor of 100 in the unit shows as a
# ratio outside these.
_SIZE_RATIOS = (0.02, 10)
MAX_TYPICAL_RETURN = 0.2  # no market's stocks move this much on an average day


def returns_table(returns: Any) -> pd.DataFrame:
    """Return the stocks' returns as days x stocks of numbers, oldest first."""
    try:
        table = pd.DataFrame(returns).astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"returns: expected days x stocks of numbers ({error}).") from None
    if table.empty:
        raise DataError("returns: expected days x stocks, got an empty table.")
    table = _with_plain_labels(table)
    values = table.to_numpy()
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise DataError(
            f"returns: {table.columns[column]} is infinite on {table.index[row]}, as after a "
            "price of 0. Make it NaN."
        )
    if _is_covariance(values):
        raise DataError(
            "returns: this table is square and symmetric, as a covariance or correlation matrix "
            "is. Pass it as track(covariance=..., index_weights=...), or pass the returns "
            "themselves, with a row for each day."
        )
    if np.nanmin(values, initial=np.inf) > 0 and np.nanmax(values, initial=0) > _IMPLAUSIBLE_RETURN:
        raise DataError("returns: these look like prices. Pass np.log(prices).diff().")
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise DataError(f"returns: {twice} appears twice. Keep one row for each day.")
    is_dated = isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex)
    return table.sort_index() if is_dated else table


def index_series(index_returns: Any, table: pd.DataFrame, labelled: bool) -> pd.Series:
    """Return the index's returns on the table's rows, matched by label if both are ``labelled``."""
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


def check_index(index: pd.Series, table: pd.DataFrame) -> None:
    """Refuse an index that is a row off from the stocks, has a gap, or is in another unit."""
    # A shifted index has a gap too, and to fill that would only hide the real fault.
    known = np.isfinite(index) & table.notna().any(axis=1)
    if lag := index_lag(table[known].mean(axis=1), index[known]):
        fault, session = ("late", "before") if lag > 0 else ("early", "after")
        raise DataError(
            f"index_returns: they are a day {fault}. Each matches the stocks' returns of the row "
            f"{session}. Look for a change of time zone, or pass index_returns.shift({-lag})."
        )
    if not np.isfinite(index).all():
        day = index.index[~np.isfinite(index)][0]
        raise DataError(f"index_returns: no return on {day}. Fill it, or drop that row of returns.")
    own, of_stocks = index.abs().mean(), table.abs().mean().median()
    if not (own > 0 and of_stocks > 0):
        return
    sizes = f"a typical one is {own:.2g}, and a typical stock's is {of_stocks:.2g}"
    if own > _SIZE_RATIOS[1] * of_stocks:
        fault = "they seem to be in percent. Divide them by 100"
        if index.min() > 0:
            fault = "they seem to be levels or gross returns. Pass log returns"
        raise DataError(f"index_returns: {sizes}, so {fault}.")
    if own < _SIZE_RATIOS[0] * of_stocks and of_stocks > MAX_TYPICAL_RETURN:
        raise DataError(
            f"index_returns: {sizes}, so the stocks' seem to be in percent. Divide returns by 100."
        )


def _with_plain_labels(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the levels of a MultiIndex that tell no columns apart, such as yfinance's "Close"."""
    if table.index.nlevels > 1:
        raise DataError(
            "returns: expected a row for each day, got rows with a MultiIndex. If they are by "
            "date and symbol, pass returns.unstack()."
        )
    columns = table.columns
    if columns.nlevels == 1:
        return table
    levels = [columns.get_level_values(level) for level in range(columns.nlevels)]
    varying = [labels for labels in levels if labels.nunique() > 1]
    if len(varying) > 1:
        raise DataError(
            f"returns: expected a column for each stock, got MultiIndex columns such as "
            f"{columns[0]}. Select one field, as in returns[{columns[0][0]!r}], or keep the "
            "symbols alone with returns.droplevel(LEVEL, axis=1)."
        )
    return table.set_axis(varying[0] if varying else levels[-1], axis=1)


def _is_covariance(values: np.ndarray) -> bool:
    rows, columns = values.shape
    if rows != columns or rows < 2 or (values.diagonal() < 0).any() or not values.any():
        return False
    return np.allclose(values, values.T, rtol=1e-6, atol=0, equal_nan=True)
