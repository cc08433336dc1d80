"""A column of dates: which column it is, whether day or month is first, and which rows have one."""

import datetime
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.sessions import exchange_clock, sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables import date_formats
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.layouts import extract_parts
from zipline_sparsetrack.tables.sheets import HEAD_ROWS
from zipline_sparsetrack.tables.table import AmbiguousError, Table, unanimous

DAY = "datetime64[D]"
NO_DATE = np.datetime64("NaT", "D")
EARLIEST, LATEST = np.datetime64("1900-01-01"), np.datetime64("2100-01-01")  # beyond is a typo
ALWAYS = pd.Timestamp("1900-01-01")  # the date of what was given without one
_NO_DATE_WORDS = ("", "-", "--", "na", "n/a", "nan", "nat", "null", "none", "present", "current")
_FOOTER = re.compile(
    r"#|(grand )?total|sum\b|average|mean\b|count\b|source|note|.*:|[^\W\d]+\W+[^\W\d]+", re.I
)
_FOOTER_ROWS = 10  # the last rows, in which a date for the whole table is looked for
_REMEDY = "Remove the row or fix the date."


def date_column(table: Table) -> int | None:
    """Return the column of dates: the one so named, or else an early one that holds dates."""
    named = table.find("date")
    if named == 0 or (named is not None and normalise_name(table.header[named]) == "date"):
        return named
    for row in range(min(len(table), HEAD_ROWS)):
        cells = table.cells(row)
        if named is not None and date_formats.is_date(cells[named]):
            return named
        for col, cell in enumerate(cells[:2]):
            # Under a name of its own, a number such as a CUSIP is not a date.
            if date_formats.is_date(cell) and not (is_number(cell) and (col or table.header[0])):
                return col
    return named


def dated_rows(table: Table, col: int, daily: bool = False) -> tuple[Table, np.ndarray]:
    """Return the rows of data and their dates, without blank rows, repeated headers and notes."""
    days = _parse(table, col, daily)
    undated = np.isnat(days)
    if undated.any():
        last = np.flatnonzero(~undated).max(initial=-1)
        for row in np.flatnonzero(undated).tolist():
            if not _is_note(table, row, col, below_data=0 <= last < row):
                raise DataError(table.cell_message(row, col, "a date", _REMEDY))
        table, days = table.keep(~undated), days[~undated]
    table.refuse((days < EARLIEST) | (days >= LATEST), col, "a date from 1900 to 2099", _REMEDY)
    table.refuse_overlong()
    return table, days


def optional_dates(table: Table, col: int) -> np.ndarray:
    """Return a column's dates, with NaT for a blank and for placeholders such as 9999-12-31."""
    days = _parse(table, col, daily=False)
    blank = pc.is_in(pc.utf8_lower(table.texts(col)), pa.array(_NO_DATE_WORDS, pa.large_string()))
    table.refuse(np.isnat(days) & ~np.asarray(blank), col, "a date or a blank", _REMEDY)
    return np.where((days < EARLIEST) | (days >= LATEST), NO_DATE, days)


def title_date(table: Table) -> np.datetime64:
    """Return the date that a fund's file gives in a title, a footer or its name, or NaT."""
    lines = [" ".join(row) for row in table.titles]
    last_rows = (table.cells(row) for row in range(max(len(table) - _FOOTER_ROWS, 0), len(table)))
    remarks = [" ".join(row) for row in last_rows if sum(map(bool, row)) <= 2]
    footers = [line for line in remarks if re.match(r"\W*(\w+ ){0,2}as (of|at)\b", line, re.I)]
    phrases = table.layout.titles if table.layout else ()
    declared = extract_parts(phrases, [*lines, *remarks]).get("date", "")
    as_of = [line for line in lines if re.search(r"as.?(of|at)|^\W*date|\bper\b", line, re.I)]
    others = [line for line in lines if not re.search(r"inception|launch|auflage", line, re.I)]
    for line in (declared, *as_of, *footers, table.sheet.title, *others):
        if text := date_formats.find_date(line):
            month_first, day_first = np.array(date_formats.parse_both_orders(text), DAY)[:, None]
            named = date_formats.parse_both_orders(date_formats.find_date(table.sheet.title) or "")
            ways = np.r_[month_first, day_first]
            reads_both_ways = not np.isnat(ways).any()
            if reads_both_ways and named[0] == named[1] and np.array(named[0], DAY) in ways:
                return np.datetime64(named[0], "D")  # The file's name shows which is meant.
            return _choose_order(table, month_first, day_first, [text], daily=False)[0]
    return NO_DATE


def section_dates(table: Table, rows: np.ndarray) -> np.ndarray:
    """Return the date of these rows by their section's title, or else by an earlier one."""
    days = np.full(len(rows), title_date(table))
    untitled = replace(table.keep(np.zeros(len(table), bool)), sheet=replace(table.sheet, title=""))
    for start, titles in table.later_titles.items():
        if not np.isnat(day := title_date(replace(untitled, titles=titles))):
            days[rows > start] = day
    return days


def date_index(days: np.ndarray) -> pd.DatetimeIndex:
    """Return days as the index of a table."""
    return pd.DatetimeIndex(days.astype("datetime64[ns]"), name="date")


