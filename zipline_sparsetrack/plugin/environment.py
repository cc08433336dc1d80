"""What surrounds a tracker: ``-x`` keys, cost models, the benchmark and Zipline's command."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import click
import zipline
from zipline.assets import Equity
from zipline.finance.commission import NoCommission, PerShare, PerTrade
from zipline.finance.slippage import FixedBasisPointsSlippage, NoSlippage

from zipline_sparsetrack.errors import SettingError, SparseTrackError
from zipline_sparsetrack.plugin.catalog import Catalog
from zipline_sparsetrack.plugin.commission import FlatCommission
from zipline_sparsetrack.settings import Settings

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


def check_run(context: Any, catalog: Catalog, settings: Settings) -> None:
    """Refuse a run that would go wrong in silence."""
    params, calendar = context.sim_params, context.trading_calendar
    if params.data_frequency != "daily":
        raise SettingError("SparseTracker trades on daily bars. Use --data-frequency daily.")
    if catalog.side and catalog.side.calendar != calendar.name:
        raise SettingError(
            f"The bundle follows the {catalog.side.calendar} calendar and this run follows "
            f"{calendar.name}. Pass --trading-calendar {catalog.side.calendar}."
        )
    catalog.check_dates(
        calendar.sessions, settings.window, params.start_session, params.end_session
    )


def set_defaults(context: Any, catalog: Catalog, settings: Settings) -> None:
    """Set the commission, slippage and benchmark, each unless the user has."""
    blotter = context.blotter
    if _is_like(blotter.commission_models[Equity], PerShare()):
        context.set_commission(us_equities=FlatCommission(settings.fee))
    if settings.slippage != Settings.slippage and _is_like(
        blotter.slippage_models[Equity], FixedBasisPointsSlippage()
    ):
        points = settings.slippage * _BASIS_POINTS
        context.set_slippage(us_equities=FixedBasisPointsSlippage(basis_points=points))
    # run_algorithm stands in zeros for a benchmark that was not given.
    returns, command = context.benchmark_returns, click.get_current_context(silent=True)
    declined = command is not None and command.params.get("no_benchmark")
    if context.benchmark_sid is None and not declined and (returns is None or not returns.any()):
        context.set_benchmark(catalog.index)


def with_actual_costs(context: Any, settings: Settings) -> Settings:
    """Return the settings with the run's own fee and slippage, where its models are that simple."""
    commission = context.blotter.commission_models[Equity]
    slippage = context.blotter.slippage_models[Equity]
    if isinstance(commission, PerTrade | NoCommission):
        settings = replace(settings, fee=getattr(commission, "cost", 0.0))
    if isinstance(slippage, FixedBasisPointsSlippage | NoSlippage):
        settings = replace(settings, slippage=getattr(slippage, "basis_points", 0) / _BASIS_POINTS)
    return settings


def unpaid_dividends(context: Any) -> list[str]:
    """Return a warning if the bundle has dividends with no pay date, as all of csvdir's are."""
    reader = context.data_portal.adjustment_reader
    query = "SELECT COUNT(*) FROM dividend_payouts WHERE pay_date IS NULL OR pay_date < ex_date"
    count = reader.conn.execute(query).fetchone()[0] if reader else 0
    warning = (
        f"{count} dividends in this bundle have no pay date, so Zipline never pays them and the "
        "account will lag by its yield. Ingest the same files with `sparsetrack ingest`."
    )
    return [warning] if count else []


def _is_like(model: Any, default: Any) -> bool:
    return type(model) is type(default) and vars(model) == vars(default)
