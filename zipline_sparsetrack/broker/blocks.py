"""Splitting a broker's file into its tables, each with the account and stock in its titles."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from zipline_sparsetrack.broker.table_kinds import Kind, table_kind
from zipline_sparsetrack.symbols import clean_ticker
from zipline_sparsetrack.tables.columns import UserColumns, find_columns, normalise_name
from zipline_sparsetrack.tables.date_formats import find_date, is_date
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import NumberedRows, Row, Sheet, width
from zipline_sparsetrack.tables.table import Table

_FRAMING = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")  # rows around a Flex query's sections
_ACCOUNT_TITLE = re.compile(r"(?:positions|details) for (?:account )?(.+?) as of", re.IGNORECASE)
_LOTS_TITLE = re.compile(r"(\S+) lot details", re.IGNORECASE)
_MIN_NAMES = 4  # in the header of a table that is skipped; fewer may be a heading among rows
_ACCOUNT_NUMBER = re.compile(r"\d{3}")


@dataclass(frozen=True)
class Block:
    """One table of a broker's file."""

    table: Table
    kind: Kind
    account: str = ""  # of rows that name none
    symbol: str = ""  # of a table of one stock's lots
    base_currency: str = ""


def split_blocks(path: Path, reader: TableReader, sheet: Sheet, rows: NumberedRows) -> list[Block]:
    """Split a file at each header."""
    if rows and rows[0][1][0] == _FRAMING[0]:
        rows = [(number, row) for number, row in rows if row[0] not in _FRAMING]
    starts = [
        at for at, (_, row) in enumerate(rows) if _is_header(row, reader.options.user_columns)
    ]
    if not starts and rows and all(_is_pair(row) for _, row in rows):
        return [Block(reader.from_rows(path, sheet, ["symbol", "shares"], rows), "positions")]
    blocks: list[Block] = []
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        header = rows[start][1][: width(rows[start][1])]
        titles = _titles_above(rows, start)
        body = rows[start + 1 : end]
        if end < len(rows) and _account_in(_titles_above(rows, end)[-1:]):
            body = body[:-1]
        body = _realigned(body, header, reader.options.user_columns)
        table = reader.from_rows(path, sheet, header, body)
        if table_kind(table) == "positions":
            table = _with_lot_dates(table)
        stock = next(filter(None, map(_LOTS_TITLE.match, titles)), None)
        account = _account_in(titles) or _account_summarised(blocks)
        blocks.append(
            Block(table, table_kind(table), account, clean_ticker(stock[1]) if stock else "")
        )
    return blocks


def _is_header(row: Row, user_columns: UserColumns) -> bool:
    if {"symbol", "shares"} <= find_columns(row, user_columns).keys():
        return True
    if any(is_number(cell) or is_date(cell) or cell.endswith(":") for cell in row):
        return False
    meanings, words = find_columns(row, user_columns), [cell for cell in row if cell.strip("-")]
    if {"acquired", "shares"} <= meanings.keys() or "ending_cash" in meanings:
        return True
    return len(words) >= _MIN_NAMES and (len(meanings) > 1 or "account" in meanings)


def _with_lot_dates(table: Table) -> Table:
    """Beside a cost, read a "Trade Date" or a varying "Date" as the day when a lot was bought."""
    if {"basis", "unit_cost"} & table.meanings.keys():
        names = [normalise_name(name) for name in table.header]
        for name in (name for name in ("tradedate", "date") if name in names):
            col = names.index(name)
            if name == "tradedate" or table.varies(col):
                header = [*table.header[:col], "acquired", *table.header[col + 1 :]]
                return replace(table, header=header)
    return table


def _is_pair(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) == 2 and is_number(filled[1])


def _titles_above(rows: NumberedRows, start: int) -> list[str]:
    """Return the lines of one cell that stand just above a header."""
    first = start
    while first and sum(map(bool, rows[first - 1][1])) == 1:
        first -= 1
    return ["".join(row) for _, row in rows[first:start]]


def _account_in(titles: list[str]) -> str:
    """Find "Positions for account X as of", or a line with a name and a number and no date."""
    for title in reversed(titles):
        if found := _ACCOUNT_TITLE.search(title):
            return found[1]
        if _ACCOUNT_NUMBER.search(title) and not _is_dated(title) and not title.startswith("#"):
            return title
    return ""


def _is_dated(title: str) -> bool:
    return not is_number(title) and find_date(title) is not None


def _account_summarised(blocks: list[Block]) -> str:
    """Return the account in a summary above the positions, if it lists just one."""
    accounts = summarised_accounts(blocks[-1:])
    return accounts.pop() if len(accounts) == 1 else ""


def summarised_accounts(blocks: list[Block]) -> set[str]:
    """Return the accounts that are named by tables other than those of positions."""
    accounts = set()
    for table in (block.table for block in blocks if block.kind == "other"):
        for cells in map(table.cells, range(len(table)) if "account" in table.meanings else ()):
            if any(map(is_number, cells)):
                accounts.add(cells[table.meanings["account"][0]])
    return accounts - {""}


def _realigned(body: NumberedRows, header: Row, user_columns: UserColumns) -> NumberedRows:
    """Put back the description that Fidelity's statements omit from the row of cash."""
    meanings = find_columns(header, user_columns)
    if not {"symbol", "name"} <= meanings.keys():
        return body
    symbol, name = meanings["symbol"][0], meanings["name"][0]

    def is_misaligned(row: Row) -> bool:
        fits = symbol < name < width(row) < len(header)
        return fits and row[symbol].upper() == "CASH" and is_number(row[name])

    return [
        (number, [*row[:name], "", *row[name:]] if is_misaligned(row) else row)
        for number, row in body
    ]
