"""Reading an account's file for whatever it has, as ``sparsetrack check`` does."""

import os
from typing import Any

from zipline_sparsetrack.broker.account_file import open_account_file, refuse_unused_layouts
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.cells import is_day, mostly
from zipline_sparsetrack.broker.export import has_holdings
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import positions_in
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.broker.trades.reader import lists_trades, trades_in
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.options import ReadOptions

_MARKET_MEANINGS = frozenset({"adj_close", "volume", "weight", "high"})


def read_any_account_file(
    path: str | os.PathLike[str], account: str | None = None, **options: Any
) -> list[Positions | TradeHistory]:
    """Return a file's positions, its trades, or both."""
    checked = ReadOptions.parse(options, "an account's file", ("calendar", "close", "index"))
    file = open_account_file(path, checked)
    refuse_unused_layouts(checked.user_layouts, [file])
    has_trades = any(map(_is_history, file.blocks))
    has_positions = any(
        (has_holdings(block) and not _is_history(block)) or (block.section and block.kind == "cash")
        for block in file.blocks
    )
    if not has_trades and not has_positions:
        table = file.likeliest_block().table
        if _MARKET_MEANINGS & table.meanings.keys() or table.meanings.keys() == {"date", "close"}:
            raise DataError(
                f"{file.path}: expected an account's positions or trades, got market data. "
                "To check that, put it in a market folder and name the folder."
            )
        has_trades = any(mostly(table, col, is_day) for col in range(len(table.header)))
    results: list[Positions | TradeHistory] = []
    if has_positions or not has_trades:
        results.append(positions_in(file, account))
    if has_trades:
        results.append(trades_in(file, account))
    return results


def _is_history(block: Block) -> bool:
    """Tell a list of purchases from one of lots, which has their cost, or has just one date."""
    meanings = block.table.meanings
    if block.kind != "positions":
        return lists_trades(block)
    is_lots = {"acquired", "basis", "unit_cost"} & meanings.keys()
    is_one_day = len(block.table) > 1 and not any(map(block.table.varies, meanings.get("date", ())))
    return lists_trades(block) and not is_lots and ("close" in meanings or not is_one_day)
