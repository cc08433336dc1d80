"""The Pipeline factor that gives the optimiser its window of returns."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
import pandas as pd
from zipline.pipeline import CustomFactor
from zipline.pipeline.data import EquityPricing

from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.plugin._compat.terms import TermMeta
from zipline_sparsetrack.settings import Settings


class TrailingLogReturns(CustomFactor, metaclass=TermMeta):
    """A Pipeline factor of daily log returns, from closes adjusted for splits and dividends.

    A Pipeline column holds one number for each stock, so the column is the window's total log
    return. ``daily()`` gives the matrix behind it, for the last day computed. A day with no close
    is NaN, and the next return spans the gap.

    Attach its pipeline with ``chunks=0, eager=False``, so that Zipline computes only the days on
    which you call ``pipeline_output``.

    Args:
        window: The number of returns, by default 750. Zipline's ``window_length`` counts closes,
            and so is one more.
        *args: As for Zipline's ``CustomFactor``.
        **kwargs: The same, such as ``mask``.

    Examples:
        >>> from zipline.pipeline import Pipeline
        >>> from zipline_sparsetrack import TrailingLogReturns
        >>> factor = TrailingLogReturns(window=250)
        >>> pipeline = Pipeline({"total": factor})
        >>> factor.window_length
        251
    """

    inputs = (EquityPricing.close,)
    window_length = Settings.window + 1
    window_safe = True

    def __new__(cls, *args: Any, window: int | None = None, **kwargs: Any) -> TrailingLogReturns:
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
        """Return the log returns of the last window computed.

        Args:
            closes_today: Today's closes by sid, to add today's return as a further row. The window
                is already adjusted for today's splits and dividends.

        Returns:
            Days x sids, oldest first. Without ``closes_today``, it ends on the day before.

        Raises:
            SparseTrackError: The factor's pipeline has not been run yet.

        Examples:
            >>> from zipline.api import pipeline_output
            >>> def before_trading_start(context, data):
            ...     pipeline_output("returns")  # the pipeline that holds context.factor
            ...     context.returns = context.factor.daily()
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
