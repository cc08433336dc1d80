"""Printing findings, and users' text, on a terminal."""

import textwrap
from collections.abc import Sequence

from zipline_sparsetrack._base.findings import Finding

_BRIEF = 8  # warnings that another command prints before it points to `check`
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


def printable(text: str) -> str:
    """Replace control characters, so that a user's file cannot send commands to the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)
