"""Running the tracker's Pipeline terms, and the user's, for one day on any bundle."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from zipline.data.bar_reader import NoDataOnDate
from zipline.errors import NoFurtherDataError
from zipline.lib.adjusted_array import AdjustedArray
from zipline.pipeline import Classifier, CustomFilter, Pipeline, SimplePipelineEngine
from zipline.pipeline.data import BoundColumn, EquityPricing
from zipline.pipeline.domain import BUILT_IN_DOMAINS, EquityCalendarDomain
from zipline.pipeline.loaders.base import PipelineLoader
from zipline.pipeline.loaders.utils import shift_dates

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.pipeline.factor import TrailingLogReturns
from zipline_sparsetrack.trading.snapshot import Composition
from zipline_sparsetrack.trading.stock_values import as_labels


class WindowLoader(PipelineLoader):
    """Loads closes that are already adjusted, as they look on the last day that is asked for.

    Zipline's own loader makes an object of every dividend, so that it can show each day as it
    looked then. That takes most of a long window's time. This one is right only for a pipeline of
    one day, whose terms read the closes directly.
    """

    def __init__(self, reader: Any, actions: CorporateActions) -> None:
        self._reader, self._actions = reader, actions

    def load_adjusted_array(
        self, domain: Any, columns: Any, dates: Any, sids: Any, mask: Any
    ) -> dict[Any, AdjustedArray]:
        (column,) = columns
        # A day's row holds the close before it, so an event changes its own row and those above.
        days = shift_dates(domain.sessions(), dates[0], dates[-1], shift=1)
        (closes,) = self._reader.load_raw_arrays([column.name], days[0], days[-1], sids)
        # The loop is a cumulative product. Down the rows, ``cumprod`` takes several times as long.
        factors, table = np.ones(len(sids)), self._actions.ratio_table(dates, sids)
        for row, ratios in zip(closes[::-1], table[::-1], strict=True):
            factors *= ratios
            row *= factors
        return {column: AdjustedArray(closes, {}, np.nan)}


class HasTraded(CustomFilter):
    """Whether an asset had any volume in the window. An index's own levels have none."""

    inputs = (EquityPricing.volume,)

    def compute(
        self, today: pd.Timestamp, assets: Any, out: np.ndarray, volume: np.ndarray
    ) -> None:
        out[:] = (volume > 0).any(axis=0)


class _FixedCountryFinder:
    """An asset finder that gives Pipeline the same stocks whichever country it asks for.

    A term such as ``USEquityPricing.close`` asks for the US, and csvdir's stocks have no country.
    """

    def __init__(self, finder: Any, countries: set[str]) -> None:
        self._finder, self._countries = finder, tuple(sorted(countries))

    def lifetimes(self, dates: Any, include_start_date: bool, country_codes: Any) -> pd.DataFrame:
        return self._finder.lifetimes(dates, include_start_date, self._countries)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._finder, name)


class OneDayEngine:
    """Computes Pipeline terms for one day. An attached pipeline would be computed for every day."""

    def __init__(self, context: Any, index_data: IndexData, actions: CorporateActions) -> None:
        self._index_data, calendar = index_data, index_data.calendar.name
        # A bundle may have several countries, and the tracker keeps to the most common.
        country = pd.Series([a.country_code for a in index_data.stocks.assets.values()]).mode()[0]
        known = (
            d for d in BUILT_IN_DOMAINS if (d.country_code, d.calendar_name) == (country, calendar)
        )
        domain = next(known, None) or EquityCalendarDomain(country, calendar)
        countries = {country, getattr(index_data.index.asset, "country_code", country)}
        finder = _FixedCountryFinder(simulation.asset_finder(context), countries)
        loader = WindowLoader(daily_reader(context), actions)
        get_loader = _explaining(simulation.pipeline_loaders(context), index_data.terms)
        self._engine = SimplePipelineEngine(get_loader, finder, domain)
        self._window_engine = SimplePipelineEngine(lambda column: loader, finder, domain)
        for name, term in index_data.terms.items():
            if getattr(term.domain, "calendar_name", calendar) != calendar:
                raise SettingError(
                    f"{name}: the term is for the {term.domain.calendar_name} calendar, and the "
                    f"bundle follows {calendar}. Build it on EquityPricing, which fits any."
                )

    def run(self, day: pd.Timestamp, terms: dict[str, Any]) -> pd.DataFrame:
        """Return the terms' values by symbol, as they were known before the day began."""
        if not terms:
            return pd.DataFrame()
        try:
            output = self._engine.run_pipeline(Pipeline(terms), day, day).droplevel(0)
        except (NoDataOnDate, NoFurtherDataError) as error:
            name = max(terms, key=lambda name: _lookback(terms[name]))
            raise DataError(
                f"{name}: the term needs {_lookback(terms[name])} sessions before {day:%Y-%m-%d}, "
                "and the bundle has fewer. Start later, or shorten its window_length."
            ) from error
        symbols = self._index_data.stocks.symbols
        output.index = [symbols.get(asset.sid) for asset in output.index]
        return output[output.index.notna()]

    def compute_window(self, day: pd.Timestamp, factor: TrailingLogReturns) -> None:
        """Compute the factor as it was known before the day began, for its ``daily()``."""
        self._window_engine.run_pipeline(Pipeline({"total": factor}), day, day)

    def composition(self, day: pd.Timestamp, output: pd.DataFrame) -> Composition:
        """Return the index's composition on a day: the terms in ``output``, or else the tables."""
        composition = self._index_data.composition_on(day)
        yesterday = self._index_data.calendar.previous_session(day)
        if "index_weights" in output:
            weights = _checked_weights(output["index_weights"], day).to_frame(yesterday).T
            members = weights > 0 if composition.members is None else composition.members
            composition = replace(composition, weights=weights, members=members)
        if "members" in output:
            composition = replace(composition, members=output["members"].to_frame(yesterday).T)
        if "sectors" in output:
            sectors = output["sectors"].astype(object).dropna()
            unknown = self._index_data.inputs.sectors.missing_value
            composition = replace(composition, sectors=sectors[sectors != unknown].map(str))
        return composition


