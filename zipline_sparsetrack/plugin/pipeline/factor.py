"""The Pipeline factor that gives the optimiser its window of returns."""

import threading
from typing import Any

import numpy as np
import pandas as pd
from zipline.pipeline import CustomFactor
from zipline.pipeline.data import EquityPricing

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.settings import Settings


class TrailingLogReturns(CustomFactor):
    """Daily log returns of closes adjusted for splits and dividends.

    A Pipeline column holds one number for each stock, so the column is the window's total log
    return. The matrix behind it, for the last day computed, comes from ``daily()``::

        factor = TrailingLogReturns(window=750)
        attach_pipeline(Pipeline({"total": factor}), "returns", chunks=0, eager=False)
        ...
        pipeline_output("returns")  # computes today alone
        factor.daily()              # 750 days x sids, ending yesterday

    ``window`` counts returns; Zipline's own ``window_length`` counts closes, one more. A day with
    no close is NaN, and the next return spans the gap.
    """

    inputs = (EquityPricing.close,)
    window_length = Settings.window + 1
    window_safe = True

    def __new__(cls, *args: Any, window: int | None = None, **kwargs: Any) -> "TrailingLogReturns":
        if window is not None:
            kwargs["window_length"] = window + 1
        return super().__new__(cls, *args, **kwargs)

    @property
    def _latest(self) -> threading.local:
        # Zipline hands out one instance for equal arguments, even to runs in other threads.
        return self.__dict__.setdefault("_by_thread", threading.local())

    def compute(self, today: pd.Timestamp, assets: Any, out: np.ndarray, close: np.ndarray) -> None:
        # The closes are copied, because Zipline goes on adjusting its array in place.
        self._latest.window = close.copy(), np.array(assets)
        seen, columns = np.isfinite(close), np.arange(close.shape[1])
        first, last = close[seen.argmax(0), columns], close[-1 - seen[::-1].argmax(0), columns]
        out[:] = np.where(seen.sum(0) > 1, np.log(last / first), np.nan)

    def daily(self, closes_today: pd.Series | None = None) -> pd.DataFrame:
        """Return the log returns of the last window computed, oldest first, with sids as columns.

        With ``closes_today`` (by sid), today's return is added as a further row. The window is
        already adjusted for today's splits and dividends.
        """
        if not hasattr(self._latest, "window"):
            raise SparseTrackError("The factor has not been computed yet. Run its pipeline first.")
        closes, sids = self._latest.window
        if closes_today is not None:
            closes = np.vstack([closes, closes_today.reindex(sids)])
        logs = np.log(closes)
        returns, gaps = np.diff(logs, axis=0), np.flatnonzero(np.isnan(logs[:-1]).any(axis=0))
        returns[:, gaps] = logs[1:, gaps] - pd.DataFrame(logs[:-1, gaps]).ffill().to_numpy()
        return pd.DataFrame(returns, columns=sids)
