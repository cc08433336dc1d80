"""Which days the record of each of the household's accounts covers."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.changes import OWN
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.broker.trades.history import Span
from zipline_sparsetrack.tax.lots import ROUNDING
from zipline_sparsetrack.tax.wash import WINDOW

# A history does not state the day on which it begins. One whose first row is at most this long
# after 1 January is taken to cover the year from its start.
_FIRST_ROW = pd.Timedelta(days=7)
_REMEDY = "Give each account's history with --trades."


def covers_year(record: AccountRecord, year: int) -> bool:
    """Tell whether each taxable account's record covers a year, with no gap of over 30 days."""
    accounts = {key: each for key, each in record.accounts.items() if each.status == "taxable"}
    spans = {key: each.spans for key, each in accounts.items() if key not in record.exported}
    for key, own in record.exported.items():
        if key in accounts and (accounts[key].spans or not _may_have_own_history(own)):
            spans[key] = (*accounts[key].spans, _span_of_exports(own), *_span_since_opening(own))
    first, last = pd.Timestamp(year, 1, 1) + _FIRST_ROW, pd.Timestamp(year, 12, 31)
    return bool(spans) and all(
        _covered_until(own, first) >= last - WINDOW for own in spans.values()
    )


def check_coverage(record: AccountRecord, day: pd.Timestamp, uses_gains: bool) -> Iterator[Finding]:
    """Say what the record cannot show on ``day``.

    ``uses_gains`` says that the orders depend on the gains of the year so far.
    """
    ends = {}
    for key, account in record.accounts.items():
        if account.spans and (key != OWN or account.status != "sheltered by type"):
            last = max(end for _, end in account.spans)
            if own := record.exported.get(key):
                last = _covered_until([(last, last), _span_of_exports(own)], last)
            if day - last > WINDOW:
                ends[account.name or account.files[-1]] = last
    if ends:
        named = abbreviate([f"{name} on {last:%Y-%m-%d}" for name, last in ends.items()])
        text = (
            f"These histories end over 30 days ago: {named}. A later trade could make a wash sale"
            f"{' or add gains' * uses_gains}. Export them again. If there is no later row, put the "
            "day of the export in the file's name, as in history-2024-03-15.csv. If one account "
            'has several files, give each its name: --trades "Joint=FILE".'
        )
        yield Finding("warning", "old-trades", text, tuple(ends))
    if record.accounts[OWN].status == "taxable" and not _may_have_own_history(record):
        yield from _without_own_history(record, day, uses_gains)
    if record.status == "taxable" and (names := tuple(_with_unknown_purchases(record, day))):
        text = (
            f"Nothing shows what {abbreviate(names)} bought in the last 30 days, which could wash "
            "a loss here. Give its history in trades, or an export with its lots."
        )
        yield Finding("warning", "trades", text, names)


def uncovered_days(record: AccountRecord, key: int, days: Span) -> Iterator[tuple[Span, bool]]:
    """Yield each stretch of these days that no history of an account covers.

    With it comes whether it lies between two of the account's exports, which show the net changes.
    """
    own, weekdays = record.exported.get(key), pd.bdate_range(*days)
    listed, between = [*record.accounts[key].spans], []
    if own is not None:
        listed += _span_since_opening(own) if listed else ()
        between.append((own.exports[0].exported_by, own.exports[-1].exported_by))

    def covers(spans: Sequence[Span], day: pd.Timestamp) -> bool:
        return any(first <= day <= last for first, last in spans)

    states = ((covers(listed, day), covers(between, day), day) for day in weekdays)
    for (is_listed, is_between), group in groupby(states, lambda state: state[:2]):
        if not is_listed:
            stretch = [day for *_, day in group]
            yield (stretch[0], stretch[-1]), is_between


def _with_unknown_purchases(record: AccountRecord, day: pd.Timestamp) -> Iterator[str]:
    """Yield the other saved accounts that may just have bought a stock which this one holds."""
    for key, other in record.others.items():
        first = other.exports[0]
        shared = first.shares.keys() & record.today.shares.keys()
        has_lots = all(first.holding(symbol).lists_lots for symbol in shared)
        if not (has_lots or _may_have_own_history(other)) and day - first.exported_by <= WINDOW:
            yield record.accounts[key].name


def _covered_until(spans: Sequence[Span], first: pd.Timestamp) -> pd.Timestamp:
    """Return the last day covered from ``first`` on, with no gap of over 30 days."""
    reach = pd.Timestamp.min
    for begins, ends in sorted(spans):
        if ends >= first - WINDOW and (begins <= first or begins - WINDOW <= reach):
            reach = max(reach, ends)
    return reach


def _span_of_exports(record: AccountRecord) -> Span:
    """Return the days between the exports. An account that began with cash has no earlier trade."""
    first, last = record.exports[0], record.exports[-1]
    return first.exported_by if first.shares else pd.Timestamp.min, last.exported_by


def _span_since_opening(record: AccountRecord) -> list[Span]:
    """Return all days up to the first export, if the history adds up to just its holdings."""
    first, events = record.exports[0], record.events
    own = events[(events.account == OWN) & (events.date <= first.exported_by)]
    gaps = (
        own.groupby("symbol").shares.sum().sub(pd.Series(first.shares, dtype=float), fill_value=0)
    )
    return [(pd.Timestamp.min, first.exported_by)] if (gaps.abs() <= ROUNDING).all() else []


def _may_have_own_history(record: AccountRecord) -> bool:
    """Tell whether a file is this account's, or may be one that the exports cannot confirm."""
    own = record.accounts[OWN]
    return bool(own.files) or any(
        (other.status == "taxable") == (own.status == "taxable")
        and same_account(own.name, other.name) is None
        for key, other in record.accounts.items()
        if key not in record.exported
    )


def _without_own_history(
    record: AccountRecord, day: pd.Timestamp, uses_gains: bool
) -> Iterator[Finding]:
    first, is_only_account = record.exports[0], len(record.accounts) == 1
    subject = "No trades were given" if is_only_account else "No trades of this account were given"
    if first.exported_by >= min(record.today.exported_by, day):
        if is_only_account or first.shares:
            gains = ", and this year's gains count as 0" * uses_gains
            where = "in any of the household's accounts" if is_only_account else "here"
            text = (
                f"{subject}, so a sale or purchase of the last 30 days, {where}, could make a wash "
                f"sale{gains}. {_REMEDY}"
            )
            yield Finding("warning", "trades", text)
        return
    needed = min(day - WINDOW, pd.Timestamp(day.year, 1, 1) if uses_gains else day)
    lacks_earlier = _span_of_exports(record)[0] > needed
    earlier, others = "before then, " * lacks_earlier, "in other accounts, " * is_only_account
    text = (
        f"{subject}, so only those that its exports show since {first.exported_by:%Y-%m-%d} count. "
        f"Trades {earlier}{others}{'or ' * bool(earlier or others)}in shares that came and went "
        f"between two exports could make a wash sale{' or add gains' * uses_gains}. {_REMEDY}"
    )
    yield Finding("warning" if lacks_earlier else "note", "trades", text)
