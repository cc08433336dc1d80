"""Many small files of dates and plain numbers, stacked into one grid.

Most of the time that a small file takes goes on what is done once for each table, such as finding
the header and checking each column. Files with the same header can share that work.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.csv

from zipline_sparsetrack.tables.sheets import Sheet, typed_sheet

# The header, after any byte-order mark, and the start of a row whose first cell is an ISO date.
_START = re.compile(rb"(?:\xef\xbb\xbf)?([A-Za-z]\w*(?:,[\w ]+)+)\r?\n\d{4}-\d\d-\d\d,")
_MAX_FILE_BYTES = 2**22  # a larger file gains nothing from being stacked
_MAX_ROWS = 100_000  # of a stack, whose columns then stay in the processor's cache
# A quoted cell is then no number, so that a file with one is left to the usual reader.
_PARSE = pyarrow.csv.ParseOptions(quote_char=False, ignore_empty_lines=False)


class Stack(NamedTuple):
    """The rows of several files, one file after another."""

    sheet: Sheet
    lengths: dict[Path, int]  # each file's number of rows, in the sheet's order


def stack_plain_files(paths: Iterable[Path]) -> Iterator[Stack]:
    """Stack the CSV files that hold only a header, ISO dates and plain numbers. Skip the others."""
    parsed = ((path, table) for path in paths if (table := _parse(path)) is not None)
    for _, alike in groupby(parsed, lambda pair: pair[1].schema):
        tables, rows = {}, 0
        for path, table in alike:
            tables[path] = table
            rows += len(table)
            if rows > _MAX_ROWS:
                yield _stack(tables)
                tables, rows = {}, 0
        if tables:
            yield _stack(tables)


def _stack(tables: dict[Path, pa.Table]) -> Stack:
    whole = pa.concat_tables(tables.values())
    sheet = typed_sheet("", [[name.strip() for name in whole.column_names]], whole)
    return Stack(sheet, {path: len(table) for path, table in tables.items()})


def _parse(path: Path) -> pa.Table | None:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES or not (start := _START.match(data)):
            return None
        names = start[1].decode().split(",")
        read = pyarrow.csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names)
        types = dict.fromkeys(names, pa.float64()) | {names[0]: pa.date32()}
        convert = pyarrow.csv.ConvertOptions(column_types=types, null_values=[""])
        with pyarrow.csv.open_csv(pa.BufferReader(data), read, _PARSE, convert) as reader:
            return reader.read_all()
    except (OSError, pa.ArrowInvalid):
        return None
