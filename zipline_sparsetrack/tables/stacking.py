"""Many small files of dates and plain numbers, stacked into one grid.

Most of the time that a small file takes goes on what is done once for each table, such as finding
the header and checking each column. Files with the same header can share that work.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.csv

from zipline_sparsetrack.tables.sheets import Sheet, typed_sheet

# The header, after any byte-order mark, and the start of a row whose first cell is an ISO date.
_START = re.compile(rb"(?:\xef\xbb\xbf)?([A-Za-z]\w*(?:,[\w ]+)+)\r?\n\d{4}-\d\d-\d\d,")
_MAX_FILE_BYTES = 2**22  # a larger file gains nothing from being stacked
_MAX_ROWS = 200_000  # of a stack, so that the next one can use the same memory again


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
        if not path.is_file() or path.stat().st_size > _MAX_FILE_BYTES:
            return None
        if not (start := _START.match(data := path.read_bytes())):
            return None
        with pyarrow.csv.open_csv(pa.BufferReader(data), *_options(start[1])) as reader:
            return reader.read_all()
    except (OSError, pa.ArrowInvalid):
        return None


@lru_cache(maxsize=1)
def _options(header: bytes) -> tuple[Any, Any, Any]:
    """Return pyarrow's options for reading, for splitting and for converting the cells."""
    names = header.decode().split(",")
    types = dict.fromkeys(names, pa.float64()) | {names[0]: pa.date32()}
    return (
        pyarrow.csv.ReadOptions(use_threads=False, skip_rows=1, column_names=names),
        # A quoted cell is then no number, so that a file with one is left to the usual reader.
        pyarrow.csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(column_types=types, null_values=[""]),
    )
