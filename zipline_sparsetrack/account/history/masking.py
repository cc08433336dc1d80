"""Keeping account numbers out of the history. Only the last digits of one are stored."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

_SHOWN = 4  # characters, as brokers themselves show
# In a name or a path, this many digits may be an account number. On a page there are also share
# counts, so a number that no name has must be longer.
_DIGITS_IN_A_NAME, _DIGITS_ON_A_PAGE = 5, 7
_DATE = r"(?:19|20)\d\d-[01]\d-[0-3]\d(?!\d)"
_ANY_DATE = re.compile(rf"{_DATE}|(\d\d?-){{1,2}}(19|20)\d\d")  # as in Mar-15-2024
_NUMBER = re.compile(rf"{_DATE}|\d+(?:[-_/. ](?!{_DATE})\d+)*")
_PAGE_NUMBER = re.compile(rf"{_DATE}|\d+\.\d+|\d+(?:-(?!{_DATE})\d+)*")
# Some brokers' numbers are mostly letters. This matches a word of eight or more capitals and digits
# with a digit in it, one of six or more with three digits, or two or three letters and four digits.
_CODE = re.compile(
    r"(?<![^\W_])(?:(?=[A-Z]*\d)[A-Z\d]{8,}|(?=(?:[A-Z]*\d){3})[A-Z\d]{6,}|[a-z]{2,3}\d{4})(?![^\W_])"
)
_NOT_TEXT = re.compile(r'(<style>.*?</style>|"data:[^"]*")', re.DOTALL)


@dataclass(frozen=True)
class Mask:
    """The account numbers that a run's names and paths may hold."""

    numbers: tuple[str, ...]  # the longest first

    @classmethod
    def of(cls, names: Iterable[str]) -> "Mask":
        numbers = {number for name in names for number in _numbers(name)}
        return cls(tuple(sorted(numbers, key=lambda number: (-len(number), number))))

    def text(self, text: str) -> str:
        for number in self.numbers:
            text = text.replace(number, _masked(number))
        return text

    def page(self, page: bytes, symbols: Collection[str]) -> bytes:
        """Mask a page's text. Tickers may be numbers too, and those in ``symbols`` stay."""
        tickers = {number for symbol in symbols for number in _numbers(symbol)}
        known = Mask(tuple(number for number in self.numbers if number not in tickers))

        def long_number(match: re.Match[str]) -> str:
            is_long = _is_number(match[0], _DIGITS_ON_A_PAGE) and "." not in match[0]
            return _masked(match[0]) if is_long and match[0] not in tickers else match[0]

        parts = _NOT_TEXT.split(page.decode())
        parts[::2] = [_PAGE_NUMBER.sub(long_number, known.text(part)) for part in parts[::2]]
        return "".join(parts).encode()


def masked(name: str) -> str:
    """Return an account's or a file's name with only the end of each number: ``Joint x5678``."""
    return Mask.of([name]).text(name)


def _numbers(name: str) -> list[str]:
    # A number may be written in groups, or be followed by another.
    found = [*_NUMBER.findall(name), *_PAGE_NUMBER.findall(name), *re.findall(r"\d+", name)]
    return [*(n for n in found if _is_number(n, _DIGITS_IN_A_NAME)), *_CODE.findall(name)]


def _is_number(text: str, digits: int) -> bool:
    return sum(map(str.isdigit, text)) >= digits and not _ANY_DATE.fullmatch(text)


def _masked(number: str) -> str:
    return "x" + re.sub(r"\W", "", number)[-_SHOWN:]
