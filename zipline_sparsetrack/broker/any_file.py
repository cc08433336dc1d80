"""Reading an account's file for whatever it has, as ``sparsetrack check`` does."""

import re
from contextlib import suppress

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.broker.account_file import AccountFile
from zipline_sparsetrack.broker.actions import usual_action
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.cells import has_column_of, is_day
from zipline_sparsetrack.broker.export import has_holdings
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import positions_in
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.broker.trades.reader import lists_trades, trades_in
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.reader import TableReader

_MARKET_MEANINGS = frozenset({"adj_close", "volume", "weight", "high"})
_ACCOUNT_COLUMNS = re.compile("cost|basis|gain|unreali|acquired|purchase|paid|profit|pnl|ofacc")


def read_any_account_file(
    file: AccountFile, account: str | None, kind: str | None
) -> list[Positions | TradeHistory]:
    """Return a file's positions, its trades, or both. ``kind`` asks for one of the two."""
    kinds = [kind] if kind else _kinds(file)
    return [(trades_in if each == "trades" else positions_in)(file, account) for each in kinds]


def is_fund_holdings(file: AccountFile) -> bool:
    """Tell whether a file has weights, and neither a broker's layout nor any costs or gains."""
    names = (normalise_name(name) for block in file.blocks for name in block.table.header)
    if any(block.table.layout for block in file.blocks) or any(map(_ACCOUNT_COLUMNS.search, names)):
        return False
    with suppress(DataError):
        tables = TableReader(file.options, FindingLog()).read_tables(file.path)
        return any({"symbol", "weight"} <= table.meanings.keys() for table in tables)
    return False


def _kinds(file: AccountFile) -> list[str]:
    """Return what a file seems to have. If it has neither, return the one to refuse it as."""
    kinds = set()
    for block in file.blocks:
        if _is_history(block):
            kinds.add("trades")
        elif has_holdings(block) or (block.section and block.kind == "cash"):
            kinds.add("positions")
    if kinds:
        return sorted(kinds)
    table = file.likeliest_block().table
    if _MARKET_MEANINGS & table.meanings.keys() or table.meanings.keys() == {"date", "close"}:
        raise DataError(
            f"{file.path}: expected an account's positions or trades, got market data. "
            "To check that, put it in a market folder and name the folder."
        )
    return ["trades" if has_column_of(table, is_day) else "positions"]


def _is_history(block: Block) -> bool:
    """Tell a list of purchases from one of lots, which has their cost, or has just one date."""
    table, meanings = block.table, block.table.meanings
    if block.kind != "positions":
        return lists_trades(block)
    if table.layout or {"acquired", "basis", "unit_cost", "value"} & meanings.keys():
        return False
    if has_column_of(table, lambda cell: usual_action(cell) in ("buy", "sell", "delivery")):
        return has_column_of(table, is_day)
    is_one_day = len(table) > 1 and not any(map(table.varies, meanings.get("date", ())))
    return lists_trades(block) and ("close" in meanings or not is_one_day)
