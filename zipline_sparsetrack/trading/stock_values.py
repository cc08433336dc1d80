"""A number or a label for each stock, in any form that users give, as it was known on a day."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import label_text, symbol_key
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.constituents.attributes import KEYS, Attributes
from zipline_sparsetrack.market.securities import Securities, symbols_on
from zipline_sparsetrack.tables.dates import ALWAYS, LATEST, naive_days


@dataclass(frozen=True, eq=False)
class Stocks:
    """The stocks that values are matched to."""

    securities: Securities
    ticker_of: Callable[[Any], str] = label_text  # the ticker that a user's label stands for
    order: pd.Index | None = None  # where the stocks have one, an array may give their values


@dataclass(frozen=True, eq=False)
class StockValues:
    """Values by date and ticker. Each is known after its date's close.

    A long table gives each stock its own latest row. In a table of dates x symbols the latest row
    counts for all the stocks. In both, a blank in that row is a missing value.
    """

    name: str
    table: pd.Series | pd.DataFrame  # long, by date and symbol, or dates x tickers; sorted by date
    securities: Securities
    groups: pd.Series | None = None  # for labels: the first date of each

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The dates of the rows, in order. Values with no date have ``ALWAYS``."""
        return self.table.index.get_level_values(0)

    def on(self, day: pd.Timestamp | None) -> pd.Series:
        """Return the values by symbol that were known on a day, or the only ones if it is None."""
        dates = self.dates
        if day is None and dates[0] != dates[-1]:
            raise DataError(
                f"{self.name}: the values have several dates and returns has none, so it is not "
                "known which apply. Index returns by date, or pass one date's values."
            )
        day = dates[0] if day is None else day
        if not (count := dates.searchsorted(day, side="right")):
            raise DataError(
                f"{self.name}: no value is dated on or before {day:%Y-%m-%d}. The first are of "
                f"{dates[0]:%Y-%m-%d}. Add earlier ones."
            )
        if isinstance(self.table, pd.DataFrame):
            row = self.table.iloc[count - 1].dropna()
            known = _by_symbol(_dated(row, dates[count - 1]), self.securities, self.name)
        else:
            known = self.table.iloc[:count]
        values = known.droplevel(0)
        values = values[~values.index.duplicated(keep="last")].sort_index().rename_axis(None)
        if self.groups is None:
            return values
        return values.astype(pd.CategoricalDtype(sorted(self.groups.index[self.groups <= day])))


