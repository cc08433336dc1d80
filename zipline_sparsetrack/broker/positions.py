"""What an account holds, from a plain list, a broker's export, or several such files."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.currencies import commonest_currency
from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack._base.keywords import FileOptions
from zipline_sparsetrack.broker import consistency
from zipline_sparsetrack.broker.account_file import (
    AccountFile,
    open_with_keywords,
)
from zipline_sparsetrack.broker.accounts import choose_account, same_account, tax_status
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
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.date_formats import Date

_LABEL_LENGTH = 40  # characters of a description that are enough to recognise it


@documents_options(FileOptions)
def read_positions(
    path: FilePath, account: str | None = None, **options: Unpack[FileOptions]
) -> Positions:
    """Read shares, cash and tax lots from a broker's export, or from ``symbol`` and ``shares``.

    Options, futures and bonds are left out and named in ``findings``, as is anything that does not
    add up.

    Args:
        path: The file.
        account: The name or number of one account, or a part of it that no other has. By default
            all the accounts in the file are read.
        **options: Any of the reading options below.

    Returns:
        The positions, with a ``receipt`` of how each column and each row was read.

    Raises:
        DataError: The file cannot be read for certain, or has a short stock, whose proceeds would
            pass for cash.
        SettingError: An option is unknown or has a wrong value.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_positions
        >>> _ = Path("positions.csv").write_text("symbol,shares\\nAAA,10\\nCASH,250\\n")
        >>> positions = read_positions("positions.csv")
        >>> positions.shares.to_dict(), positions.cash
        ({'AAA': 10.0}, 250.0)
    """
    file = open_with_keywords(path, options, "read_positions")
    return positions_in(file, account)


def positions_in(file: AccountFile, account: str | None = None) -> Positions:
    """Return the positions in an open file: all, or those of one account."""
    file = file.unread()
    path, log = file.path, file.log
    entries, tables = read_export(file, one_account=account is not None)
    entries = selected = _classify_money_funds(entries)
    if account is not None:
        chosen = choose_account((e.account for e in entries if e.role != "total"), account, path)
        selected = [entry for entry in entries if entry.account == chosen]
    rows, lots = consistency.split_lots([entry for entry in selected if entry.role != "total"], log)
    stocks, balances = ([e for e in rows if e.role == role] for role in ("stock", "cash"))
    currency = _main_currency(stocks, balances)

    def in_main_currency(entries: Iterable[Entry]) -> list[Entry]:
        return [entry for entry in entries if entry.currency in ("", currency)]

    consistency.refuse_shared_tickers(in_main_currency(stocks), path)
    consistency.check_values(in_main_currency(stocks), log)
    consistency.check_repeats([entry for entry in stocks if not entry.is_lot], log)
    totals = [entry for entry in selected if entry.role == "total"]
    if account is not None and len({entry.account for entry in entries}) > 1:
        totals = totals[:1]  # a later one may be that of all the accounts
    consistency.check_totals(totals, rows, path, log)
    _note_left_out(rows, currency, log)
    _note_missing(stocks, balances, in_main_currency(balances), currency, path, log)
    holdings = _holdings(stocks, currency, path)
    own = holdings[holdings.currency == currency]
    _record_rows(file, entries, selected, [*lots, *rows], currency)
    statuses = {e.account: tax_status(e.account, e.account_type) for e in (*balances, *stocks)}
    return Positions(
        own.groupby("symbol").shares.sum().round(9).rename_axis(None),
        round(math.fsum(entry.value for entry in in_main_currency(balances)), 6),
        log.findings(),
        currency,
        holdings,
        _balances(balances, currency),
        _lots(lots, currency),
        file.receipt("positions", len(own), tables, statuses),
        {entry.label: entry.name for entry in reversed(stocks) if entry.name},
        {entry.label: entry.reinvests for entry in stocks if entry.reinvests is not None},
    )


def export_date(positions: Positions) -> pd.Timestamp | None:
    """Return the day on which the broker made the export, if the file gives it."""
    date = positions.holdings.date.max()
    return date if pd.notna(date) else None


def _record_rows(
    file: AccountFile,
    entries: Sequence[Entry],
    selected: Sequence[Entry],
    counted: Sequence[Entry],
    currency: str,
) -> None:
    """Record for the receipt what became of each entry. A later record overrules an earlier."""
    for entry in entries:
        file.skip((entry.sheet, entry.row), "other accounts")
    for entry in selected:
        file.skip((entry.sheet, entry.row), "totals")
    for entry in counted:
        place = entry.sheet, entry.row
        if entry.role == "other":
            file.skip(place, "other assets than stocks")
        elif entry.currency not in ("", currency):
            file.skip(place, "other currencies")
        else:
            file.use(
                place, "cash" if entry.role == "cash" else "lots" if entry.is_lot else "positions"
            )


def _classify_money_funds(entries: list[Entry]) -> list[Entry]:
    """Count a money fund as cash only in an account that has no other cash.

    One that the broker lists apart from the cash must be sold before it can be spent.
    """
    with_cash = {entry.account for entry in entries if entry.role == "cash"}
    return [
        entry._replace(role="other" if entry.account in with_cash else "cash")
        if entry.role == "fund"
        else entry
        for entry in entries
    ]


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
        e.price > 0 or e.value > 0 or e.identifier or (e.is_lot and e.account) for e in stocks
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
    files: Sequence[AccountFile], account: str | None
) -> tuple[Positions, list[Receipt]]:
    """Return the account and each file's receipt. ``account`` picks from files of several."""
    parts = {}
    for file in files:
        part = positions_in(file, account if len(files) == 1 else None)
        if account is not None and len({*part.holdings.account, *part.balances.account}) > 1:
            part = positions_in(file, account)
        parts[file.path] = part
    receipts = [part.receipt for part in parts.values() if part.receipt]
    if len(parts) == 1:
        return part, receipts
    sold = _lots_since_sold(files, parts)
    joined = _join({path: part for path, part in parts.items() if path not in sold})
    return replace(joined, findings=(*joined.findings, *sold.values())), receipts


