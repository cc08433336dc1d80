"""Write the records of ``records.py``."""

import pandas as pd

from zipline_sparsetrack import __version__
from zipline_sparsetrack.optimize.mandate import index_sectors
from zipline_sparsetrack.plugin.catalog import Catalog
from zipline_sparsetrack.records import RESULT_FORMAT, RebalanceRecord, RunRecord, library_versions
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision


def run_record(catalog: Catalog, settings: Settings, warnings: list[str]) -> RunRecord:
    """Return the record of a whole run."""
    sectors = catalog.composition.sectors
    return RunRecord(
        format=RESULT_FORMAT,
        settings=settings.as_dict(),
        versions={"zipline-sparsetrack": __version__} | library_versions(),
        index=catalog.index.symbol,
        simulated=bool(catalog.side and catalog.side.simulated),
        sectors={} if sectors is None else sectors.to_dict(),
        data_warnings=[*warnings, *(catalog.side.warnings if catalog.side else [])],
    )


def rebalance_record(day: pd.Timestamp, decision: Decision, notes: list[str]) -> RebalanceRecord:
    """Return the record of a decision."""
    portfolio, model = decision.portfolio, decision.model
    return RebalanceRecord(
        date=f"{day:%Y-%m-%d}",
        status="rebalanced",
        weights=portfolio.weights.to_dict(),
        orders=decision.orders.to_dict(),
        predicted_tracking_error=portfolio.tracking_error,
        lower_bound=portfolio.lower_bound,
        target=portfolio.target,
        left_out=portfolio.left_out,
        index_sectors={} if model.universe.sectors is None else index_sectors(model).to_dict(),
        notes=[*portfolio.notes, *notes],
    )


def kept_record(day: pd.Timestamp, account: Account, reason: str) -> RebalanceRecord:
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
