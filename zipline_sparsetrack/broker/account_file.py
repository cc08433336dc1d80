"""Opening an account file, and keeping count of what becomes of each of its rows."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.machine import paused_garbage_collection
from zipline_sparsetrack.broker.accounts import TaxStatus
from zipline_sparsetrack.broker.blocks import Block, BlockMaker, split_sheet
from zipline_sparsetrack.broker.cells import words_in
from zipline_sparsetrack.broker.dates import DateParser, make_date_parser
from zipline_sparsetrack.broker.ofx import read_ofx
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.tables.columns import count_names
from zipline_sparsetrack.tables.date_formats import Date
from zipline_sparsetrack.tables.header import has_digit, has_figure
from zipline_sparsetrack.tables.layout_files import built_in_layouts
from zipline_sparsetrack.tables.layouts import ACCOUNT_KINDS, Layout, Layouts, of_kinds
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.sheets import (
    HEAD_ROWS,
    NumberedRows,
    Row,
    Sheet,
    read_sheets,
    width,
)
from zipline_sparsetrack.tables.table import Table

# Ten trades a day for ten years are 25,000 rows and about 4 MB.
MAX_BYTES, MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 20 * 10**6, 50_000, 300, 10**6
NOTES = "titles and notes"  # the reason for skipping a row that is no data

_BROKERS = Path(__file__).with_name("layouts")
_SHOWN_AS = {"close": "price"}  # in an account file, nobody calls it a close

Place = tuple[str, int]  # a row's sheet and its number


@dataclass(frozen=True)
class AccountFile:
    """A file's rows and its tables. A reader records each row as used or skipped."""

    path: Path
    options: ReadOptions
    log: FindingLog
    sheets: Mapping[str, NumberedRows]
    blocks: list[Block]
    dates: DateParser
    _outcomes: dict[Place, tuple[bool, str]] = field(default_factory=dict)

    @property
    def declared_date(self) -> str:
        """The first date that one of its tables declares, as it is written, or ``""``."""
        return next((block.date for block in self.blocks if block.date), "")

    @property
    def stated_day(self) -> Date:
        """The day of the export, if a title or the file's name gives it."""
        return replace(self.dates, log=FindingLog()).statement_date(self.rows, self.declared_date)

    @property
    def rows(self) -> NumberedRows:
        """The rows of all the sheets."""
        return [row for rows in self.sheets.values() for row in rows]

    def unread(self) -> "AccountFile":
        """Return a copy for one reading, which has no other reading's findings or outcomes."""
        log = deepcopy(self.log)
        blocks = [replace(block, table=replace(block.table, log=log)) for block in self.blocks]
        dates = replace(self.dates, log=log)
        return replace(self, log=log, blocks=blocks, dates=dates, _outcomes={})

    def use(self, place: Place, used_as: str) -> None:
        """Record what a row was used as. This overrules an earlier record, as ``skip`` does."""
        self._outcomes[place] = True, used_as

    def skip(self, place: Place, reason: str) -> None:
        """Record why a row was not used."""
        self._outcomes[place] = False, reason

    def skip_table(self, table: Table, reason: str) -> None:
        """Record why none of a table's rows was used."""
        for number in table.rows.tolist():
            self.skip((table.sheet.label, number), reason)

    def rows_outside_tables(self) -> Iterator[tuple[Place, Row]]:
        """Yield the rows that are under no header."""
        for sheet, rows in self.sheets.items():
            own = (block.row_numbers for block in self.blocks if block.table.sheet.label == sheet)
            inside = set[int]().union(*own)
            yield from (((sheet, n), row) for n, row in rows if n not in inside)

    def likeliest_block(self) -> Block:
        """Return the table that a refusal should describe, in a file that has none to read."""
        if self.blocks:
            return max(self.blocks, key=lambda block: len(block.table))

        def score(row: tuple[int, Row]) -> tuple[int, int]:
            words = [cell for cell in row[1] if cell and not has_digit(cell)]
            return len(words), count_names(row[1], self.options.user_columns)

        label, rows = max(self.sheets.items(), key=lambda each: len(each[1]), default=("", []))
        number, header = max(rows[:HEAD_ROWS], key=score, default=(0, []))
        sheet, below = Sheet("", [].__iter__, label=label), [row for row in rows if row[0] > number]
        reader = TableReader(self.options, self.log)
        return Block(
            reader.from_rows(self.path, sheet, header[: width(header)], below), "other", ()
        )

    def describe(self, place: Place) -> str:
        """Return a row's place for a message."""
        sheet, number = place
        return (
            f'{self.path}, sheet "{sheet}", row {number}' if sheet else f"{self.path}, row {number}"
        )

    def receipt(
        self,
        kind: str,
        count: int,
        tables: Iterable[tuple[Table, Collection[str]]],
        accounts: Mapping[str, TaxStatus],
    ) -> Receipt:
        """Return the receipt. ``tables`` were read, each for the meanings given with it."""
        tables = list(tables)
        names = dict.fromkeys(table.layout.name for table, _ in tables if table.layout)
        columns = dict.fromkeys(row for each in tables for row in _column_outcomes(*each))
        outcomes = {
            (block.table.sheet.label, number): (False, reason)
            for block in self.blocks
            for number, reason in block.skipped.items()
        } | self._outcomes
        is_figure = cache(lambda cell: has_figure([cell]))
        rows = [
            (sheet, number, used, reason)
            for sheet, numbered in self.sheets.items()
            for number, row in numbered
            for used, reason in [outcomes.get((sheet, number), (False, NOTES))]
            if used or any(map(is_figure, row))
        ]
        return Receipt(
            self.path,
            kind,
            " and ".join(names) or None,
            count,
            pd.DataFrame(list(columns), columns=["sheet", "column", "used", "meaning"]),
            pd.DataFrame(rows, columns=["sheet", "row", "used", "reason"]).astype({"used": bool}),
            dict(accounts),
        )


