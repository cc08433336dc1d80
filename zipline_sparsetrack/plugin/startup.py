"""Starting a tracker in an algorithm, whose ``initialize`` may continue after ``attach``."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.preload import preload
from zipline_sparsetrack.plugin.accounting.attribution import Attribution
from zipline_sparsetrack.plugin.command_line import errors_as_messages
from zipline_sparsetrack.plugin.daily_cycle import DailyCycle
from zipline_sparsetrack.plugin.data.index_choice import NoIndexError
from zipline_sparsetrack.plugin.data.index_data import IndexData, load_index_data
from zipline_sparsetrack.plugin.data.index_returns import IndexReturns
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
from zipline_sparsetrack.plugin.market_data import MarketData
from zipline_sparsetrack.plugin.pipeline.members import set_run_members
from zipline_sparsetrack.plugin.recorder import Recorder
from zipline_sparsetrack.plugin.run_checks import bundle_calendar, check_run, data_warnings
from zipline_sparsetrack.plugin.run_defaults import (
    set_default_benchmark,
    set_default_costs,
    with_actual_costs,
)
from zipline_sparsetrack.plugin.schedule import UserRequests
from zipline_sparsetrack.settings import Settings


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
        self._calendar = bundle_calendar(context)
        self._actions = CorporateActions(context)
        preload(context, self._actions)
        self._index: tuple[IndexData, IndexReturns] | None = None
        with suppress(NoIndexError):  # The algorithm may yet call set_benchmark.
            self._index = self._load_index(context)
        set_default_costs(context, settings)
        if self._index is None:
            set_default_benchmark(context, None, None)
        else:
            index_data, index_returns = self._index
            set_default_benchmark(context, index_data.index.asset, index_returns.precomputed)
        self._benchmark_sid = simulation.benchmark_sid(context)
        simulation.call_every_bar(context, self._first_bar)

    def _load_index(self, context: Any) -> tuple[IndexData, IndexReturns]:
        finder, benchmark = simulation.asset_finder(context), simulation.benchmark(context)
        index_data = load_index_data(finder, self._calendar, self._inputs, benchmark)
        index_data.check_settings(self._settings)
        check_run(context, index_data, self._settings.window)
        set_run_members(context, index_data.composition.members, index_data.stocks.assets)
        return index_data, IndexReturns(context, index_data, self._actions)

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
        settings = with_actual_costs(context, settings, self._named_settings)
        sessions = simulation.sessions(context).intersection(index_data.calendar.sessions)
        attribution = Attribution(
            context, sessions, index_returns.stock_returns, index_returns.weight_updates
        )
        problems = data_warnings(context, index_data, settings, self._actions)
        recorder = Recorder(context, index_data, settings, problems, attribution)
        return DailyCycle(context, market, self._actions, recorder, settings, self._requests)
