"""One reading of a user's files: the options given, and what was learnt along the way."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from zipline_sparsetrack.diagnostics import Finding, Level, abbreviate
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.tables.columns import Named, name_columns

CLOSE_MEANINGS = ("traded", "split-adjusted", "adjusted")

Item = TypeVar("Item")
Result = TypeVar("Result")


class AmbiguousError(DataError):
    """A file can be read in two ways. Its neighbours may yet show which."""


@dataclass(frozen=True)
class Reading:
    """The answers for files that do not speak for themselves, and a notebook of findings."""

    calendar: str = "XNYS"
    dayfirst: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    close: str | None = None
    columns: Mapping[str, str | Sequence[str]] | None = None  # meaning -> the user's name for it
    index: str | os.PathLike[str] | None = None  # a file of levels, or a symbol among the prices
    named: Named = field(default_factory=dict, init=False)  # the same, ready for looking up
    _habits: dict[str, set[Any]] = field(default_factory=dict, init=False)
    _notes: dict[tuple[Level, str, str], dict[str, None]] = field(default_factory=dict, init=False)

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

    def learn(self, habit: str, value: Any) -> None:
        """Record that one file proved how it writes dates or numbers."""
        self._habits.setdefault(habit, set()).add(value)

    def habit(self, habit: str) -> Any:
        """Return what every file so far has agreed on, or None."""
        values = self._habits.get(habit, set())
        return next(iter(values)) if len(values) == 1 else None

    def note(self, level: Level, kind: str, text: str, subject: str) -> None:
        """Record a finding. Subjects that share a text become one finding."""
        self._notes.setdefault((level, kind, text), {})[subject] = None

    def warn(self) -> None:
        """Raise the warnings among the notes, for a reader whose result cannot carry them."""
        for finding in self.findings():
            if finding.level == "warning":
                warnings.warn(finding.message, SparseTrackWarning, stacklevel=3)

    def findings(self) -> tuple[Finding, ...]:
        """Return the notes, in the order first made."""
        return tuple(
            Finding(level, kind, f"{abbreviate(list(subjects))}: {text}", tuple(subjects))
            for (level, kind, text), subjects in self._notes.items()
        )


def read_each(items: Iterable[Item], read: Callable[[Item], Result]) -> list[Result]:
    """Read every item, coming back to the ambiguous ones once the others have shown their ways."""
    results, later = {}, []
    for place, item in enumerate(items):
        try:
            results[place] = read(item)
        except AmbiguousError:
            later.append((place, item))
    results |= {place: read(item) for place, item in later}
    return [results[place] for place in sorted(results)]
