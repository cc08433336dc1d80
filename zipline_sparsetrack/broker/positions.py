"""What an account holds, from a plain list or a broker's export."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker import consistency
from zipline_sparsetrack.broker.cash import NO_CURRENCY, is_cash_label
from zipline_sparsetrack.broker.entries import BASE_SUMMARY, Entry
from zipline_sparsetrack.broker.export import read_export
from zipline_sparsetrack.broker.model import (
    BALANCE_COLUMNS,
    HOLDING_COLUMNS,
    LOT_COLUMNS,
    Positions,
    account_table,
)
from zipline_sparsetrack.currencies import commonest_currency
from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

_LABEL_LENGTH = 40  # characters of a description that are enough to recognise it


def read_positions(
    path: str | os.PathLike[str], account: str | None = None, **options: Any
) -> Positions:
    """Read shares, cash and tax lots from a broker's export, or from ``symbol`` and ``shares``.

    All the accounts in the file are added up, unless ``account`` gives the name or number of one,
    or a part that no other has. Options, futures and bonds are left out and named in ``findings``,
    as is anything that does not add up. A short stock is an error, since its proceeds would pass
    for cash. ``columns``, ``dayfirst``, ``decimal`` and ``encoding`` are as for ``read_prices``.
    """
    path, log = Path(path).expanduser(), FindingLog()
    checked = ReadOptions.parse(options, "read_positions", ("calendar", "close", "index"))
    entries = _classify_money_funds(read_export(path, TableReader(checked, log)))
    chosen = _choose_accounts(entries, account, path)
    selected = [entry for entry in entries if entry.account in chosen]
    rows, lots = consistency.split_lots([entry for entry in selected if entry.role != "total"], log)
    stocks, balances = ([e for e in rows if e.role == role] for role in ("stock", "cash"))
    currency = _main_currency(stocks, balances)

    def in_main_currency(entries: Iterable[Entry]) -> list[Entry]:
        return [entry for entry in entries if entry.currency in ("", currency)]

    consistency.check_values(in_main_currency(stocks), log)
    consistency.check_repeats([entry for entry in stocks if not entry.is_lot], log)
    totals = [entry for entry in selected if entry.role == "total"]
    if account is not None and len({entry.account for entry in entries}) > 1:
        totals = totals[:1]  # a later one may be that of all the accounts
    consistency.check_totals(totals, rows, log)
    _note_left_out(rows, currency, log)
    _note_missing(stocks, balances, in_main_currency(balances), currency, path, log)
    holdings = _holdings(stocks, currency, path)
    own = holdings[holdings.currency == currency]
    return Positions(
        own.groupby("symbol").shares.sum().round(9).rename_axis(None),
        round(math.fsum(entry.value for entry in in_main_currency(balances)), 6),
        log.findings(),
        currency,
        holdings,
        _balances(balances, currency),
        _lots(lots, currency),
    )


def _classify_money_funds(entries: list[Entry]) -> list[Entry]:
    """Count a money fund as cash only in an account that has no other cash.

    One that the broker lists apart from the cash must be sold before it can be spent.
    """
    with_cash = {entry.account for entry in entries if entry.role == "cash"}
    return [
        replace(entry, role="other" if entry.account in with_cash else "cash")
        if entry.role == "fund"
        else entry
        for entry in entries
    ]


def _choose_accounts(entries: Sequence[Entry], wanted: str | None, path: Path) -> set[str]:
    if wanted is None:
        return {entry.account for entry in entries}
    accounts = dict.fromkeys(e.account for e in entries if e.account and e.role != "total")
    part = " ".join(str(wanted).casefold().split())
    normalised = {account: " ".join(account.casefold().split()) for account in accounts}
    # "IRA" is the whole name of "IRA 0001", though it is also a part of "Roth IRA 0002".
    whole = [name for name, text in normalised.items() if part in (text, *text.rsplit(" ", 1))]
    matches = whole or [name for name, text in normalised.items() if part and part in text]
    if len(matches) != 1:
        listed = ", ".join(f'"{name}"' for name in accounts)
        remedy = f"It has {listed}." if accounts else "It names no account, so leave this out."
        got = f'"{wanted}", which fits {len(matches) or "none"}'
        raise SettingError(f"account: expected one account of {path}, got {got}. {remedy}")
    return set(matches)


def _main_currency(stocks: Sequence[Entry], balances: Sequence[Entry]) -> str:
    """Return the currency of most stocks, or else that of the cash.

    Cash that is known only as a sum in the base currency cannot be taken apart, so that one wins.
    """
    summed = [e for e in balances if e.label == BASE_SUMMARY and e.currency != NO_CURRENCY]
    if known := commonest_currency(_currencies(summed) or _currencies(stocks)):
        return known
    funded = [entry for entry in balances if entry.value]
    if any(not entry.currency for entry in funded):
        # Beside a plain CASH row, a row for euros is other money, and USD is more of the same.
        return "USD" if any(entry.currency == "USD" for entry in funded) else ""
    return commonest_currency(_currencies(funded) or _currencies(balances))


def _currencies(entries: Iterable[Entry]) -> list[str]:
    return [entry.currency for entry in entries if entry.currency]


def _note_left_out(rows: Sequence[Entry], currency: str, log: FindingLog) -> None:
    for entry in rows:
        subject = entry.label or f"row {entry.row}"
        shown = entry.label[:_LABEL_LENGTH] or "a row with no symbol"
        foreign = entry.currency not in ("", currency)
        if entry.role == "other":
            log.add("warning", "not-stocks", "not stocks, so left out.", subject, shown)
        elif foreign and entry.role == "stock":
            log.add("warning", "not-stocks", f"not in {currency}, so left out.", subject, shown)
        elif foreign and entry.value:
            amount = f"{entry.value:,.2f} {entry.currency}"
            log.add(
                "warning", "foreign-cash", "cash in another currency, so left out.", subject, amount
            )
        elif entry.role == "cash" and entry.price == 1 and not is_cash_label(entry.label):
            log.add("info", "sweep", "priced at 1.00, so read as cash.", subject, shown)
        elif entry.role == "stock" and entry.price == 1:
            text = "priced at 1.00 but read as stocks. If one is a sweep fund, call it CASH."
            log.add("warning", "sweep", text, subject, shown)


def _note_missing(
    stocks: Sequence[Entry],
    balances: Sequence[Entry],
    spendable: Sequence[Entry],
    currency: str,
    path: Path,
    log: FindingLog,
) -> None:
    if not stocks and not balances:
        consistency.unreconciled(log, path.name, "neither stocks nor cash were found.")
    elif balances and not spendable:
        log.add("warning", "cash", f"no cash in {currency}, so it is taken as 0.", path.name)
    elif not balances and any(
        e.price > 0 or e.value > 0 or (e.is_lot and e.account) for e in stocks
    ):
        # Whoever types a plain list leaves the cash out on purpose. A broker's file may omit it.
        text = "the cash is unknown, so it is taken as 0. Export it too, or give it with --cash."
        log.add("warning", "cash", text, path.name)


def _holdings(stocks: Sequence[Entry], currency: str, path: Path) -> pd.DataFrame:
    rows = [
        (e.account, e.label, e.shares, e.currency or currency, e.price, e.value, e.date)
        for e in stocks
    ]
    groups = account_table(HOLDING_COLUMNS, rows).groupby(["account", "symbol", "currency"])
    held = groups.agg({"shares": "sum", "price": "last", "date": "max"})
    held["value"] = groups.value.sum().where(groups.value.count() == groups.size())
    held = held.reset_index()[list(HOLDING_COLUMNS)].round({"shares": 9})
    for short in held[(held.shares < 0) & (held.currency == currency)].itertuples():
        raise DataError(
            f"{path}: expected long positions, got {short.shares:g} shares of {short.symbol}. "
            "Close the short, or remove its row and take its proceeds out of the cash."
        )
    return held[held.shares != 0].reset_index(drop=True)


def _balances(balances: Sequence[Entry], currency: str) -> pd.DataFrame:
    rows = [(entry.account, entry.currency or currency, entry.value) for entry in balances]
    table = account_table(BALANCE_COLUMNS, rows)
    return table.groupby(["account", "currency"], as_index=False).amount.sum().round(6)


def _lots(lots: Sequence[Entry], currency: str) -> pd.DataFrame:
    rows = [
        (e.label, e.shares, e.acquired, e.basis, e.account, e.currency or currency, e.price, e.date)
        for e in lots
        if e.role == "stock" and e.shares
    ]
    return account_table(LOT_COLUMNS, rows)


def read_account(
    files: Sequence[Path], account: str | None, options: Mapping[str, Any]
) -> Positions:
    """Read one account's files. ``account`` picks from those that have several accounts."""
    if len(files) == 1:
        return read_positions(files[0], account, **options)
    parts = {}
    for file in files:
        parts[file] = part = read_positions(file, **options)
        if account is not None and len({*part.holdings.account, *part.balances.account}) > 1:
            parts[file] = read_positions(file, account, **options)
    return _join(parts)


