"""What is known after one day's close. The backtest and today's order list both build it here."""

from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.universe import Universe, drifted_weights
from zipline_sparsetrack.settings import Settings


@dataclass(frozen=True)
class Composition:
    """An index's make-up by date. A row is known after that date's close, until the next row."""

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
    """A universe, and the members that had to be left out of it."""

    universe: Universe
    left_out: dict[str, str]


def take_snapshot(
    returns: pd.DataFrame,
    index_returns: pd.Series,
    prices: pd.Series,
    composition: Composition,
    settings: Settings,
    offered: Collection[str] | None = None,
) -> Snapshot:
    """Return the snapshot on the last day of the log ``returns``, when ``prices`` were the closes.

    ``offered`` are the stocks to choose from, by default the day's members.
    """
    day = returns.index[-1]
    priced = returns.columns[returns.notna().any().to_numpy()].intersection(prices.index)
    members = composition.members_on(day)
    members = priced if members is None else members
    on_offer = (members if offered is None else pd.Index(offered)).union(list(settings.include))
    columns = members.union(on_offer).intersection(priced).sort_values()
    if not columns.isin(members).any():
        raise MandateError(
            "No member of the index has a price. Check that the price and weights files use the "
            "same tickers and cover the same dates."
        )
    returns = returns[columns]
    universe = Universe(
        returns,
        index_returns,
        members=pd.Series(columns.isin(members), columns),
        offered=pd.Series(columns.isin(on_offer), columns),
        index_weights=composition.weights_on(day, returns),
        sectors=composition.sectors,
    )
    unpriced = on_offer.difference(columns)
    return Snapshot(
        universe,
        {s: "listed today" if s in prices.index else "no price on the day" for s in unpriced},
    )


def _row_on(table: pd.DataFrame, day: pd.Timestamp) -> pd.Series | None:
    position = table.index.searchsorted(day, side="right")
    return table.iloc[position - 1] if position else None
