"""Starting a tracker in an algorithm, whose ``initialize`` may go on after ``attach``."""

from contextlib import suppress
from typing import Any

from zipline.utils.events import Always

from zipline_sparsetrack.plugin._compat.preload import preload_dividends, preload_prices
from zipline_sparsetrack.plugin.data.corporate_actions import CorporateActions
from zipline_sparsetrack.plugin.data.drifting_index import StockReturns
from zipline_sparsetrack.plugin.data.feed import Feed
from zipline_sparsetrack.plugin.data.index_choice import NoIndexError
from zipline_sparsetrack.plugin.data.index_data import IndexData, load_index_data
from zipline_sparsetrack.plugin.data.index_returns import known_returns
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
from zipline_sparsetrack.plugin.environment import (
    bundle_calendar,
    check_run,
    plain_errors,
    set_default_benchmark,
    set_default_costs,
    users_benchmark,
)
from zipline_sparsetrack.plugin.manager import Manager, Requests
from zipline_sparsetrack.plugin.pipeline.members import share_members
from zipline_sparsetrack.settings import Settings


class Launch:
    """Checks the run and sets its defaults now, and makes the manager at the first bar."""

    def __init__(
        self, context: Any, given: TrackerInputs, settings: Settings, requests: Requests
    ) -> None:
        self.manager: Manager | None = None
        self._context, self._given, self._settings = context, given, settings
        self._requests, self._calendar = requests, bundle_calendar(context)
        self._catalog: IndexData | None = None
        self._index_returns = None
        self._actions = CorporateActions(context.data_portal.adjustment_reader)
        if preload_prices(context.data_portal):
            preload_dividends(context.data_portal.adjustment_reader, self._actions)
        with suppress(NoIndexError):  # set_benchmark may yet be called
            self._open()
        set_default_costs(context, settings)
        asset = self._catalog.index.asset if self._catalog else None
        set_default_benchmark(context, asset, self._index_returns)
        self._benchmark_sid = context.benchmark_sid
        # schedule_function waits 24 hours between calls, and so skips many an early close.
        context.add_event(Always(), self._first_bar)

    def _open(self) -> IndexData:
        context = self._context
        catalog = load_index_data(
            context.asset_finder, self._calendar, self._given, users_benchmark(context)
        )
        catalog.checked(self._settings)
        check_run(context, catalog, self._settings)
        share_members(context, catalog.composition.members, catalog.listing.assets)
        self._stocks = StockReturns(context, catalog, self._actions)
        self._catalog, self._index_returns = catalog, known_returns(context, catalog, self._stocks)
        return catalog

    def _first_bar(self, context: Any, data: Any) -> None:
        if self.manager:
            return
        with plain_errors():
            catalog = self._catalog
            if catalog is None or context.benchmark_sid is not self._benchmark_sid:
                catalog = self._open()
            feed = Feed(context, catalog, self._settings.window, self._index_returns, self._stocks)
            settings = catalog.checked(self._settings)
            self.manager = manager = Manager(context, catalog, feed, settings, self._requests)
        # Added only now, the manager comes after all the algorithm's own functions, and so sees
        # their orders. Zipline goes on to it within this very bar.
        context.add_event(Always(), plain_errors()(manager.on_bar))
