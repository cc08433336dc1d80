"""A table of unparsed cells, whose columns are found by meaning and whose errors name the row."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.diagnostics import FindingLog, Level
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import (
    QUOTED,
    find_columns,
    is_mostly_tickers,
    is_named,
    missing_columns,
)
from zipline_sparsetrack.tables.conventions import Conventions
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.sheets import Row, Sheet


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
    owners: Row | None = None  # each column's ticker, where the header has a row of them
    titles: list[Row] = field(default_factory=list)  # the rows above the header
    settled: dict[str, Any] = field(default_factory=dict)  # choices made once for all columns

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def meanings(self) -> dict[str, list[int]]:
        """The places of the columns whose names are known."""
        named = self.options.named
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

    def first(self, meaning: str) -> int | None:
        """Return the first column with a meaning, without comparing it with any repeats."""
        return self.meanings[meaning][0] if meaning in self.meanings else None

    def texts(self, place: int) -> pa.Array:
        """Return a column as trimmed text, with "" for an empty cell."""
        cells = self.columns[place].cast(pa.large_string()).combine_chunks()
        return pc.utf8_trim_whitespace(cells.fill_null("") if cells.null_count else cells)

    def texts_of(self, *meanings: str) -> list[str]:
        """Return the column with the first of these meanings that the table has, or else blanks."""
        places = [self.meanings[meaning][0] for meaning in meanings if meaning in self.meanings]
        return self.texts(places[0]).to_pylist() if places else [""] * len(self)

    def varies(self, place: int) -> bool:
        """Tell whether a column has more than one value, blanks aside."""
        return len(set(self.texts(place).unique().to_pylist()) - {""}) > 1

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
