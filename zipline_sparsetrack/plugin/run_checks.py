"""Checking that a run suits its bundle: errors where it cannot work, and warnings."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader, has_minute_bars
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.sessions import calendar_name
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import foreign_tax_warnings


def bundle_calendar(context: Any) -> Any:
    """Return the calendar of the bundle's daily bars, or refuse a run that lacks its bars."""
    reader = daily_reader(context)
    if reader is None:
        raise DataError(
            "The bundle has no daily bars, which the tracker decides on even in a minute run. "
            "Ingest daily bars too."
        )
    if simulation.is_minute_run(context) and not has_minute_bars(context):
        raise SettingError("The bundle has only daily bars. Use --data-frequency daily.")
    return reader.trading_calendar


def check_run(context: Any, index_data: IndexData, window: int) -> None:
    """Refuse a calendar or dates with which a run would silently go wrong."""
    metadata, run_calendar = index_data.metadata, simulation.calendar(context).name
    if metadata and metadata.calendar != run_calendar:
        raise SettingError(
            f"The bundle follows the {metadata.calendar} calendar and this run follows "
            f"{run_calendar}. Pass --trading-calendar {metadata.calendar}."
        )
    sessions = simulation.sessions(context)
    index_data.check_dates(window, sessions[0], sessions[-1])


def data_warnings(
    context: Any, index_data: IndexData, settings: Settings, actions: CorporateActions
) -> list[str]:
    """Return what may be wrong with running on this bundle."""
    problems = list(index_data.warnings)
    run, bundle = simulation.calendar(context).name, index_data.calendar.name
    if count := sum(map(len, actions.unpaid_dividends.values())):
        problems.append(
            f"{count} dividends in this bundle have no pay date, so Zipline never pays them. "
            "The tracker pays those on its own shares, on the ex-date. To have all of them paid, "
            "ingest the same files with `sparsetrack ingest`."
        )
    if not index_data.knows_members and index_data.inputs.universe is None:
        problems.append(
            "The index's members are not known, so every stock in the bundle counts as one. "
            "Give members or index_weights, or narrow the choice with universe."
        )
    if settings.tax_rates is not None:
        problems += foreign_tax_warnings(bundle)
    if bundle != run:
        problems.append(
            f"The bundle's exchange is {bundle} and this run follows the {run} "
            f"calendar, so their holidays differ. Pass --trading-calendar {bundle}."
        )
    elif (exchange := _main_exchange(index_data.stocks.assets.values())) not in (None, run):
        problems.append(
            f"The bundle's stocks are listed on {exchange} and this run follows the {run} "
            f"calendar, so their holidays differ. Ingest and run it with the {exchange} calendar."
        )
    return problems


def _main_exchange(assets: Iterable[Any]) -> str | None:
    """Return the calendar of most assets' exchange, or None if no calendar has its name."""
    exchanges = pd.Series([asset.exchange for asset in assets])
    try:
        return calendar_name(exchanges.mode()[0])
    except SettingError:
        return None
