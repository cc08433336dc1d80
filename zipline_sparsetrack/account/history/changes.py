"""How each holding differs between two exports, and how much of that the broker's history lists."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import NamedTuple

import pandas as pd

from zipline_sparsetrack.account.history.run import Run, earliest_export
from zipline_sparsetrack.broker.trades.history import TRADE_KINDS, Span
from zipline_sparsetrack.orders.restating import HeldLot, Holding
from zipline_sparsetrack.tax.lots import ROUNDING

EXPORT_ROUNDING = 0.002  # shares; brokers show fractions to three decimals or more
OWN = -1  # the key, among the household's accounts, of the one that is traded


class Trade(NamedTuple):
    """A change in an account's holding, in today's shares. What is not known is NaN."""

    symbol: str
    shares: float  # negative for a sale
    day: pd.Timestamp  # the likeliest
    earliest: pd.Timestamp
    latest: pd.Timestamp
    # A history's kind of event, "lot" for a lot in an export, or "inferred" from two exports.
    kind: str
    price: float = math.nan
    fee: float = 0.0
    gain: float = math.nan  # as the broker states it
    account: int = OWN
    place: str = ""  # the file and the row

    @classmethod
    def of_lot(cls, symbol: str, lot: HeldLot) -> "Trade":
        return cls(symbol, lot.shares, lot.acquired, lot.acquired, lot.acquired, "lot", lot.cost)

    @property
    def paid(self) -> float:
        """The cash that it took, which is negative for a sale."""
        return self.shares * self.price + self.fee

    @property
    def is_transfer(self) -> bool:
        """Whether shares came or went without a trade, as in a gift or an unknown split."""
        return self.kind not in (*TRADE_KINDS, "lot", "inferred")


Listed = Mapping[str, Sequence[Trade]]  # the rows of an account's history, by symbol and in order


@dataclass(frozen=True)
class Change:
    """One stock's change, in today's shares."""

    held: float  # the larger of the two counts
    net: float
    slack: float  # a difference of this many shares means nothing
    listed: tuple[Trade, ...]  # the rows of the history that lie between the exports
    new_lots: tuple[HeldLot, ...]  # bought since the earlier export, and not listed
    has_arrived: bool  # it has further lots that are older, as after a transfer
    is_converted: bool = False  # its lots went on under another ticker, or came from one

    @property
    def unexplained(self) -> float:
        """The shares that came, or if negative went, and that no row or lot accounts for."""
        rest = self.net - sum(row.shares for row in self.listed)
        rest -= sum(lot.shares for lot in self.new_lots)
        return rest if abs(rest) > self.slack and not self.is_converted else 0.0


def changes_between(
    same: Sequence[Run], after: Run, listed: Listed, used: dict[str, int]
) -> dict[str, Change]:
    """Return how an export differs from the runs before it, which all saw the ``same`` holdings.

    ``used`` counts each stock's rows that earlier exports reflect, and is brought up to date.
    """
    before, since, changes = same[-1], earliest_export(same), {}
    begins, ends = ((earliest_export([run]), run.exported_by) for run in (same[0], after))
    for symbol in sorted(before.shares.keys() | after.shares.keys() | listed.keys()):
        old, new, rows = before.holding(symbol), after.holding(symbol), listed.get(symbol, ())
        has_rows = any(row.day <= ends[1] for row in rows[used.get(symbol, 0) :][:1])
        if not has_rows and old.shares == new.shares and old.lots == new.lots:
            continue
        factor = after.factors.get(symbol, 1.0)
        # A split's fraction of a share is usually paid in cash.
        has_split = old.shares and not math.isclose(before.factors.get(symbol, 1.0), factor)
        slack = factor * (1 - EXPORT_ROUNDING if has_split else EXPORT_ROUNDING)
        first_new = since if old.lists_lots else max(since, before.day + pd.Timedelta(days=1))
        change = _change(old, new, first_new, slack)
        if has_rows:
            if has_split:  # Both exports have been restated, so a row for the split adds nothing.
                rows = [row._replace(shares=0.0) if row.kind == "split" else row for row in rows]
            starts = (
                [used[symbol]] if symbol in used else _rows_before_first(rows, begins, old.shares)
            )
            change, used[symbol] = _with_rows(change, rows, starts, _rows_before(rows, *ends))
        if change.listed or change.new_lots or change.unexplained:
            changes[symbol] = change
    for symbol in _converted(changes, before, after):
        changes[symbol] = replace(changes[symbol], is_converted=True)
    return changes


def _change(old: Holding, new: Holding, first_new: pd.Timestamp, slack: float) -> Change:
    was, now = old.lots_by_day, new.lots_by_day
    recent = [lot for day, lot in sorted(now.items()) if day >= first_new]
    return Change(
        max(old.shares, new.shares),
        new.shares - old.shares,
        slack,
        (),
        _remaining_lots(recent, {day: lot.shares for day, lot in was.items()}, slack),
        has_arrived=old.lists_lots and any(day < first_new for day in now.keys() - was.keys()),
    )


def _remaining_lots(
    lots: Sequence[HeldLot], shares: Mapping[pd.Timestamp, float], slack: float
) -> tuple[HeldLot, ...]:
    """Return what is left of some lots without these shares of each day."""
    rest = ((lot, lot.shares - shares.get(lot.acquired, 0.0)) for lot in lots)
    return tuple(lot.part(left) for lot, left in rest if left > slack or lot.acquired not in shares)


def _rows_before(rows: Sequence[Trade], earliest: pd.Timestamp, latest: pd.Timestamp) -> range:
    """Return the numbers of rows that may have come before an export of one of these days."""
    first = bisect_left(rows, earliest, key=lambda row: row.day)
    return range(first, max(first, bisect_right(rows, latest, key=lambda row: row.day)) + 1)


def _rows_before_first(rows: Sequence[Trade], days: Span, held: float) -> list[int]:
    """Return the same for the first export, latest first, unless they buy more than it has."""
    counts, bought = _rows_before(rows, *days), [0.0, *accumulate(row.shares for row in rows)]
    return [n for n in reversed(counts) if bought[n] <= held + ROUNDING] or [*reversed(counts)]


def _with_rows(
    change: Change, rows: Sequence[Trade], starts: Sequence[int], ends: Sequence[int]
) -> tuple[Change, int]:
    """Return the change with the rows that explain it best, and where those end.

    A trade on the day of an export may have come before or after it.
    """

    def given(start: int, end: int) -> Change:
        own, bought = tuple(rows[start:end]), dict[pd.Timestamp, float]()
        for row in (row for row in own if row.shares > 0 and not row.is_transfer):
            bought[row.day] = bought.get(row.day, 0.0) + row.shares
        stated = replace(
            change, listed=own, new_lots=_remaining_lots(change.new_lots, bought, change.slack)
        )
        if not any(row.is_transfer and row.shares > 0 for row in own):
            return stated
        # A transfer may have brought the new lots, or have gone out in a file that has no signs.
        out = (row._replace(shares=-abs(row.shares)) if row.is_transfer else row for row in own)
        readings = (stated, replace(stated, new_lots=()), replace(stated, listed=tuple(out)))
        return next((each for each in readings if not each.unexplained), stated)

    def mismatch(start: int, end: int) -> tuple[float, int]:
        change = given(start, end)
        return abs(change.unexplained), len(change.new_lots)

    start = min(starts, key=lambda start: mismatch(start, ends[-1]))
    end = max(start, min(ends, key=lambda end: mismatch(start, end)))
    return given(start, end), end


def _converted(changes: Mapping[str, Change], before: Run, after: Run) -> set[str]:
    """Return the stocks whose lots moved to another, as in a merger or an unlisted new ticker."""
    arrived = [symbol for symbol, change in changes.items() if change.has_arrived]
    converted = set()
    for old in (symbol for symbol in changes if symbol not in after.shares):
        was = before.holding(old).lots_by_day
        for new in arrived if was else ():
            further = set(after.holding(new).lots) - set(before.holding(new).lots)
            now = Holding(lots=tuple(further)).lots_by_day
            if all(day in now and lot.has_basis_of(now[day]) for day, lot in was.items()):
                converted |= {old, new}
    return converted
