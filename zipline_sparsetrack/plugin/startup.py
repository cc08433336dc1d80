"""Starting a tracker in an algorithm: checking the run, and setting its benchmark and costs.

The algorithm's ``initialize`` may continue after ``attach``, so part of this waits for the first
bar.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader, has_minute_bars
from zipline_sparsetrack.plugin._compat.preload import preload
from zipline_sparsetrack.plugin.accounting.attribution import Attribution
from zipline_sparsetrack.plugin.command_line import errors_as_messages, has_no_benchmark_flag
from zipline_sparsetrack.plugin.cost_models import set_default_models, with_charged_costs
from zipline_sparsetrack.plugin.daily_cycle import DailyCycle
from zipline_sparsetrack.plugin.data.index_choice import NoIndexError
from zipline_sparsetrack.plugin.data.index_data import IndexData, load_index_data
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, UserRequests
from zipline_sparsetrack.plugin.data.returns import IndexReturns
from zipline_sparsetrack.plugin.market_data import MarketData
from zipline_sparsetrack.plugin.pipeline.members import set_run_members
from zipline_sparsetrack.plugin.recorder import Recorder
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import foreign_tax_warnings


class Startup:
    """Checks the run and sets its defaults now, and makes the ``DailyCycle`` at the first bar.

    ``named_settings`` are the settings that the user gave, even if at their default values.
    """

    def __init__(
        self,
        context: Any,
        inputs: TrackerInputs,
        settings: Settings,
        named_settings: Collection[str],
        requests: UserRequests,
    ) -> None:
        self.cycle: DailyCycle | None = None
        self._inputs, self._requests = inputs, requests
        self._settings, self._named_settings = settings, named_settings
        self._calendar = _bundle_calendar(context)
        self._actions = CorporateActions(context)
        preload(context, self._actions)
        self._index: tuple[IndexData, IndexReturns] | None = None
        with suppress(NoIndexError):  # The algorithm may yet call set_benchmark.
            self._index = self._load_index(context)
        set_default_models(context, settings, self._half_spread)
        if self._index is None:
            _set_default_benchmark(context, None, None)
        else:
            index_data, index_returns = self._index
            _set_default_benchmark(context, index_data.index.asset, index_returns.precomputed)
        self._benchmark_sid = simulation.benchmark_sid(context)
        simulation.call_every_bar(context, self._first_bar)

    def _load_index(self, context: Any) -> tuple[IndexData, IndexReturns]:
        finder, benchmark = simulation.asset_finder(context), simulation.benchmark(context)
        index_data = load_index_data(
            finder, self._calendar, self._inputs, self._settings, benchmark
        )
        index_data.check_settings(self._settings)
        _check_run(context, index_data, self._settings.window)
        set_run_members(context, index_data.composition.members, index_data.stocks.assets)
        return index_data, IndexReturns(context, index_data, self._actions)

    def _half_spread(self, asset: Any) -> float:
        assert self.cycle is not None  # No order fills before the first bar has ended.
        with errors_as_messages():
            return self.cycle.market.half_spread(asset)

    def _first_bar(self, context: Any, data: Any) -> None:
        if self.cycle:
            return
        with errors_as_messages():
            if self._index is None or simulation.benchmark_sid(context) is not self._benchmark_sid:
                self._index = self._load_index(context)
            self.cycle = self._make_cycle(context, *self._index)
        # Because it is added only now, the cycle runs after all the algorithm's own functions, and
        # so sees their orders. Zipline still calls it within this bar.
        simulation.call_every_bar(context, errors_as_messages()(self.cycle.on_bar))

    def _make_cycle(
        self, context: Any, index_data: IndexData, index_returns: IndexReturns
    ) -> DailyCycle:
        market = MarketData(
            context, index_data, index_returns, self._actions, self._settings.window
        )
        settings = index_data.check_settings(self._settings)
        settings, about_costs = with_charged_costs(context, settings, self._named_settings)
        sessions = simulation.sessions(context).intersection(index_data.calendar.sessions)
        attribution = Attribution(
            context, sessions, index_returns.stock_returns, index_returns.weight_updates
        )
        problems = _data_warnings(context, index_data, settings, self._actions)
        recorder = Recorder(context, index_data, settings, problems, attribution)
        for text in about_costs:
            recorder.warn_once(text)
        return DailyCycle(context, market, self._actions, recorder, settings, self._requests)


def _bundle_calendar(context: Any) -> Any:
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


def _check_run(context: Any, index_data: IndexData, window: int) -> None:
    """Refuse a calendar or dates with which a run would silently go wrong."""
    metadata, run_calendar = index_data.metadata, simulation.calendar(context).name
    if metadata and metadata.calendar != run_calendar:
        raise SettingError(
            f"The bundle follows the {metadata.calendar} calendar and this run follows "
            f"{run_calendar}. Pass --trading-calendar {metadata.calendar}."
        )
    sessions = simulation.sessions(context)
    index_data.check_dates(window, sessions[0], sessions[-1])


def _data_warnings(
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


def _set_default_benchmark(context: Any, asset: Any, returns: pd.Series | None) -> None:
    """Make the index's asset or returns the benchmark, unless the user has chosen or declined."""
    if simulation.benchmark(context) is not None or has_no_benchmark_flag():
        return
    if asset is not None:
        context.set_benchmark(asset)
    else:  # Zipline will not start with no benchmark at all.
        zeros = pd.Series(0.0, simulation.sessions(context))
        simulation.set_benchmark_returns(context, zeros if returns is None else returns)
