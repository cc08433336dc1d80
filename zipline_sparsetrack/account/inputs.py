"""The arguments of ``rebalance()`` that describe accounts: its positions and its trades."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack._base.options import is_number
from zipline_sparsetrack.account.sheltered import stated_shelters, with_stated_statuses
from zipline_sparsetrack.broker.account_file import (
    AccountFile,
    open_account_file,
)
from zipline_sparsetrack.broker.accounts import TaxStatus
from zipline_sparsetrack.broker.export import read_export
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import read_account
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.broker.trades.household import Household, join_histories
from zipline_sparsetrack.broker.trades.reader import trades_in
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.unpacking import list_files


@dataclass(frozen=True, eq=False)
class AccountInputs:
    """An account's positions, and the histories that it lists."""

    positions: Positions
    exports: tuple[Receipt, ...]  # of the files of positions
    histories: tuple[TradeHistory, ...]
    files: tuple[AccountFile, ...]
    findings: tuple[Finding, ...]  # about sheltered accounts, and files in a folder left unread

    @property
    def history_files(self) -> frozenset[Path]:
        return frozenset(history.receipt.path.resolve() for history in self.histories)


def read_account_inputs(
    positions: Any, account: str | None, trades: Any, options: ReadOptions, sheltered: Any = None
) -> AccountInputs:
    """Read these arguments, in any of the forms that ``rebalance()`` takes."""
    sources = [] if trades is None else _trade_sources(trades)
    log = FindingLog()
    of_positions = _files(_paths(positions), log)
    named = [
        (name, file)
        for name, each in sources
        if isinstance(each, Path)
        for file in _files([each], log)
    ]
    # A statement may be given for both its positions and its trades.
    paths = {path.resolve(): path for path in (*of_positions, *(file for _, file in named))}
    files = {key: open_account_file(path, options) for key, path in paths.items()}
    exports = [files[path.resolve()] for path in of_positions]
    held, receipts = _positions(positions, account, exports)
    names = {path.resolve(): name for name, path in sorted(named, key=lambda pair: bool(pair[0]))}
    histories = [trades_in(file, name=names[key]) for key, file in files.items() if key in names]
    histories += [each for _, each in sources if isinstance(each, TradeHistory)]
    notes: list[Finding] = []
    if (stated := stated_shelters(sheltered)) is not None:
        exported = {file.path: _accounts_in(file) for file in exports if account is not None}
        receipts, histories, notes = with_stated_statuses(receipts, histories, stated, exported)
    notes += [replace(finding, level="note") for finding in log.findings()]
    return AccountInputs(held, (*receipts,), (*histories,), (*files.values(),), (*notes,))


def with_household_shelters(inputs: Sequence[AccountInputs], sheltered: Any) -> list[AccountInputs]:
    """Apply what a household says of its accounts to all their files. The last gets the notes."""
    if (stated := stated_shelters(sheltered)) is None:
        return list(inputs)
    exports = [receipt for each in inputs for receipt in each.exports]
    histories = [history for each in inputs for history in each.histories]
    exports, histories, notes = with_stated_statuses(exports, histories, stated, {})
    receipts, trades = iter(exports), iter(histories)
    result = [
        replace(
            each,
            exports=tuple(islice(receipts, len(each.exports))),
            histories=tuple(islice(trades, len(each.histories))),
        )
        for each in inputs
    ]
    return [*result[:-1], replace(result[-1], findings=tuple(notes))]