def stock_values(given: Any, name: str, as_numbers: bool, stocks: Stocks) -> StockValues:
    """Check a Series, a mapping, an array or a table by date, of numbers or else of labels."""
    table = _as_table(given, name, stocks)
    if table.empty:
        raise DataError(f"{name}: expected a value for each stock, got none. Fill the table.")
    declared = _declared_groups(table)
    cells = table.to_numpy().ravel()
    cells = _numbers(cells, table, name) if as_numbers else as_labels(cells)
    groups = None
    if not as_numbers:
        dates = table.index.get_level_values(0).repeat(len(cells) // len(table))
        first = ~pd.Index(cells).duplicated() & pd.notna(cells)
        dated = pd.Series(dates[first], cells[first])
        groups = dated.reindex(dated.index.union(declared), fill_value=ALWAYS)
    securities = stocks.securities
    if isinstance(table, pd.DataFrame):
        table = pd.DataFrame(cells.reshape(table.shape), table.index, table.columns)
        symbols = symbols_on(table.columns, [table.index[-1]] * table.shape[1], securities)
    else:
        table = _by_symbol(pd.Series(cells, table.index), securities, name)
        symbols = list(table.index.unique(1))
    if securities.lifetimes.keys().isdisjoint(symbols):
        raise DataError(
            f"{name}: expected the data's symbols, such as {next(iter(securities.lifetimes))}, got "
            f"{abbreviate(symbols, 3)}. Use the same tickers in both."
        )
    return StockValues(name, table, securities, groups)


def attributes_from(frame: pd.DataFrame) -> Attributes:
    """Return a caller's table, which has ``symbol`` and perhaps ``date`` as columns or index."""
    frame = _with_keys_as_index(frame)
    frame = frame.set_axis([label_text(column) for column in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"attributes: two columns are called {twice}. Rename or drop one.")
    return Attributes("attributes", frame, frame)


def as_labels(cells: np.ndarray) -> np.ndarray:
    """Return labels as text, with None for a missing one. The codes 10 and 10.0 are one label."""

    def text(label: Any) -> str | None:
        is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
        return str(int(label)) if is_whole else label_text(label).strip() or None

    codes, distinct = pd.factorize(cells)
    return np.array([*map(text, distinct), None], object)[codes]


def _declared_groups(table: pd.Series | pd.DataFrame) -> list[str]:
    """Return the categories of a categorical Series, which are groups even if no stock has them."""
    if not isinstance(table.dtypes, pd.CategoricalDtype):
        return []
    return [label for label in as_labels(table.dtypes.categories.to_numpy()) if label]


def _with_keys_as_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table by date and symbol, or by symbol alone, if it has columns of those names."""
    named = [name for name in frame.index.names if str(name).lower() in KEYS and name not in frame]
    flat = frame.reset_index(named) if named else frame
    columns = {str(name).strip().lower(): name for name in flat.columns}
    keys = [columns[key] for key in KEYS if key in columns]
    if "symbol" in columns:
        return flat.set_index(keys)
    if "date" in columns and frame.index.inferred_type not in ("integer", "datetime64"):
        # The index holds the symbols.
        return frame.set_index(keys, append=True).swaplevel()
    return frame


def _as_table(given: Any, name: str, stocks: Stocks) -> pd.Series | pd.DataFrame:
    """Return a Series by date and ticker, or a table of dates x tickers, sorted by date."""
    if isinstance(given, pd.DataFrame):
        keyed = _with_keys_as_index(given)
        is_long = keyed.index.nlevels == 2 or str(keyed.index.name).strip().lower() == "symbol"
        if is_long and keyed.shape[1] != 1:
            raise SettingError(
                f"{name}: expected one column of values, got {keyed.shape[1]}. Pass the table as "
                "attributes, and name the column here."
            )
        if not is_long:
            is_dated_by_column = "date" in given.columns
            wide = given.set_index("date") if is_dated_by_column else given
            wide = wide.set_axis(naive_days(wide.index, name)).sort_index()
            return wide.set_axis([*map(stocks.ticker_of, wide.columns)], axis=1)
        given = keyed.iloc[:, 0]
    if not isinstance(given, pd.Series | Mapping):
        given = _in_order(given, name, stocks.order)
    series = pd.Series(given, dtype=None if len(given) else float)
    codes, labels = pd.factorize(series.index.get_level_values(-1), use_na_sentinel=False)
    tickers = np.array([*map(stocks.ticker_of, labels)], object)[codes]
    if series.index.nlevels == 1:
        return _dated(series.set_axis(tickers), ALWAYS)
    codes, days = pd.factorize(series.index.get_level_values(0), use_na_sentinel=False)
    dates = naive_days(days, name)[codes]
    series = series.set_axis(pd.MultiIndex.from_arrays([dates, tickers]))
    return series.iloc[np.argsort(dates, kind="stable")]


def _in_order(values: Any, name: str, order: pd.Index | None) -> pd.Series:
    if order is None or not isinstance(
        values, np.ndarray | list | tuple | pd.Index | pd.Categorical
    ):
        raise SettingError(
            f"{name}: expected a Series by symbol, a table of dates x symbols or the name of a "
            f"column of attributes, got a {type(values).__name__}. Label the values by symbol."
        )
    if (shape := np.array(values, object).shape) != (len(order),):
        raise DataError(
            f"{name}: expected one value for each of {len(order)} stocks, got shape {shape}. "
            "Pass a Series labelled by symbol."
        )
    return pd.Series(values).set_axis(order)


def _dated(values: pd.Series, date: pd.Timestamp) -> pd.Series:
    dates = pd.DatetimeIndex([date]).as_unit("ns").repeat(len(values))
    return values.set_axis(pd.MultiIndex.from_arrays([dates, values.index]))


def _numbers(cells: np.ndarray, table: pd.Series | pd.DataFrame, name: str) -> np.ndarray:
    """Return the cells of a table as floats, or refuse the first that is no finite number."""
    if cells.dtype.kind in "biuf":
        values = cells.astype(float)
    else:
        values = np.array(
            [c if isinstance(c, Real | np.bool_) else _parsed(c) for c in cells], float
        )
    if (wrong := pd.notna(cells) & ~np.isfinite(values)).any():
        at = int(wrong.argmax())
        if isinstance(table, pd.DataFrame):
            day, ticker = table.index[at // table.shape[1]], table.columns[at % table.shape[1]]
        else:
            day, ticker = table.index[at]
        raise DataError(
            f"{name}: expected a finite number for {ticker}{_when(day)}, got {cells[at]}. "
            "Correct it, or make it NaN."
        )
    return values


def _parsed(cell: Any) -> float:
    try:
        return float(str(cell))
    except ValueError:
        return np.nan


def _by_symbol(values: pd.Series, securities: Securities, name: str) -> pd.Series:
    """Relabel values by date and ticker with the stock that each ticker meant on its date."""
    dates, tickers = (values.index.get_level_values(level) for level in (0, 1))
    # A ticker with no date means the stock that had it last.
    days = dates.where(dates != ALWAYS, pd.Timestamp(LATEST))
    symbols = pd.Index(symbols_on(tickers, days, securities), dtype=object)
    keys = pd.MultiIndex.from_arrays([dates, symbols])
    if keys.has_duplicates:
        # Beside a company's present ticker, one that it has left names another company.
        is_former = tickers.map(symbol_key) != symbols.map(symbol_key)
        yields = is_former & keys.isin(keys[~is_former])
        values, keys = values[~yields], keys[~yields]
    if keys.has_duplicates:
        day, symbol = keys[keys.duplicated()][0]
        raise DataError(f"{name}: {symbol} appears twice{_when(day)}. Keep one.")
    return values.set_axis(keys)


def _when(day: pd.Timestamp) -> str:
    return "" if day == ALWAYS else f" on {day:%Y-%m-%d}"
