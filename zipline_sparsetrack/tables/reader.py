"""Opening files as tables."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import size_limits, unpacking
from zipline_sparsetrack.tables.date_formats import is_date
from zipline_sparsetrack.tables.header import find_header, is_transposed
from zipline_sparsetrack.tables.layout_files import built_in_layouts
from zipline_sparsetrack.tables.layouts import MARKET_KINDS, Layout, Layouts, of_kinds
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sections import joined_sections, later_headers
from zipline_sparsetrack.tables.sheets import HEAD_ROWS, Row, Sheet, read_sheets
from zipline_sparsetrack.tables.table import Conventions, Table

_VENDORS = Path(__file__).with_name("vendors")
_BATCH = 500  # rows held as Python text at a time; more would keep the garbage collector busy


class TableReader:
    """Opens files as tables. Use one reader for files that belong together, as a market's do.

    Its tables share their date and number conventions, so that one file can resolve another's
    ambiguity. Only code that opens files needs a reader.
    """

    def __init__(self, options: ReadOptions, log: FindingLog) -> None:
        self.options = options
        self.log = log
        self._new_table = partial(Table, options=options, log=log, conventions=Conventions())
        self._vendors = Layouts(
            of_kinds(options.user_layouts, MARKET_KINDS), built_in_layouts(_VENDORS)
        )
        self._matched: set[Layout] = set()

    def read_tables(self, path: Path) -> list[Table]:
        """Return the tables in a file: one, or several in a workbook, or none if it has no rows."""
        sheets = read_sheets(path, self.options, self.log)
        found = (self.from_sheet(sheet, path) for sheet in sheets)
        tables = [table for table in found if table is not None and len(table)]
        tables = list(filter(_holds_data, tables)) or tables
        if len(tables) == 1:  # a lone worksheet's title is "Sheet1", and says nothing
            return [replace(tables[0], sheet=replace(tables[0].sheet, title=unpacking.stem(path)))]
        return tables

    def read_table(self, path: Path, fits: Callable[[Table], bool] = bool) -> Table:
        """Return the one table in a file, or the first in a workbook that ``fits``, if any does."""
        tables = self.read_tables(path)
        if not tables:
            raise DataError(f"{path}: expected rows of data, got none. Fill or remove the file.")
        first, *others = list(filter(fits, tables)) or tables
        if len(tables) > 1:
            text = f'only the sheet "{first.sheet.title}" is read.'
            first.note("warning" if others else "info", "skipped", text)
        return first

    def note_unused_layouts(self) -> None:
        """Warn of each of the user's layout files that has described none of the market data."""
        used = {layout.file for layout in self._matched}
        for file in {layout.file: None for layout in self.options.user_layouts}:
            if file not in used:
                text = "no file of market data has this layout's columns, so it is not used."
                self.log.add("warning", "unused-layout", text, file.name)

    def from_rows(
        self, path: Path, sheet: Sheet, header: Row, rows: Iterable[tuple[int, Row]]
    ) -> Table:
        """Build a table from numbered rows of any length, leaving out the blank ones."""
        width, numbers, overlong = len(header), [], set()
        chunks: list[list[pa.Array]] = [[] for _ in header]
        filled = ((number, row) for number, row in rows if any(row))
        while batch := list(islice(filled, _BATCH)):
            numbers += [number for number, _ in batch]
            size_limits.limit_cells(len(numbers) * width, "cells", path)
            overlong |= {number for number, row in batch if any(row[width:])}
            padded = (row + [""] * (width - len(row)) for _, row in batch)
            for chunk, cells in zip(chunks, zip(*padded, strict=False), strict=False):
                chunk.append(pa.array(cells, pa.string()))
        columns = [pa.chunked_array(chunk, pa.string()) for chunk in chunks]
        table = self._new_table(path, sheet, header, columns, np.array(numbers, int))
        return replace(table, overlong=frozenset(overlong))

    def from_sheet(self, sheet: Sheet, path: Path) -> Table | None:
        """Build a table from a grid by finding its header, or return None if the grid is blank."""
        head = list(islice(sheet.rows(), HEAD_ROWS))
        if not any(map(any, head)):
            return None
        if is_transposed(head):
            grid = [list(row) for row in zip_longest(*filter(any, sheet.rows()), fillvalue="")]
            grid[0][0] = "date"
            sheet = Sheet(sheet.title, grid.__iter__, delimiter=sheet.delimiter, label=sheet.label)
            head = grid[:HEAD_ROWS]
        header, column_tickers, titles, start, layout = find_header(
            head, self.options.user_columns, self._vendors
        )
        size_limits.limit_symbols(len(set(column_tickers or header)) - 1, path)
        columns = sheet.columns(start) if start < len(head) else None
        if columns and len(columns) == len(header):
            rows = np.arange(len(columns[0])) + start + 1
            table = self._new_table(path, sheet, header, columns, rows)
        else:
            table = self.from_rows(
                path, sheet, header, islice(enumerate(sheet.rows(), 1), start, None)
            )
            if table.overlong and start:
                table = _without_side_notes(table, len(head[start - 1]))
        if not column_tickers and (headers := later_headers(table)):
            header, joined, later_titles = joined_sections(table, headers)
            table = replace(self.from_rows(path, sheet, header, joined), later_titles=later_titles)
        if layout:
            self._matched.add(layout)
            table.note("info", "layout", f"in the layout of {layout.name}.")
        return replace(table, column_tickers=column_tickers, titles=titles).with_layout(layout)


def _without_side_notes(table: Table, padded_width: int) -> Table:
    """Accept cells beside a table if a blank column sets them apart, within the header's row."""
    size = len(table.header)
    misaligned = {
        number
        for number, row in enumerate(table.sheet.rows(), 1)
        if number in table.overlong and (row[size] or any(row[padded_width:]))
    }
    return replace(table, overlong=frozenset(misaligned))


def _holds_data(table: Table) -> bool:
    """Tell a worksheet of data, which has known columns or dates, from one of notes."""
    if len(table.meanings) > 1:
        return True
    return len(table.header) > 1 and any(map(is_date, table.cells(0)))
