"""Finding a table's header among titles, whether it has one row, two or none."""

import re
from typing import NamedTuple

from zipline_sparsetrack.tables.columns import (
    UserColumns,
    count_names,
    find_columns,
    meaning_of,
    normalise_name,
)
from zipline_sparsetrack.tables.date_formats import is_date
from zipline_sparsetrack.tables.layouts import Layout, Layouts
from zipline_sparsetrack.tables.sheets import Row, width

_NUMBER = re.compile(r"[-+($€£\s]*\.?\d[\d.,'\s]*(e[-+]?\d+)?[-)%$€£\s]*", re.IGNORECASE)
_TICKER = re.compile(r"\^?[A-Z0-9][A-Z0-9.=&/-]*( [A-Z]{2} Equity)?")
_KINDS = ({"symbol", "weight"}, {"date", "close"})  # the columns of holdings, and of prices
_CURRENCIES = ("USD", "EUR", "GBP")


class Header(NamedTuple):
    """The top of a table."""

    names: Row  # blank where the file has no header
    column_tickers: Row | None  # each column's ticker, where a second row gives them
    titles: list[Row]  # the rows above the header
    start: int  # the first row of data
    layout: Layout | None = None


def find_header(head: list[Row], user_columns: UserColumns, layouts: Layouts) -> Header:
    """Return the header, given a grid's first rows, of which at least one is not blank."""
    for number, row in enumerate(head):
        if not _has_value(row) and (layout := layouts.match(row)):
            return Header(row[: width(row)], None, head[:number], number + 1, layout)
    at, start = _locate(head, user_columns)
    if at is None:
        return Header([""] * width(head[start]), None, head[:start], start)
    names, column_tickers, start = _stack_header(head, at)
    return Header(names, column_tickers, head[:at], start)


def is_transposed(head: list[Row]) -> bool:
    """Tell whether a table's dates run along the top, with a row of numbers for each ticker."""
    top, first, *_ = [[cell for cell in row[1:] if cell] for row in head if any(row)] + [[], []]
    dated = len(top) > 1 and all(map(is_date, top))
    return dated and bool(first) and is_number(first[0]) and not is_date(first[0])


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number, in anyone's notation."""
    return bool(_NUMBER.fullmatch(cell))


def has_figure(row: Row) -> bool:
    """Tell whether a row has a number or a date, which no header does."""
    return any(is_number(cell) or is_date(cell) for cell in row if cell)


def has_digit(cell: str) -> bool:
    """Tell a cell that may hold a number or a date from a mere word."""
    return any(map(str.isdigit, cell))


def _locate(head: list[Row], user_columns: UserColumns) -> tuple[int | None, int]:
    """Return the index of the header row, or None, and that of the first row of data.

    The header is the row with the most known names. A wide table has just one or none, so there
    it is the row above the first date.
    """
    if count_names(head[0], user_columns) == len(head[0]) > 2:
        return 0, 1
    counts = [0 if _has_value(row) else count_names(row, user_columns) for row in head]
    best = counts.index(max(counts))
    filled = [at for at, row in enumerate(head) if any(row)]
    dated = next((at for at in filled if _starts_with_date(head[at])), None)
    if counts[best] > 1:
        at = _first_alike(head, counts, best, user_columns)
        return at, at + 1
    if dated is not None:
        above = [at for at in filled if at < dated and width(head[at]) > 1]
        known = [at for at in above if counts[at]]
        if above and width(head[(known or above)[-1]]) >= width(head[dated]):
            return (known or above)[-1], dated
        return (known[-1] if known else None), dated
    if counts[best] and not _is_within_a_list(head, filled[0], best):
        return best, best + 1
    return None, max(filled, key=lambda at: width(head[at]))


def _first_alike(head: list[Row], counts: list[int], best: int, user_columns: UserColumns) -> int:
    """Return the first header of the same kind, since a later section may have more columns."""
    meanings = [find_columns(row, user_columns).keys() for row in head[: best + 1]]
    kind = next((kind for kind in _KINDS if kind <= meanings[best]), None)
    return next((at for at in range(best) if kind and counts[at] and kind <= meanings[at]), best)


def _is_within_a_list(head: list[Row], first: int, at: int) -> bool:
    """Tell whether a seeming header, such as LOW or DAY, is just one more ticker of a list."""
    rows = [row for row in head[first : at + 1] if any(row)]
    return len(rows) > 1 and all(_TICKER.fullmatch(row[0]) for row in rows)


def _stack_header(head: list[Row], at: int) -> tuple[Row, Row | None, int]:
    """Return the names, the tickers if a second header row has them, and the first row of data."""
    names = head[at][: width(head[at])]
    below = head[at + 1] if at + 1 < len(head) else []
    above = head[at - 1] if at else []
    if len(names) == 1 and at > 1 and meaning_of(names[0]) == "date" and width(above) > 1:
        return *_stack_header(head, at - 1)[:2], at + 1  # pandas' row for the index's name
    if _has_tickers_for(names, below):
        tickers, start = below, at + 2
    elif _has_tickers_for(names, above):
        tickers, start = above, at + 1
    else:
        return names, None, at + 1
    size = max(len(names), width(tickers))
    first = "" if "date" in map(meaning_of, names[1:]) else "date"
    return (
        [first, *_fill_merged(names[1:], size - 1)],
        ["", *_fill_merged(tickers[1:], size - 1)],
        start,
    )


def _has_tickers_for(names: Row, row: Row) -> bool:
    """Tell a row of tickers beside a row of names from a title, a row of units, or data."""
    cells = [cell for cell in row[1:] if cell]
    if not count_names(names[1:]) or not cells or _has_value(row):
        return False
    if normalise_name(row[0]) in ("ticker", "tickers", "symbol", "symbols"):
        return not row[0].endswith(":") and (len(cells) > 1 or meaning_of(names[0]) != "date")
    if normalise_name(row[0]) not in ("", "date") or not all(map(_TICKER.fullmatch, cells)):
        return False
    repeated = len(set(names[1:]) - {""}) < max(len(names), width(row)) - 1
    return repeated or (len(set(cells)) == 1 and cells[0] not in _CURRENCIES)


def _fill_merged(row: Row, size: int) -> Row:
    """Repeat each name over the blanks to its right, which were merged cells."""
    cells: Row = []
    for cell in (row + [""] * size)[:size]:
        cells.append(cell or (cells[-1] if cells else ""))
    return cells


def _starts_with_date(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    return len(filled) > 1 and is_date(filled[0])


def _has_value(row: Row) -> bool:
    """Tell a row of data or a dated title from a header, whose tickers may be digits too."""
    return any(is_date(cell) or (is_number(cell) and not cell.isdigit()) for cell in row[:3])
