"""The user's options for reading files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.columns import Named, name_columns

CLOSE_MEANINGS = ("traded", "split-adjusted", "adjusted")


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about their files, for whatever the files themselves leave open."""

    calendar: str = "XNYS"
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    close: str | None = None
    columns: Mapping[str, str | Sequence[str]] | None = None  # meaning -> the user's name for it
    index: str | os.PathLike[str] | None = None  # a file of levels, or a symbol among the prices
    named: Named = field(default_factory=dict, init=False)  # ``columns``, as name -> meaning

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
        if self.columns is not None:
            object.__setattr__(self, "named", name_columns(self.columns))
