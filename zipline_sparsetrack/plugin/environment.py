"""What surrounds a tracker: ``-x`` keys, cost models, the benchmark and Zipline's command."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import click
import pandas as pd
import zipline
from zipline.assets import Equity
from zipline.finance.commission import NoCommission, PerShare, PerTrade
from zipline.finance.slippage import FixedBasisPointsSlippage, NoSlippage

from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackError
from zipline_sparsetrack.plugin._compat.internals import daily_reader, has_minute_bars
from zipline_sparsetrack.plugin.commission import FlatCommission
from zipline_sparsetrack.plugin.data.corporate_actions import CorporateActions
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.sessions import calendar_name
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import foreign_tax_warnings

PREFIX = "sparsetrack."
_BASIS_POINTS = 10_000


@contextmanager
def plain_errors() -> Iterator[None]:
    """Under Zipline's own command, show our errors as messages rather than tracebacks."""
    try:
        yield
    except SparseTrackError as error:
        if click.get_current_context(silent=True) is None:
            raise
        raise click.ClickException(str(error)) from error


def command_line_options() -> dict[str, Any]:
    """Return what was given as ``zipline -x sparsetrack.KEY=VALUE``."""
    given = getattr(zipline.extension_args, PREFIX.rstrip("."), None)
    if isinstance(given, str):
        raise SettingError(f"Expected -x {PREFIX}KEY=VALUE, got -x sparsetrack={given}.")
    return {} if given is None else dict(vars(given))


def bundle_calendar(context: Any) -> Any:
    """Return the calendar of the bundle's daily bars, or refuse a run that lacks its bars."""
    reader = daily_reader(context.data_portal)
    if reader is None:
        raise DataError(
            "The bundle has no daily bars, which the tracker decides on even in a minute run. "
            "Ingest daily bars too."
        )
    if context.sim_params.data_frequency == "minute" and not has_minute_bars(context.data_portal):
        raise SettingError("The bundle has only daily bars. Use --data-frequency daily.")
    return reader.trading_calendar


def check_run(context: Any, catalog: IndexData, settings: Settings) -> None:
    """Refuse a run that would go wrong in silence."""
    params, calendar = context.sim_params, context.trading_calendar
    if catalog.side and catalog.side.calendar != calendar.name:
        raise SettingError(
            f"The bundle follows the {catalog.side.calendar} calendar and this run follows "
            f"{calendar.name}. Pass --trading-calendar {catalog.side.calendar}."
        )
    catalog.check_dates(settings.window, params.start_session, params.end_session)


def users_benchmark(context: Any) -> Any:
    """Return the run's benchmark as a sid or as returns, or None if it has none."""
    if context.benchmark_sid is not None:
        return context.benchmark_sid
    returns = context.benchmark_returns
    # run_algorithm stands in zeros for a benchmark that was not given.
    return returns if returns is not None and returns.any() else None


def set_default_benchmark(context: Any, asset: Any, returns: pd.Series | None) -> None:
    """Make the index the benchmark, unless the user has chosen one or declined."""
    command = click.get_current_context(silent=True)
    if users_benchmark(context) is not None or (command and command.params.get("no_benchmark")):
        return
    if asset is not None:
        context.set_benchmark(asset)
    else:  # Zipline will not start with no benchmark at all
        zeros = pd.Series(0.0, context.sim_params.sessions)
        context.benchmark_returns = zeros if returns is None else returns


def set_default_costs(context: Any, settings: Settings) -> None:
    """Set the commission and the slippage, each unless the user has."""
    blotter = context.blotter
    if _is_like(blotter.commission_models[Equity], PerShare()):
        context.set_commission(us_equities=FlatCommission(settings.fee))
    if settings.slippage != Settings.slippage and _is_like(
        blotter.slippage_models[Equity], FixedBasisPointsSlippage()
    ):
        points = settings.slippage * _BASIS_POINTS
        context.set_slippage(us_equities=FixedBasisPointsSlippage(basis_points=points))


def with_actual_costs(context: Any, settings: Settings) -> Settings:
    """Return the settings with the run's own fee and slippage, where its models are that simple."""
    commission = context.blotter.commission_models[Equity]
    slippage = context.blotter.slippage_models[Equity]
    if isinstance(commission, PerTrade | NoCommission):
        settings = replace(settings, fee=getattr(commission, "cost", 0.0))
    if isinstance(slippage, FixedBasisPointsSlippage | NoSlippage):
        settings = replace(settings, slippage=getattr(slippage, "basis_points", 0) / _BASIS_POINTS)
    return settings


def data_warnings(
    context: Any, catalog: IndexData, settings: Settings, actions: CorporateActions
) -> list[str]:
    """Return what may be wrong with running on this bundle."""
    problems, run = list(catalog.warnings), context.trading_calendar.name
    if count := sum(map(len, actions.unpaid_dividends.values())):
        problems.append(
            f"{count} dividends in this bundle have no pay date, so Zipline never pays them. "
            "The tracker pays those on its own shares, on the ex-date. To have all of them paid, "
            "ingest the same files with `sparsetrack ingest`."
        )
    if not catalog.knows_members and catalog.given.universe is None:
        problems.append(
            "The index's members are not known, so every stock in the bundle counts as one. "
            "Give members or index_weights, or narrow the choice with universe."
        )
    if settings.tax_rates is not None:
        problems += foreign_tax_warnings(catalog.calendar.name)
    if catalog.calendar.name != run:
        problems.append(
            f"The bundle's exchange is {catalog.calendar.name} and this run follows the {run} "
            f"calendar, so their holidays differ. Pass --trading-calendar {catalog.calendar.name}."
        )
    elif (exchange := _listed_on(catalog)) not in (None, run):
        problems.append(
            f"The bundle's stocks are listed on {exchange} and this run follows the {run} "
            f"calendar, so their holidays differ. Ingest and run it with the {exchange} calendar."
        )
    return problems


def _listed_on(catalog: IndexData) -> str | None:
    """Return the calendar of most stocks' exchange, or None if its name is no calendar's."""
    exchanges = pd.Series([asset.exchange for asset in catalog.listing.assets.values()])
    try:
        return calendar_name(exchanges.mode()[0])
    except SettingError:
        return None


def _is_like(model: Any, default: Any) -> bool:
    return type(model) is type(default) and vars(model) == vars(default)
