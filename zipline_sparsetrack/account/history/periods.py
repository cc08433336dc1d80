"""The time between two different exports: its trades, and the order list that they followed.

The broker's history is the record for the days that it covers. A trade is inferred from the exports
only for other days.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from zipline_sparsetrack.account.history.changes import Change, Listed, Trade, changes_between
from zipline_sparsetrack.account.history.run import Run, earliest_export
from zipline_sparsetrack.broker.trades.history import Span
from zipline_sparsetrack.orders.restating import CorporateActions

_SMALL_PART = 0.1  # a lot below this part of an order is more likely a reinvested dividend


@dataclass(frozen=True, eq=False)
class Period:
    """The runs that saw one set of holdings, and the run after them."""

    runs: Sequence[Run]
    end: Run
    changes: Mapping[str, Change]
    lists: Sequence[tuple[Run, Mapping[str, float]]]  # the orders that may have been placed
    actions: CorporateActions
    spans: Sequence[Span]  # the days that the files of the account's history cover

    @cached_property
    def followed(self) -> tuple[Run, Mapping[str, float]]:
        """The order list that best explains the changes, and of equal ones the latest."""

        def fit(listed: tuple[Run, Mapping[str, float]]) -> tuple[float, bool]:
            run, orders = listed
            ratios = [self._done(symbol, order) / order for symbol, order in orders.items()]
            explained = sum(min(ratio, 1 / ratio) for ratio in ratios if ratio > 0)
            return round(explained, 2), run.day <= min(self._fill_days(orders), default=run.day)

        return max(reversed(self.lists), key=fit)

    @cached_property
    def trades(self) -> list[Trade]:
        """The purchases and sales: those that the history lists, new lots, and those inferred."""
        trades = []
        for symbol, change in self.changes.items():
            trades += self._dated(symbol)
            is_ordered = self.followed[1].get(symbol, 0.0) * change.unexplained > 0
            is_transfer = change.unexplained > 0 and change.has_arrived and not is_ordered
            if change.unexplained and not is_transfer and (days := self.uncovered(symbol)):
                trades.append(self._inferred(symbol, change.unexplained, is_ordered, days))
        return trades

    @property
    def has_changed(self) -> bool:
        """Whether the export differs from the earlier ones."""
        return any(abs(each.net) > each.slack or each.new_lots for each in self.changes.values())

    @property
    def missing(self) -> list[str]:
        """The stocks of which the export lacks shares that, by the history, are still there."""
        fewer = (symbol for symbol, change in self.changes.items() if change.unexplained < 0)
        return [symbol for symbol in fewer if not self.uncovered(symbol)]

    def uncovered(self, symbol: str) -> Span | None:
        """Return the days on which a stock may have been traded that no file of the history covers.

        A file's last day is among them, since it may have been made during that session.
        """
        first, last = earliest_export(self.runs), self.end.exported_by
        change = self.changes.get(symbol)
        if change and change.listed and symbol not in self.runs[-1].shares:
            # There was nothing to sell before the first shares came.
            came = min([change.listed[0].day, *(lot.acquired for lot in change.new_lots)])
            first = max(first, came)
        for begins, ends in sorted(self.spans):
            if begins <= first <= ends:
                if ends >= last:
                    return None
                first = ends
        return min(first, last), last

    def last_priced(self, symbol: str) -> pd.Timestamp | None:
        """Return the last day of a stock whose prices have ended, and that is no longer held."""
        if not self.actions.has_prices(symbol) or symbol in self.end.shares:
            return None
        last = self.actions.bars(symbol).index[-1]
        return last if last < self.end.day else None

    def has_ended(self, symbol: str) -> bool:
        """Tell whether a holding went after its prices had ended, as in a takeover."""
        if self.last_priced(symbol) is None:
            return False
        # Its own order sold it first, if the rest of that list was placed.
        orders = self.followed[1]
        others = (self._done(s, order) / order for s, order in orders.items() if s != symbol)
        is_whole = orders.get(symbol, 0.0) <= -self.runs[-1].holding(symbol).shares < 0
        return not (is_whole and any(part > _SMALL_PART for part in others))

    def _dated(self, symbol: str) -> list[Trade]:
        if (change := self.changes.get(symbol)) is None:
            return []
        rows = [row for row in change.listed if not row.is_transfer]
        return [*rows, *(Trade.of_lot(symbol, lot) for lot in change.new_lots)]

    def _done(self, symbol: str, order: float) -> float:
        """Return the shares that were traded in the direction of an order."""
        rest = self.changes[symbol].unexplained if symbol in self.changes else 0.0
        amounts = (rest, *(trade.shares for trade in self._dated(symbol)))
        return sum(shares for shares in amounts if shares * order > 0)

    def _fill_days(self, orders: Mapping[str, float]) -> Iterator[pd.Timestamp]:
        for symbol, order in orders.items():
            yield from (t.day for t in self._dated(symbol) if t.shares / order >= _SMALL_PART)

    def _inferred(self, symbol: str, shares: float, is_ordered: bool, days: Span) -> Trade:
        """Return a trade of which the exports show only that it lies between them."""
        # The likeliest day prices the trade. A list's orders are usually placed together, and soon
        # after it is made. A trade on no list is as likely on any day, so it gets the middle one.
        (run, orders), (earliest, latest) = self.followed, days
        if self.has_ended(symbol):
            day = self.actions.bars(symbol).index[-1]
        elif is_ordered:
            day = min(self._fill_days(orders), default=run.day + pd.offsets.BDay())
        else:
            start = max(earliest, self.runs[-1].export_date or self.runs[-1].day)
            day = (start + (latest - start) / 2).ceil("D")
        return Trade(symbol, shares, min(max(day, earliest), latest), earliest, latest, "inferred")


def periods_of(
    runs: Sequence[Run], actions: CorporateActions, listed: Listed, spans: Sequence[Span]
) -> list[Period]:
    """Split runs wherever the holdings change. The last period ends with the last run.

    ``listed`` is the account's history, and ``spans`` are the days that its files cover.
    """
    periods, start, used = [], 0, dict[str, int]()
    for number, run in enumerate(runs[1:], 1):
        same = runs[start:number]
        if number == len(runs) - 1 or changes_between(same, run, {}, {}):
            changes = changes_between(same, run, listed, used)
            lists = [*_rest_of_the_day(runs[:start], same[0]), *((r, r.orders) for r in same)]
            periods.append(Period(same, run, changes, lists, actions, spans))
            start = number
    return periods


def _rest_of_the_day(earlier: Sequence[Run], run: Run) -> Iterator[tuple[Run, dict[str, float]]]:
    """Yield what was left of the day's earlier lists, when some orders had already filled."""
    for each in (each for each in earlier if each.day == run.day):
        rest = {
            symbol: each.holding(symbol).shares + order - run.holding(symbol).shares
            for symbol, order in each.orders.items()
        }
        yield each, {s: shares for s, shares in rest.items() if shares * each.orders[s] > 1e-6}
