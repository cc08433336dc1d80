"""What is known after one day's close. The backtest and today's order list both build it here."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.etf_detection import find_index_funds


class Exclusion(StrEnum):
    """The reasons for leaving a stock out that other code acts on. Compare them with ``is``."""

    TOO_EXPENSIVE = "one share costs more than the account may put in a stock"
    COULD_WASH = "buying it could wash a loss"
    NOT_IN_UNIVERSE = "no longer in the universe"


@dataclass(frozen=True)
class Composition:
    """An index's constituents by date. A row is known after its date's close, until the next."""

    weights: pd.DataFrame | None = None
    members: pd.DataFrame | None = None
    sectors: pd.Series | None = None

    @property
    def first_day(self) -> pd.Timestamp | None:
        """The first day on which the members are known, if they are given at all."""
        return None if self.members is None else self.members.index[0]

    def members_on(self, day: pd.Timestamp) -> pd.Index | None:
        """Return the members, or None if every priced stock counts as one."""
        if self.members is None:
            return None
        row = _row_on(self.members, day)
        return self.members.columns[:0] if row is None else row.index[row.to_numpy(bool)]

    def weights_on(self, day: pd.Timestamp, returns: pd.DataFrame) -> pd.Series | None:
        """Return the members' latest weights, carried forward by the log ``returns`` since."""
        row = None if self.weights is None else _row_on(self.weights, day)
        if row is None:
            return None
        if (members := self.members_on(day)) is not None:
            row = row[row.index.isin(members)]
        row = row[row > 0].sort_index()
        return drifted_weights(row, row.name, returns) if len(row) else None


@dataclass(frozen=True)
class Snapshot:
    """One day's universe, and why each member that is missing from it was left out."""

    universe: Universe
    left_out: dict[str, str]
    findings: tuple[Finding, ...] = ()


def take_snapshot(
    returns: pd.DataFrame,
    index_returns: pd.Series | None,
    prices: pd.Series,
    composition: Composition,
    settings: Settings,
    offered: Collection[str] | None = None,
    held: Collection[str] = (),
) -> Snapshot:
    """Return the snapshot on the last day of the log ``returns``, when ``prices`` were the closes.

    ``offered`` are the stocks to choose from, by default the day's members. ``held`` are further
    stocks whose risk must be known. Without ``index_returns``, the day's weights are the index.
    """
    day = returns.index[-1]
    priced = returns.columns[returns.notna().any().to_numpy()].intersection(prices.index)
    members = composition.members_on(day)
    funds = priced[:0]
    if members is None:
        assert index_returns is not None  # weights would have given members
        funds = find_index_funds(index_returns, returns[priced])
        members = priced.difference(funds)
    investable = members if offered is None else pd.Index(offered).difference(funds)
    investable = investable.union(list(settings.include))
    columns = members.union(investable).union(list(held)).intersection(priced).sort_values()
    if not columns.isin(members).any():
        raise MandateError(
            "No member of the index has a price. Check that the price and weights files use the "
            "same tickers and cover the same dates."
        )
    returns = returns[columns]
    weights = composition.weights_on(day, returns)
    universe = Universe(
        returns,
        _returns_at(weights, returns) if index_returns is None else index_returns,
        members=pd.Series(columns.isin(members), columns),
        investable=pd.Series(columns.isin(investable), columns),
        index_weights=weights,
        sectors=composition.sectors,
    )
    left_out = {
        symbol: "listed today" if symbol in prices.index else "no price on the day"
        for symbol in investable.difference(columns)
    }
    funds = funds.difference(investable)
    if funds.empty:
        return Snapshot(universe, left_out)
    text = (
        f"Left out as funds of the index, since they move just as it does: {', '.join(funds)}. "
        "To hold one, name it in include."
    )
    finding = Finding("warning", "decision", text, tuple(funds))
    return Snapshot(universe, left_out | dict.fromkeys(funds, "a fund of the index"), (finding,))


def _returns_at(weights: pd.Series | None, returns: pd.DataFrame) -> pd.Series:
    """Return the log returns of holding today's weights on each day of the window."""
    held = None if weights is None else weights.reindex(returns.columns, fill_value=0.0)
    if held is None or not held.any():
        raise MandateError(
            "No member with a weight has a price, and there is no index series to track instead. "
            "Check that the weights and the prices use the same tickers and dates."
        )
    # A stock with no return on a day leaves its weight to the others.
    simple = (np.expm1(returns).fillna(0.0) @ held) / (returns.notna() @ held).astype(float)
    return np.log1p(simple.fillna(0.0))


def _row_on(table: pd.DataFrame, day: pd.Timestamp) -> pd.Series | None:
    position = table.index.searchsorted(day, side="right")
    return table.iloc[position - 1] if position else None
