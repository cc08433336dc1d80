"""Splitting a sheet into its tables, each with its layout and with what its titles say."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from zipline_sparsetrack._base.symbols import clean_ticker
from zipline_sparsetrack.broker.row_rules import apply_row_rules
from zipline_sparsetrack.broker.table_kinds import LIKE_SHARES, Kind, table_kind
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import (
    UserColumns,
    find_columns,
    is_user_column,
    meaning_of,
    normalise_name,
)
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.header import has_figure, is_number
from zipline_sparsetrack.tables.layouts import Layout, Layouts, extract_parts, name_key
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import NumberedRows, Row, Sheet, width
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.unpacking import stem

MAX_TABLES = 600  # in one file, which may have a table for each stock of an index

_MIN_NAMES = 4  # in the header of a table that is skipped; fewer may be a heading among rows
_MAX_TITLES = 50  # lines above a header that are read as its titles
_ACCOUNT_NUMBER = re.compile(r"\d{3}")
_ACCOUNT_TYPE_TITLES = ("Account type: {account_type}", "Account type..., {account_type}")
_LIKE_SHARES = re.compile(LIKE_SHARES, re.IGNORECASE)
_FIGURE = re.compile(r"^[^(\[]*\d\W?\d")
_CASH_TITLE = re.compile(r"cash( balance)?:?", re.IGNORECASE)
_COPY_NUMBER = re.compile(r" ?\(\d+\)$|(?<=\d{3})-\d$")  # a browser adds it to a second download
_ROW_TYPES = ("header", "data", "total", "subtotal", "notes")  # in a statement's second column
_FRAMING = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")  # begin and end of file, account and section


@dataclass(frozen=True, eq=False)
class Block:
    """One table of a broker's file, and what the file says about it elsewhere."""

    table: Table
    kind: Kind
    row_numbers: Sequence[int]  # of the header and all the rows under it
    skipped: Mapping[int, str] = field(default_factory=dict)  # the layout's reason for each row
    titles: Sequence[str] = ()  # the lines of text just above the header
    section: str = ""  # in a statement
    account: str = ""  # of rows that name none
    account_type: str = ""
    account_in_file_name: str = ""
    symbol: str = ""  # of a table of one stock's lots
    base_currency: str = ""
    date: str = ""  # as the title writes it
    labels: Mapping[str, str] = field(default_factory=dict)  # see ``Layout.labels``
    cash_title: Table | None = None
    has_header: bool = True


def split_sheet(maker: "BlockMaker", rows: NumberedRows, before: int) -> list[Block]:
    """Split a sheet at each header. ``before`` counts the tables of the earlier sheets."""
    split = _statement_blocks if has_sections(rows) else _table_blocks
    blocks = []
    for block in split(maker, without_framing(rows)):
        blocks.append(block)
        if before + len(blocks) > MAX_TABLES:
            raise DataError(
                f"{maker.path}: expected at most {MAX_TABLES:,} tables, got more. "
                "Put the rows under one header."
            )
    return blocks


def summarised_accounts(blocks: list[Block]) -> set[str]:
    """Return the accounts that are named by tables other than those of positions or trades."""
    accounts = set()
    for table in (block.table for block in blocks if block.kind == "other" and not block.section):
        for cells in map(table.cells, range(len(table)) if "account" in table.meanings else ()):
            if has_figure(cells):
                accounts.add(cells[table.meanings["account"][0]])
    return {name for name in accounts if name and not (is_number(name) and "." in name)}


