"""Refusing a table that lists shares of stocks, and that neither a reader nor a layout explains."""

import numpy as np

from zipline_sparsetrack._base.symbols import is_stock_ticker
from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.column_plan import ColumnPlan, refusal
from zipline_sparsetrack.broker.table_kinds import LIKE_SHARES, table_kind
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import MAX_QUOTED
from zipline_sparsetrack.tables.layout_files import UNDECIDED
from zipline_sparsetrack.tables.table import Table


def refuse_unknown_table(block: Block, kind: str) -> None:
    """Raise if a table that is not read for ``kind``, positions or trades, may have some."""
    table = block.table
    if table.layout or "symbol" not in table.meanings:
        return
    plan = ColumnPlan(table, kind)
    counts = [cells.amounts(table, col) for col in plan.filled(f".*({LIKE_SHARES}).*")]
    counts += [cells.amounts(table, table.find_first("shares"))]
    tickers = [is_stock_ticker(cells.ticker(cell)) for cell in table.texts_of("symbol")]
    rows = table.rows[np.array(tickers, bool) & (np.abs(counts) > 0).any(axis=0)]
    if len(rows) and "shares" not in table.meanings and not block.section:
        raise plan.ask_for(("shares",), f"{kind} under a symbol and a shares column")
    if len(rows) and _lists_holdings(table) == (kind == "positions"):
        raise _unknown_table_error(block, kind, int(rows[0]))


def _lists_holdings(table: Table) -> bool:
    """Tell holdings, which have a value or a day of purchase or else no dates, from events."""
    if table_kind(table) in ("trades", "gains"):
        return False
    is_valued = not {"value", "acquired"}.isdisjoint(table.meanings)
    return is_valued or not cells.has_column_of(table, cells.is_day)


def _unknown_table_error(block: Block, kind: str, row: int) -> DataError:
    table, section = block.table, {"section": block.section} if block.section else {}
    what = f'the section "{block.section[:MAX_QUOTED]}"' if block.section else "this table"
    problem = (
        f"{table.where}, row {row}: {what} lists shares of stocks, and it is not clear whether "
        f'they are {kind}. Its kind is "{kind}" if they are, and "other" if they are not.'
    )
    return refusal(problem, table, kind, keys={"kind": UNDECIDED} | section)
