"""A layout's rules for rows: which to leave out, and how to complete those that lack a cell."""

from collections.abc import Callable
from functools import partial

from zipline_sparsetrack._base.symbols import clean_ticker, is_stock_ticker
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.layouts import Layout, first_match, match_phrase, name_key
from zipline_sparsetrack.tables.sheets import NumberedRows, Row, width

BLANKS = frozenset({"", "-", "--", "---", "\u2013", "\u2014", "N/A", "n/a"})  # for an empty cell


def apply_row_rules(
    layout: Layout, header: Row, body: NumberedRows
) -> tuple[NumberedRows, dict[int, str]]:
    """Return the rows to read, and the reason for each of the others by its number."""
    cols = {name_key(name): col for col, name in enumerate(header)}
    declared = layout.assign(header)
    symbol = next((col for col in declared if "symbol" in declared[col]), 0)
    if any(len(row) < len(header) for _, row in body):
        body = [(number, row + [""] * (len(header) - len(row))) for number, row in body]

    def where(col: int, test: Callable[[str], bool], reason: str) -> dict[int, str]:
        failing = set(filter(test, {row[col] for _, row in body}))
        return {number: reason for number, row in body if row[col] in failing} if failing else {}

    skipped, reason = dict[int, str](), "rows that the layout leaves out"
    if "skip" in layout.labels.values():
        skipped = where(symbol, lambda cell: first_match(layout.labels, cell) == "skip", reason)
    for name, phrase in layout.only_rows.items():
        if (col := cols.get(name_key(name))) is not None:
            reason = f'rows with {"nothing" if phrase == "..." else "other text"} under "{name}"'
            skipped |= where(col, partial(_differs, phrase), reason)
    for name, phrases in layout.skip_rows.items():
        if (col := cols.get(name_key(name))) is not None:
            for phrase in phrases:
                reason = f'rows with "{phrase}" under "{name}"'
                skipped |= where(col, partial(_fits, phrase), reason)
    if (col := cols.get(name_key(layout.cash_omits))) is not None and layout.cash_omits:
        body = [(number, _realigned(row, len(header), symbol, col)) for number, row in body]
    if (col := cols.get(name_key(layout.symbol_above))) is not None and layout.symbol_above:
        body, headings = _with_symbols_from_above(layout, body, symbol, col)
        skipped |= dict.fromkeys(headings, "summaries of the rows below")
    return [row for row in body if row[0] not in skipped], skipped


def _fits(phrase: str, cell: str) -> bool:
    return match_phrase(phrase, cell) is not None


def _differs(phrase: str, cell: str) -> bool:
    return cell in BLANKS or not _fits(phrase, cell)


def _realigned(row: Row, size: int, symbol: int, omitted: int) -> Row:
    """Put back the cell that a row of cash omits, so that its amounts are in their columns."""
    fits = symbol < omitted < width(row) < size
    if fits and row[symbol].upper() == "CASH" and is_number(row[omitted]):
        return [*row[:omitted], "", *row[omitted : size - 1]]
    return row


def _with_symbols_from_above(
    layout: Layout, body: NumberedRows, symbol: int, marker: int
) -> tuple[NumberedRows, set[int]]:
    """Give each detail the ticker of its heading, and return the numbers of those headings too.

    A heading has a ticker and is blank in the ``marker`` column. A detail is filled there, and has
    a description or an action in place of a ticker.
    """
    rows, headings, heading = [], set(), None
    for number, row in body:
        is_action = bool(first_match(layout.actions, row[symbol]))
        has_ticker = is_stock_ticker(clean_ticker(row[symbol])) and not is_action
        if row[marker] in BLANKS:
            heading = (number, row[symbol]) if has_ticker else None
        elif heading and (not has_ticker or row[symbol] == heading[1]):
            headings.add(heading[0])
            row = [*row[:symbol], heading[1], *row[symbol + 1 :]]
        rows.append((number, row))
    return rows, headings
