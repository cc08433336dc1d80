"""Delimited text, workbooks, Parquet and OFX, each as a plain grid of cells."""

import csv
import datetime
import io
import json
import re
import subprocess
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import markup, size_limits, unpacking
from zipline_sparsetrack.tables.columns import UserColumns, count_names
from zipline_sparsetrack.tables.options import ReadOptions

HEAD_ROWS = 40  # rows searched for the header; fund files have about ten above it
_DELIMITERS = "\t;|,"  # the comma loses ties, since it also stands inside numbers
_DECLARED = re.compile(rb'"?sep=([\t;|,])')  # a first line that tells Excel the delimiter
_OFX = re.compile(rb"(OFXHEADER|<OFX>)|<\?.*<OFX>", re.DOTALL | re.IGNORECASE)
_AS_CSV = "Download it as CSV instead."
_FROM_BROKER = "Download the history as CSV, OFX or QFX instead."
# The formats that are not read: how each begins, its name, and what to do.
_UNREAD = (
    (_OFX.pattern, "an account's OFX or QFX file", "Give it as the positions or the trades."),
    (rb"!(Type:|Account|Option:)", "a QIF file", _FROM_BROKER),
    (rb"V\d{3}\s*\nA", "a TXF file", "Download the realised gains as CSV instead."),
    (rb"(<\?[^<]*)?<Flex", "a Flex query in XML", "Set the query's format to CSV."),
    (rb"(<!doctype h|<html|<table)", "a web page", "Download it, or save it from Excel, as CSV."),
    (rb"<[!?]", "XML", _AS_CSV),
    (rb"(\{|\[\s*\{)", "JSON", _AS_CSV),
)
_SAMPLE = 2**16  # bytes from which the delimiter is judged
_BLOCK = 2**24  # bytes parsed at a time, which no row may exceed

Row = list[str]
NumberedRows = list[tuple[int, Row]]  # rows with their numbers, as a spreadsheet shows them

Grids = Mapping[str, Sequence[Sequence[object]]]  # each worksheet's rows, by its title

_WORKER = Path(__file__).with_name("xls_worker.py")
_TIMEOUT = 60  # seconds; the largest valid .xls takes a few, and a damaged one may never end


@dataclass(frozen=True)
class Sheet:
    """A grid, before anything is known of its header.

    ``rows()`` yields every row as trimmed text. ``columns(start)`` is the fast path to the same
    cells from that row on, and returns None unless they form a rectangle.
    """

    title: str
    rows: Callable[[], Iterator[Row]]
    columns: Callable[[int], list[pa.ChunkedArray] | None] = lambda start: None
    delimiter: str | None = None
    truncated: bool = False  # the last line is unfinished, as after a broken download
    comma_free: bool = False  # no cell can hold a comma, so no number has a decimal comma
    label: str = ""  # the title, if the workbook has other sheets to tell it from


def read_sheets(
    path: Path,
    options: ReadOptions,
    log: FindingLog,
    max_bytes: int = size_limits.MAX_BYTES,
    read_ofx: Callable[[bytes, Path], Grids] | None = None,
) -> list[Sheet]:
    """Return a file's grids. Its kind is judged by its content, since the suffix is often wrong.

    OFX is read only for a caller that says how, since it holds no market data.
    """
    data = unpacking.load(path, max_bytes)
    if data.startswith(b"%PDF"):
        raise DataError(f"{path}: expected a table, got a PDF file. {_AS_CSV}")
    if data.startswith(b"PAR1"):
        return [_parquet(data, path, max_bytes)]
    if data.startswith(b"PK\x03\x04"):
        return _workbook(_read_xlsx(data, path, max_bytes))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return _workbook(_read_xls(data, path))
    data = unpacking.to_utf8(data, path, options.encoding, log)
    start = data[:_SAMPLE].lstrip()
    if read_ofx and _OFX.match(start):
        return _workbook(read_ofx(data, path))
    if markup.is_spreadsheet_xml(start):
        return _workbook(markup.read_spreadsheet_xml(data, path))
    for pattern, name, remedy in _UNREAD:
        if re.match(pattern, start, re.DOTALL | re.IGNORECASE):
            raise DataError(f"{path}: expected a table, got {name}. {remedy}")
    return [_delimited(data, path, options.user_columns)]


def width(row: Row) -> int:
    """Return a row's length without its trailing blanks."""
    return max((col + 1 for col, cell in enumerate(row) if cell), default=0)


def _delimited(data: bytes, path: Path, user_columns: UserColumns) -> Sheet:
    delimiter = _delimiter(data, user_columns)
    quotes = data.count(b'"') if b'"' in data else 0

    def rows() -> Iterator[Row]:
        number, row = 0, [""]
        try:
            for row in _records(data, delimiter):
                number += 1
                declares = number == 1 and _DECLARED.match(data)
                yield [] if declares else [cell.strip() for cell in row]
            if quotes % 2 and row and "\n" in row[-1].strip():
                raise csv.Error
        except csv.Error:
            raise DataError(
                f"{path}, near row {number}: a quotation mark is never closed. Close or remove it."
            ) from None

    def columns(start: int) -> list[pa.ChunkedArray] | None:
        if quotes % 2 or (quotes and f'{delimiter} "'.encode() in data):
            return None
        records = _records(data, delimiter)
        for _ in islice(records, start):
            pass
        lines_above = records.line_num
        names = [str(col) for col in range(len(next(records, [])))]
        if not names:
            return None
        read_options = pyarrow.csv.ReadOptions(
            use_threads=False, block_size=_BLOCK, skip_rows=lines_above, column_names=names
        )
        split = pyarrow.csv.ParseOptions(
            delimiter=delimiter, newlines_in_values=quotes > 0, ignore_empty_lines=False
        )
        as_text = pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string())
        )
        try:
            # read_csv would start a thread for signals, which costs more than a small file.
            with pyarrow.csv.open_csv(
                pa.BufferReader(data), read_options, split, as_text
            ) as reader:
                return reader.read_all().columns
        except pa.ArrowInvalid:
            return None

    *_, previous, last = [b"", *data[-_SAMPLE:].rsplit(b"\n", 2)]
    truncated = (
        not quotes
        and bool(last)
        and last.count(delimiter.encode()) < previous.count(delimiter.encode())
    )
    return Sheet(
        unpacking.stem(path), rows, columns, delimiter, truncated, delimiter == "," and not quotes
    )


