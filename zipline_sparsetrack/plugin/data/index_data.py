"""What a tracker works with in one run: the stocks, the index and its composition."""

import os
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.symbols import match_symbols
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.plugin.bundle.metadata import (
    BundleMetadata,
    read_metadata,
    read_stored_attributes,
)
from zipline_sparsetrack.plugin.data.index_choice import IndexChooser, TrackedIndex
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, check_value_terms, possible_files
from zipline_sparsetrack.plugin.data.symbol_map import SymbolMap, read_symbol_map
from zipline_sparsetrack.plugin.data.user_tables import (
    label_ticker,
    members_table,
    sectors_table,
    weights_table,
)
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tables.dates import ALWAYS
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.trading.constraint_inputs import (
    HALF_SPREAD,
    ConstraintInputs,
    load_constraint_inputs,
    numbers_by_stock,
)
from zipline_sparsetrack.trading.snapshot import Composition
from zipline_sparsetrack.trading.stock_values import Stocks
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers

# Members that are dated on a weekend or a holiday count from a session at most this much later.
_HOLIDAYS = pd.Timedelta(days=5)


@dataclass(frozen=True, eq=False)
class IndexData:
    """A bundle as the tracker sees it, with whatever was given in place of the bundle's own."""

    index: TrackedIndex
    stocks: SymbolMap  # without the index
    calendar: Any  # the bundle's
    composition: Composition  # the weights and members that are tables
    sectors: pd.DataFrame | None  # dates x symbols
    inputs: TrackerInputs
    metadata: BundleMetadata | None
    warnings: tuple[str, ...]  # about what was given
    constraint_inputs: ConstraintInputs

    @property
    def terms(self) -> dict[str, Any]:
        """All the inputs that are Pipeline terms, by name."""
        return self.inputs.terms | self.constraint_inputs.terms

    @property
    def knows_members(self) -> bool:
        """Whether anything tells the index's members from the bundle's other assets."""
        terms = self.inputs.terms.keys() & {"members", "index_weights"}
        return self.composition.members is not None or bool(terms)

    def check_settings(self, settings: Settings) -> Settings:
        """Return the settings with their tickers resolved, or refuse what this bundle lacks."""
        terms = self.inputs.terms
        check_inputs(
            settings,
            has_weights=self.composition.weights is not None or "index_weights" in terms,
            has_sectors=self.sectors is not None or "sectors" in terms,
            has_constraints=bool(self.constraint_inputs.constraints),
            alpha_name=self.constraint_inputs.alpha_name,
        )
        return resolve_tickers(settings, self.stocks.tickers())

    def files(self, settings: Settings) -> tuple[tuple[str, str], ...]:
        """Return each option that names a file or folder, with its path. A symbol is not a file."""
        symbols = match_symbols([*settings.exclude, *settings.include], self.stocks.tickers())
        return tuple(
            (option, word)
            for option, word in possible_files(settings, self.inputs)
            if not (option == "index" and self.index.levels is None)
            and not (option in ("exclude", "include") and word in symbols)
        )

    def composition_on(self, day: pd.Timestamp) -> Composition:
        """Return the tables, with the sectors that were known on a day."""
        if self.sectors is None:
            return self.composition
        known = self.sectors.loc[:day]
        sectors = known.iloc[-1].dropna() if len(known) else pd.Series(dtype=object)
        return replace(self.composition, sectors=sectors)

    def usable_span(self, window: int) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and last days on which a tracker can run."""
        first, last = self.stocks.securities.span()
        first, last = max(first, self.index.first), min(last, self.index.last)
        sessions = self.calendar.sessions
        days = sessions[(sessions >= first) & (sessions <= last)]
        if len(days) <= window + 1:
            raise DataError(
                f"Too little history: the stocks and the index share {len(days)} sessions, and "
                f"window={window} needs {window + 2}. Lower window, or add earlier days of both."
            )
        usable = days[window:]
        if (known := self.composition.first_day) is not None:
            usable = usable[usable >= known]
        if usable.empty:
            raise DataError(
                f"The index's members are known only from {known:%Y-%m-%d}, after the last price. "
                "Add earlier weights, or go without them."
            )
        for table in self.constraint_inputs.tables:
            if (usable := usable[usable >= table.dates[0]]).empty:
                raise DataError(
                    f"{table.name}: the values start on {table.dates[0]:%Y-%m-%d}, after the last "
                    "price. Add earlier ones."
                )
        return usable[0], usable[-1]

    def check_dates(self, window: int, start: pd.Timestamp, end: pd.Timestamp) -> None:
        """Refuse a run that Zipline would silently pad with missing prices."""
        first, last = self.usable_span(window)
        if start < first:
            need, remedy = f"window={window} needs that many earlier sessions", "lower window"
            if self.index.first > self.stocks.securities.span()[0]:
                remedy = (
                    f"give earlier days of the index, which starts on {self.index.first:%Y-%m-%d}"
                )
            if (known := self.composition.first_day) is not None and first - known < _HOLIDAYS:
                need, remedy = "the index's members are not known yet", "add earlier weights"
            for table in self.constraint_inputs.tables:
                if first - table.dates[0] < _HOLIDAYS:
                    need, remedy = f"{table.name} has no values yet", "add earlier ones"
            raise DataError(
                f"Too little history before {start:%Y-%m-%d}: {need}. "
                f"Start on {first:%Y-%m-%d} or later, or {remedy}."
            )
        if end > last:
            raise DataError(
                f"The run ends on {end:%Y-%m-%d}, past the data. "
                f"End on {last:%Y-%m-%d} or earlier, or ingest newer prices."
            )


def load_index_data(
    finder: Any, calendar: Any, inputs: TrackerInputs, settings: Settings, benchmark: Any = None
) -> IndexData:
    """Read a bundle and what was given. ``benchmark`` is the run's: a sid, returns or None."""
    metadata = read_metadata(finder)
    stocks = read_symbol_map(finder, metadata)
    reader = TableReader(ReadOptions(calendar.name, **inputs.reading), FindingLog())
    index = IndexChooser(stocks, metadata, calendar.sessions, reader).choose(inputs, benchmark)
    stocks = stocks.without(
        getattr(index.asset, "sid", None), metadata.index_sid if metadata else None
    )
    if not stocks.assets:
        raise DataError("The bundle holds nothing but the index. Ingest its stocks too.")

    weights, members, sectors = _stored(metadata, stocks)
    if "index_weights" in inputs.terms:
        weights = members = None
    elif inputs.index_weights is not None:
        weights, listed_sectors, stocks = weights_table(inputs.index_weights, stocks, reader)
        members = weights > 0
        if listed_sectors and sectors is None:
            sectors = sectors_table(listed_sectors, stocks, reader)
    if "members" in inputs.terms:
        members = None
    elif inputs.members is not None:
        members = members_table(inputs.members, stocks, reader)
    if inputs.sectors is not None and "sectors" not in inputs.terms:
        sectors = sectors_table(inputs.sectors, stocks, reader)

    numbers = numbers_by_stock(inputs.alpha, inputs.expected_returns, settings)
    constraint_inputs = load_constraint_inputs(
        inputs.constraints,
        numbers,
        inputs.attributes,
        Stocks(stocks.securities, partial(label_ticker, stocks=stocks)),
        reader.options,
        has_sectors=sectors is not None or "sectors" in inputs.terms,
        default_attributes=partial(read_stored_attributes, finder),
        allow_terms=True,
    )
    check_value_terms(constraint_inputs.constraints, numbers)

    warnings = tuple(f.message for f in reader.log.findings() if f.level == "warning")
    warnings += tuple(finding.message for finding in constraint_inputs.findings)
    warnings += _undated_values(constraint_inputs)
    if options := _unused_reading_options(inputs, index):
        warnings += (
            f"{', '.join(options)}: ignored, because the tracker was given no file to read. To "
            "change how the bundle's own files are read, ingest them again with that option.",
        )
    composition = Composition(weights, members, identifiers=stocks.identifiers)
    return IndexData(
        index, stocks, calendar, composition, sectors, inputs, metadata, warnings, constraint_inputs
    )


