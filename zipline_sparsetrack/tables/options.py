"""The user's options for reading files."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Literal

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.tables.columns import UserColumns, parse_user_columns
from zipline_sparsetrack.tables.layout_files import layout_paths, read_layouts
from zipline_sparsetrack.tables.layouts import Layout

CLOSE_MEANINGS = ("traded", "split-adjusted", "adjusted")


class UnknownOptionError(SettingError, TypeError):
    """A keyword is no reading option. Like any unknown keyword in Python, it is a TypeError."""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about their files, for whatever the files themselves leave open.

    Attributes:
        calendar: The exchange's code, by default ``XNYS``. Rows on its closed days are left out.
        dayfirst: Whether ``01/02/2024`` is 1 February, where a file does not show which.
        decimal: The decimal mark, where a file does not show which.
        encoding: The code page of files that are not Unicode, by default Windows-1252.
        close: What the stocks' closes mean. By default it is judged from each file's columns.
        columns: Your names for columns that are not recognised, such as ``{"close": "Slot"}``.
        index: The index's symbol among the prices, or its file, in place of the folder's own.
        layout: Layout files that describe the tables of a broker or a vendor that is not known.
    """

    calendar: str = "XNYS"
    dayfirst: bool | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    close: Literal["traded", "split-adjusted", "adjusted"] | None = None
    columns: Mapping[str, str | Sequence[str]] | None = None
    index: FilePath | None = None
    layout: FilePath | Sequence[FilePath] | None = None

    @classmethod
    def parse(
        cls, keywords: Mapping[str, Any], caller: str = "", ignored: Collection[str] = ()
    ) -> ReadOptions:
        """Check a user's keywords, and warn of those that ``caller`` cannot use."""
        known = [option.name for option in fields(cls)]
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
        for name, choices in (
            ("dayfirst", (True, False)),
            ("decimal", (".", ",")),
            ("close", CLOSE_MEANINGS),
        ):
            if getattr(self, name) not in (None, *choices):
                listed = " or ".join(map(repr, choices))
                raise SettingError(f"{name}: expected {listed}, got {getattr(self, name)!r}.")
        try:
            "a".encode(self.encoding or "utf-8")
        except LookupError:
            raise SettingError(
                f"encoding: expected a name such as cp1252 or shift_jis, got {self.encoding!r}."
            ) from None
        if self.index is not None and not (
            isinstance(self.index, os.PathLike)
            or (isinstance(self.index, str) and self.index.strip())
        ):
            raise SettingError(
                f"index: expected a symbol or a file, got {self.index!r}. In a shell, put a "
                "symbol with $ in single quotation marks."
            )
        _ = self.user_columns, self.user_layouts  # these raise now, and not at the first file

    @cached_property
    def user_columns(self) -> UserColumns:
        """``columns`` the other way round: the meaning of each name."""
        return parse_user_columns(self.columns)

    @cached_property
    def user_layouts(self) -> tuple[Layout, ...]:
        """The layouts in the files that ``layout`` names."""
        return tuple(each for path in layout_paths(self.layout) for each in read_layouts(path))