def _join(parts: Mapping[Path, Positions]) -> Positions:
    """Return the files' holdings, cash and lots together, each counted once.

    A stock may be in two files only as a position in one and as its lots in the other.
    """
    currencies = {part.currency for part in parts.values()} - {""}
    with_cash = [path for path, part in parts.items() if len(part.balances)]
    if len(currencies) > 1 or len(with_cash) > 1:
        conflict = (
            f"cash in both {with_cash[0]} and {with_cash[1]}" if with_cash[1:] else "two currencies"
        )
        raise DataError(f"positions: expected files of one account, got {conflict}. Leave one out.")
    holdings = pd.concat(_one_row_a_stock(parts), ignore_index=True)
    # Each kind of file spells the account's name in its own way, so the first spelling serves.
    if all(part.holdings.account.nunique() <= 1 for part in parts.values()):
        holdings["account"] = holdings.account.iloc[0] if len(holdings) else ""
    cash = parts[with_cash[0]] if with_cash else next(iter(parts.values()))
    balances = cash.balances
    if holdings.account.nunique() == 1 and balances.account.nunique() == 1:
        balances = balances.assign(account=holdings.account.iloc[0])
    findings = [f for part in parts.values() for f in part.findings if f.kind != "cash"]
    findings += [finding for finding in cash.findings if finding.kind == "cash"]
    shares = pd.concat([part.shares for part in parts.values()]).groupby(level=0).first()
    lots = [part.lots for part in parts.values() if len(part.lots)] or [cash.lots]
    return Positions(
        shares.sort_index(),
        cash.cash,
        tuple(dict.fromkeys(findings)),
        currencies.pop() if currencies else "",
        holdings,
        balances,
        pd.concat(lots, ignore_index=True),
    )


def _one_row_a_stock(parts: Mapping[Path, Positions]) -> list[pd.DataFrame]:
    """Return each file's holdings, less those that only give the lots of another's."""
    seen: dict[str, Path] = {}
    tables = []
    for path, part in sorted(parts.items(), key=lambda item: len(item[1].lots) > 0):
        repeated = [symbol for symbol in part.shares.index if symbol in seen]
        for symbol in repeated:
            other = parts[seen[symbol]]
            as_lots = symbol in set(part.lots.symbol) and symbol not in set(other.lots.symbol)
            if not as_lots or not np.isclose(part.shares[symbol], other.shares[symbol], 0, 1e-4):
                raise DataError(
                    f"{symbol} has {other.shares[symbol]:g} shares in {seen[symbol]} and "
                    f"{part.shares[symbol]:g} in {path}. Give its lots once, and export all the "
                    "files on the same day."
                )
        seen |= dict.fromkeys(part.shares.index, path)
        tables.append(part.holdings[~part.holdings.symbol.isin(repeated)])
    return [table for table in tables if len(table)] or tables[:1]
