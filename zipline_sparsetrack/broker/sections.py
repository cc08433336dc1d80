"""Files whose rows say what they are, as Interactive Brokers' statements and queries do.

In a statement, a row's first cell names its section, and the second says whether it is a header,
data or a total. The layouts say which sections are read.
"""

from collections.abc import Iterator
from typing import NamedTuple

from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.sheets import NumberedRows, Row, width

_FRAMING = ("BOF", "BOA", "BOS", "EOS", "EOA", "EOF")  # begin and end of file, account and section


class Section(NamedTuple):
    """One table of a statement, without the first two cells of its rows."""

    name: str
    header: Row
    body: NumberedRows
    whole_rows: NumberedRows  # as the file has them, with the header and the subtotals


def has_sections(rows: NumberedRows) -> bool:
    """Tell whether a file is a statement, and not a file of ordinary tables."""
    return any(_row_type(row) == "header" for _, row in rows)


def split_sections(rows: NumberedRows) -> Iterator[Section]:
    """Yield each section. A row of totals gets "Total" as its first cell."""
    starts = [at for at, (_, row) in enumerate(rows) if _row_type(row) == "header" and any(row[2:])]
    for start, end in zip(starts, [*starts[1:], len(rows)], strict=False):
        name, _, *header = rows[start][1]
        own = [
            each for each in rows[start:end] if normalise_name(each[1][0]) == normalise_name(name)
        ]
        body = []
        for number, row in own:
            if _row_type(row) == "data":
                body.append((number, row[2:]))
            elif _row_type(row) == "total" and row[2:3] == [""]:
                body.append((number, ["Total", *row[3:]]))
        yield Section(name, header[: width(header)], body, own)


def without_framing(rows: NumberedRows) -> NumberedRows:
    """Drop the rows that mark the beginning and the end of a query's parts."""
    framed = bool(rows) and rows[0][1][0] == _FRAMING[0]
    return [(number, row) for number, row in rows if not (framed and row[0] in _FRAMING)]


def _row_type(row: Row) -> str:
    return normalise_name("".join(row[1:2]))