def _records(data: bytes, delimiter: str) -> Any:
    lines = (line.decode(errors="replace") for line in io.BytesIO(data))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(data: bytes, user_columns: UserColumns) -> str:
    """Choose the delimiter that shows the most column names, then that splits the most rows."""
    sample = data[:_SAMPLE]
    if declared := _DECLARED.match(sample):
        return declared[1].decode()
    present = [delimiter for delimiter in _DELIMITERS if delimiter.encode() in sample] or [","]

    def score(delimiter: str) -> tuple[int, int]:
        split = [row for row in islice(_records(sample, delimiter), HEAD_ROWS) if len(row) > 1]
        return max((count_names(row, user_columns) for row in split), default=0), len(split)

    return present[0] if len(present) == 1 else max(present, key=score)


def _workbook(grids: Grids) -> list[Sheet]:
    texts = {title: [list(map(_text, row)) for row in grid] for title, grid in grids.items()}
    several = sum(any(map(any, grid)) for grid in texts.values()) > 1
    return [Sheet(title, grid.__iter__, label=title * several) for title, grid in texts.items()]


def _parquet(data: bytes, path: Path, max_bytes: int) -> Sheet:
    from pyarrow.parquet import ParquetFile  # It is slow to load, and seldom needed.

    try:
        file = ParquetFile(pa.BufferReader(data))
        metadata = file.metadata
        size_limits.limit_cells(metadata.num_rows * metadata.num_columns, "cells", path)
        unpacked = sum(
            metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups)
        )
        size_limits.limit_bytes(max_bytes, unpacked, "bytes once unpacked", path)
        table = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{path}: cannot be read as Parquet ({error}). Write it again.") from None
    # pandas stores its index last, and a two-level column as the text of a pair.
    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    order = sorted(range(table.num_columns), key=lambda n: table.column_names[n] not in index)
    table = table.select(order)
    names = [re.sub(r"^__index_level_\d+__$", "", name) for name in table.column_names]
    pairs = [re.fullmatch(r"\('(.*)', '(.*)'\)", name) for name in names]
    header = [[pair[1] if pair else name for pair, name in zip(pairs, names, strict=True)]]
    if any(pairs):
        header.append([pair[2] if pair else "" for pair in pairs])
    return typed_sheet(unpacking.stem(path), header, table)


def typed_sheet(title: str, header: list[Row], table: pa.Table) -> Sheet:
    """Return the grid of columns that are already parsed, below one or two rows of names."""

    def rows() -> Iterator[Row]:
        yield from header
        for start in range(0, len(table), HEAD_ROWS):
            batch = table.slice(start, HEAD_ROWS)
            for row in zip(*(column.to_pylist() for column in batch.columns), strict=True):
                yield [_text(cell) for cell in row]

    def columns(start: int) -> list[pa.ChunkedArray] | None:
        nested = any(pa.types.is_nested(kind) for kind in table.schema.types)
        return table.columns if start == len(header) and not nested else None

    return Sheet(title, rows, columns)


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def _read_xlsx(data: bytes, path: Path, max_bytes: int) -> Grids:
    """Read with openpyxl. calamine is faster, but one stray cell in a far corner defeats it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limit = size_limits.unpacked_limit(len(data), size_limits.MAX_WORKBOOK_BYTES)
        size_limits.limit_bytes(min(limit, max_bytes), unpacked, "bytes once unpacked", path)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles, which we do not read
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            grids = {}
            for page in book.worksheets:
                page.reset_dimensions()  # some programs write the wrong size
                grids[page.title] = list(page.values)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can fail in any of openpyxl's parsers
        raise DataError(f"{path}: cannot be read as xlsx ({error}). Save it as CSV.") from None
    return grids


def _read_xls(data: bytes, path: Path) -> Grids:
    """Read the format of Excel 97 to 2003, in which index providers still publish."""
    size_limits.refuse_above(size_limits.MAX_WORKBOOK_BYTES, len(data), "bytes", path)
    command = [sys.executable, "-P", str(_WORKER)]  # -P keeps our numbers.py from hiding Python's
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_TIMEOUT, check=True
        )
    except (subprocess.SubprocessError, OSError) as error:
        missing = b"ModuleNotFoundError" in (getattr(error, "stderr", None) or b"")
        cause = "python-calamine is not installed" if missing else "it is damaged or locked"
        raise DataError(
            f"{path}: cannot be read as an old Excel file, since {cause}. Save it as .xlsx or CSV."
        ) from None
    return json.loads(done.stdout)
