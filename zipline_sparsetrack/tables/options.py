"""The user's options for reading files."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.options import (
    Kind,
    OneOf,
    Section,
    Tag,
    only,
    option_field,
    options_of,
    parse_switch,
    tagged,
)
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.tables.columns import UserColumns, parse_user_columns
from zipline_sparsetrack.tables.layout_files import layout_paths, read_layouts
from zipline_sparsetrack.tables.layouts import Layout


def _encoding(name: Any) -> str:
    try:
        "a".encode(name or "utf-8")
    except (LookupError, TypeError):
        raise ValueError("a name such as cp1252 or shift_jis") from None
    return name


def _is_symbol_or_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(value.strip()))


class UnknownOptionError(SettingError, TypeError):
    """A keyword is no reading option. Like any unknown keyword in Python, it is a TypeError."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about their files, for whatever the files themselves leave open."""

    calendar: str = option_field(
        Kind.TEXT,
        "the exchange's code (default: a download's own, or else XNYS)",
        "Rows on its closed days are left out.",
        section=Section.READING,
        default="XNYS",
    )
    dayfirst: bool | None = option_field(
        Kind.SWITCH,
        "read 01/02/2024 as 1 February where a file does not show which",
        parse=parse_switch,
        tags=Tag.ANY_FILE,
        opposite=("--monthfirst", "read 01/02/2024 as 2 January where a file does not show which"),
        section=Section.READING,
        example=True,
    )
    decimal: Literal[".", ","] | None = option_field(
        Kind.TEXT,
        "the decimal mark, . or , where a file does not show which",
        parse=OneOf((".", ","), "'.' or ','"),
        tags=Tag.ANY_FILE,
        metavar="MARK",
        section=Section.READING,
        example=",",
    )
    encoding: str | None = option_field(
        Kind.TEXT,
        "the code page of files that are not Unicode",
        "By default it is Windows-1252.",
        parse=_encoding,
        tags=Tag.ANY_FILE,
        section=Section.READING,
        example="cp1252",
    )
    close: Literal["traded", "split-adjusted", "adjusted"] | None = option_field(
        Kind.TEXT,
        "what the stocks' closes mean (default: judged from each file's columns)",
        parse=OneOf(("traded", "split-adjusted", "adjusted")),
        tags=Tag.PRICES,
        section=Section.READING,
        example="traded",
    )
    columns: Mapping[str, str | Sequence[str]] | None = option_field(
        Kind.COLUMNS,
        "say which column is which in any file, as in date=DATE1,close=Slotkoers",
        'In Python it is a mapping, such as ``{"close": "Slotkoers"}``.',
        tags=Tag.ANY_FILE | Tag.LIST,
        metavar="MEANING=NAME,...",
        section=Section.READING,
        example={"date": "DATE1"},
    )
    index: FilePath | None = option_field(
        Kind.SYMBOL,
        "the index's symbol among the prices, or its file (default: index.*)",
        parse=only(
            "a symbol or a file (in a shell, put a symbol with $ in single quotation marks)",
            _is_symbol_or_file,
        ),
        tags=Tag.PRICES,
        metavar="SYMBOL|FILE",
        section=Section.READING,
        example="index.csv",
    )
    layout: FilePath | Sequence[FilePath] | None = option_field(
        Kind.PATH,
        "describes the files of a broker or a vendor that is not known",
        tags=Tag.MANY | Tag.LIST,
        metavar="FILE.toml",
        section=Section.READING,
        example="my_broker.toml",
    )

    @classmethod
    def parse(
        cls, keywords: Mapping[str, Any], caller: str = "", ignored: Collection[str] = ()
    ) -> ReadOptions:
        """Check a user's keywords, and warn of those that ``caller`` cannot use."""
        known = list(READING)
        for name in keywords:
            if name not in known:
                raise UnknownOptionError(
                    f"Unknown reading option {name}.{suggest(name, known)} "
                    f"The options are {', '.join(known)}."
                )
        options = cls(**keywords)
        for name in ignored:
            if keywords.get(name) is not None:
                warn(f"{name} has no effect on {caller}, so it is ignored.")
        return options

    def __post_init__(self) -> None:
        for name, option in READING.items():
            object.__setattr__(self, name, option.check(getattr(self, name)))
        _ = self.user_columns, self.user_layouts  # these raise now, and not at the first file

    @cached_property
    def user_columns(self) -> UserColumns:
        """``columns`` the other way round: the meaning of each name."""
        return parse_user_columns(self.columns)

    @cached_property
    def user_layouts(self) -> tuple[Layout, ...]:
        """The layouts in the files that ``layout`` names."""
        return tuple(each for path in layout_paths(self.layout) for each in read_layouts(path))


READING = options_of(ReadOptions)
READING_OPTIONS = tagged(READING, Tag.ANY_FILE)
