"""Index membership as a Pipeline filter."""

from typing import Any

import numpy as np
import pandas as pd
from zipline.pipeline import CustomFilter
from zipline.utils.api_support import get_algo_instance

from zipline_sparsetrack.plugin.bundle.side import read_side
from zipline_sparsetrack.trading.snapshot import Composition


class IndexMembers(CustomFilter):
    """The index's members, for building a universe within them.

    They are the table or file that the run's tracker was given, or else the bundle's. With neither,
    every stock passes. Like every Pipeline term it knows only what was known before the day began.
    """

    inputs = ()
    window_length = 1

    def compute(self, today: pd.Timestamp, assets: Any, out: np.ndarray) -> None:
        algorithm = get_algo_instance()
        if not hasattr(algorithm, "_sparsetrack_side"):  # read once for each run
            algorithm._sparsetrack_side = read_side(algorithm.asset_finder)
        side = algorithm._sparsetrack_side
        table = getattr(algorithm, "_sparsetrack_members", side and side.members)
        members = Composition(members=table).members_on(today - pd.Timedelta(days=1))
        if members is not None:
            out[:] = np.isin(assets, members)
        else:
            out[:] = assets != side.index_sid if side else True


def share_members(algorithm: Any, members: pd.DataFrame | None, assets: dict[str, Any]) -> None:
    """Let ``IndexMembers`` go by the table that a run's tracker uses, if it has one."""
    if members is not None:
        algorithm._sparsetrack_members = members.rename(columns=lambda symbol: assets[symbol].sid)
