"""What a tracker works with in one run: the stocks, the index and its make-up, and the days."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.plugin.bundle.side import SideData, read_side
from zipline_sparsetrack.plugin.data.index_choice import IndexChooser, TrackedIndex
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, possible_files
from zipline_sparsetrack.plugin.data.listing import Listing, list_stocks
from zipline_sparsetrack.plugin.data.user_tables import (
    ALWAYS,
    members_table,
    sectors_table,
    weights_table,
)
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.symbols import match_symbols
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.trading.snapshot import Composition
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers

_HOLIDAYS = pd.Timedelta(days=5)  # a list dated on a weekend counts from the next session


@dataclass(frozen=True, eq=False)
class IndexData:
    """A bundle as the tracker sees it, with whatever was given in place of the bundle's own."""

    index: TrackedIndex
    listing: Listing  # without the index
    calendar: Any  # the bundle's
    composition: Composition  # the weights and members that are tables
    sectors: pd.DataFrame | None  # dates x symbols
    given: TrackerInputs
    side: SideData | None
    warnings: tuple[str, ...]  # about what was given

    @property
    def knows_members(self) -> bool:
        """Whether anything tells the index's members from the bundle's other assets."""
        terms = self.given.terms.keys() & {"members", "index_weights"}
        return self.composition.members is not None or bool(terms)

    def checked(self, settings: Settings) -> Settings:
        """Return the settings with their tickers resolved, or refuse what this bundle lacks."""
        terms = self.given.terms
        check_inputs(
            settings,
            has_weights=self.composition.weights is not None or "index_weights" in terms,
            has_sectors=self.sectors is not None or "sectors" in terms,
        )
        return resolve_tickers(settings, self.listing.tickers())

    def files(self, settings: Settings) -> tuple[tuple[str, str], ...]:
        """Return each option that names a file or folder, with that word. A symbol comes first."""
        symbols = match_symbols([*settings.exclude, *settings.include], self.listing.tickers())
        return tuple(
            (option, word)
            for option, word in possible_files(settings, self.given)
            if not (option == "index" and self.index.levels is None)
            and not (option in ("exclude", "include") and word in symbols)
        )

    def settings_on(self, day: pd.Timestamp, settings: Settings) -> Settings:
        """Turn checked tickers into stocks, since a ticker can pass from one company to another.

        An excluded ticker bars all its owners, and an included one means the owner of the day.
        """
        include = [self.listing.bearer_on(ticker, day) for ticker in settings.include]
        barred = [stock for ticker in settings.exclude for stock in self.listing.bearers(ticker)]
        return replace(settings, include=tuple(include), exclude=tuple(barred))

    def composition_on(self, day: pd.Timestamp) -> Composition:
        """Return the tables, with the sectors that were known on a day."""
        if self.sectors is None:
            return self.composition
        known = self.sectors.loc[:day]
        sectors = known.iloc[-1].dropna() if len(known) else pd.Series(dtype=object)
        return replace(self.composition, sectors=sectors)

    def span(self, window: int) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and last days on which a tracker can run."""
        first, last = self.listing.securities.span()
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
        return usable[0], usable[-1]

    def check_dates(self, window: int, start: pd.Timestamp, end: pd.Timestamp) -> None:
        """Refuse a run that Zipline would silently pad with missing prices."""
        first, last = self.span(window)
        if start < first:
            need, remedy = f"window={window} needs that many earlier sessions", "lower window"
            if self.index.first > self.listing.securities.span()[0]:
                remedy = (
                    f"give earlier days of the index, which starts on {self.index.first:%Y-%m-%d}"
                )
            if (known := self.composition.first_day) is not None and first - known < _HOLIDAYS:
                need, remedy = "the index's members are not known yet", "add earlier weights"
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
    finder: Any, calendar: Any, given: TrackerInputs, benchmark: Any = None
) -> IndexData:
    """Read a bundle and what was given. ``benchmark`` is the run's: a sid, returns or None."""
    side, listing = read_side(finder), list_stocks(finder)
    reader = TableReader(ReadOptions(calendar.name, **given.reading), FindingLog())
    index = IndexChooser(listing, side, calendar.sessions, reader).choose(given, benchmark)
    listing = listing.without(getattr(index.asset, "sid", None), side.index_sid if side else None)
    if not listing.assets:
        raise DataError("The bundle holds nothing but the index. Ingest its stocks too.")

    weights, members, sectors = _stored(side, listing)
    if "index_weights" in given.terms:
        weights = members = None
    elif given.index_weights is not None:
        weights, listed_sectors = weights_table(given.index_weights, listing, reader)
        members = weights > 0
        if listed_sectors and sectors is None:
            sectors = sectors_table(listed_sectors, listing, reader)
    if "members" in given.terms:
        members = None
    elif given.members is not None:
        members = members_table(given.members, listing, reader)
    if given.sectors is not None and "sectors" not in given.terms:
        sectors = sectors_table(given.sectors, listing, reader)

    warnings = tuple(f.message for f in reader.log.findings() if f.level == "warning")
    composition = Composition(weights, members)
    return IndexData(index, listing, calendar, composition, sectors, given, side, warnings)


def _stored(side: SideData | None, listing: Listing) -> tuple[pd.DataFrame | None, ...]:
    """Return the bundle's own weights, members and sectors, each as dates x symbols."""
    if side is None:
        return None, None, None
    sectors = pd.DataFrame([side.sectors], [ALWAYS]) if side.sectors else None
    return tuple(
        None
        if table is None
        else table[[sid for sid in listing.symbols if sid in table]].rename(columns=listing.symbols)
        for table in (side.weights, side.members, sectors)
    )
