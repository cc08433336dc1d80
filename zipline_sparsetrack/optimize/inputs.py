"""Check what a caller hands to ``track``, name the usual mistakes, and make a universe of it."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.lags import index_lag
from zipline_sparsetrack._base.symbols import label_text, match_symbols
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.optimize.arrays import count_known, mean_of_known
from zipline_sparsetrack.optimize.classification import find_companies, with_funds
from zipline_sparsetrack.optimize.frequency import infer_periods_per_year
from zipline_sparsetrack.optimize.risk.covariance import check_unit
from zipline_sparsetrack.optimize.risk.user_model import FactoredCovariance, factored_covariance
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights, returns_at
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_ROUNDING = 1e-3  # weights copied from a statement may sum to a little over 1


# A daily log return this large means that prices or percentages were passed.
_IMPLAUSIBLE_RETURN = 5.0
# An index moves about half as much as a typical stock, so a factor of 100 in the unit shows as a
# ratio outside these.
_SIZE_RATIOS = (0.02, 10)
MAX_TYPICAL_RETURN = 0.2  # no market's stocks move this much on an average day


def make_universe(
    returns: Any,
    index_returns: Any,
    index_weights: Any,
    sectors: Any,
    periods_per_year: float | None,
) -> Universe:
    """Return the universe, whose symbols are text whatever the caller's own labels are."""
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
    return Universe(
        table,
        index,
        all_stocks,
        all_stocks,
        weights,
        _sectors(sectors, table.columns),
        periods_per_year=periods_per_year or infer_periods_per_year(table.index),
        labels=labels,
    )


def covariance_universe(
    covariance: Any, index_weights: Any, sectors: Any, periods_per_year: float | None
) -> tuple[Universe, FactoredCovariance]:
    """Return a universe with no days, and the checked covariance."""
    if index_weights is None:
        raise SettingError("A covariance says nothing of the index. Pass index_weights too.")
    factors, periods = factored_covariance(covariance), periods_per_year or SESSIONS_A_YEAR
    check_unit(factors.volatilities, periods)
    labels = pd.Series(factors.labels, [label_text(label) for label in factors.labels])
    symbols = labels.index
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
        labels=labels,
    )
    return universe, factors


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
    values = table.to_numpy()
    known = np.isfinite(index) & np.isfinite(values).any(axis=1)
    if lag := index_lag(pd.Series(mean_of_known(values, axis=1), table.index)[known], index[known]):
        fault, session = ("late", "before") if lag > 0 else ("early", "after")
        raise DataError(
            f"index_returns: they are a day {fault}. Each matches the stocks' returns of the row "
            f"{session}. Look for a change of time zone, or pass index_returns.shift({-lag})."
        )
    if not np.isfinite(index).all():
        day = index.index[~np.isfinite(index)][0]
        raise DataError(f"index_returns: no return on {day}. Fill it, or drop that row of returns.")
    own, of_stocks = index.abs().mean(), typical_return(table)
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


def typical_return(table: pd.DataFrame) -> float:
    """Return the median stock's mean absolute return, or NaN if no stock has a return."""
    sizes = abs(table.to_numpy())
    return pd.Series(mean_of_known(sizes, axis=0))[count_known(sizes, axis=0) > 0].median()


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