def was_sold(symbol: str, lots_day: Date, held: Collection[str], positions_day: Date) -> bool:
    """Tell whether a file of positions shows that the lots in one stock's own file are gone."""
    if lots_day and positions_day and lots_day != positions_day:
        return symbol not in held and lots_day < positions_day
    return symbol not in held and bool(held)  # A file with no stock may be only the cash.


def _lots_since_sold(
    files: Sequence[AccountFile], parts: Mapping[Path, Positions]
) -> dict[Path, Finding]:
    """Return the files of one stock's lots that are to be left out, each with a note."""
    of_lots = {
        path: part.shares.index[0]
        for path, part in parts.items()
        if len(part.shares) == 1 and len(part.lots) and part.balances.empty
    }
    whole = [path for path in parts if path not in of_lots]
    if any(len(parts[path].lots) for path in whole):
        return {}
    days = {
        file.path: day.date() if (day := export_date(parts[file.path])) else file.stated_day
        for file in files
    }
    held = {symbol for path in whole for symbol in parts[path].shares.index}
    day = max(filter(None, map(days.get, whole)), default=None)
    sold = {}
    for path, symbol in of_lots.items():
        if was_sold(symbol, days[path], held, day):
            text = f"{path.name} is left out, since the positions have no {symbol}."
            sold[path] = Finding("note", "sold-lots", text, (symbol,))
    return sold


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
    names = holdings.account.unique()
    differ = any(same_account(names[0], name) is False for name in names)
    if not differ and all(part.holdings.account.nunique() <= 1 for part in parts.values()):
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
        names={symbol: name for part in parts.values() for symbol, name in part.names.items()},
        reinvests={s: flag for part in parts.values() for s, flag in part.reinvests.items()},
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
