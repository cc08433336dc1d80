"""Checking a broker's file against itself. What does not add up is a warning, "unreconciled"."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.broker.entries import Entry
from zipline_sparsetrack.errors import DataError

_PRICE_LAG = 0.02  # during a session, a row's price and its value may be minutes apart
_ACCRUED = 0.005  # of a total, which may include interest and dividends that no row shows
HALF_CENT = 0.005  # by which a price or a number of shares may have been rounded
_WHOLE_UNIT = 1.0  # by which a value may have been rounded
_GRAND_TOTAL = re.compile(r"(ACCOUNT |POSITIONS |PORTFOLIO |GRAND )?TOTALS?:?")
_MAX_SUBTOTAL_ROWS = 1000  # rows that are tried for a subtotal, to keep a long file quick
_MAX_COMPARISONS = 5 * 10**6  # totals times rows; 500 stocks with 20 lots and a subtotal each
_REMEDY = "Export the file again, unedited, or say which column is which with --columns."


def unreconciled(log: FindingLog, subject: str, problem: str, detail: str = "") -> None:
    """Record that a file does not add up. ``detail`` gives the figures that disagree."""
    shown = f"{subject} ({detail})" if detail else subject
    log.add("warning", "unreconciled", f"{problem} {_REMEDY}", subject, shown)


def check_values(stocks: Iterable[Entry], log: FindingLog) -> None:
    """Compare each row's shares times price with its value."""
    for entry in stocks:
        product = entry.shares * entry.price * entry.multiplier
        rounding = HALF_CENT * (abs(entry.shares) + abs(entry.price)) + _WHOLE_UNIT
        if abs(abs(product) - abs(entry.value)) > rounding + _PRICE_LAG * abs(entry.value):
            sums = f"{entry.shares:g} at {entry.price:,.2f} against {entry.value:,.2f}"
            problem = "shares times price is not the value."
            unreconciled(log, entry.label, problem, f"row {entry.row}, {sums}")


def refuse_shared_tickers(stocks: Iterable[Entry], where: object) -> None:
    """Refuse two securities under one ticker, since an order could be for the wrong one."""
    first: dict[str, Entry] = {}
    for entry in (entry for entry in stocks if entry.identifier and entry.shares):
        if (other := first.setdefault(entry.label, entry)).identifier != entry.identifier:
            raise DataError(
                f"{where}, rows {other.row} and {entry.row}: expected one security under the "
                f"ticker {entry.label}, got {other.identifier} and {entry.identifier}. Give one of "
                "them another ticker, or remove its rows."
            )


def check_repeats(stocks: Iterable[Entry], log: FindingLog) -> None:
    """Find positions that are listed twice over, with nothing to mark either row as a detail.

    A list that a user typed has no values, and may well name a stock once for each purchase.
    """
    groups: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in stocks:
        groups[entry.account, entry.label].append(entry)
    for first, *others in (group for group in groups.values() if len(group) > 1):
        exported = not math.isnan(first.value) or first.block != others[-1].block
        if any(other.date != first.date for other in others):
            problem = "listed on several dates and added up, though these may be past holdings."
            unreconciled(log, first.label, problem)
        elif exported and first.shares and _same(first.shares, _shares(others)):
            problem = "the later rows repeat the shares of the first, so they may be counted twice."
            unreconciled(log, first.label, problem)


def check_totals(
    totals: Iterable[Entry], rows: Sequence[Entry], where: object, log: FindingLog
) -> None:
    """Compare each row of totals with the rows that it may be the total of."""
    totals = [total for total in totals if not math.isnan(total.value)]
    if len(totals) * len(rows) > _MAX_COMPARISONS:
        raise DataError(
            f"{where}: expected few totals in a file of {len(rows):,} rows, got {len(totals):,}. "
            "Export it without its subtotals."
        )
    for total in totals:
        groups = _groups(total, [other.row for other in totals if other.block == total.block], rows)
        if groups and not any(_may_sum_to(total.value, group) for group in groups):
            found = sum(map(market_value, groups[0]))
            problem = "the total is not the sum of the rows that were read."
            sums = f"{total.value:,.2f} against {found:,.2f}"
            unreconciled(log, f"row {total.row}", problem, sums)


def agrees_with_total(total: float, found: float, rows: int) -> bool:
    """Tell whether a sum of rounded rows is as near to a stated total as can be expected."""
    return abs(total - found) <= _ACCRUED * abs(total) + _WHOLE_UNIT + HALF_CENT * rows


def market_value(entry: Entry) -> float:
    """Return a row's stated value, or else its shares times its price."""
    return entry.shares * entry.price * entry.multiplier if math.isnan(entry.value) else entry.value


