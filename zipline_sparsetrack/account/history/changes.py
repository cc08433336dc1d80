"""How each holding differs between two exports, and how much of that is a trade."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from zipline_sparsetrack.account.history.restating import ShareBasis, scaled
from zipline_sparsetrack.account.history.run import HeldLot, Holding, Run

ROUNDING = 0.002  # shares; brokers show fractions to three decimals or more
_SAME_BASIS = 0.015  # in money, since exports round to cents
_LATE_SPLIT = pd.Timedelta(days=92)  # a typed list may lag a split by this long


@dataclass(frozen=True)
class Change:
    """One stock's change, in today's shares."""

    held: float  # the larger of the two counts
    net: float
    new_lots: tuple[HeldLot, ...] = ()  # those bought since the earlier export
    gone: tuple[HeldLot, ...] = ()  # what left the earlier lots, if both exports list them
    slack: float = ROUNDING  # a difference of this many shares means nothing
    has_arrived: bool = False  # its further shares are in older lots, as after a transfer
    is_converted: bool = False  # its lots went on under another ticker, or came from one

    @property
    def sold(self) -> float:
        return self._beyond_slack(sum(lot.shares for lot in self.new_lots) - self.net)

    @property
    def undated(self) -> float:
        """The further shares that no new lot accounts for."""
        return self._beyond_slack(self.net - sum(lot.shares for lot in self.new_lots))

    def _beyond_slack(self, shares: float) -> float:
        return shares if shares > self.slack and not self.is_converted else 0.0


def changes_between(
    before: Run, after: Run, since: pd.Timestamp, basis: ShareBasis
) -> dict[str, Change]:
    """Return the holdings that differ. The earlier export was made on ``since`` or later."""
    changes = {}
    for symbol in sorted(before.shares.keys() | after.shares.keys()):
        old, new = before.holding(symbol), after.holding(symbol)
        if old.shares == new.shares and old.lots == new.lots:
            continue
        split = before.factors.get(symbol, 1.0) / after.factors.get(symbol, 1.0)
        correction = _split_correction(old, new, split, _recent_splits(symbol, after.day, basis))
        # A split's fraction of a share is usually paid in cash.
        has_split = new.shares and not (math.isclose(split, 1) and correction == 1)
        slack = after.factors.get(symbol, 1.0) * (1 - ROUNDING if has_split else ROUNDING)
        first_new = since if _lists_lots(old) else max(since, before.day + pd.Timedelta(days=1))
        change = _change(scaled(old, correction), new, first_new, slack)
        if change.new_lots or change.sold or change.undated:
            changes[symbol] = change
    for symbol in _converted(changes, before, after):
        changes[symbol] = replace(changes[symbol], is_converted=True)
    return changes


def _change(old: Holding, new: Holding, first_new: pd.Timestamp, slack: float) -> Change:
    was, now = _by_date(old.lots), _by_date(new.lots)
    new_lots = [lot for lot in _excess(now, was, slack) if lot.acquired >= first_new]
    gone: list[HeldLot] = []
    if _lists_lots(old) and _lists_lots(new):
        # Of several lots of one day, those that remain unchanged were not the ones sold.
        same = Counter(old.lots) & Counter(new.lots)
        was, now = (_by_date((Counter(each.lots) - same).elements()) for each in (old, new))
        gone = _excess(was, now, ROUNDING)
    return Change(
        max(old.shares, new.shares),
        new.shares - old.shares,
        tuple(new_lots),
        tuple(gone),
        slack,
        has_arrived=_lists_lots(old) and any(day < first_new for day in now.keys() - was.keys()),
    )


def _lists_lots(holding: Holding) -> bool:
    return math.isclose(sum(lot.shares for lot in holding.lots), holding.shares, abs_tol=0.01)


def _by_date(lots: Iterable[HeldLot]) -> dict[pd.Timestamp, HeldLot]:
    dated: dict[pd.Timestamp, HeldLot] = {}
    for lot in lots:
        _, shares, basis = dated.get(lot.acquired, (None, 0.0, 0.0))
        dated[lot.acquired] = HeldLot(lot.acquired, shares + lot.shares, basis + lot.basis)
    return dated


def _excess(
    lots: Mapping[pd.Timestamp, HeldLot], others: Mapping[pd.Timestamp, HeldLot], slack: float
) -> list[HeldLot]:
    """Return the parts of some lots that the others lack."""
    parts = []
    for day, lot in sorted(lots.items()):
        shares = lot.shares - others[day].shares if day in others else lot.shares
        if day not in others or shares > slack:
            parts.append(HeldLot(day, shares, lot.basis * shares / lot.shares))
    return parts


def _recent_splits(symbol: str, day: pd.Timestamp, basis: ShareBasis) -> Iterator[float]:
    if (bars := basis.bars(symbol)) is not None:
        yield from (ratio for ratio in bars.split[day - _LATE_SPLIT : day] if ratio != 1)


def _split_correction(old: Holding, new: Holding, split: float, recent: Iterable[float]) -> float:
    """Return the factor that the earlier count lacks, if the exports and the folder disagree.

    The folder may lack a split, and a typed list may show one late. ``split`` is the ratio that
    has been applied between the two.
    """
    if not old.shares or not new.shares:
        return 1.0
    was, now = _by_date(old.lots), _by_date(new.lots)
    if shared := was.keys() & now.keys():
        # A sale takes its part of a lot's basis. Only a split changes the shares and leaves that.
        whole = [d for d in shared if was[d].basis and _same_basis(was[d], now[d])]
        if not whole:
            return 1.0
        largest = max(whole, key=lambda day: was[day].shares)
        ratio = now[largest].shares / was[largest].shares
        is_a_fraction = split != 1 and abs(now[largest].shares - was[largest].shares) < 1
        return 1.0 if is_a_fraction or math.isclose(ratio, 1) else ratio
    if any(abs(old.shares + order - new.shares) < 1 for order in (0, old.ordered)):
        return 1.0
    fitting = (r for r in (1 / split, *recent) if abs(old.shares * r - new.shares) < 1)
    return next(fitting, 1.0)


def _same_basis(one: HeldLot, other: HeldLot) -> bool:
    return abs(one.basis - other.basis) < _SAME_BASIS


def _converted(changes: Mapping[str, Change], before: Run, after: Run) -> set[str]:
    """Return the stocks whose lots moved to another, as in a merger or an unlisted new ticker."""
    arrived = [symbol for symbol, change in changes.items() if change.has_arrived]
    converted = set()
    for old in (symbol for symbol in changes if symbol not in after.shares):
        was = _by_date(before.holding(old).lots)
        for new in arrived if was else ():
            now = _by_date(set(after.holding(new).lots) - set(before.holding(new).lots))
            if all(day in now and _same_basis(lot, now[day]) for day, lot in was.items()):
                converted |= {old, new}
    return converted
