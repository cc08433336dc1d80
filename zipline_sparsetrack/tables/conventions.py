"""Date and number conventions that one file proves, and that ambiguous files beside it follow.

01/02/2024 and 1,234 can each be read in two ways. Files that are read together usually come from
one source, so a file with 31/01/2024 or 1,5 shows how to read the others.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

from zipline_sparsetrack.errors import DataError

Item = TypeVar("Item")
Result = TypeVar("Result")


class AmbiguousError(DataError):
    """A file can be read in two ways. The files that are read with it may yet show which."""


@dataclass(frozen=True)
class Conventions:
    """Every date order and decimal mark that the files read so far have proved."""

    dayfirst: set[bool] = field(default_factory=set)
    decimal: set[str] = field(default_factory=set)


def unanimous(values: set[Item]) -> Item | None:
    """Return the value on which all the files agree, or None."""
    return next(iter(values)) if len(values) == 1 else None


def read_each(items: Iterable[Item], read: Callable[[Item], Result]) -> list[Result]:
    """Read every item, and retry the ambiguous ones after the others have set the conventions."""
    results, later = {}, []
    for position, item in enumerate(items):
        try:
            results[position] = read(item)
        except AmbiguousError:
            later.append((position, item))
    results |= {position: read(item) for position, item in later}
    return [results[position] for position in sorted(results)]
