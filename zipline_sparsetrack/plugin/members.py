"""Index membership as a Pipeline filter."""

from typing import Any

import numpy as np
import pandas as pd
from zipline.pipeline import CustomFilter
from zipline.utils.api_support import get_algo_instance

from zipline_sparsetrack.plugin.bundle.side import read_side
from zipline_sparsetrack.trading.snapshot import Composition


class IndexMembers(CustomFilter):
    """The bundle's index members, for building a universe within them.

    Like every Pipeline term it knows only what was known before the day began. In a bundle that
    stores no membership, every stock passes.
    """

    inputs = ()
    window_length = 1

    def compute(self, today: pd.Timestamp, assets: Any, out: np.ndarray) -> None:
        algorithm = get_algo_instance()
        if not hasattr(algorithm, "_sparsetrack_side"):  # read once for each run
            algorithm._sparsetrack_side = read_side(algorithm.asset_finder)
        side = algorithm._sparsetrack_side
        if side is None:
            out[:] = True
            return
        members = Composition(members=side.members).members_on(today - pd.Timedelta(days=1))
        out[:] = assets != side.index_sid if members is None else np.isin(assets, members)
