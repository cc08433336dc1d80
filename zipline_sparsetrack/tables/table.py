"""A table of unparsed cells, whose columns are found by meaning and whose errors name the row."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack._base.findings import FindingLog, Level
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import (
    MAX_QUOTED,
    find_columns,
    is_garbled,
    is_mostly_tickers,
    is_user_column,
    missing_columns,
    normalise_name,
)
from zipline_sparsetrack.tables.layouts import IGNORE, ColumnMeanings, Layout
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sheets import Row, Sheet

Item = TypeVar("Item")
Result = TypeVar("Result")


class AmbiguousError(DataError):
    """A file can be read in two ways. The files that are read with it may yet show which."""


@dataclass(frozen=True)
class Conventions:
    """Every date order and decimal mark that the files read so far have proved.

    01/02/2024 and 1,234 can each be read in two ways. Files that are read together usually come
    from one source, so a file with 31/01/2024 or 1,5 shows how to read the others.
    """

    dayfirst: set[bool] = field(default_factory=set)
    decimal: set[str] = field(default_factory=set)


def unanimous(values: set[Item]) -> Item | None:
    """Return the value on which all the files agree, or None."""
    return next(iter(values)) if len(values) == 1 else None


def read_each(items: Iterable[Item], read: Callable[[Item], Result]) -> list[Result]:
    """Read every item, and retry the ambiguous ones after the others have set the conventions."""
    results, later = {}, []
    for position, item in enumerate(items):
        try:
            results[position] = read(item)
        except AmbiguousError:
            later.append((position, item))
    results |= {position: read(item) for position, item in later}
    return [results[position] for position in sorted(results)]


@dataclass(frozen=True)
class Table:
    """Named columns of cells that are not yet parsed, and where each row came from."""

    path: Path
    sheet: Sheet
    header: Row
    columns: list[pa.ChunkedArray]
    rows: np.ndarray  # as a spreadsheet numbers them
    options: ReadOptions
    log: FindingLog
    conventions: Conventions  # shared with the files that are read together with this one
    overlong: frozenset[int] = frozenset()  # rows with cells beyond the header
    column_tickers: Row | None = None  # each column's ticker, where the header has a row of them
    titles: list[Row] = field(default_factory=list)  # the rows above the header
    later_titles: dict[int, list[Row]] = field(default_factory=dict)  # by each section's first row
    inferred: dict[str, Any] = field(default_factory=dict)  # date order and decimal mark
    layout: Layout | None = None
    # The meanings that the layout or a reader has given to columns. They overrule the usual names.
    declared: ColumnMeanings = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def meanings(self) -> dict[str, list[int]]:
        """The indexes of the known columns, by meaning.

        The user's ``columns`` come first, then what is declared, and then the usual names.
        """
        user_columns = self.options.user_columns
        if self.declared:
            return self._declared_meanings()
        meanings = find_columns(self.header, user_columns)
        named_by_user = any(is_user_column(name, user_columns) for name in self.header[1:])
        if is_mostly_tickers(self.header) and not named_by_user:
            first = find_columns(self.header[:1], user_columns)
            return first | {"date": meanings["date"]} if "date" in meanings else first
        return meanings

    def _declared_meanings(self) -> dict[str, list[int]]:
        user_columns = self.options.user_columns
        own = [name if is_user_column(name, user_columns) else "" for name in self.header]
        declared: dict[str, list[int]] = {}
        for col, meanings in self.declared.items():
            for meaning in () if own[col] else sorted(set(meanings) - {IGNORE}):
                declared.setdefault(meaning, []).append(col)
        others = [
            "" if own[col] or col in self.declared else name for col, name in enumerate(self.header)
        ]
        return find_columns(others) | declared | find_columns(own, user_columns)

    def is_ignored(self, col: int) -> bool:
        """Tell whether a column is declared to be of no use."""
        named = is_user_column(self.header[col], self.options.user_columns)
        return self.declared.get(col) == (IGNORE,) and not named

    def with_layout(self, layout: Layout | None) -> "Table":
        """Return the table as a layout describes it: with its meanings, and plain tickers."""
        if layout is None:
            return self
        table = replace(self, layout=layout, declared=layout.assign(self.header))
        if layout.ticker_columns:
            return replace(table, header=list(map(layout.symbol_in, self.header)))
        col = table.find_first("symbol")
        if col is None or not (layout.symbol_text or layout.symbol_letters):
            return table
        if len(table.declared.get(col, ())) > 1:  # the column's other meaning needs its whole text
            return table
        coded = self.texts(col).dictionary_encode()
        symbols = pa.array(map(layout.symbol_in, coded.dictionary.to_pylist()), pa.string())
        column = pa.chunked_array([symbols.take(coded.indices)])
        return replace(table, columns=[*self.columns[:col], column, *self.columns[col + 1 :]])

    @property
    def where(self) -> str:
        """The file, and in a workbook of several sheets the sheet too, for a message."""
        return f'{self.path}, sheet "{self.sheet.label}"' if self.sheet.label else str(self.path)

    def find(self, *meanings: str) -> int | None:
        """Return the column with the first of these meanings that the table has, or None.

        It raises if the column's name is repeated over different cells.
        """
        for meaning in meanings:
            if cols := self.meanings.get(meaning):
                first, *others = cols
                if not all(self.columns[first].equals(self.columns[other]) for other in others):
                    raise DataError(
                        f'{self.path}: expected one "{self.header[first]}" column, got '
                        f"{len(cols)} that differ. Remove or rename all but one."
                    )
                return first
        return None

    def find_first(self, meaning: str) -> int | None:
        """Return the first column with a meaning, without comparing it with any repeats."""
        return self.meanings[meaning][0] if meaning in self.meanings else None

    def find_named(self, meaning: str, pattern: str) -> int | None:
        """Return the column with this meaning, or else the first whose name fits ``pattern``.

        It is for names that mean something only in one kind of file. ``pattern`` is matched with
        the name in lower case, without spaces or punctuation.
        """
        if (col := self.find_first(meaning)) is not None:
            return col
        names = enumerate(map(normalise_name, self.header))
        return next((col for col, name in names if re.fullmatch(pattern, name)), None)

    def texts(self, col: int) -> pa.Array:
        """Return a column as trimmed text, with "" for an empty cell."""
        cells = self.columns[col].cast(pa.large_string()).combine_chunks()
        return pc.utf8_trim_whitespace(cells.fill_null("") if cells.null_count else cells)

    def texts_of(self, *meanings: str) -> list[str]:
        """Return the column with the first of these meanings that the table has, or else blanks."""
        cols = [self.meanings[meaning][0] for meaning in meanings if meaning in self.meanings]
        return self.texts(cols[0]).to_pylist() if cols else [""] * len(self)

    def varies(self, col: int) -> bool:
        """Tell whether a column has more than one value, blanks aside."""
        return len(set(self.texts(col).unique().to_pylist()) - {""}) > 1

    def cells(self, row: int) -> Row:
        """Return one row as trimmed text."""
        values = (column[row].as_py() for column in self.columns)
        return ["" if value is None else str(value).strip() for value in values]

    def all_cells(self) -> Iterator[Row]:
        """Yield every row as trimmed text, which is far quicker than asking for each."""
        columns = (self.texts(col).to_pylist() for col in range(len(self.columns)))
        return map(list, zip(*columns, strict=True))

    def row(self, row: int) -> "Table":
        """Return a table of just one row."""
        columns = [column.slice(row, 1) for column in self.columns]
        return replace(self, columns=columns, rows=self.rows[row : row + 1])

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
        self.log.add(level, kind, text, self.path.name)

    def cell_message(self, row: int, col: int, expected: str, remedy: str) -> str:
        """Return the message of an error about one cell."""
        column = f' under "{self.header[col]}"' if self.header[col] else ""
        got = " ".join(self.cells(row)[col].split())[:MAX_QUOTED]
        place = f"{self.where}, row {self.rows[row]}"
        return f'{place}: expected {expected}{column}, got "{got}". {remedy}'

    def refuse(self, bad: np.ndarray, col: int, expected: str, remedy: str) -> None:
        """Raise about the first row where a mask is true, if there is one."""
        if bad.any():
            raise DataError(self.cell_message(int(bad.argmax()), col, expected, remedy))

    def refuse_overlong(self) -> None:
        """Raise if a row has more cells than the header, since its cells may be misaligned."""
        if self.overlong and (rows := self.overlong.intersection(self.rows.tolist())):
            raise self.overlong_error(min(rows), len(self.header))

    def overlong_error(self, number: int, expected: int) -> DataError:
        """Return the error for the row with this number, which has more cells than its header."""
        return DataError(
            f"{self.where}, row {number}: expected {expected} cells as in the header, got more. "
            "Put quotation marks around values that hold the delimiter."
        )

    def missing_columns_error(
        self, expected: str, example: str = "date=NAME,close=NAME"
    ) -> DataError:
        """Return the error for a table without the columns that a reader needs."""
        # A header in another encoding has no known name, so it may have passed for a title.
        garbled = [row for row in self.titles if is_garbled("".join(row))]
        header = garbled[-1] if garbled and not any(self.header) else self.header
        return missing_columns(self.where, expected, header, example)
