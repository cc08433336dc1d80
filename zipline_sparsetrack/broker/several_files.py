"""One account's positions from several files, such as its holdings and a file of lots."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack.broker.account_file import AccountFile
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import positions_in
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import DataError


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
    return _join(parts) if len(parts) > 1 else part, receipts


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