def _undated_values(inputs: ConstraintInputs) -> tuple[str, ...]:
    """Return a warning of the numbers that have no date.

    Labels seldom change, and need none. Nor do spreads, which state what Zipline is to charge.
    """
    numbers = [t for t in inputs.tables if t.groups is None and t.name != HALF_SPREAD]
    names = [table.name for table in numbers if table.dates[-1] == ALWAYS]
    text = (
        f"{', '.join(dict.fromkeys(names))}: the values have no dates, so the same ones serve on "
        "every day. If they were not known when the run starts, it has look-ahead bias. Date each "
        "by the day on which it was known."
    )
    return (text,) if names else ()


def _unused_reading_options(inputs: TrackerInputs, index: TrackedIndex) -> list[str]:
    """Return the reading options that were given, if none of the inputs is a file."""
    files = [inputs.members, inputs.index_weights, inputs.sectors, inputs.attributes]
    if index.levels is not None:  # Otherwise text is a symbol, or the word "weights".
        files.append(inputs.index)
    if any(isinstance(each, str | os.PathLike) for each in files):
        return []
    return [name for name, value in inputs.reading.items() if value is not None]


def _stored(metadata: BundleMetadata | None, stocks: SymbolMap) -> tuple[pd.DataFrame | None, ...]:
    """Return the bundle's own weights, members and sectors, each as dates x symbols."""
    if metadata is None:
        return None, None, None
    sectors = pd.DataFrame([metadata.sectors], [ALWAYS]) if metadata.sectors else None
    return tuple(
        None
        if table is None
        else table[[sid for sid in stocks.symbols if sid in table]].rename(columns=stocks.symbols)
        for table in (metadata.weights, metadata.members, sectors)
    )