def split_lots(entries: Sequence[Entry], log: FindingLog) -> tuple[list[Entry], list[Entry]]:
    """Return the rows that count towards the holdings, and the lots. A row may be in both."""
    groups: dict[tuple[str, str, str], list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.account, entry.label, entry.currency), []).append(entry)
    counted, all_lots = [], []
    for group in groups.values():
        dated = [entry for entry in group if entry.is_lot]
        sums = _shares(dated), sum(lot.basis for lot in dated)
        group = [_classify_lot(entry, dated[:1], *sums) for entry in group]
        lots = [entry for entry in group if entry.is_lot]
        summaries = [entry for entry in group if not entry.is_lot]
        whole, parts = _shares(summaries), _shares(lots)
        if lots and summaries and group[0].role == "stock" and not _same(whole, parts):
            problem = "the lots do not add up to their position."
            unreconciled(log, group[0].label, problem, f"{whole:g} shares against {parts:g}")
        counted += summaries or lots
        all_lots += lots
    _check_double_counting(counted, all_lots, log)
    return sorted(counted, key=_file_order), sorted(all_lots, key=_file_order)


def _file_order(entry: Entry) -> tuple[int, int]:
    return entry.block, entry.row


def _check_double_counting(counted: list[Entry], lots: list[Entry], log: FindingLog) -> None:
    """Find shares counted twice: as lots under one account, and as a position under another."""
    with_lots = {(lot.account, lot.label, lot.currency) for lot in lots}
    bare = {
        (entry.label, entry.shares)
        for entry in counted
        if (entry.account, entry.label, entry.currency) not in with_lots
    }
    sums: dict[str, float] = defaultdict(float)
    for lot in (entry for entry in counted if entry.is_lot and entry.role == "stock"):
        sums[lot.label] += lot.shares
    for label, shares in sorted(bare):
        if label in sums and _same(shares, sums[label]):
            problem = "lots and a position of the same size under different accounts, both counted."
            unreconciled(log, label, problem)


def _classify_lot(entry: Entry, first_lot: list[Entry], shares: float, basis: float) -> Entry:
    """Decide whether an undated row is one more lot, or the summary of the dated ones.

    ``shares`` and ``basis`` are their sums, and ``first_lot`` has the first of them, if any.
    """
    if entry.is_lot is not None:
        return entry
    by_broker = not math.isnan(entry.value)
    # Old shares are often one large lot, bought on "Various" days. A summary leaves that blank.
    first = bool(first_lot) and _file_order(entry) < _file_order(first_lot[0])
    heads = first and by_broker and not entry.various and entry.shares > shares
    repeats = _same(entry.shares, shares) and (by_broker or _same(entry.basis, basis))
    return entry._replace(is_lot=not (repeats or heads))


def _shares(entries: Iterable[Entry]) -> float:
    return sum(entry.shares for entry in entries)


def _same(one: float, other: float) -> bool:
    return abs(one - other) <= 2 * HALF_CENT


def _groups(total: Entry, total_rows: list[int], rows: Sequence[Entry]) -> list[list[Entry]]:
    """Return what a total may cover: the rows since the last total, its table, account or file."""
    previous = max((row for row in total_rows if row < total.row), default=0)
    following = min((row for row in total_rows if row > total.row), default=math.inf)
    table = [entry for entry in rows if entry.block == total.block]
    since = [entry for entry in table if previous < entry.row < total.row]
    if len({entry.currency for entry in table} - {""}) > 1 or (
        total.currency and any(entry.currency not in ("", total.currency) for entry in table)
    ):
        # A total over several currencies is at a rate that the file does not give.
        return [since] if since and all(e.currency == total.currency for e in since) else []
    below = [entry for entry in table if total.row < entry.row < following]
    above = [entry for entry in table if entry.row < total.row]
    account = [entry for entry in rows if entry.account == total.account]
    groups = [since, below, above, table, account, list(rows)]
    if not _GRAND_TOTAL.fullmatch(total.label):  # "Total cash" need not follow another total
        groups += [since[start:] for start in range(1, len(since))][-_MAX_SUBTOTAL_ROWS:]
    return [group for group in groups if group] or [[]]


def _may_sum_to(total: float, group: list[Entry]) -> bool:
    """Tell whether rows may add up to a total, with or without the cash, since brokers differ."""
    if any(math.isnan(market_value(entry)) for entry in group):
        return True
    parts = (group, [entry for entry in group if entry.role != "cash"])
    return any(agrees_with_total(total, sum(map(market_value, part)), len(part)) for part in parts)
