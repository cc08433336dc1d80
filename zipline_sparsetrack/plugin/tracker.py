"""``SparseTracker``: the drop-in for a Zipline algorithm."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack
from weakref import WeakSet

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.pipeline import Classifier, Factor, Filter

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.keywords import TrackerOptions
from zipline_sparsetrack.constraints import BaseConstraint
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin.accounting.sleeve import Sleeve
from zipline_sparsetrack.plugin.command_line import KEY_PREFIX, errors_as_messages, extension_keys
from zipline_sparsetrack.plugin.data.inputs import TrackerInputs, UserRequests
from zipline_sparsetrack.records import RebalanceRecord
from zipline_sparsetrack.settings import TRACKER_INPUTS, Settings, check_allocation
from zipline_sparsetrack.tables.options import READING_OPTIONS
from zipline_sparsetrack.trading.constraint_inputs import warn_if_alpha_is_missing

if TYPE_CHECKING:
    from zipline_sparsetrack.plugin.startup import Startup

_attached: WeakSet[Any] = WeakSet()  # the algorithms that have a tracker
_checked: WeakSet[Any] = WeakSet()  # those whose first bar has been checked for one


@documents_options(TrackerOptions)
class SparseTracker:
    """Hold an index with at most ``k`` stocks, in a Zipline algorithm.

    It trades on the first day and at the end of each period of ``schedule``, and touches only its
    own shares and orders. Keys given as ``zipline -x sparsetrack.KEY=VALUE`` override the
    arguments, and the arguments override what the bundle holds.

    A tracker may be used in one run after another. A pause, a rebalance or an allocation that an
    algorithm asks for, even in ``initialize``, ends with that run. One that is asked for outside
    any run holds at the start of every later run.

    Args:
        k: The most stocks to hold.
        index: A symbol, an asset, a Series of levels or a file, or "weights" to track the weights
            themselves. By default the bundle's own index, or else the weights or the benchmark.
        universe: A Pipeline filter of the stocks to choose from. By default the day's members.
        members: A Pipeline filter, a table of dates x symbols, a list or a file.
        index_weights: A Pipeline factor, a table of dates x symbols or a file, in any unit.
        sectors: A Pipeline classifier, a Series by symbol or a file.
        constraints: A list of ``ExposureLimit``, ``GroupLimit`` and ``PositionLimit``, or a TOML
            file. Their values may be Pipeline terms.
        alpha: A score to maximise within ``max_tracking_error``: a Pipeline factor, a table of
            dates x symbols, a Series by symbol, or the name of a column of ``attributes``.
        attributes: A table or file with ``symbol``, perhaps ``date``, and the columns that
            ``constraints`` and the other values by stock name. By default the bundle's.
        expected_returns: In place of ``alpha`` and in its forms, each stock's expected return until
            the next rebalance. The portfolio has the highest expected return less costs and tax,
            within ``max_tracking_error``.
        allocation: Its share of the account. By default it invests all the free cash.
        reading: How to read the files, as for ``read_weights``: ``{"dayfirst": True}``.
        **options: Any of the settings below.

    Raises:
        SettingError: An argument or a ``-x`` key is unknown or out of range.
        MandateError: The limits contradict each other.

    Examples:
        This runs on the simulated bundle that ``sparsetrack demo`` makes.

        >>> import pandas as pd
        >>> from zipline import run_algorithm
        >>> from zipline_sparsetrack import SparseTracker
        >>> from zipline_sparsetrack.plugin.registry import register_bundles
        >>> register_bundles()
        >>> tracker = SparseTracker(k=20)
        >>> start, end = pd.Timestamp("2023-12-01"), pd.Timestamp("2023-12-08")
        >>> perf = run_algorithm(start, end, tracker.attach, 1_000_000, bundle="sparsetrack-demo")
        >>> len(perf["positions"].iloc[-1])
        20
    """

    def __init__(
        self,
        k: int = Settings.k,
        *,
        index: str | Asset | int | pd.Series | FilePath | None = None,
        universe: Filter | None = None,
        members: Filter | pd.DataFrame | Iterable[str | Asset | int] | FilePath | None = None,
        index_weights: Factor | pd.DataFrame | pd.Series | FilePath | None = None,
        sectors: Classifier | pd.Series | Mapping[str, str] | FilePath | None = None,
        constraints: Iterable[BaseConstraint] | BaseConstraint | FilePath | None = None,
        alpha: Factor | pd.DataFrame | pd.Series | Mapping[str, float] | str | None = None,
        attributes: pd.DataFrame | FilePath | None = None,
        expected_returns: Factor
        | pd.DataFrame
        | pd.Series
        | Mapping[str, float]
        | str
        | None = None,
        allocation: float | None = None,
        reading: Mapping[str, str | bool | Mapping[str, str | Iterable[str]] | None] | None = None,
        **options: Unpack[TrackerOptions],
    ) -> None:
        with errors_as_messages():
            keys = extension_keys()
            Settings.check_names(keys, KEY_PREFIX, also=(*TRACKER_INPUTS, *READING_OPTIONS))
            Settings.check_names(options, also=TRACKER_INPUTS)
            input_keys = {name: keys.pop(name) for name in TRACKER_INPUTS if name in keys}
            reading_keys = {name: keys.pop(name) for name in READING_OPTIONS if name in keys}
            if isinstance(constraints, Iterator):  # It is read again in each run.
                constraints = list(constraints)
            inputs = TrackerInputs(index, universe, members, index_weights, sectors, allocation)
            inputs = replace(inputs, constraints=constraints, alpha=alpha, attributes=attributes)
            inputs = replace(inputs, expected_returns=expected_returns)
            _warn_of_overrides(inputs, input_keys)
            reading = {**(reading or {}), **reading_keys}
            self._inputs = replace(inputs, **input_keys).read_with(reading)
            self.index, self.universe = self._inputs.index, universe
            given = {**options, **keys}
            self.settings = Settings.parse({"k": k, **given})
            warn_if_alpha_is_missing(
                self.settings, self._inputs.alpha, self._inputs.expected_returns
            )
            self._named = {name for name, value in given.items() if value is not None}
            self._initial_requests = UserRequests(check_allocation(self._inputs.allocation))
        self._startup: Startup | None = None
        self._algorithm: Any = None  # the latest to use this tracker
        self._run_requests = UserRequests()  # that algorithm's
        algorithm = simulation.running_algorithm()
        if algorithm is not None and not simulation.is_initialized(algorithm):
            simulation.call_every_bar(algorithm, _warn_if_not_attached)

    @property
    def _requests(self) -> UserRequests:
        """Those of the running algorithm or, outside a run, those that each run starts with."""
        algorithm = simulation.running_algorithm()
        return self._initial_requests if algorithm is None else self._requests_of(algorithm)

    def _requests_of(self, algorithm: Any) -> UserRequests:
        if algorithm is not self._algorithm:
            self._algorithm, self._run_requests = algorithm, replace(self._initial_requests)
        return self._run_requests

    def _current_sleeve(self) -> Sleeve | None:
        """Return the sleeve with its shares up to date, or None before the first bar."""
        cycle = self._startup and self._startup.cycle
        if not cycle:
            return None
        cycle.sleeve.update_shares()
        return cycle.sleeve

    @property
    def rebalances(self) -> list[RebalanceRecord]:
        """The decisions of the latest run so far. The result's columns hold them too."""
        cycle = self._startup and self._startup.cycle
        return cycle.recorder.rebalances if cycle else []

    @property
    def decision_seconds(self) -> list[float]:
        """The time that each decision of the latest run took. The result does not hold these."""
        cycle = self._startup and self._startup.cycle
        return cycle.recorder.decision_seconds if cycle else []

    @property
    def shares(self) -> dict[Asset, float]:
        """Its own shares by asset, now. The rest of each position is the algorithm's."""
        sleeve = self._current_sleeve()
        return dict(sleeve.shares) if sleeve else {}

    @property
    def other_positions(self) -> dict[Asset, float]:
        """The algorithm's shares by asset, now, without the tracker's. A short is negative."""
        sleeve = self._current_sleeve()
        return dict(sleeve.user_shares) if sleeve else {}

    @property
    def allocation(self) -> float | None:
        """Its share of the account, or None for all the free cash. It may be set during a run."""
        return self._requests.allocation

    @allocation.setter
    def allocation(self, share: float | None) -> None:
        with errors_as_messages():
            self._requests.allocation = check_allocation(share)

    @property
    def paused(self) -> bool:
        """Whether ``pause`` is in force."""
        return self._requests.paused

    def pause(self) -> None:
        """From today's close on, place no order and cancel the open ones. The shares are kept.

        Examples:
            >>> from zipline_sparsetrack import SparseTracker
            >>> tracker = SparseTracker()
            >>> tracker.pause()
            >>> tracker.paused
            True
        """
        self._requests.paused = True

    def resume(self) -> None:
        """From today's close on, trade again, beginning with any rebalance that was missed.

        Examples:
            >>> from zipline_sparsetrack import SparseTracker
            >>> tracker = SparseTracker()
            >>> tracker.pause()
            >>> tracker.resume()
            >>> tracker.paused
            False
        """
        self._requests.paused = False

    def rebalance(self) -> None:
        """Rebalance at today's close or, while paused, on resuming.

        Examples:
            >>> def handle_data(context, data):
            ...     if context.portfolio.cash > 100_000:
            ...         context.tracker.rebalance()
        """
        self._requests.rebalance = True

    def attach(self, context: TradingAlgorithm) -> SparseTracker:
        """Schedule the tracker in an algorithm. Call this from ``initialize``.

        Args:
            context: The argument of ``initialize``.

        Returns:
            The tracker itself.

        Raises:
            SettingError: The algorithm has a tracker already, or ``initialize`` has ended.
            DataError: The bundle or the given data cannot serve the run.

        Examples:
            >>> from zipline_sparsetrack import SparseTracker
            >>> def initialize(context):
            ...     context.tracker = SparseTracker(k=40).attach(context)
        """
        with errors_as_messages():
            if simulation.is_initialized(context) or context in _attached:
                raise SettingError("Attach one SparseTracker to an algorithm, from initialize().")
            # The helper process takes long to load torch, so it starts before the optimiser loads.
            start_helper_process(self.settings.method_object)
            with warnings.catch_warnings():  # SciPy adds filters when it loads.
                from zipline_sparsetrack.plugin.startup import Startup

            inputs = replace(self._inputs, index=self.index, universe=self.universe)
            requests = self._requests_of(context)
            self._startup = Startup(context, inputs, self.settings, self._named, requests)
        _attached.add(context)
        return self


def _warn_if_not_attached(context: Any, data: Any) -> None:
    """Warn once if ``initialize`` made a tracker and attached none."""
    if context not in _attached and context not in _checked:
        _checked.add(context)
        warn(
            "A SparseTracker was made but not attached, so it will not trade. "
            "Call its attach(context) in initialize()."
        )


def _warn_of_overrides(inputs: TrackerInputs, keys: Mapping[str, str]) -> None:
    """Warn of the data that was passed as an argument, and that a ``-x`` key replaces.

    Settings and the allocation are replaced silently, since that is what the keys are for.
    """
    for name, value in keys.items():
        if name != "allocation" and getattr(inputs, name) is not None:
            warn(f"The argument {name} is ignored: -x {KEY_PREFIX}{name}={value} replaces it.")
