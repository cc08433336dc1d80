"""The trades of all of a household's accounts, from several files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack.broker.accounts import TaxStatus, same_account, tax_status
from zipline_sparsetrack.broker.trades.history import TRADE_KINDS, Span, TradeHistory, repeated

_SAME_PRICE = 0.005  # as a part of the price, since one file's may be net of the fee
_CERTAINTY: Sequence[TaxStatus] = ("taxable", "sheltered by name", "sheltered by type")


@dataclass(frozen=True)
class HouseholdAccount:
    """One of the household's accounts."""

    name: str  # "" if no file gives one
    status: TaxStatus
    currency: str  # of its prices and gains, or ""
    files: tuple[str, ...] = ()  # their names
    spans: tuple[Span, ...] = ()  # the days that each file covers


@dataclass(frozen=True, eq=False)
class Household:
    """Every account's events, once each and in order. ``account`` is a key of ``accounts``."""

    events: pd.DataFrame
    accounts: Mapping[int, HouseholdAccount]
    findings: tuple[Finding, ...]
    possible_repeats: pd.DataFrame  # counted, though another file may list the same trades


def join_histories(histories: Sequence[TradeHistory]) -> Household:
    """Join several files. Their trades are the same only if their accounts are known to be.

    A file that names no account is an account of its own.
    """
    log, accounts, tables = FindingLog(), dict[int, HouseholdAccount](), []
    for history in histories:
        keys: dict[str, int] = {}
        dates = history.events.date
        span = history.days or ((dates.min(), dates.max()) if len(dates) else None)
        # An account with no trade still shows how far its history reaches.
        statuses = history.receipt.accounts or {
            name: tax_status(name) for name in history.account_names or [""]
        }
        for name, status in statuses.items():
            # What the user states is as certain as a type, so the household has one word for both.
            status = "sheltered by type" if status == "sheltered as stated" else status
            same = [k for k, known in accounts.items() if same_account(name, known.name)]
            same = [key for key in same if key not in keys.values()]
            keys[name] = key = same[0] if len(same) == 1 else len(accounts)
            files, spans = (history.receipt.path.name,), (span,) if span else ()
            account = HouseholdAccount(name, status, history.currency, files, spans)
            accounts[key] = joined_accounts(accounts.get(key), account)
        own = _oldest_first(history.events)
        tables.append(own.assign(account=own.account.map(keys).astype(int)))
    events = pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
    for listed, full in _gains_of_histories(events, accounts).items():
        sources = [events.source[events.account == key].iloc[0] for key in (listed, full)]
        text = f"has just the sales of {sources[1]}, so it is taken to be of the same account."
        log.add("note", "accounts", text, sources[0])
        events.loc[events.account == listed, "account"] = full
        accounts[full] = joined_accounts(accounts[full], accounts.pop(listed))
    events = events[~repeated(events, "source")].sort_values("date", kind="stable")
    twins = _possible_repeats(events, accounts)
    for source in twins.source.unique():
        text = (
            "these have equal trades, and nothing shows them to be of one account, so all are "
            'counted. If they are, give each the same name, as in --trades "Joint=FILE".'
        )
        log.add("warning", "accounts", text, source)
    findings = (
        *(finding for history in histories for finding in history.findings),
        *log.findings(),
    )
    return Household(events, accounts, findings, twins)


def _oldest_first(events: pd.DataFrame) -> pd.DataFrame:
    """Reverse a file that lists the newest first, so that each day's trades are in their order."""
    dates = events.groupby(["table", "account"]).date
    return events[::-1] if (dates.first() > dates.last()).any() else events


def joined_accounts(known: HouseholdAccount | None, other: HouseholdAccount) -> HouseholdAccount:
    """Return one account from what two of its files say."""
    if known is None:
        return other
    status = max(known.status, other.status, key=_CERTAINTY.index)
    return HouseholdAccount(
        known.name or other.name,
        status,
        known.currency or other.currency,
        known.files + other.files,
        known.spans + other.spans,
    )


def _may_be_one(accounts: Mapping[int, HouseholdAccount], one: int, other: int) -> bool:
    return one != other and same_account(accounts[one].name, accounts[other].name) is None


def _gains_of_histories(
    events: pd.DataFrame, accounts: Mapping[int, HouseholdAccount]
) -> dict[int, int]:
    """Pair each list of realised gains with the one history that it restates.

    Such a list often names no account. It is known to be a history's if, over the list's dates,
    the two have exactly the same sales at the same prices.
    """
    sales = events[events.kind.isin(TRADE_KINDS) & (events.shares < 0)]
    by_day = {
        key: own.assign(value=own.shares * own.price)
        .groupby(["date", "symbol"])[["shares", "value"]]
        .sum(min_count=1)
        for key, own in sales.groupby("account")
    }
    lists = set(events.account[events.kind == "closed lot"])
    pairs: dict[int, int] = {}
    for listed in sorted(lists - set(events.account[events.kind == "trade"])):
        fits = [
            key
            for key in by_day.keys() - lists - set(pairs.values())
            if _may_be_one(accounts, listed, key) and _restates(by_day[listed], by_day[key])
        ]
        if len(fits) == 1:
            pairs[listed] = fits[0]
    return pairs


def _restates(gains: pd.DataFrame, history: pd.DataFrame) -> bool:
    dates = [table.index.get_level_values("date") for table in (gains, history)]
    first, last = max(each.min() for each in dates), min(each.max() for each in dates)
    gains, history = (
        table[(each >= first) & (each <= last)]
        for table, each in zip((gains, history), dates, strict=True)
    )
    if gains.empty or not gains.index.equals(history.index):
        return False
    return not ((gains / history - 1).abs() > _SAME_PRICE).any(axis=None)


def _possible_repeats(
    events: pd.DataFrame, accounts: Mapping[int, HouseholdAccount]
) -> pd.DataFrame:
    """Return the equal trades of two files whose accounts are not known to be one or two."""
    trades = events[events.kind.isin(TRADE_KINDS)]
    keys = ["date", "symbol", "side", "total"]
    trades = trades.assign(side=trades.shares > 0)
    days = trades.groupby(["source", "account", *keys[:3]]).shares
    trades = trades.assign(total=days.transform("sum").round(4))
    listed = trades[["source", "account", *keys]].drop_duplicates()
    listed = listed[listed.duplicated(keys, keep=False)]
    pairs = listed.merge(listed, on=keys, suffixes=("", "_other"))
    pairs = pairs[pairs.source != pairs.source_other]
    unsure = [
        _may_be_one(accounts, *pair)
        for pair in zip(pairs.account, pairs.account_other, strict=True)
    ]
    return trades.merge(pairs.loc[unsure, ["source", "account", *keys]].drop_duplicates())
