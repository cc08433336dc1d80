"""``SparseTracker``: the drop-in for a Zipline algorithm."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs
from zipline_sparsetrack.plugin.environment import PREFIX, command_line_options, plain_errors
from zipline_sparsetrack.plugin.launch import Launch
from zipline_sparsetrack.plugin.manager import Requests
from zipline_sparsetrack.records import RebalanceRecord
from zipline_sparsetrack.settings import READING_OPTIONS, TRACKER_INPUTS, Settings, check_allocation


class SparseTracker:
    """Hold an index with at most ``k`` stocks::

        def initialize(context):
            SparseTracker(k=40).attach(context)

    It trades on the first day and at the end of each period of ``schedule``, and touches only its
    own shares and orders. Keys given as ``zipline -x sparsetrack.KEY=VALUE`` override the
    arguments, and the arguments override what the bundle holds.

    Args:
        k: The most stocks to hold.
        index: A symbol, an asset, a Series of levels or a file, or "weights" to track the weights
            themselves. By default the bundle's own index, or else the weights or the benchmark.
        universe: A Pipeline filter of the stocks to choose from. By default the day's members.
        members: A Pipeline filter, a table of dates x symbols, a list or a file.
        index_weights: A Pipeline factor, a table of dates x symbols or a file, in any unit.
        sectors: A Pipeline classifier, a Series by symbol or a file.
        allocation: Its share of the account. By default it invests all the free cash.
        reading: What the files leave open, as for ``read_weights``: ``{"dayfirst": True}``.
        **options: Any other setting, such as ``method`` or ``max_weight``.
    """

    def __init__(
        self,
        k: int = Settings.k,
        *,
        index: Any = None,
        universe: Any = None,
        members: Any = None,
        index_weights: Any = None,
        sectors: Any = None,
        allocation: float | None = None,
        reading: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        with plain_errors():
            keys = command_line_options()
            Settings.check_names(keys, PREFIX, also=(*TRACKER_INPUTS, *READING_OPTIONS))
            Settings.check_names(options, also=TRACKER_INPUTS)
            inputs = {name: keys.pop(name) for name in TRACKER_INPUTS if name in keys}
            reading_keys = {name: keys.pop(name) for name in READING_OPTIONS if name in keys}
            given = TrackerInputs(index, universe, members, index_weights, sectors, allocation)
            self._given = replace(given, **inputs).read_with({**(reading or {}), **reading_keys})
            self.index, self.universe = self._given.index, universe
            self.settings = Settings.parse({"k": k} | options | keys)
            self._requests = Requests(check_allocation(self._given.allocation))
        self._launch: Launch | None = None

    @property
    def rebalances(self) -> list[RebalanceRecord]:
        """The decisions of the latest run so far. The result's columns hold them too."""
        manager = self._launch and self._launch.manager
        return manager.journal.rebalances if manager else []

    @property
    def shares(self) -> dict[Any, float]:
        """Its own shares by asset, now. The rest of each position is the algorithm's."""
        manager = self._launch and self._launch.manager
        return manager.own_shares() if manager else {}

    @property
    def allocation(self) -> float | None:
        """Its share of the account, or None for all the free cash. It may be set during a run."""
        return self._requests.allocation

    @allocation.setter
    def allocation(self, share: float | None) -> None:
        with plain_errors():
            self._requests.allocation = check_allocation(share)

    @property
    def paused(self) -> bool:
        """Whether ``pause`` is in force."""
        return self._requests.paused

    def pause(self) -> None:
        """From today's close on, place no order, and cancel its open ones. It keeps its shares."""
        self._requests.paused = True

    def resume(self) -> None:
        """From today's close on, trade again, beginning with any rebalance that was missed."""
        self._requests.paused = False

    def rebalance(self) -> None:
        """Rebalance at today's close or, while paused, on resuming."""
        self._requests.rebalance = True

    def attach(self, context: Any) -> "SparseTracker":
        """Schedule the tracker in an algorithm. Call this from ``initialize``."""
        with plain_errors():
            if context.initialized or getattr(context, "_sparsetrack_attached", False):
                raise SettingError("Attach one SparseTracker to an algorithm, from initialize().")
            start_helper_process(self.settings.method)
            given = replace(self._given, index=self.index, universe=self.universe)
            self._launch = Launch(context, given, self.settings, self._requests)
        context._sparsetrack_attached = True
        return self