def naive_days(labels: pd.Index, name: str) -> pd.DatetimeIndex:
    """Return the labels of a table's rows as dates with no time or zone, each of them once."""
    try:
        days = pd.DatetimeIndex(labels).tz_localize(None).normalize().as_unit("ns")
    except (TypeError, ValueError):
        days = None
    if days is None or days.hasnans or pd.api.types.is_numeric_dtype(labels):
        raise DataError(
            f"{name}: expected rows labelled by date, got {abbreviate(list(labels), 3)}. "
            "Index each row by the day after whose close it was known."
        )
    if days.has_duplicates:
        twice = days[days.duplicated()][0]
        raise DataError(f"{name}: {twice:%Y-%m-%d} appears twice. Keep one row for each day.")
    return days


def _is_note(table: Table, row: int, col: int, below_data: bool) -> bool:
    cells = table.cells(row)
    filled = [cell for cell in cells if cell]
    if not filled or filled[0].startswith("#") or (below_data and _FOOTER.match(filled[0])):
        return True
    return not any(map(is_number, filled)) and not re.match(r"\d", cells[col])


def _parse(table: Table, col: int, daily: bool) -> np.ndarray:
    """Return a column's dates, with NaT for each cell that is none."""
    column = table.columns[col]
    if column.type in (pa.string(), pa.date32()) and len(column) and len(str(column[0])) == 10:
        try:
            return column.cast(pa.date32()).to_numpy().astype(DAY, copy=False)
        except pa.ArrowInvalid:
            pass  # not all are YYYY-MM-DD
    coded = table.texts(col).dictionary_encode()
    texts = coded.dictionary.to_pylist()
    both = [date_formats.parse_both_orders(text) for text in texts]
    month_first, day_first = (
        pa.array([pair[way] for pair in both], pa.date32()).to_numpy(zero_copy_only=False)
        for way in (0, 1)
    )
    days = _choose_order(table, month_first, day_first, texts, daily)
    return _in_exchange_time(days, texts, table.options.calendar)[coded.indices.to_numpy()]


def _choose_order(
    table: Table, month_first: np.ndarray, day_first: np.ndarray, texts: list[str], daily: bool
) -> np.ndarray:
    """Choose day or month first: by the column, the option, the calendar, then other files."""
    only_month = np.isnat(day_first) & ~np.isnat(month_first)
    only_day = np.isnat(month_first) & ~np.isnat(day_first)
    options = table.options
    if only_month.any() or only_day.any():
        dayfirst = bool(only_day.sum() > only_month.sum())  # the odd ones out become errors
        table.conventions.dayfirst.add(dayfirst)
        table.inferred["dayfirst"] = dayfirst
        return day_first if dayfirst else month_first
    differ = (month_first != day_first) & ~np.isnat(month_first)
    if not differ.any():
        return month_first
    choice, why = table.inferred.get("dayfirst", options.dayfirst), ""
    if choice is None and table.layout:
        choice = table.layout.dayfirst
    if choice is None and any(date_formats.is_american(" ".join(row)) for row in table.titles):
        choice = False
    if choice is None:
        choice, why = _by_calendar(month_first, day_first, options.calendar, daily), "the calendar"
    if choice is None:
        choice, why = unanimous(table.conventions.dayfirst), "the other files"
    if choice is None:
        at = int(differ.argmax())
        raise AmbiguousError(
            f'{table.path}: the date "{texts[at]}" may be {month_first[at]} or {day_first[at]}. '
            "Pass --monthfirst or --dayfirst (in Python, dayfirst=False or True)."
        )
    if why:
        order = "day" if choice else "month"
        table.note("info", "dates", f"dates read {order} first, to fit {why}.")
    return day_first if choice else month_first


def _by_calendar(
    month_first: np.ndarray, day_first: np.ndarray, calendar: str, daily: bool
) -> bool | None:
    """Return whether day first alone fits the sessions, or None if the calendar cannot say."""
    ways = [
        np.unique(days[(days >= EARLIEST) & (days < LATEST)]) for days in (month_first, day_first)
    ]
    if min(map(len, ways)) < 3:  # fewer could fit by chance
        return None
    both = np.concatenate(ways)
    sessions = sessions_between(calendar, both.min(), both.max()).to_numpy().astype(DAY)
    closed = [int((~np.isin(days, sessions)).sum()) for days in ways]
    if daily:
        unbroken = [np.diff(np.searchsorted(sessions, days)).max() <= 1 for days in ways]
        if unbroken[0] != unbroken[1]:
            return bool(unbroken[1])
    return closed[1] == 0 if min(closed) == 0 and max(closed) > 1 else None


def _in_exchange_time(days: np.ndarray, texts: list[str], calendar: str) -> np.ndarray:
    """Undo a change of time zone. Hong Kong's Monday, saved in UTC, is written as a Sunday.

    A date stays as written unless its time is exactly midnight or the close at the exchange.
    """
    moments = {
        at: moment
        for at, text in enumerate(texts)
        if (moment := date_formats.parse_timestamp(text))
    }
    if moments:
        zone, close = exchange_clock(calendar, max(moments.values()).year)
        days = days.copy()
        for at, moment in moments.items():
            local = moment.astimezone(zone)
            if local.time() in (datetime.time(), close):
                days[at] = local.date()
    return days
