"""A broker's or a vendor's layout, and recognising it by a table's header.

A layout is data. ``layout_files`` reads it from a TOML file. docs/reference/layouts.md lists
the keys.
"""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

ACCOUNT_KINDS = ("positions", "trades", "gains", "cash", "stock value", "any", "other")
MARKET_KINDS = ("prices", "weights", "members")
IGNORE = "ignore"  # the meaning of a column that is known and not needed

ColumnMeanings = Mapping[int, tuple[str, ...]]  # by each column's index, the preferred column first


PARTS = ("account", "account_type", "currency", "date", "symbol")
_LONGEST = 300  # characters that are compared, so that a very long cell cannot slow the match
_NOT_AFTER_A_LETTER, _NOT_BEFORE_A_LETTER = r"(?<![^\W_])", r"(?![^\W_])"
_TOKENS = re.compile(rf"( ?\.\.\. ?|\{{(?:{'|'.join(PARTS)})\}})")


class Column(NamedTuple):
    """One column of a layout."""

    name: str
    meanings: tuple[str, ...]
    required: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """One kind of table that a broker or a vendor writes. Most fields are keys of its file."""

    name: str
    kind: str
    file: Path
    keys: Mapping[str, Any]  # as the file gives them
    columns: tuple[Column, ...] = ()
    one_of: tuple[str, ...] = ()
    section: tuple[str, ...] = ()
    actions: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    only_rows: Mapping[str, str] = field(default_factory=dict)
    skip_rows: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    titles: tuple[str, ...] = ()
    file_names: tuple[str, ...] = ()
    symbol_text: tuple[str, ...] = ()
    symbol_letters: Mapping[str, str] = field(default_factory=dict)
    symbol_above: str = ""
    ticker_columns: bool = False
    cash_omits: str = ""
    date_order: str = ""
    negative_amount: str = ""
    negative_shares: str = ""
    negative_suffix: str = ""
    scale: Mapping[str, float] = field(default_factory=dict)
    scale_from: float = 0.0
    close: str = ""

    @property
    def dayfirst(self) -> bool | None:
        return self.date_order == "day-first" if self.date_order else None

    def assign(self, header: Sequence[str]) -> ColumnMeanings:
        """Return the meanings of the header's columns that this layout knows."""
        return {col: self.columns[at].meanings for at, col in self._locate(header).items()}

    def missing(self, header: Sequence[str]) -> list[str]:
        """Return the required columns that a header lacks."""
        found = self._locate(header)
        return [c.name for at, c in enumerate(self.columns) if c.required and at not in found]

    def fits(self, header: Sequence[str], section: str = "") -> bool:
        """Tell whether a header is this layout's, in any order and with any other columns."""
        keys = _keys(tuple(header))
        if any(c.required and name_key(c.name) not in keys for c in self.columns):
            return False
        if all(match_phrase(phrase, section) is None for phrase in self.section or [""]):
            return False
        if self.one_of and keys.isdisjoint(map(name_key, self.one_of)):
            return False
        if self.ticker_columns:
            names = [name for name in header if name]
            return 2 * sum(self.symbol_in(name) != name for name in names) >= len(names)
        return not self.missing(header)

    def symbol_in(self, text: str) -> str:
        """Return the ticker within a cell, in the usual spelling."""
        symbol = extract_parts(self.symbol_text, [text]).get("symbol", text)
        if self.symbol_letters and not symbol.islower():
            symbol = "".join(self.symbol_letters.get(letter, letter) for letter in symbol)
        return symbol

    def _locate(self, header: Sequence[str]) -> dict[int, int]:
        """Pair the layout's columns with the header's, by their indexes.

        Exact spellings pair first, since a header may have both "T" and "t".
        """
        found: dict[int, int] = {}
        for key in (str, name_key):
            free: dict[str, list[int]] = {}
            taken = set(found.values())
            for col in reversed(range(len(header))):
                if col not in taken:
                    free.setdefault(key(header[col]), []).append(col)
            for at, column in enumerate(self.columns):
                if at not in found and (cols := free.get(key(column.name))):
                    found[at] = cols.pop()
        return dict(sorted(found.items()))


@dataclass(frozen=True, eq=False)
class Layouts:
    """The layouts that a reader tries: the user's own, and then those of the package."""

    own: tuple[Layout, ...]
    built_in: tuple[Layout, ...]

    def match(self, header: Sequence[str], section: str = "") -> Layout | None:
        """Return the layout of a header. Of several, the one that requires most of it wins."""
        for layouts in (self.own, self.built_in):
            if fitting := [layout for layout in layouts if layout.fits(header, section)]:
                return max(fitting, key=_required_columns)
        return None


def first_match(phrases: Mapping[str, str], text: str) -> str:
    """Return the value of the first phrase that fits a text, or ""."""
    return next((v for phrase, v in phrases.items() if match_phrase(phrase, text) is not None), "")


def of_kinds(layouts: Iterable[Layout], kinds: Sequence[str]) -> tuple[Layout, ...]:
    """Return the layouts of these kinds."""
    return tuple(layout for layout in layouts if layout.kind in kinds)


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """Return what is left of a column's name however it is saved again.

    It keeps every alphabet, and the % that tells "Gain %" from "Gain $".
    """
    return re.sub(r"[^\w%]|_", "", unicodedata.normalize("NFKC", name).casefold()) or name


@lru_cache(maxsize=64)
def _keys(header: tuple[str, ...]) -> frozenset[str]:
    return frozenset(map(name_key, header))


def _required_columns(layout: Layout) -> int:
    return sum(column.required for column in layout.columns)


def match_phrase(phrase: str, text: str) -> dict[str, str] | None:
    """Return the named parts if the whole text fits the phrase, and otherwise None.

    Letter case and spacing do not count.

    A phrase may also name a part to extract, as in ``Positions for {account} as of {date}``.
    """
    found = _compile(phrase).fullmatch(" ".join(text[:_LONGEST].split()))
    return {name: part.strip() for name, part in found.groupdict().items()} if found else None


def extract_parts(phrases: Iterable[str], lines: Iterable[str]) -> dict[str, str]:
    """Return the parts that the lines give. A later line overrules an earlier one."""
    phrases, parts = list(phrases), dict[str, str]()
    for line in lines:
        parts |= next(filter(None, (match_phrase(phrase, line) for phrase in phrases)), {})
    return parts


@lru_cache(maxsize=2**16)
def _compile(phrase: str) -> re.Pattern[str]:
    """Return a phrase's pattern, which takes little time however many wildcards it has.

    A wildcard takes any text, so the first place at which the words after it fit is as good as a
    later one. An atomic group keeps the search from trying every combination of later places.
    """
    groups, named = [""], set()
    for token in _TOKENS.split(" ".join(phrase.split())):
        if token.strip() == "...":
            # A space beside the dots asks for a whole word, so "Sale ..." is not "Salesforce".
            groups[-1] += _NOT_BEFORE_A_LETTER if token.startswith(" ") else ""
            groups.append(f".*?{_NOT_AFTER_A_LETTER if token.endswith(' ') else ''}")
        elif token in named:
            groups.append(".+?")
        elif token == "{symbol}":  # It has no brackets, as in "Acme (Holdings) Inc (AAA)".
            groups[-1] += "(?P<symbol>[^()]+?)"
            named.add(token)
        elif _TOKENS.fullmatch(token):
            groups.append(f"(?P<{token[1:-1]}>.+?)")
            named.add(token)
        else:
            groups[-1] += re.escape(token)
    *earlier, last = groups
    return re.compile("".join(f"(?>{group})" for group in earlier) + last, re.IGNORECASE)
