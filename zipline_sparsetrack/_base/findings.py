"""The one kind of finding that every reader and every check reports."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from zipline_sparsetrack.errors import warn

MAX_NAMED = 5  # a message names this many files or stocks and counts the rest, to stay readable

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

    Examples:
        >>> from zipline_sparsetrack.market import check_market, read_market
        >>> findings = check_market(read_market("bundles/example"))  # a simulated market
        >>> [finding.kind for finding in findings if finding.level == "warning"]
        []
    """

    level: Level
    kind: str
    message: str
    subjects: tuple[str, ...] = ()


class FindingLog:
    """Collects findings while files are read. Subjects that share a text become one finding."""

    def __init__(self) -> None:
        self._entries: dict[tuple[Level, str, str], list[tuple[str, str]]] = {}

    def add(self, level: Level, kind: str, text: str, subject: str, shown_as: str = "") -> None:
        """Record a finding about one ticker, file or row.

        ``shown_as`` replaces the subject in the message, to add a detail: ``AAPL (3 days)``.
        """
        self._entries.setdefault((level, kind, text), []).append((subject, shown_as or subject))

    def findings(self) -> tuple[Finding, ...]:
        """Return the findings, in the order in which they were first recorded."""
        findings = []
        for (level, kind, text), entries in self._entries.items():
            subjects, shown = (tuple(dict.fromkeys(names)) for names in zip(*entries, strict=True))
            findings.append(Finding(level, kind, f"{abbreviate(shown)}: {text}", subjects))
        return tuple(findings)

    def emit_warnings(self) -> None:
        """Issue the warnings as Python warnings, for a reader whose result cannot carry them."""
        for finding in self.findings():
            if finding.level == "warning":
                warn(finding.message)


def abbreviate(names: Sequence[object], most: int = MAX_NAMED) -> str:
    """Return ``A, B, C and 7 more``."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + rest
