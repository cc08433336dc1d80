"""``SparseTracker``: the drop-in for a Zipline algorithm."""

from typing import Any

from zipline.pipeline import Filter
from zipline.utils.events import Always

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.plugin.catalog import open_catalog
from zipline_sparsetrack.plugin.environment import (
    PREFIX,
    check_run,
    command_line_options,
    plain_errors,
    set_defaults,
)
from zipline_sparsetrack.plugin.manager import Manager
from zipline_sparsetrack.plugin.preload import preload_prices
from zipline_sparsetrack.records import RebalanceRecord
from zipline_sparsetrack.settings import Settings


class SparseTracker:
    """Hold an index with at most ``k`` stocks::

        def initialize(context):
            SparseTracker(k=40).attach(context)

    It trades on the first day and at the end of each period of ``schedule``. Keys given as
    ``zipline -x sparsetrack.KEY=VALUE`` override the arguments.

    Args:
        k: The most stocks to hold.
        index: A symbol or asset. By default the bundle's own index, or else the run's benchmark.
        universe: A Pipeline filter of the stocks to choose from. By default the day's members.
        **options: Any other setting, such as ``method`` or ``max_weight``.
    """

    def __init__(
        self, k: int = Settings.k, *, index: Any = None, universe: Any = None, **options: Any
    ) -> None:
        with plain_errors():
            if universe is not None and not isinstance(universe, Filter):
                raise SettingError(
                    f"universe: expected a Pipeline filter, got {type(universe).__name__}. "
                    "For a fixed list, use zipline.pipeline.filters.StaticAssets."
                )
            overrides = command_line_options()
            self.index = overrides.pop("index", index)
            self.universe = universe
            Settings.check_names(overrides, PREFIX)
            self.settings = Settings.parse({"k": k} | options | overrides)
        self._manager: Manager | None = None

    @property
    def rebalances(self) -> list[RebalanceRecord]:
        """The decisions of the latest run so far. The result's columns hold them too."""
        return self._manager.rebalances if self._manager else []

    def attach(self, context: Any) -> "SparseTracker":
        """Schedule the tracker in an algorithm. Call this from ``initialize``."""
        with plain_errors():
            if context.initialized or getattr(context, "_sparsetrack_attached", False):
                raise SettingError("Attach one SparseTracker to an algorithm, from initialize().")
            catalog = open_catalog(context.asset_finder, self.index, context.benchmark_sid)
            settings = catalog.checked(self.settings)
            check_run(context, catalog, settings)
        set_defaults(context, catalog, settings)
        preload_prices(context.data_portal)
        self._manager = Manager(context, catalog, settings, self.universe)
        # schedule_function waits 24 hours between calls, and so skips many an early close.
        context.add_event(Always(), self._manager.on_close)
        context._sparsetrack_attached = True
        return self
