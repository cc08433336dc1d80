"""Index membership as a Pipeline filter."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from zipline.pipeline import CustomFilter

from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.terms import TermMeta
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata, read_metadata
from zipline_sparsetrack.trading.snapshot import Composition

# Zipline shares one instance of a term between runs, so what belongs to a run is kept by algorithm.
_bundle_metadata: WeakKeyDictionary[Any, BundleMetadata | None] = WeakKeyDictionary()
_tracker_members: WeakKeyDictionary[Any, pd.DataFrame] = WeakKeyDictionary()  # dates x sids


class IndexMembers(CustomFilter, metaclass=TermMeta):
    """A Pipeline filter of the index's members, for building a universe within them.

    They are the table or file that the run's tracker was given, or else the bundle's. With neither,
    every stock passes. Like every Pipeline term it knows only what was known before the day began.

    Examples:
        Choose only among the 200 most traded members.

        >>> from zipline.pipeline.factors import AverageDollarVolume
        >>> from zipline_sparsetrack import IndexMembers, SparseTracker
        >>> liquid = AverageDollarVolume(window_length=60).top(200, mask=IndexMembers())
        >>> SparseTracker(k=40, universe=liquid).universe is liquid
        True
    """

    inputs = ()
    window_length = 1

    def compute(self, today: pd.Timestamp, assets: Any, out: np.ndarray) -> None:
        algorithm = simulation.running_algorithm()
        if algorithm not in _bundle_metadata:
            _bundle_metadata[algorithm] = read_metadata(simulation.asset_finder(algorithm))
        metadata = _bundle_metadata[algorithm]
        table = _tracker_members.get(algorithm, metadata.members if metadata else None)
        members = Composition(members=table).members_on(today - pd.Timedelta(days=1))
        if members is not None:
            out[:] = np.isin(assets, members)
        else:
            out[:] = assets != metadata.index_sid if metadata else True


def set_run_members(algorithm: Any, members: pd.DataFrame | None, assets: dict[str, Any]) -> None:
    """Make ``IndexMembers`` follow the table that a run's tracker uses, if it has one."""
    if members is not None:
        _tracker_members[algorithm] = members.rename(columns=lambda symbol: assets[symbol].sid)
