"""The time between two different exports: its trades, their dates, and their order list."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipline_sparsetrack.account.history.changes import Change, changes_between
from zipline_sparsetrack.account.history.restating import ShareBasis
from zipline_sparsetrack.account.history.run import HeldLot, Run

# An export with no date may be about as old as the pre-trade check lets a dated one be.
_MAX_UNDATED_AGE = pd.Timedelta(days=30)
# One list's orders are placed together. Its sales are taken to fill within this of its purchases.
_SAME_LIST = pd.Timedelta(days=7)
_SMALL_PART = 0.1  # a lot below this part of an order is more likely a reinvested dividend


@dataclass(frozen=True)
class ShownTrade:
    """A purchase or a sale that two exports show, in today's shares."""

    symbol: str
    shares: float  # negative for a sale
    day: pd.Timestamp  # the likeliest
    earliest: pd.Timestamp
    latest: pd.Timestamp  # by the evidence
    shown_by: pd.Timestamp  # the day of the export that shows it
    lots: tuple[HeldLot, ...] = ()  # the lot bought, or those sold, where the exports have them
    is_dated: bool = False  # whether a lot or the end of its prices gives evidence of the day


@dataclass(frozen=True, eq=False)
class Period:
    """The runs that saw one set of holdings, and the run after them."""

    runs: Sequence[Run]
    end: Run
    changes: Mapping[str, Change]
    lists: Sequence[tuple[Run, Mapping[str, float]]]  # the orders that may have been placed
    basis: ShareBasis

    @cached_property
    def followed(self) -> tuple[Run, Mapping[str, float]]:
        """The order list that best explains the changes, and of equal ones the latest."""

        def fit(listed: tuple[Run, Mapping[str, float]]) -> tuple[float, bool]:
            run, orders = listed
            shared = [(self.changes[s], orders[s]) for s in orders if s in self.changes]
            ratios = [change.net / order for change, order in shared if change.net * order > 0]
            days = [lot.acquired for lot in self._bought(orders)]
            explained = sum(min(ratio, 1 / ratio) for ratio in ratios)
            return round(explained, 2), run.day <= min(days, default=run.day)

        return max(reversed(self.lists), key=fit)

    @cached_property
    def trades(self) -> list[ShownTrade]:
        return [trade for symbol in self.changes for trade in self._trades(symbol)]

    def has_ended(self, symbol: str) -> bool:
        """Tell whether a holding went after its prices had ended, as in a takeover."""
        bars = self.basis.bars(symbol)
        if bars is None or bars.index[-1] >= self.end.day or symbol in self.end.shares:
            return False
        # Its own order sold it first, if the rest of that list was placed.
        orders = self.followed[1]
        others = (s for s in orders.keys() & self.changes.keys() if s != symbol)
        return symbol not in orders or not any(
            self.changes[s].net / orders[s] > _SMALL_PART for s in others
        )

    def _bought(self, orders: Mapping[str, float]) -> list[HeldLot]:
        """Return the new lots that fill an order list's purchases."""
        lots = []
        for symbol in orders.keys() & self.changes.keys():
            left = orders[symbol]
            for lot in self.changes[symbol].new_lots:
                is_a_fraction = lot.shares < 1 <= orders[symbol] and orders[symbol] % 1 == 0
                if min(lot.shares, left) >= _SMALL_PART * orders[symbol] > 0 and not is_a_fraction:
                    lots.append(lot)
                    left -= lot.shares
        return sorted(lots)

    def _trades(self, symbol: str) -> Iterator[ShownTrade]:
        change, order = self.changes[symbol], self.followed[1].get(symbol, 0.0)
        for lot in change.new_lots:
            day = lot.acquired
            yield ShownTrade(symbol, lot.shares, day, day, day, day, (lot,), is_dated=True)
        if change.undated and (order > 0 or not change.has_arrived):
            yield self._undated(symbol, change.undated, (), is_listed=order > 0)
        if change.sold:
            yield self._undated(symbol, -change.sold, change.gone, is_listed=order < 0)

    def _undated(
        self, symbol: str, shares: float, lots: tuple[HeldLot, ...], is_listed: bool
    ) -> ShownTrade:
        """Return a trade of which the exports show only that it lies between them."""
        run, orders = self.followed
        latest = shown_by = self.end.exported_by
        earliest = min(earliest_export(self.runs), latest)
        if self.has_ended(symbol):
            day = min(max(self.basis.closes(symbol).index[-1], earliest), latest)
            return ShownTrade(symbol, shares, day, earliest, latest, shown_by, lots, is_dated=True)
        if is_listed:
            first = next(each for each, listed in self.lists if symbol in listed)
            earliest = min(max(earliest, first.day), latest)
            day = run.day + pd.offsets.BDay()
            bought = self._bought(orders)
            # Purchases that the cash could not pay for show that the sales were made by then.
            if sum(lot.basis for lot in bought) > max(run.cash + run.deposit, 0):
                days = [lot.acquired for lot in bought]
                latest = max(min(latest, max(days) + _SAME_LIST), earliest)
                day = min(max(min(days), earliest), latest)
                return ShownTrade(
                    symbol, shares, day, earliest, latest, shown_by, lots, is_dated=True
                )
        else:
            start = max(earliest, self.runs[-1].export_date or self.runs[-1].day)
            day = (start + (latest - start) / 2).ceil("D")
        return ShownTrade(
            symbol, shares, min(max(day, earliest), latest), earliest, latest, shown_by, lots
        )


def periods_of(runs: Sequence[Run], basis: ShareBasis) -> list[Period]:
    """Split runs wherever the holdings change. The last period ends with the last run."""
    periods, start = [], 0
    for number, run in enumerate(runs[1:], 1):
        same = runs[start:number]
        changes = changes_between(same[-1], run, earliest_export(same), basis)
        if changes or number == len(runs) - 1:
            lists = [*_rest_of_the_day(runs[:start], same[0]), *((r, r.orders) for r in same)]
            periods.append(Period(same, run, changes, lists, basis))
            start = number
    return periods


def earliest_export(runs: Sequence[Run]) -> pd.Timestamp:
    """Return the last day on which the holdings that these runs all saw were surely still held."""
    if dates := [run.export_date for run in runs if run.export_date is not None]:
        return max(dates)
    bought = (lot.acquired for holding in runs[0].holdings.values() for lot in holding.lots)
    return min(max([runs[0].day - _MAX_UNDATED_AGE, *bought]), runs[0].exported_by)


def _rest_of_the_day(earlier: Sequence[Run], run: Run) -> Iterator[tuple[Run, dict[str, float]]]:
    """Yield what was left of the day's earlier lists, when some orders had already filled."""
    for each in (each for each in earlier if each.day == run.day):
        rest = {
            symbol: each.holding(symbol).shares + order - run.holding(symbol).shares
            for symbol, order in each.orders.items()
        }
        yield each, {s: shares for s, shares in rest.items() if shares * each.orders[s] > 1e-6}