def joined_trades(
    accounts: Sequence[tuple[AccountInputs, TaxStatus]], shared: AccountInputs
) -> tuple[Household | None, list[Receipt]]:
    """Return the trades that some accounts and their household list, and each file's receipt.

    A file that several of them list counts once, as read for the one that states most about it.
    """
    inputs = [*(each for each, _ in accounts), shared]
    untaxed = {each: status for each, status in accounts if status != "taxable" and accounts[1:]}
    taxed = {path for each in inputs if each not in untaxed for path in each.history_files}
    chosen, shown = dict[object, TradeHistory](), dict[Path, Receipt]()
    for each in inputs:
        paths = Counter[Path]()  # One account may list a file twice, each time for another account.
        for history in each.histories:
            paths[path := history.receipt.path.resolve()] += 1
            if path not in taxed and history.receipt.accounts == {"": "taxable"}:
                # Only an untaxed account lists it, so its losses must not lower the year's gains.
                # Until the exports confirm whose it is, they may still bar a purchase.
                shown[path] = replace(history.receipt, accounts={"": untaxed[each]})
                receipt = replace(history.receipt, accounts={"": "sheltered by name"})
                history = replace(history, receipt=receipt)
            known = chosen.setdefault((path, paths[path]), history)
            chosen[path, paths[path]] = max(known, history, key=_how_much_is_stated)
    histories = list(chosen.values())
    receipts = [shown.get(each.receipt.path.resolve(), each.receipt) for each in histories]
    return join_histories(histories) if histories else None, receipts


def _how_much_is_stated(history: TradeHistory) -> tuple[bool, bool]:
    return "sheltered as stated" in history.receipt.accounts.values(), bool(history.account_names)


def account_paths(positions: Any, trades: Any) -> list[Path]:
    """Return the files and folders that the two arguments name."""
    sources = named_sources(trades)
    return [*_paths(positions), *(each for _, each in sources if isinstance(each, Path))]


def named_sources(trades: Any) -> list[tuple[str, Any]]:
    """Return each file or history with the name of its account, or "" if none is given."""
    if isinstance(trades, Mapping):
        return [(str(name), each) for name, own in trades.items() for _, each in named_sources(own)]
    sources = []
    for each in trades if isinstance(trades, list | tuple) else [trades]:
        name = ""
        if isinstance(each, str) and "=" in each and not Path(each).expanduser().exists():
            name, _, each = each.partition("=")
        is_path = isinstance(each, str | os.PathLike)
        sources.append((name.strip(), Path(each).expanduser() if is_path else each))
    return sources


def _trade_sources(trades: Any) -> list[tuple[str, Path | TradeHistory]]:
    sources = named_sources(trades)
    for name, each in sources or [("", trades)]:
        if not isinstance(each, Path if name else Path | TradeHistory):
            raise SettingError(f"trades: expected a file or several, got a {type(each).__name__}.")
    return sources


def _positions(
    positions: Any, account: str | None, files: Sequence[AccountFile]
) -> tuple[Positions, list[Receipt]]:
    if files:
        return read_account(files, account)
    if account is not None:
        raise SettingError("--account picks from a file of positions. Give one, or drop it.")
    if isinstance(positions, Positions):
        return positions, [positions.receipt] if positions.receipt else []
    if not isinstance(positions, Mapping | pd.Series | None):
        got = type(positions).__name__
        raise SettingError(f"positions: expected a file, or shares by ticker, got a {got}.")
    held = [] if positions is None else list(positions.items())
    for ticker, count in held:
        if not (is_number(count) and count >= 0):
            raise SettingError(
                f"positions: expected shares of 0 or more of {ticker}, got {count!r}."
            )
    shares = pd.Series([count for _, count in held], [str(t) for t, _ in held], dtype=float)
    return Positions(shares.groupby(level=0).sum(), 0.0), []


def _accounts_in(file: AccountFile) -> list[str]:
    entries, _ = read_export(file.unread(), one_account=True)
    return [entry.account for entry in entries if entry.role != "total"]


def _paths(value: Any) -> list[Path]:
    """Return the paths that an argument gives, or none if it is anything else."""
    values = value if isinstance(value, list | tuple) else [value]
    are_paths = all(isinstance(each, str | os.PathLike) for each in values)
    return [Path(each).expanduser() for each in values] if are_paths else []


def _files(paths: Sequence[Path], log: FindingLog) -> list[Path]:
    return [file for path in paths for file in list_files(path, log)]
