"""A Pipeline loader for one day's window of closes."""

from typing import Any

import numpy as np
from zipline.lib.adjusted_array import AdjustedArray
from zipline.pipeline.loaders.base import PipelineLoader
from zipline.pipeline.loaders.utils import shift_dates

from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions


class WindowLoader(PipelineLoader):
    """Loads closes that are already adjusted, as they look on the last day that is asked for.

    Zipline's own loader makes an object of every dividend, so that it can show each day as it
    looked then. That takes most of a long window's time. This one is right only for a pipeline of
    one day, whose terms read the closes directly.
    """

    def __init__(self, reader: Any, actions: CorporateActions) -> None:
        self._reader, self._actions = reader, actions

    def load_adjusted_array(
        self, domain: Any, columns: Any, dates: Any, sids: Any, mask: Any
    ) -> dict[Any, AdjustedArray]:
        (column,) = columns
        # A day's row holds the close before it, so an event changes its own row and those above.
        days = shift_dates(domain.sessions(), dates[0], dates[-1], shift=1)
        (closes,) = self._reader.load_raw_arrays([column.name], days[0], days[-1], sids)
        closes *= self._actions.ratio_table(dates, sids)[::-1].cumprod(axis=0)[::-1]
        return {column: AdjustedArray(closes, {}, np.nan)}
