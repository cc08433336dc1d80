"""A table of unparsed cells, whose columns are found by meaning and whose errors name the row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.diagnostics import FindingLog, Level
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import (
    MAX_QUOTED,
    find_columns,
    is_mostly_tickers,
    is_user_column,
    missing_columns,
)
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
    inferred: dict[str, Any] = field(default_factory=dict)  # date order and decimal mark

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def meanings(self) -> dict[str, list[int]]:
        """The indexes of the columns whose names are known, by meaning."""
        user_columns = self.options.user_columns
        meanings = find_columns(self.header, user_columns)
        named_by_user = any(is_user_column(name, user_columns) for name in self.header[1:])
        if is_mostly_tickers(self.header) and not named_by_user:
            first = find_columns(self.header[:1], user_columns)
            return first | {"date": meanings["date"]} if "date" in meanings else first
        return meanings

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
        return (
            f'{self.path}, row {self.rows[row]}: expected {expected}{column}, got "{got}". {remedy}'
        )

    def refuse(self, bad: np.ndarray, col: int, expected: str, remedy: str) -> None:
        """Raise about the first row where a mask is true, if there is one."""
        if bad.any():
            raise DataError(self.cell_message(int(bad.argmax()), col, expected, remedy))

    def refuse_overlong(self) -> None:
        """Raise if a row has more cells than the header, since its cells may be misaligned."""
        if self.overlong and (rows := self.overlong.intersection(self.rows.tolist())):
            raise DataError(
                f"{self.path}, row {min(rows)}: expected {len(self.header)} cells as in the "
                "header, got more. Put quotation marks around values that hold the delimiter."
            )

    def missing_columns_error(
        self, expected: str, example: str = "date=NAME,close=NAME"
    ) -> DataError:
        """Return the error for a table without the columns that a reader needs."""
        return missing_columns(self.path, expected, self.header, example)