def _explaining(get_loader: Callable[[Any], Any], terms: Mapping[str, Any]) -> Callable[[Any], Any]:
    """Return ``get_loader`` with an error that names the terms whose column has no loader."""

    def loader_of(column: Any) -> Any:
        try:
            return get_loader(column)
        except (LookupError, ValueError) as error:
            names = [name for name, term in terms.items() if _reads(term, column)]
            raise SettingError(
                f"{', '.join(names) or 'Pipeline'}: the term reads {column.qualname}, for which "
                "this run has no Pipeline loader. Pass one to run_algorithm as custom_loader, "
                "build the term on EquityPricing, or give its values as a table or a file."
            ) from error

    return loader_of


def _reads(term: Any, column: Any) -> bool:
    """Tell whether a term is computed from a column, in any domain."""
    if isinstance(term, BoundColumn):
        return term.unspecialize() is column.unspecialize()
    return any(_reads(each, column) for each in term.dependencies)


def _lookback(term: Any) -> int:
    """Return how many sessions of data one day of a term is computed from."""
    return max((rows + _lookback(each) for each, rows in term.dependencies.items()), default=1)


def _checked_weights(values: pd.Series, day: pd.Timestamp) -> pd.Series:
    weights = values.astype(float).fillna(0.0)
    wrong = ~np.isfinite(weights) | (weights < 0)
    if wrong.any():
        raise DataError(
            f"index_weights: expected 0 or more for {wrong.idxmax()} on {day:%Y-%m-%d}, got "
            f"{weights[wrong].iloc[0]:g}. The tracker holds no shorts; mask or clip the factor."
        )
    return weights


class TermValues:
    """Turns the terms' output into Series by symbol, and remembers the groups seen so far.

    A classifier's own categories will not do, since they may include labels of later days.
    """

    def __init__(self, terms: Mapping[str, Any]) -> None:
        self._terms = terms
        self._groups: dict[str, set[str]] = defaultdict(set)

    def of(self, output: pd.DataFrame, day: pd.Timestamp) -> dict[str, pd.Series]:
        """Return each term's values in one day's output, without the missing ones."""
        values = {}
        for key, term in self._terms.items():
            cells = output[key].astype(object).dropna()
            if cells.size and output[key].dtype != bool:
                cells = cells[cells != term.missing_value]
            if isinstance(term, Classifier):
                labels = pd.Series(as_labels(cells.to_numpy()), cells.index).dropna()
                self._groups[key] |= set(labels)
                values[key] = labels.astype(pd.CategoricalDtype(sorted(self._groups[key])))
            else:
                values[key] = _finite(cells.astype(float), key, day)
        return values


def _finite(values: pd.Series, key: str, day: pd.Timestamp) -> pd.Series:
    if len(wrong := values[np.isinf(values)]):
        raise DataError(
            f"{key}: expected a finite number for {wrong.index[0]} on {day:%Y-%m-%d}, got "
            f"{wrong.iloc[0]}. Mask or clip the factor."
        )
    return values
