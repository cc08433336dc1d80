"""A file of market data with several sections, each of which has a header of its own."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import count_names, find_columns, meaning_of
from zipline_sparsetrack.tables.header import has_figure, is_number
from zipline_sparsetrack.tables.layouts import name_key
from zipline_sparsetrack.tables.sheets import Row, width
from zipline_sparsetrack.tables.table import Table

_SEARCHED_COLUMNS = 10  # a header names its date or its ticker among the first few
_TITLE_CELLS = 2  # a row with more is no title
# The sections must agree on which of these columns they have. Among prices that goes for the closes
# and the events too, since a missing column would be read as no price or no event.
_ROW_KEYS = {"date", "symbol"}
_PRICE_COLUMNS = {*_ROW_KEYS, "close", "adj_close", "traded_close", "dividend", "split"}
_OTHER_ASSETS = re.compile(
    r"fixed income|(\w+ )?bonds|short.term \w+|cash( (and|&) .*)?|money markets?|derivatives"
    r"|futures|options|swaps|currenc(y|ies)",
    re.IGNORECASE,
)

Titles = dict[int, list[Row]]  # those of each later section, by the number of its header's row


def later_headers(table: Table) -> set[int]:
    """Return the numbers of the rows that are further headers."""
    cols = [col for col in table.columns[:_SEARCHED_COLUMNS] if col.type == pa.string()]
    if not any(table.header) or not len(table) or any(map(_all_begin_with_digits, cols)):
        return set()
    user_columns, found = table.options.user_columns, set()
    for col in cols:
        words = pc.filter(col, pc.invert(pc.match_substring_regex(col, r"^\W*\d"))).unique()
        keys = [w for w in words.to_pylist() if meaning_of(w, user_columns) in _ROW_KEYS]
        if not keys:
            continue
        for at in np.flatnonzero(pc.is_in(col, pa.array(keys, pa.string()))).tolist():
            row = table.cells(at)
            is_named = count_names(row, user_columns) > 1 or row[0] == table.header[0] != ""
            if is_named and not has_figure(row) and sum(map(bool, row)) > 1:
                found.add(int(table.rows[at]))
    return found


def _all_begin_with_digits(col: pa.ChunkedArray) -> bool:
    """Tell whether every cell begins with a digit. This quickly rules out a further header."""
    return all((cell or "")[:1].isdigit() for cell in pc.min_max(col).as_py().values())


def joined_sections(table: Table, headers: set[int]) -> tuple[Row, list[tuple[int, Row]], Titles]:
    """Return one header for all the sections, their rows under it, and their titles.

    A section whose title says that it holds other assets than stocks is left out.
    """
    header, rows, titles = list(table.header), list[tuple[int, Row]](), Titles()
    cols: list[int] | None = list(range(len(header)))
    above: Row = []
    for number, row in enumerate(table.sheet.rows(), 1):
        if number < table.rows[0] or not any(row):
            continue
        if number in headers:
            titles[number] = []
            while rows and len(header) > _TITLE_CELLS + 1 and _is_title(rows[-1][1]):
                titles[number].insert(0, rows.pop()[1])
            if label := _other_assets(above):
                table.note("info", "not-stocks", f'the section "{label}" is left out.')
                cols = None
            else:
                cols = _columns(row[: width(row)], header, table, number)
        elif _is_title(row) and (cols is None or any(row[len(cols) :])):
            rows.append((number, [cell for cell in row if cell]))
        elif cols is not None:
            if any(row[len(cols) :]):
                raise table.overlong_error(number, len(cols))
            moved = dict(zip(cols, row, strict=False))
            rows.append((number, [moved.get(col, "") for col in range(len(header))]))
        above = row
    return header, rows, titles


def _other_assets(above: Row) -> str:
    """Return the kind of asset that the row above a header names, if that row is no holding."""
    is_a_holding = "CASH" in above or any(map(is_number, above))
    return "" if is_a_holding else next(filter(_OTHER_ASSETS.fullmatch, above), "")


def _is_title(row: Row) -> bool:
    return sum(map(bool, row)) <= _TITLE_CELLS and not any(map(is_number, row))


def _columns(own: Row, header: Row, table: Table, number: int) -> list[int]:
    """Return the place of each of a section's columns in ``header``, adding any that it lacks."""
    first, later = (find_columns(names, table.options.user_columns) for names in (header, own))
    required = _ROW_KEYS if "weight" in first else _PRICE_COLUMNS
    if differing := sorted(required & (first.keys() ^ later.keys())):
        raise DataError(
            f"{table.where}, row {number}: only one of this header and the first has a column for "
            f"{differing[0]}. Save each section as a file of its own."
        )
    places = {later[m][0]: first[m][0] for m in first.keys() & later.keys()}
    taken = set(places.values())
    for col, name in enumerate(own):
        if col not in places:
            same = (at for at, known in enumerate(header) if name_key(known) == name_key(name))
            places[col] = next((at for at in same if at not in taken), len(header))
            if places[col] == len(header):
                header.append(name)
            taken.add(places[col])
    return [places[col] for col in range(len(own))]
