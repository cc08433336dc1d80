"""Interactive Brokers' activity statement, which is many tables in one file.

A row's first field names its section, and the second says whether it is a header or data.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from zipline_sparsetrack.broker.blocks import Block
from zipline_sparsetrack.broker.table_kinds import table_kind
from zipline_sparsetrack.diagnostics import abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.numbers import numbers
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import NumberedRows, Row, Sheet, width
from zipline_sparsetrack.tables.table import Table

_REMEDY = "Export the default activity statement, in English."
_KNOWN_LABELS = (
    *("Account Information", "Account", "Base Currency", "Trades", "Open", "Cash Report"),
    *("Currency Summary", "Total", "Net Asset Value", "Asset Class", "Current Total"),
)
# Names that mean something else, or nothing, outside this statement.
_OPEN_POSITIONS = {"Open": "Open Date"}
_CASH_REPORT = {"Total": "Ending Cash"}


def is_statement(rows: NumberedRows) -> bool:
    """Tell whether a file is an activity statement, and not a file of ordinary tables."""
    return any(_row_type(row) == "header" for _, row in rows)


def statement_blocks(
    path: Path, reader: TableReader, sheet: Sheet, rows: NumberedRows, *, of_trades: bool = False
) -> list[Block]:
    """Return the tables of open positions, ending cash and trades, each with its account.

    A statement with neither positions nor cash is refused, unless it is read for its trades.
    """
    blocks, facts, sections = [], {}, list(_sections(rows))
    for section, header, body in sections:
        table = reader.from_rows(path, sheet, header, body)
        if section == "Account Information":
            facts = {_standard_name(row[0]): row[1] for _, row in body if len(row) > 1}
        section_block = Block(
            table, "other", facts.get("Account", ""), "", facts.get("Base Currency", "")
        )
        if normalise_name(section).endswith("openpositions"):
            table = _renamed(table, _OPEN_POSITIONS)
            if not {"symbol", "shares", "currency"} <= table.meanings.keys():
                example = "symbol=NAME,shares=NAME,currency=NAME"
                raise table.missing_columns_error(
                    f"Symbol, Quantity and Currency in {section}", example
                )
            blocks.append(replace(section_block, table=table, kind="positions"))
        elif section == "Cash Report" and {"Currency Summary", "Total"} <= set(header):
            ending = _rows_where(table, "Currency Summary", "Ending Cash")
            blocks.append(replace(section_block, table=_renamed(ending, _CASH_REPORT), kind="cash"))
        elif section == "Trades":
            blocks.append(replace(section_block, kind="trades"))
        elif section == "Net Asset Value" or _has_other_positions(section, table):
            blocks.append(section_block)
    wanted = {"positions", "cash", "trades"} if of_trades else {"positions", "cash"}
    if not wanted & {block.kind for block in blocks}:
        got = abbreviate(list(dict.fromkeys(section for section, _, _ in sections))) or "none"
        raise DataError(
            f"{path}: expected the sections Open Positions and Cash Report, got {got}. {_REMEDY}"
        )
    return blocks


def stated_stock_value(blocks: list[Block]) -> float:
    """Return what Net Asset Value says that the stocks are worth, or NaN."""
    tables = [b.table for b in blocks if {"Asset Class", "Current Total"} <= set(b.table.header)]
    if len(tables) != 1:
        return np.nan
    stocks = _rows_where(tables[0], "Asset Class", "Stock")
    values = numbers(stocks, stocks.header.index("Current Total"), counts=True)
    return float(values.sum()) if len(values) else np.nan


def _sections(rows: NumberedRows) -> Iterator[tuple[str, Row, NumberedRows]]:
    """Yield each section's name, header and rows. A row of totals has "Total" as its first cell."""
    starts = [at for at, (_, row) in enumerate(rows) if _row_type(row) == "header" and any(row[2:])]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        section, _, *header = rows[start][1]
        body = []
        for number, row in rows[start + 1 : end]:
            if normalise_name(row[0]) != normalise_name(section):
                continue
            if _row_type(row) == "data":
                body.append((number, row[2:]))
            elif _row_type(row) == "total" and row[2:3] == [""]:
                body.append((number, ["Total", *row[3:]]))
        yield _standard_name(section), [*map(_standard_name, header[: width(header)])], body


def _row_type(row: Row) -> str:
    return normalise_name("".join(row[1:2]))


def _standard_name(name: str) -> str:
    """Undo a change of case or spacing in the names that are looked for here."""
    return next(
        (usual for usual in _KNOWN_LABELS if normalise_name(usual) == normalise_name(name)), name
    )


def _has_other_positions(section: str, table: Table) -> bool:
    return "position" in section.lower() and table_kind(table) in ("positions", "lots")


def _renamed(table: Table, names: dict[str, str]) -> Table:
    return replace(table, header=[names.get(name, name) for name in table.header])


def _rows_where(table: Table, column: str, text: str) -> Table:
    cells = table.texts(table.header.index(column)).to_pylist()
    return table.keep(
        np.array([normalise_name(cell) == normalise_name(text) for cell in cells], bool)
    )
