"""How an option is defined, and the parsers of its values.

Each option is defined once, as an ``Option``. Its keyword's type and documentation, its flag, its
key in ``account.toml`` and its ``zipline -x`` key all follow from that. This module imports nothing
heavy, so that ``sparsetrack --help`` answers at once.
"""

import math
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from enum import Enum, Flag, auto
from functools import partial
from numbers import Integral, Real
from typing import Any

from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack.errors import SettingError, SparseTrackError

# A parser returns the value to use, or raises a ValueError that says what it expects.
Parser = Callable[[Any], Any]


class Kind(Enum):
    """The form of an option's value, which decides how a flag and a file spell it."""

    TEXT = auto()
    NUMBER = auto()
    AMOUNT = auto()  # of money; for a household, the flag takes one for each account
    SWITCH = auto()
    NAMES = auto()  # a list of words
    TICKERS = auto()  # a list of tickers, or files of them
    PATH = auto()
    SYMBOL = auto()  # a symbol, or a file
    ACCOUNTS = auto()  # the names of accounts, or their files
    TRADES = auto()  # files, each perhaps with the name of its account
    COLUMNS = auto()  # the user's names for columns, by their meanings
    COSTS = auto()  # the fields of ``TradingCosts``, as pairs or as a table
    CODE = auto()  # a word or, anywhere but in a file, the user's own code
    STOPS = auto()  # true for every stop of the pre-trade check, or the words that name some


class Tag(Flag):
    """What else the package must know about an option."""

    MANY = auto()  # The flag may be repeated, and the key may be a list.
    LIST = auto()  # A flag replaces the file's entries, so a run warns of those that it loses.
    SAFEGUARD = auto()  # Without it, the orders may do what the user once ruled out.
    UNRECORDED = auto()  # It is for one run, or new each time, so the history leaves it out.
    OUTPUT = auto()  # It is about the files that a run writes.
    ANY_FILE = auto()  # It says how to read any file, and so applies beside a bundle too.
    PRICES = auto()  # It applies only where prices are read.
    # Each method says which of the next three it can honour, and the others are refused.
    LIMIT = auto()  # It limits the weights or the trades.
    TRADE_OFF = auto()  # It weighs the tracking error against costs, tax or an alpha.
    SEARCH = auto()  # It directs the local search.


class Section(Enum):
    """The parts of a new ``account.toml``, in order, with their headings."""

    USUAL = "The usual keys. For taxes, give lots as positions, and the trades at the file's end."
    ACCOUNT = "The account"
    TAXES = "Taxes"
    ORDERS = "The orders"
    PORTFOLIO = "The portfolio"
    READING = "Reading files"


@dataclass(frozen=True)
class Option:
    """One keyword argument, which is also a flag and a key of a file."""

    name: str
    kind: Kind
    help: str  # a flag's help
    details: str = ""  # what the manual and ``help()`` add to it
    default: Any = None
    parse: Parser | None = None  # None for what is checked when it is read, such as a file
    accepts: str = ""  # the keyword's type, unless its choices or its field's type give that
    tags: Tag = Tag(0)  # noqa: RUF009 (a member of an enum is immutable)
    # For the flag:
    metavar: str | None = None
    opposite: tuple[str, str] | None = None  # the name and help of the flag that turns it off
    # For ``account.toml``:
    section: Section = Section.PORTFOLIO
    file_key: str = ""  # where the name would not say enough
    file_help: str = ""  # what holds in the file, and not for the flag
    example: Any = None  # shown in a comment, if the default would show nothing
    initial: Any = None  # the value with which a new file starts
    one_off: str = ""  # for an option that belongs in no file: the warning if a file has it

    @property
    def key(self) -> str:
        return self.file_key or self.name

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def choices(self) -> tuple[str, ...]:
        return self.parse.choices if isinstance(self.parse, OneOf) else ()

    @property
    def description(self) -> str:
        """The help and the details, as whole sentences."""
        return f"{self.help[0].upper()}{self.help[1:]}. {self.details}".strip()

    def check(self, value: Any) -> Any:
        """Return the parsed value, or the default for None."""
        if value is None:
            return self.default
        return check_argument(self.key, value, self.parse) if self.parse else value


