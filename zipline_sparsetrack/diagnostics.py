"""The one kind of finding that every reader and every check reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

MOST_NAMED = 5  # a message names this many files or stocks and counts the rest, to stay readable

Level = Literal["info", "note", "warning", "stop"]


@dataclass(frozen=True)
class Finding:
    """One thing that a user should know about their files, their account or their orders.

    Attributes:
        level: ``info`` describes the data. A ``note`` says what was corrected or left out. A
            ``warning`` needs attention, and a ``stop`` could cost money.
        kind: A fixed word for the sort of finding, such as ``split``.
        message: The text for people. It may be reworded, and may name only some of the subjects,
            so programs read the other fields instead.
        subjects: All the tickers, files or rows that it concerns.
    """

    level: Level
    kind: str
    message: str
    subjects: tuple[str, ...] = ()


def abbreviate(names: Sequence[object], most: int = MOST_NAMED) -> str:
    """Return ``A, B, C and 7 more``."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