@paused_garbage_collection()
def open_account_file(path: FilePath, options: ReadOptions) -> AccountFile:
    """Read every sheet of a file, and split it into tables."""
    path, log = Path(path).expanduser(), FindingLog()
    reader = TableReader(options, log)
    layouts = Layouts(of_kinds(options.user_layouts, ACCOUNT_KINDS), built_in_layouts(_BROKERS))
    sheets: dict[str, NumberedRows] = {}
    blocks: list[Block] = []
    words: set[str] = set()
    row_count = cell_count = 0
    for sheet in read_sheets(path, options, log, MAX_BYTES, partial(read_ofx, max_rows=MAX_ROWS)):
        filled = (row for row in enumerate(sheet.rows(), 1) if any(row[1]))
        if not (rows := list(islice(filled, MAX_ROWS + 1))):
            continue
        columns = 0
        for _, row in rows:
            if any(row[columns:]):
                columns = width(row)
        row_count, cell_count = row_count + len(rows), cell_count + len(rows) * columns
        if row_count > MAX_ROWS or columns > MAX_COLUMNS or cell_count > MAX_CELLS:
            raise DataError(
                f"{path}: expected at most {MAX_ROWS:,} rows, {MAX_COLUMNS} columns and "
                f"{MAX_CELLS:,} cells in an account's file, got more. Export a shorter period, or "
                "one account at a time."
            )
        sheets[sheet.label] = rows
        maker = BlockMaker(path, reader, layouts, sheet, words_in(rows))
        blocks += split_sheet(maker, rows, len(blocks))
        words |= maker.words
    if any(block.has_header for block in blocks):
        blocks = [block for block in blocks if block.has_header]  # the others are summaries
    orders = (block.table.layout.dayfirst for block in blocks if block.table.layout)
    dayfirst = next((each for each in (options.dayfirst, *orders) if each is not None), None)
    dates = make_date_parser(path, words, dayfirst, log)
    return AccountFile(path, options, log, sheets, blocks, dates)


def open_with_keywords(path: FilePath, keywords: Mapping[str, Any], caller: str) -> AccountFile:
    """Open the one file that ``caller`` was given, after checking the user's reading options."""
    options = ReadOptions.parse(keywords, caller, ("calendar", "close", "index"))
    file = open_account_file(path, options)
    refuse_unused_layouts(options.user_layouts, [file])
    return file


def refuse_unused_layouts(own: Iterable[Layout], files: Collection[AccountFile]) -> None:
    """Raise if one of the user's layout files describes none of the tables.

    They would otherwise be read without it, and perhaps not as the user meant.
    """
    tables = [block.table for file in files for block in file.blocks]
    used = {table.layout.file for table in tables if table.layout}
    for layout in (layout for layout in own if layout.file not in used):
        names = abbreviate([file.path.name for file in files]) or "the files, as none is given"
        rows = [row for file in files for _, row in file.rows[:1000]]
        if layout.kind not in ACCOUNT_KINDS:
            problem = f'Its kind is "{layout.kind}", which is market data.'
        elif lacking := min(map(layout.missing, rows), key=len, default=[]):
            problem = f"The nearest header lacks {abbreviate(lacking)}."
        else:
            problem = "Its columns are there, but its other keys do not fit."
        raise SettingError(
            f"{layout.file}: this layout fits no table in {names}. {problem} Correct or drop it."
        )


def _column_outcomes(table: Table, used: Collection[str]) -> Iterator[tuple[str, str, bool, str]]:
    for col, name in enumerate(table.header):
        meanings = [_SHOWN_AS.get(m, m) for m in used if col in table.meanings.get(m, ())]
        if name or meanings:
            yield table.sheet.label, name, bool(meanings), " and ".join(meanings)