def check_argument(name: str, value: Any, parse: Parser) -> Any:
    """Return the parsed value, or raise a ``SettingError`` that names the argument."""
    try:
        return parse(value)
    except ValueError as error:
        # Our own errors are whole messages already. One with a note came from a user's code.
        if isinstance(error, SparseTrackError) or hasattr(error, "__notes__"):
            raise
        raise SettingError(f"{name}: expected {error}, got {value!r}.") from None


def option_field(kind: Kind, text: str, details: str = "", **facts: Any) -> Any:
    """Define an option as a field of a dataclass. The arguments are those of ``Option``."""
    option = Option("", kind, text, details, **facts)
    return field(default=option.default, metadata={"option": option})


def options_of(cls: type) -> dict[str, Option]:
    """Return the options of a dataclass whose fields come from ``option_field``."""
    return {each.name: replace(each.metadata["option"], name=each.name) for each in fields(cls)}


def by_name(*options: Option) -> dict[str, Option]:
    """Return some options as a table."""
    return {option.name: option for option in options}


def tagged(table: dict[str, Option], tag: Tag) -> tuple[str, ...]:
    """Return the names of the options that have a tag."""
    return tuple(name for name, option in table.items() if tag in option.tags)


@dataclass(frozen=True)
class Default:
    """An argument that was left out. The same value, if it is passed, overrides the file."""

    value: Any = ...

    def __repr__(self) -> str:
        return "..." if self.value is ... else repr(self.value)

    def __str__(self) -> str:
        return str(self.value)


@dataclass(frozen=True)
class OneOf:
    """A parser of one of a few words, in any letter case."""

    choices: tuple[str, ...]
    expected: str = ""

    def __call__(self, value: Any) -> str:
        word = str(value).strip().lower()
        if word not in self.choices:
            raise ValueError(self.expected or f"one of {', '.join(self.choices)}")
        return word


def only(expected: str, valid: Callable[[Any], bool]) -> Parser:
    """Return a parser that takes a valid value as it is, and converts no text."""

    def parse(value: Any) -> Any:
        if not valid(value):
            raise ValueError(expected)
        return value

    return parse


def is_number(value: Any) -> bool:
    """Tell whether an argument is a finite number."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def is_switch(value: Any) -> bool:
    """Tell whether an argument is true or false, and not text or an array."""
    return not hasattr(value, "__len__") and value in (True, False)


def parse_switch(value: Any) -> bool:
    """Read True or False. Text is refused, since "false" would be true to Python."""
    if not is_switch(value):
        raise ValueError("True or False")
    return bool(value)


def parse_flag(value: Any) -> bool:
    """Read true or false, as a command line may spell them."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ValueError("true or false")
    return word in ("true", "yes", "1")


def parse_columns(text: str) -> dict[str, list[str]]:
    """Read ``meaning=name`` pairs. A meaning may have a name for each of several files."""
    columns: dict[str, list[str]] = {}
    # A comma starts a pair only before "word=", so a name may hold commas.
    for pair in re.split(r"[,\uff0c](?=\s*\w+\s*=)", text.strip(", ")):
        meaning, _, name = (part.strip() for part in pair.partition("="))
        if not meaning or not name:
            raise SettingError(f'columns: expected pairs such as date=DATE1, got "{pair}".')
        columns.setdefault(meaning, []).append(name)
    return columns


def parse_whole(value: Any, low: int = 1, high: float = math.inf) -> int:
    """Read a whole number, which may be text."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+\s*", value):
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of {low} or more" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"a whole number {span}")
    return int(value)


def parse_number(value: Any, expected: str, valid: Callable[[float], bool]) -> float:
    """Read a finite number, which may be text."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number) or not valid(number):
        raise ValueError(expected)
    return number


parse_amount = partial(parse_number, expected="a number of 0 or more", valid=lambda x: x >= 0)
parse_fraction = partial(
    parse_number, expected="a fraction from 0 to 1 (5% is 0.05)", valid=lambda x: 0 <= x <= 1
)


def parse_tickers(value: Any) -> tuple[str, ...]:
    """Return tickers and file names alike. They can be told apart only once the data is read."""
    if isinstance(value, os.PathLike):
        return (os.fspath(value),)
    return parse_names(value, "tickers or a file of them")


def parse_names(value: Any, expected: str = "names, separated by commas") -> tuple[str, ...]:
    """Read a list of names, or a text of them with commas."""
    words = value.split(",") if isinstance(value, str) else value
    if not isinstance(words, Iterable):
        raise ValueError(expected)
    return tuple(dict.fromkeys(filter(None, (label_text(word).strip() for word in words))))
