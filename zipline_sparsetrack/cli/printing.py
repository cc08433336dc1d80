"""Printing findings, and users' text, on a terminal."""

import textwrap
from collections.abc import Mapping, Sequence

from zipline_sparsetrack._base.findings import Finding

_BRIEF = 8  # warnings that another command prints before it points to `check`
_LABELS = {"stop": "warning: overridden by --force:", "warning": "warning:", "note": "note:"}
# These notes say when to come back, or what to look at when the orders are placed.
_ALWAYS_SHOWN = ("long-term", "spelling")
WIDTH = 100


def print_findings(findings: Sequence[Finding], brief: bool) -> None:
    """Print every finding, or in brief just the first warnings."""
    warnings = [finding for finding in findings if finding.level == "warning"]
    for finding in warnings[:_BRIEF] if brief else findings:
        label = "warning" if finding.level == "warning" else "note"
        text = f"{label}: {printable(finding.message)}"
        print(textwrap.fill(text, WIDTH, subsequent_indent="  ", break_on_hyphens=False))
    if brief and len(warnings) > _BRIEF:
        print(f"... and {len(warnings) - _BRIEF} more. `sparsetrack check` lists them all.")


def print_alerts(alerts: Sequence[Finding]) -> None:
    """Print the overridden stops, the warnings and the notes, in that order."""
    for level, label in _LABELS.items():
        for alert in alerts:
            if alert.level == level:
                print(label, printable(alert.message))


def print_briefly(alerts: Sequence[Finding], verbose: bool) -> None:
    """Print what needs action, and unless ``verbose`` sum up the notes in one line."""
    notes = [a for a in alerts if a.level == "note" and not (verbose or a.kind in _ALWAYS_SHOWN)]
    print_alerts([alert for alert in alerts if alert not in notes])
    if notes:
        kinds = ", ".join(dict.fromkeys(note.kind.replace("-", " ") for note in notes))
        counted = "1 note needs" if len(notes) == 1 else f"{len(notes)} notes need"
        print(f"{counted} no action ({kinds}). --verbose shows {'them' if notes[1:] else 'it'}.")


def print_facts(facts: Mapping[str, str]) -> None:
    for name, value in facts.items():
        print(printable(f"{name:<25} {value}"))


def say(text: str) -> None:
    """Print sentences, wrapped."""
    for line in text.split("\n"):
        print(textwrap.fill(printable(line), WIDTH, break_on_hyphens=False))


def printable(text: str) -> str:
    """Replace control characters, so that a user's file cannot send commands to the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
