"""The dates in a broker's file: that of the statement, and those on which lots were bought."""

import datetime
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack.broker.cells import at_midnight
from zipline_sparsetrack.tables.date_formats import (
    Date,
    find_date,
    is_american,
    is_date,
    parse_both_orders,
)
from zipline_sparsetrack.tables.dates import EARLIEST, LATEST
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.sheets import NumberedRows
from zipline_sparsetrack.tables.unpacking import stem

_EARLIEST, _LATEST = (datetime.date.fromisoformat(str(day)) for day in (EARLIEST, LATEST))
_AS_OF = re.compile(r"\bas.?(of|at)\b", re.IGNORECASE)
_MADE_ON = re.compile(r"\b(downloaded|generated|exported|created)\b|^date\b", re.IGNORECASE)
_THREE_NUMBERS = re.compile(r"\d[-/._]\d\d?[-/._]\d")  # only such a date has an order


@dataclass(frozen=True)
class DateParser:
    """Parses the dates of one file, in its order of day and month.

    Shares and cash do not depend on a date, so one that reads two ways is left unknown and
    reported, where a table of prices would be refused.
    """

    path: Path
    dayfirst: bool | None
    log: FindingLog

    def read(self, text: str) -> Date:
        """Return the date in a cell, or None."""
        ways = [
            day if day and _EARLIEST <= day < _LATEST else None for day in parse_both_orders(text)
        ]
        month_first, day_first = ways
        if not month_first or not day_first or month_first == day_first:
            return month_first or day_first
        if self.dayfirst is None:
            advice = (
                "dates that read two ways are left unknown. Pass --monthfirst or --dayfirst "
                "(in account.toml or Python, set dayfirst to false or true)."
            )
            self.log.add("warning", "dates", advice, self.path.name)
            return None
        return day_first if self.dayfirst else month_first

    def statement_date(self, rows: NumberedRows, declared: str = "") -> Date:
        """Return the date in a title, or else in the file's name, or else in a footer.

        ``declared`` is the part of a title in which the layout says that the date stands.
        """
        lines = [" ".join(filter(None, row)) for _, row in rows if len(row) - row.count("") <= 2]
        as_of = [line[found.end() :] for line in lines if (found := _AS_OF.search(line))]
        made_on = [line for line in lines if _MADE_ON.search(line)]
        for line in (declared, *as_of, stem(self.path), *made_on):
            # Of a period, "January 1, 2024 - March 15, 2024", the end is the statement's date.
            for part in reversed(re.split(r" - | to |(?<=\d{8})_(?=\d{8})", line)):
                if text := find_date(part):
                    return self.read(text)
        return None


def is_future(day: datetime.date) -> bool:
    """Tell whether a day is yet to come, even in a time zone that is ahead of this one."""
    return day > datetime.date.today() + datetime.timedelta(days=1)


def make_date_parser(
    path: Path, words: Collection[str], dayfirst: bool | None, log: FindingLog
) -> DateParser:
    """Decide the order of day and month: by a date that shows it, ``dayfirst``, or a US zone."""
    words = at_midnight(pa.array(words, pa.string())).unique().to_pylist()
    texts = (w for w in filter(_THREE_NUMBERS.search, words) if not is_number(w) or is_date(w))
    both = map(parse_both_orders, filter(None, map(find_date, texts)))
    orders = {bool(day_first) for month_first, day_first in both if not (month_first and day_first)}
    if len(orders) == 1:
        dayfirst = orders.pop()
    if dayfirst is None and any(map(is_american, words)):
        dayfirst = False
    return DateParser(path, dayfirst, log)
