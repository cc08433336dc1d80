"""A table of unparsed cells, whose columns are found by meaning and whose errors name the row."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.diagnostics import Level
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits, unpacking
from zipline_sparsetrack.tables.columns import (
    QUOTED,
    find_columns,
    is_mostly_tickers,
    is_named,
    missing_columns,
)
from zipline_sparsetrack.tables.date_formats import is_date
from zipline_sparsetrack.tables.header import find_header, is_sideways
from zipline_sparsetrack.tables.options import Reading
from zipline_sparsetrack.tables.sheets import HEAD, Row, Sheet, read_sheets

_BATCH = 500  # rows held as Python text at a time; more would keep the garbage collector busy


@dataclass(frozen=True)
class Table:
    """Named columns of cells that are not yet parsed, and where each row came from."""

    path: Path
    reading: Reading
    sheet: Sheet
    header: Row
    columns: list[pa.ChunkedArray]
    rows: np.ndarray  # as a spreadsheet numbers them
    overlong: frozenset[int] = frozenset()  # rows with cells beyond the header
    owners: Row | None = None  # each column's ticker, where the header has a row of them
    titles: list[Row] = field(default_factory=list)  # the rows above the header
    settled: dict[str, Any] = field(default_factory=dict)  # choices made once for all columns

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def meanings(self) -> dict[str, list[int]]:
        """The places of the columns whose names are known."""
        named = self.reading.named
        meanings = find_columns(self.header, named)
        if is_mostly_tickers(self.header) and not any(is_named(n, named) for n in self.header[1:]):
            first = find_columns(self.header[:1], named)
            return first | {"date": meanings["date"]} if "date" in meanings else first
        return meanings

    def place(self, *meanings: str) -> int | None:
        """Return the place of the column with the first of these meanings that the table has."""
        for meaning in meanings:
            if places := self.meanings.get(meaning):
                first, *others = places
                if not all(self.columns[first].equals(self.columns[other]) for other in others):
                    raise DataError(
                        f'{self.path}: expected one "{self.header[first]}" column, got '
                        f"{len(places)} that differ. Remove or rename all but one."
                    )
                return first
        return None

    def texts(self, place: int) -> pa.Array:
        """Return a column as trimmed text, with "" for an empty cell."""
        cells = self.columns[place].cast(pa.large_string()).combine_chunks()
        return pc.utf8_trim_whitespace(cells.fill_null("") if cells.null_count else cells)

    def cells(self, row: int) -> Row:
        """Return one row as trimmed text."""
        values = (column[row].as_py() for column in self.columns)
        return ["" if value is None else str(value).strip() for value in values]

    def keep(self, wanted: np.ndarray) -> "Table":
        """Return the rows where a mask is true."""
        if wanted.all():
            return self
        mask = pa.array(wanted)
        return replace(
            self, columns=[column.filter(mask) for column in self.columns], rows=self.rows[wanted]
        )

    def note(self, level: Level, kind: str, text: str) -> None:
        """Record a finding about this file."""
        self.reading.note(level, kind, text, self.path.name)

    def fault(self, row: int, place: int, expected: str, remedy: str) -> str:
        """Word an error about one cell."""
        column = f' under "{self.header[place]}"' if self.header[place] else ""
        got = " ".join(self.cells(row)[place].split())[:QUOTED]
        return (
            f'{self.path}, row {self.rows[row]}: expected {expected}{column}, got "{got}". {remedy}'
        )

    def refuse(self, bad: np.ndarray, place: int, expected: str, remedy: str) -> None:
        """Raise about the first row where a mask is true, if there is one."""
        if bad.any():
            raise DataError(self.fault(int(bad.argmax()), place, expected, remedy))

    def refuse_overlong(self) -> None:
        """Raise if a row has more cells than the header, since its columns may have slipped."""
        if self.overlong and (rows := self.overlong.intersection(self.rows.tolist())):
            raise DataError(
                f"{self.path}, row {min(rows)}: expected {len(self.header)} cells as in the "
                "header, got more. Put quotation marks around values that hold the delimiter."
            )

    def lacks(self, expected: str, example: str = "date=NAME,close=NAME") -> DataError:
        """Return the error for a table without the columns that a reader needs."""
        return missing_columns(self.path, expected, self.header, example)


def read_tables(path: Path, reading: Reading) -> list[Table]:
    """Return the tables in a file: one, or several in a workbook, or none if it has no rows."""
    found = (_table(sheet, path, reading) for sheet in read_sheets(path, reading))
    tables = [table for table in found if table is not None and len(table)]
    tables = [table for table in tables if len(table.meanings) > 1 or _is_dated(table)] or tables
    if len(tables) == 1:  # a lone worksheet's title is "Sheet1", and says nothing
        return [replace(tables[0], sheet=replace(tables[0].sheet, title=unpacking.stem(path)))]
    return tables


def read_table(path: Path, reading: Reading) -> Table:
    """Return the one table in a file, or the first in a workbook."""
    tables = read_tables(path, reading)
    if not tables:
        raise DataError(f"{path}: expected rows of data, got none. Fill or remove the file.")
    if len(tables) > 1:
        tables[0].note("warning", "skipped", f'only the sheet "{tables[0].sheet.title}" is read.')
    return tables[0]


def from_rows(
    path: Path, reading: Reading, sheet: Sheet, header: Row, rows: Iterable[tuple[int, Row]]
) -> Table:
    """Build a table from numbered rows of any length, leaving out the blank ones."""
    width, numbers, overlong = len(header), [], set()
    chunks: list[list[pa.Array]] = [[] for _ in header]
    filled = ((number, row) for number, row in rows if any(row))
    while batch := list(islice(filled, _BATCH)):
        numbers += [number for number, _ in batch]
        size_limits.refuse_above(size_limits.MAX_CELLS, len(numbers) * width, "cells", path)
        overlong |= {number for number, row in batch if any(row[width:])}
        padded = (row + [""] * (width - len(row)) for _, row in batch)
        for chunk, cells in zip(chunks, zip(*padded, strict=False), strict=False):
            chunk.append(pa.array(cells, pa.string()))
    columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
    return Table(path, reading, sheet, header, columns, np.array(numbers, int), frozenset(overlong))


def _is_dated(table: Table) -> bool:
    return len(table.header) > 1 and any(map(is_date, table.cells(0)))


def _table(sheet: Sheet, path: Path, reading: Reading) -> Table | None:
    head = list(islice(sheet.rows(), HEAD))
    if not any(map(any, head)):
        return None
    if is_sideways(head):
        grid = [list(row) for row in zip_longest(*filter(any, sheet.rows()), fillvalue="")]
        grid[0][0] = "date"
        sheet, head = Sheet(sheet.title, grid.__iter__, delimiter=sheet.delimiter), grid[:HEAD]
    header, owners, titles, start = find_header(head, reading.named)
    size_limits.refuse_above(
        size_limits.MAX_SYMBOLS, len(set(owners or header)) - 1, "symbols", path
    )
    columns = sheet.columns(start) if start < len(head) else None
    if columns and len(columns) == len(header):
        rows = np.arange(len(columns[0])) + start + 1
        table = Table(path, reading, sheet, header, columns, rows)
    else:
        table = from_rows(
            path, reading, sheet, header, islice(enumerate(sheet.rows(), 1), start, None)
        )
    return replace(table, owners=owners, titles=titles)
