"""Read the arguments that have a value for each stock, and give the values of any one day.

Those arguments are ``constraints``, ``alpha`` or ``expected_returns``, and ``half_spread``.

Every entry point reads them once with ``load_constraint_inputs``, and asks for each day's with
``ConstraintInputs.on``.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.constraints import (
    Constraint,
    ExposureLimit,
    GroupLimit,
    PositionLimit,
    named_subjects,
)
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.constituents.attributes import Attributes, read_attributes
from zipline_sparsetrack.market.securities import Securities, latest_symbols, symbols_on
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tables.dates import ALWAYS
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.trading.constraint_file import read_constraints
from zipline_sparsetrack.trading.stock_values import (
    Stocks,
    StockValues,
    attributes_from,
    stock_values,
)

ALPHA, EXPECTED_RETURNS, HALF_SPREAD = "alpha", "expected_returns", "half_spread"
SECTOR = "sector"  # as labels: the known sectors, unless the attributes have such a column


@dataclass(frozen=True, eq=False)
class DayValues:
    """The constraints, and the other values by symbol, as they were known on one day."""

    constraints: tuple[Constraint, ...] = ()
    numbers: Mapping[str, pd.Series] = field(default_factory=dict)  # by the argument's name

    @property
    def alpha(self) -> pd.Series | None:
        """The scores or the expected returns, if either was given."""
        return self.numbers.get(ALPHA, self.numbers.get(EXPECTED_RETURNS))

    @property
    def alpha_is_return(self) -> bool:
        """Whether ``alpha`` has expected returns."""
        return EXPECTED_RETURNS in self.numbers


@dataclass(frozen=True, eq=False)
class ConstraintInputs:
    """Checked constraints and other values by stock, on all dates."""

    stocks: Stocks
    constraints: tuple[Constraint, ...]
    # By the keys of ``value_inputs``: ``StockValues``, a Pipeline term, or ``SECTOR``.
    sources: Mapping[str, Any]
    findings: tuple[Finding, ...] = ()

    @property
    def alpha_name(self) -> str | None:
        """The argument that gave the values to maximise, if one did."""
        return next((name for name in (ALPHA, EXPECTED_RETURNS) if name in self.sources), None)

    @property
    def terms(self) -> dict[str, Any]:
        """The values that are Pipeline terms, by their keys."""
        return {key: source for key, source in self.sources.items() if is_pipeline_term(source)}

    @property
    def tables(self) -> list[StockValues]:
        """The values that came from a table or a file."""
        return [source for source in self.sources.values() if isinstance(source, StockValues)]

    @property
    def first_day(self) -> pd.Timestamp:
        """The first day on which every table has a row."""
        return max((table.dates[0] for table in self.tables), default=ALWAYS)

    def on(
        self,
        day: pd.Timestamp | None,
        sectors: pd.Series | None,
        computed: Mapping[str, pd.Series] | None = None,
    ) -> DayValues:
        """Return the values that were known on a day.

        ``computed`` has the day's values of the Pipeline terms.
        """
        values = dict(computed or {})
        for key, source in self.sources.items():
            if isinstance(source, StockValues):
                values[key] = source.on(day)
            elif source is SECTOR:
                assert sectors is not None
                values[key] = sectors.map(str)
        constraints: list[Constraint] = []
        for number, limit in enumerate(self.constraints):
            if isinstance(limit, ExposureLimit):
                constraints.append(replace(limit, values=values.pop(_key(number))))
            elif isinstance(limit, GroupLimit):
                constraints.append(replace(limit, labels=values.pop(_key(number))))
            else:
                constraints.append(_with_symbols(limit, day or ALWAYS, self.stocks))
        if (forecast := values.get(EXPECTED_RETURNS)) is not None and forecast.min() < -1:
            raise DataError(
                f"expected_returns: {forecast.idxmin()} has {forecast.min():g}, and no stock can "
                "lose more than 100%. Give fractions (1% is 0.01), or pass a score as alpha."
            )
        return DayValues(tuple(constraints), values)


def values_for_track(
    constraints: Any,
    numbers: Mapping[str, Any],
    attributes: Any,
    *,
    day: pd.Timestamp | None,
    symbols: pd.Index,
    sectors: pd.Series | None,
) -> tuple[DayValues, tuple[Finding, ...]]:
    """Return one day's values for the stocks ``symbols``, and what to tell the user.

    ``day`` is None where the returns have no dates. An array has a value for each of ``symbols``.
    """
    stocks = Stocks(Securities(dict.fromkeys(symbols, (ALWAYS, ALWAYS))), order=symbols)
    inputs = load_constraint_inputs(
        constraints, numbers, attributes, stocks, ReadOptions(), has_sectors=sectors is not None
    )
    day = None if day is None else day.tz_localize(None).normalize()
    return inputs.on(day, sectors), inputs.findings


def numbers_by_stock(alpha: Any, expected_returns: Any, settings: Settings) -> dict[str, Any]:
    """Return by name the arguments that have a number for each stock, or None if not given."""
    if alpha is not None and expected_returns is not None:
        raise SettingError(
            "alpha and expected_returns are both given, and only one can be maximised. Drop one."
        )
    spreads = settings.trading_costs.spreads_by_stock
    return {ALPHA: alpha, EXPECTED_RETURNS: expected_returns, HALF_SPREAD: spreads}


def load_constraint_inputs(
    constraints: Any,
    numbers: Mapping[str, Any],
    attributes: Any,
    stocks: Stocks,
    options: ReadOptions,
    *,
    has_sectors: bool,
    default_attributes: Callable[[], Attributes | None] | None = None,
    allow_terms: bool = False,
) -> ConstraintInputs:
    """Read and check what was given. ``numbers`` are as from ``numbers_by_stock``.

    ``default_attributes`` reads those of the market folder or the bundle. Attributes are read only
    if a column is named.
    """
    limits = constraint_list(constraints)
    columns = _Columns(attributes, options, default_attributes)
    sources: dict[str, Any] = {}
    for key, (name, given, as_numbers) in value_inputs(limits, numbers).items():
        if is_pipeline_term(given):
            if not allow_terms:
                raise SettingError(
                    f"{name}: only SparseTracker can compute a Pipeline term. Pass its values, as "
                    "a Series by symbol or a table of dates x symbols."
                )
            sources[key] = given
        elif not as_numbers and columns.means_sectors(given):
            if not has_sectors:
                raise SettingError(
                    f"{name}: the stocks' sectors are not known. Give sectors, or attributes with "
                    "a sector column."
                )
            sources[key] = SECTOR
        elif isinstance(given, str):
            table = columns.table_for(given, name)
            is_rate = key in (EXPECTED_RETURNS, HALF_SPREAD)
            column = table.fractions(given) if is_rate else table.column(given, as_numbers)
            sources[key] = stock_values(column, name, as_numbers, stocks)
        else:
            sources[key] = stock_values(given, name, as_numbers, stocks)
    for limit in limits:
        if isinstance(limit, PositionLimit):
            _check_tickers(limit, stocks)
    return ConstraintInputs(stocks, limits, sources, tuple(columns.findings()))


def constraint_list(given: Any) -> tuple[Constraint, ...]:
    """Return the constraints of a list, of a TOML file, or the single one that was given."""
    if given is None:
        return ()
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | pd.DataFrame)
    constraints: list[Constraint] = []
    for each in given if is_list else [given]:
        if isinstance(each, Constraint):
            constraints.append(each)
        elif isinstance(each, str | os.PathLike):
            constraints += read_constraints(Path(each).expanduser())
        else:
            raise SettingError(
                "constraints: expected a list of ExposureLimit, GroupLimit and PositionLimit, or a "
                f"TOML file, got a {type(each).__name__}. Pass one of those."
            )
    return tuple(constraints)


def value_inputs(
    constraints: Iterable[Constraint], numbers: Mapping[str, Any]
) -> dict[str, tuple[str, Any, bool]]:
    """Return all that has a value for each stock: its name, as given, and whether it is numbers."""
    inputs = {}
    for number, limit in enumerate(constraints):
        if isinstance(limit, ExposureLimit):
            inputs[_key(number)] = (str(limit.name), limit.values, True)
        elif isinstance(limit, GroupLimit):
            inputs[_key(number)] = (str(limit.name), limit.labels, False)
    return inputs | {
        name: (name, given, True) for name, given in numbers.items() if given is not None
    }


def warn_if_alpha_is_missing(settings: Settings, alpha: Any, expected_returns: Any) -> None:
    """Warn of the setting that does nothing without values to maximise."""
    if alpha is None and expected_returns is None:
        settings.warn_ignored(["missing_alpha"], "no alpha is given")


def is_pipeline_term(given: Any) -> bool:
    """Tell a Pipeline term without importing Zipline."""
    return any(kind.__module__ == "zipline.pipeline.term" for kind in type(given).__mro__)


def _key(number: int) -> str:
    return f"constraints[{number}]"


class _Columns:
    """The columns of the attributes, which are read when the first is asked for."""

    def __init__(
        self, given: Any, options: ReadOptions, default: Callable[[], Attributes | None] | None
    ) -> None:
        if not (given is None or isinstance(given, str | os.PathLike | pd.DataFrame)):
            raise SettingError(
                f"attributes: expected a DataFrame or a file, got a {type(given).__name__}. Pass a "
                "table with a symbol column."
            )
        self._given, self._options, self._default = given, options, default
        self._is_used = False
        self._problems: list[Finding] = []

    @cached_property
    def _attributes(self) -> Attributes | None:
        if isinstance(self._given, pd.DataFrame):
            return attributes_from(self._given)
        if self._given is None:
            return self._default() if self._default else None
        return read_attributes(Path(self._given).expanduser(), self._options)

    def means_sectors(self, labels: Any) -> bool:
        """Tell whether labels stand for the known sectors, and not for a column."""
        if not (isinstance(labels, str) and labels.strip().lower() == SECTOR):
            return False
        try:
            return self._attributes is None or self._attributes.find(labels) is None
        except DataError as error:
            if self._given is not None:
                raise
            text = f"The known sectors are used, since the attributes cannot be read. {error}"
            self._problems.append(Finding("warning", "attributes", text))
            return True

    def table_for(self, column: str, name: str) -> Attributes:
        """Return the attributes, of which the constraint or argument ``name`` needs a column."""
        if self._attributes is None:
            raise SettingError(
                f'{name}: "{column}" names a column of attributes, but there are none. Give '
                "attributes: a table or file with a symbol column and that one."
            )
        self._is_used = True
        return self._attributes

    def findings(self) -> Iterator[Finding]:
        """Yield what reading the attributes showed, or a warning that they had no effect."""
        yield from dict.fromkeys(self._problems)
        if self._is_used and self._attributes is not None:
            yield from (f for f in self._attributes.findings if f.level != "info")
        elif self._given is not None:
            text = "attributes is ignored: no constraint or other argument names a column of it."
            yield Finding("warning", "attributes", text)


def _check_tickers(limit: PositionLimit, stocks: Stocks) -> None:
    tickers = named_subjects(limit)
    known = latest_symbols(tickers, stocks.securities)
    if unknown := [ticker for ticker in tickers if ticker not in known]:
        raise SettingError(
            f"{limit.name}: no stock is called {unknown[0]}."
            f"{suggest(unknown[0], stocks.securities.lifetimes)} Correct the ticker."
        )


def _with_symbols(limit: PositionLimit, day: pd.Timestamp, stocks: Stocks) -> PositionLimit:
    """Return the limit with each ticker replaced by the stock that it means on a day."""
    bounds: dict[str, Any] = {}
    for side in ("min", "max"):
        if isinstance(bound := getattr(limit, side), Mapping):
            symbols = symbols_on(list(bound), [day] * len(bound), stocks.securities)
            if twice := [symbol for symbol in symbols if symbols.count(symbol) > 1]:
                raise SettingError(f"{limit.name}: {side} names {twice[0]} twice. Keep one.")
            bounds[side] = dict(zip(symbols, bound.values(), strict=True))
    return replace(limit, **bounds)
