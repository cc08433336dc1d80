"""Parsing one date, in any of the formats that vendors and spreadsheets write."""

import datetime
import re
from functools import lru_cache

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar",
            "feb february februar",
            "mar march mär märz mrz",
            "apr april",
            "may mai",
            "jun june juni",
            "jul july juli",
            "aug august",
            "sep sept september",
            "oct october okt oktober",
            "nov november",
            "dec december dez dezember",
        ),
        start=1,
    )
    for name in names.split()
}
_TIME = re.compile(
    r"(?:t|[,:]?\s+(?:at )?)(?P<time>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?:[ap]\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt)?\s*(?P<offset>[-+]\d\d(?::?\d\d)?)?\s*[a-z]{0,4}$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_PARTS = re.compile(r"(\d+|[a-zä]+)[-/.,\s年]*(\d+|[a-zä]+)[-/.,\s月]*(\d+)[.日]?")
_CENTURY = 69  # two-digit years from here on are 19xx, as in POSIX
_SERIALS = range(20_000, 60_000)  # Excel's day numbers for 1954 to 2064
_AMERICAN = re.compile(r"\d\d ?([ap]\.?m\.?)? E[DS]?T\b|\bCUSIP\b", re.IGNORECASE)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)

Date = datetime.date | None


@lru_cache(maxsize=2**16)  # the files of one folder repeat the same few thousand dates
def parse_both_orders(text: str) -> tuple[Date, Date]:
    """Return the date read month first, and read day first. Each is None if it is no date."""
    text = _TIME.sub("", _WEEKDAY.sub("", text.strip(" '=\"").lower()))
    text = re.sub(r"(?<=\d\d);\s?\d\d:?\d\d:?\d\d$", "", text)  # Interactive Brokers' time
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b( of)?", "", text)
    if number := re.fullmatch(r"([0-9]{1,19})(\.0*)?", text):
        return (_from_number(number[1]),) * 2
    if not (parts := _PARTS.fullmatch(text)) or len(re.findall(r"\d+|[a-zä]+", text)) != 3:
        return None, None
    first, second, third = parts.groups()
    if first.isdigit() and len(first) == 4:
        return (_date(first, second, third),) * 2
    if not first.isdigit():
        return (_date(third, first, second),) * 2
    if not second.isdigit():
        return (_date(third, second, first),) * 2
    return _date(third, first, second), _date(third, second, first)


def is_date(text: str) -> bool:
    """Tell whether a cell is plainly a date. A small whole number could be anything."""
    if not 6 <= len(text) <= 50 or re.fullmatch(r"\d{5}(\.\d*)?", text):
        return False
    return any(parse_both_orders(text))


@lru_cache(maxsize=2**16)
def parse_timestamp(text: str) -> datetime.datetime | None:
    """Return a timestamp's moment, if it has a time zone and a time other than midnight."""
    if re.fullmatch(r"[0-9]{9,19}", text) and (moment := _from_epoch(text)):
        return moment if moment.time() != datetime.time() else None
    try:
        moment = datetime.datetime.fromisoformat(text.replace(" UTC", "Z"))
    except ValueError:
        return None
    return moment if moment.tzinfo and moment.time() != datetime.time() else None


def is_american(text: str) -> bool:
    """Tell whether a text has a time in New York or speaks of CUSIPs, so that months come first."""
    return bool(_AMERICAN.search(text))


def find_date(text: str) -> str | None:
    """Return the first date within a title or a file's name, as it is written there."""
    for pattern in (
        r"\d{4}[-/._]\d\d?[-/._]\d\d?",
        r"\d\d?[-/._]\d\d?[-/._]\d{4}",
        r"\d\d?\.?[-/\s]?[^\W\d_]{3,9}[-/.,\s]*\d{4}",
        r"[^\W\d_]{3,9}[-/.\s]+\d\d?[-/,\s]+\d{4}",
        r"\d\d?[-/.](\d\d?|[a-zA-Z]{3})[-/.]\d\d",
        r"\d{8}",
    ):
        for found in re.finditer(rf"(?<!\d){pattern}(?!\d)", text):
            if is_date(date := found[0].replace("_", "-")):
                return date
    return None


def _from_number(digits: str) -> Date:
    if len(digits) == 8:
        return (
            _date(digits[:4], digits[4:6], digits[6:]) if digits[:2] in ("19", "20", "99") else None
        )
    if int(digits) in _SERIALS:
        return _EXCEL_EPOCH + datetime.timedelta(int(digits))
    moment = _from_epoch(digits)
    return moment.date() if moment else None


def _from_epoch(digits: str) -> datetime.datetime | None:
    """Read seconds since 1970, or thousandths, millionths or billionths of them."""
    if len(digits) not in (9, 10, 12, 13, 15, 16, 18, 19):
        return None
    seconds = int(digits) // 1000 ** ((len(digits) - 9) // 3)
    return datetime.datetime.fromtimestamp(seconds, datetime.UTC)


def _date(year: str, month: str, day: str) -> Date:
    if len(year) not in (2, 4) or len(day) > 2 or (month.isdigit() and len(month) > 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= _CENTURY else 2000
    try:
        return datetime.date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except ValueError:
        return None