@dataclass(frozen=True)
class BlockMaker:
    """Turns one sheet's headers and rows into blocks."""

    path: Path
    reader: TableReader
    layouts: Layouts
    sheet: Sheet
    words: set[str]  # its different cells, apart from plain numbers

    def make(self, header: Row, body: NumberedRows, titles: list[str], section: str = "") -> Block:
        layout = self.layouts.match(header, section)
        kept, skipped = apply_row_rules(layout, header, body) if layout else (body, {})
        table = self.reader.from_rows(self.path, self.sheet, header, kept).with_layout(layout)
        # A broker's titles and its words for cash are plain enough to serve under a header that
        # was edited, so those of every broker are tried after the layout's own.
        known = [*filter(None, [layout]), *self.layouts.built_in]
        phrases = dict.fromkeys(phrase for each in known for phrase in each.titles)
        parts = extract_parts([*phrases, *_ACCOUNT_TYPE_TITLES], titles)
        cash_labels = {k: v for each in known for k, v in each.labels.items() if v == "cash"}
        file_name = _COPY_NUMBER.sub("", stem(self.path))
        by_name = extract_parts(layout.file_names, [file_name]) if layout else {}
        return Block(
            table,
            self._kind(table, layout, section),
            row_numbers=[number for number, _ in body],
            skipped=skipped,
            titles=titles,
            section=section,
            account=parts.get("account", ""),
            account_type=parts.get("account_type", ""),
            account_in_file_name=by_name.get("account", ""),
            symbol=clean_ticker(parts.get("symbol", "")),
            base_currency=parts.get("currency", "").upper(),
            date=parts.get("date") or by_name.get("date", ""),
            labels=cash_labels | dict(layout.labels if layout else {}),
        )

    def _kind(self, table: Table, layout: Layout | None, section: str) -> Kind:
        if layout is None or layout.kind == "any":
            return "other" if section else table_kind(table)
        if layout.kind == "positions" and layout in self.layouts.built_in and not section:
            # A broker that adds the columns of trades to its positions has made a new kind of file.
            return kind if (kind := table_kind(table)) in ("trades", "gains") else "positions"
        return layout.kind  # type: ignore[return-value]


def _statement_blocks(maker: BlockMaker, rows: NumberedRows) -> Iterator[Block]:
    """Yield a statement's sections. Those that list fields and values are its titles."""
    titles: list[str] = []
    for section in split_sections(rows):
        if len(section.header) == 2:
            titles = [*titles, *(_line(row) for _, row in section.whole_rows)][-_MAX_TITLES:]
        block = maker.make(section.header, section.body, titles, section.name)
        numbers = [number for number, _ in section.whole_rows]
        skipped = dict.fromkeys(numbers, "totals") | dict(block.skipped)
        yield replace(block, row_numbers=numbers, skipped=skipped, titles=())


def _table_blocks(maker: BlockMaker, rows: NumberedRows) -> Iterator[Block]:
    user_columns = maker.reader.options.user_columns
    # A row with a figure is a header only if it names the shares, which rules out nearly all.
    is_figure = cache(lambda cell: has_figure([cell]))
    names = _possible_names([*maker.words, *user_columns], user_columns)
    shares = {name for name in names if meaning_of(name, user_columns) == "shares"}
    starts = [
        at
        for at, (_, row) in enumerate(rows)
        if not (shares.isdisjoint(row) and any(map(is_figure, row)))
        and _is_header(row, user_columns, maker.layouts)
    ]
    if not starts and rows and all(_is_pair(row) for _, row in rows):
        yield replace(maker.make(["symbol", "shares"], rows, []), has_header=False)
    summarised = ""
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        number, header = rows[start]
        body = rows[start + 1 : end]
        if end < len(rows) and body and _numbered_account([body[-1][1]]):
            body = body[:-1]
        above = _rows_above(rows, start)
        is_first = start == starts[0]
        titles = [row for _, row in rows[:start] if _is_short(row)] if is_first else above
        block = maker.make(header[: width(header)], body, [*map(_line, titles[-_MAX_TITLES:])])
        # The nearest title wins, since the first of several accounts follows a title for all.
        nearest = _numbered_account(above[-1:])
        account = nearest if nearest and block.account not in nearest else block.account
        account = account or _numbered_account(above) or summarised
        block = replace(block, account=account, row_numbers=[number, *block.row_numbers])
        if is_first:  # a later table's titles cannot be told from this one's last rows
            block = replace(block, cash_title=_cash_title(maker, rows[start - len(above) : start]))
        accounts = summarised_accounts([block])
        summarised = accounts.pop() if len(accounts) == 1 else ""
        yield block


