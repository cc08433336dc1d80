"""Splitting a run's daily gap to the index by stock, with cash and costs beside them.

With ``w`` the tracker's weights at the last close, ``b`` the index's, ``r`` the stocks' returns and
``y`` the index's, a stock's part of a day is ``(w - b) (r - y)``, and that of cash is ``-y`` times
its weight. The days are only noted as they pass, and worked out together at each year's end.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.plugin.accounting.positions import Change
from zipline_sparsetrack.plugin.data.drifting_index import DriftingIndex, StockReturns
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.records import ATTRIBUTION_COLUMN, AttributionRecord
from zipline_sparsetrack.trading.decision import Decision


@dataclass(frozen=True)
class _Close:
    day: pd.Timestamp
    index_return: float
    shares: dict[Any, float]
    changes: list[Change]
    cash: float
    part_value: float | None  # in a shared account, where not all the cash is the tracker's


class Attributor:
    """Call ``note`` at every close of the bundle's exchange, after any decision."""

    def __init__(self, context: Any, catalog: IndexData, returns: StockReturns) -> None:
        self._context, self._catalog, self._returns = context, catalog, returns
        self._index = DriftingIndex(self._returns)
        self._places = {a.sid: at for at, a in enumerate(catalog.listing.assets.values())}
        self._closes: list[_Close] = []
        self._index_weights: dict[pd.Timestamp, pd.Series] = {}  # as the decisions saw them
        self._implied = self._invested = False
        self._weights, self._value = np.zeros(len(self._places)), 0.0  # of the day before
        sessions = context.sim_params.sessions.intersection(catalog.calendar.sessions)
        self._year_ends = set(sessions[np.diff(sessions.year, append=0) != 0])

    def follow(self, day: pd.Timestamp, decision: Decision) -> None:
        """Take the index's weights from a decision: those that were given, or else implied."""
        self._index_weights[day] = decision.model.index_weights
        self._implied |= decision.model.universe.index_weights is None

    def note(
        self,
        day: pd.Timestamp,
        index_return: float,
        shares: dict[Any, float],
        changes: list[Change],
        part_value: float | None,
    ) -> None:
        """Note a day, and record its year if it is the last of one."""
        cash = self._context.metrics_tracker.portfolio.cash
        self._closes.append(_Close(day, index_return, dict(shares), changes, cash, part_value))
        if day in self._year_ends:
            self._context.record(ATTRIBUTION_COLUMN, self._work_out(day))

    def _work_out(self, last_day: pd.Timestamp) -> AttributionRecord:
        symbols, totals = self._returns.symbols, np.zeros(len(self._places))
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
        for close, new_weights in zip(closes, self._new_index_weights(closes), strict=True):
            prices, active = (
                self._returns.closes(close.day),
                self._weights - self._index.weights_before(close.day),
            )
            # These are the days that the report measures.
            if self._weights.any() or (self._invested and close.part_value is None):
                parts = active * (self._returns.on(close.day) - close.index_return)
                totals += parts
                record["days"].append(f"{close.day:%Y-%m-%d}")
                record["of_stocks"].append(float(parts.sum()))
                record["of_cash"].append(float((self._weights.sum() - 1) * close.index_return))
                record["of_costs"].append(-self._costs(close, prices) / (self._value or np.inf))
                for side, at in (
                    (record["best"], parts.argmax()),
                    (record["worst"], parts.argmin()),
                ):
                    side.append((symbols[at], float(parts[at]), float(active[at])))
            self._index.on(close.day)
            if new_weights is not None:
                self._index.buy(new_weights)
            self._weigh(close, prices)
        record["stocks"] = {symbols[at]: float(totals[at]) for at in np.flatnonzero(totals)}
        return record

    def _new_index_weights(self, closes: list[_Close]) -> list[pd.Series | None]:
        """Return the index's weights at each close where a decision or a table has new ones."""
        days, table = (
            pd.DatetimeIndex([close.day for close in closes]),
            self._catalog.composition.weights,
        )
        new = {}
        if table is not None and "members" not in self._catalog.given.terms:
            for date in table.index[(table.index >= days[0]) & (table.index.year == days[0].year)]:
                members = self._catalog.composition.members_on(date)
                row = table.loc[date]
                # A row that is dated on a closed day holds from the close before.
                new[days[days <= date][-1]] = row if members is None else row[members]
        new |= self._index_weights
        return [new.get(day) for day in days]

    def _weigh(self, close: _Close, prices: Floats) -> None:
        values = np.zeros(len(prices))
        for asset, count in close.shares.items():
            if (at := self._places.get(asset.sid)) is not None:
                values[at] = count
        values *= prices
        self._value = values.sum() + close.cash if close.part_value is None else close.part_value
        self._weights = values / self._value if self._value > 0 else values * 0
        self._invested |= bool(close.shares)

    def _costs(self, close: _Close, prices: Floats) -> float:
        """Return the day's fees, and what its trades paid beyond the close."""
        trades = (c for c in close.changes if c.kind == "trade" and c.asset.sid in self._places)
        return float(
            sum(
                c.fee + c.shares * (c.price - prices[self._places[c.asset.sid]])
                for c in trades
                if c.day == close.day
            )
        )
