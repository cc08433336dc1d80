"""What a run tells its user: warnings as it goes, and the records of ``records.py``."""

import warnings
from typing import Any, cast

import pandas as pd

from zipline_sparsetrack import __version__
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.records import (
    REBALANCE_COLUMN,
    RESULT_FORMAT,
    RUN_COLUMN,
    RebalanceRecord,
    RunRecord,
    library_versions,
)
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision

_IGNORED = (
    "The index_weights that were given do not add up to the index, so the index is tracked and "
    "not they. To track the weights themselves, pass index='weights'."
)


class Journal:
    """Writes one run's records into Zipline's result."""

    def __init__(
        self, context: Any, catalog: IndexData, settings: Settings, problems: list[str]
    ) -> None:
        self.rebalances: list[RebalanceRecord] = []
        self._context, self._catalog = context, catalog
        self._said: set[str] = set()
        for problem in problems:
            warnings.warn(problem, SparseTrackWarning, stacklevel=1)
        self._run = RunRecord(
            format=RESULT_FORMAT,
            settings=settings.as_dict(),
            versions={"zipline-sparsetrack": __version__} | library_versions(),
            index=catalog.index.name,
            simulated=bool(catalog.side and catalog.side.simulated),
            sectors={},
            data_warnings=[*problems, *(catalog.side.warnings if catalog.side else [])],
            events=[],
        )
        context.record(RUN_COLUMN, self._run)

    def warn_once(self, text: str) -> None:
        """Warn of something that happened between rebalances, unless it has been said before."""
        if dated := self._warn_once(text):
            self._update_run(events=[*self._run["events"], dated])

    def rebalanced(
        self, day: pd.Timestamp, decision: Decision, notes: list[str], alerts: list[str]
    ) -> None:
        """Record a decision. The ``alerts`` are notes that are also warned of."""
        model, given = decision.model, self._catalog.given
        if model.notes and given.index_weights is not None:
            alerts = [*alerts, _IGNORED]
        for alert in (*decision.warnings, *alerts):
            self._warn_once(alert)
        if model.universe.sectors is not None:
            sectors = self._run["sectors"] | model.universe.sectors.to_dict()
            if sectors != self._run["sectors"]:
                self._update_run(sectors=sectors)
        self._add(_rebalance_record(day, decision, [*notes, *alerts]))

    def kept(self, day: pd.Timestamp, account: Account, reason: str) -> None:
        """Record a day on which no portfolio met the limits."""
        self._warn_once(reason)
        self._add(_kept_record(day, account, reason))

    def _add(self, record: RebalanceRecord) -> None:
        self.rebalances.append(record)
        self._context.record(REBALANCE_COLUMN, record)

    def _update_run(self, **changes: Any) -> None:
        # A new dict, so that the rows of earlier days keep what was known then.
        self._run = cast(RunRecord, self._run | changes)
        self._context.record(RUN_COLUMN, self._run)

    def _warn_once(self, text: str) -> str | None:
        """Return the warning with its date, or None if it has been given before."""
        if text in self._said:
            return None
        self._said.add(text)
        day = self._context.trading_calendar.minute_to_session(self._context.datetime)
        warnings.warn(dated := f"{day:%Y-%m-%d}: {text}", SparseTrackWarning, stacklevel=1)
        return dated


def _rebalance_record(day: pd.Timestamp, decision: Decision, notes: list[str]) -> RebalanceRecord:
    """Return the record of a decision."""
    portfolio, model = decision.portfolio, decision.model
    return RebalanceRecord(
        date=f"{day:%Y-%m-%d}",
        status="rebalanced",
        weights=portfolio.weights.to_dict(),
        orders=decision.orders.to_dict(),
        predicted_tracking_error=portfolio.tracking_error,
        predicted_range=list(portfolio.tracking_error_range),
        lower_bound=portfolio.lower_bound,
        target=portfolio.target,
        left_out=portfolio.left_out,
        index_sectors={} if model.universe.sectors is None else model.index_sectors.to_dict(),
        notes=[*portfolio.notes, *notes],
    )


def _kept_record(day: pd.Timestamp, account: Account, reason: str) -> RebalanceRecord:
    """Return the record of a day on which no portfolio met the limits."""
    return RebalanceRecord(
        date=f"{day:%Y-%m-%d}",
        status="kept",
        weights=(account.values / account.values.sum()).to_dict(),
        orders={},
        predicted_tracking_error=None,
        lower_bound=None,
        target="",
        left_out={},
        index_sectors={},
        notes=[reason],
    )
