"""Attributing a run's daily return in excess of the index to stocks, cash and costs.

With ``w`` the sleeve's weights at the last close, ``b`` the index's, ``r`` the stocks' returns and
``y`` the index's, a stock's contribution to a day is ``(w - b) (r - y)``, and that of cash is
``-y`` times its weight. Each close is only stored, and a year's are computed together at its end.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.plugin._compat import ledger
from zipline_sparsetrack.plugin.accounting.positions import ShareChange
from zipline_sparsetrack.plugin.data.returns import DriftingIndex, StockReturns
from zipline_sparsetrack.records import ATTRIBUTION_COLUMN, AttributionRecord


@dataclass(frozen=True)
class _Close:
    day: pd.Timestamp
    index_return: float
    shares: dict[Any, float]
    changes: list[ShareChange]
    cash: float  # the whole account's
    sleeve_value: float | None  # in a shared account, where not all the cash is the sleeve's


class Attribution:
    """Records each year's attribution. Call ``close_day`` on all ``sessions``, after any decision.

    ``weight_updates`` are the index's new weights, by the first session on which they hold.
    """

    def __init__(
        self,
        context: Any,
        sessions: pd.DatetimeIndex,
        returns: StockReturns,
        weight_updates: Mapping[pd.Timestamp, pd.Series],
    ) -> None:
        self._context, self._returns = context, returns
        self._index = DriftingIndex(returns)
        self._columns = {sid: column for column, sid in enumerate(returns.sids)}
        self._year_ends = set(sessions[np.diff(sessions.year, append=0) != 0])
        self._closes: list[_Close] = []
        # The index's new weights, by the close after which they hold.
        self._index_weights = {
            sessions[position - 1]: weights
            for day, weights in weight_updates.items()
            if (position := sessions.searchsorted(day)) > 0
        }
        self._implied = False  # whether a decision has inferred the index's weights from returns
        self._has_invested = False
        self._weights, self._value = np.zeros(len(self._columns)), 0.0  # at the close before

    def set_index_weights(self, day: pd.Timestamp, weights: pd.Series, implied: bool) -> None:
        """Take the index's weights that a decision used. They replace that day's of a table."""
        self._index_weights[day] = weights
        self._implied |= implied

    def close_day(
        self,
        day: pd.Timestamp,
        index_return: float,
        shares: dict[Any, float],
        changes: list[ShareChange],
        sleeve_value: float | None,
    ) -> None:
        """Store a close, and record its year if it is the last of one."""
        cash, _ = ledger.cash_and_value(self._context)
        self._closes.append(_Close(day, index_return, dict(shares), changes, cash, sleeve_value))
        if day in self._year_ends:
            self._context.record(ATTRIBUTION_COLUMN, self._year_record(day))

    def _year_record(self, last_day: pd.Timestamp) -> AttributionRecord:
        symbols, totals = self._returns.symbols, np.zeros(len(self._columns))
        record = AttributionRecord(
            date=f"{last_day:%Y-%m-%d}",
            implied=self._implied,
            stocks={},
            days=[],
            of_stocks=[],
            of_cash=[],
            of_costs=[],
            best=[],
            worst=[],
        )
        closes, self._closes = self._closes, []
        for close in closes:
            prices = self._returns.closes(close.day)
            active = self._weights - self._index.opening_weights(close.day)
            # These are the days that the report measures.
            if self._weights.any() or (self._has_invested and close.sleeve_value is None):
                contributions = active * (self._returns.on(close.day) - close.index_return)
                totals += contributions
                record["days"].append(f"{close.day:%Y-%m-%d}")
                record["of_stocks"].append(float(contributions.sum()))
                record["of_cash"].append(float((self._weights.sum() - 1) * close.index_return))
                record["of_costs"].append(-self._costs(close, prices) / (self._value or np.inf))
                for extremes, at in (
                    (record["best"], contributions.argmax()),
                    (record["worst"], contributions.argmin()),
                ):
                    extremes.append((symbols[at], float(contributions[at]), float(active[at])))
            self._index.advance(close.day)
            if (index_weights := self._index_weights.pop(close.day, None)) is not None:
                self._index.set_weights(index_weights)
            self._update_weights(close, prices)
        record["stocks"] = {symbols[at]: float(totals[at]) for at in np.flatnonzero(totals)}
        return record

    def _update_weights(self, close: _Close, prices: Floats) -> None:
        """Compute the sleeve's value and weights at a close."""
        values = np.zeros(len(prices))
        for asset, count in close.shares.items():
            if (column := self._columns.get(asset.sid)) is not None:
                values[column] = count
        values *= prices
        sleeve_value = close.sleeve_value
        self._value = values.sum() + close.cash if sleeve_value is None else sleeve_value
        self._weights = values / self._value if self._value > 0 else values * 0
        self._has_invested |= bool(close.shares)

    def _costs(self, close: _Close, prices: Floats) -> float:
        """Return the day's fees, and what its trades paid beyond the close."""
        cost = 0.0
        for trade in close.changes:
            column = self._columns.get(trade.asset.sid)
            if trade.kind == "trade" and trade.day == close.day and column is not None:
                cost += trade.fee + trade.shares * (trade.price - prices[column])
        return float(cost)