def _cash_title(maker: BlockMaker, titles: NumberedRows) -> Table | None:
    """Return a title such as "Cash, 500" as a table of one position."""
    for number, row in titles:
        if _is_pair(row) and _CASH_TITLE.fullmatch(row[0]):
            return maker.make(
                ["symbol", "shares"], [(number, ["CASH", "".join(row[1:])])], []
            ).table
    return None


def _possible_names(cells: Row, user_columns: UserColumns) -> Row:
    # Looking up a file's many different figures would be slow, and no usual name has two digits.
    return [
        cell for cell in cells if not _FIGURE.search(cell) or is_user_column(cell, user_columns)
    ]


def _is_header(row: Row, user_columns: UserColumns, layouts: Layouts) -> bool:
    meanings = find_columns(_possible_names(row, user_columns), user_columns)
    if {"symbol", "shares"} <= meanings.keys():
        return True
    words = [cell for cell in row if cell.strip("-")]
    if len(words) < 2 or has_figure(words):
        return False
    if layouts.match(row):
        return True
    if any(cell.endswith(":") for cell in words):
        return False
    if {"acquired", "shares"} <= meanings.keys():
        return True
    may_list_stocks = "symbol" in meanings and any(map(_LIKE_SHARES.search, words))
    is_known = len(meanings) > 1 or "account" in meanings or may_list_stocks
    return len(words) >= _MIN_NAMES and is_known


def _is_pair(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) == 2 and is_number(filled[1])


def _is_short(row: Row) -> bool:
    return sum(map(bool, row)) <= 2


def _line(row: Row) -> str:
    return ", ".join(filter(None, row))


def _rows_above(rows: NumberedRows, start: int) -> list[Row]:
    """Return the rows of one or two cells that stand just above a header."""
    first = start
    while first > max(start - _MAX_TITLES, 0) and _is_short(rows[first - 1][1]):
        first -= 1
    return [row for _, row in rows[first:start]]


def _numbered_account(above: list[Row]) -> str:
    """Find a line just above a header that has a name and a number, and no date."""
    for row in reversed(above):
        if sum(map(bool, row)) > 1:
            break
        title = "".join(row)
        is_dated = not is_number(title) and find_date(title) is not None
        if _ACCOUNT_NUMBER.search(title) and not is_dated and not title.startswith("#"):
            return title
    return ""


class Section(NamedTuple):
    """One table of a statement, without the first two cells of its rows."""

    name: str
    header: Row
    body: NumberedRows
    whole_rows: NumberedRows  # as the file has them, with the header and the subtotals


def has_sections(rows: NumberedRows) -> bool:
    """Tell whether a file is a statement, and not a file of ordinary tables."""
    return "header" in map(normalise_name, {row[1] for _, row in rows if len(row) > 1})


def split_sections(rows: NumberedRows) -> list[Section]:
    """Return the sections. A row of totals gets "Total" as its first cell.

    In a statement, a row's first cell names its section, and the second says whether it is a
    header, data or a total. The layouts say which sections are read.
    """
    sections, latest = [], dict[str, Section]()
    for numbered in rows:
        number, row = numbered
        row_type = normalise_name("".join(row[1:2]))
        if row_type == "header" and any(row[2:]):
            sections.append(Section(row[0], row[2 : width(row)], [], []))
            latest[name_key(row[0])] = sections[-1]
        if (section := latest.get(name_key(row[0]))) and row_type in _ROW_TYPES:
            section.whole_rows.append(numbered)
            if row_type == "data":
                section.body.append((number, row[2:]))
            elif row_type == "total" and row[2:3] == [""]:
                section.body.append((number, ["Total", *row[3:]]))
    return sections


def without_framing(rows: NumberedRows) -> NumberedRows:
    """Drop the rows that mark the beginning and the end of a query's parts."""
    if not rows or rows[0][1][0] != _FRAMING[0]:
        return rows
    return [row for row in rows if row[1][0] not in _FRAMING]
