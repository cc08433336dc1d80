"""What the benchmarks share: the real data, and a Markdown table."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

START, END = "2008-12-31", "2018-10-31"


def sp500_folder() -> Path:
    """Return the real market folder, or leave, saying why."""
    if not os.environ.get("SPARSETRACK_DATA"):
        print("Skipped: set SPARSETRACK_DATA to the folder that holds sp500/.")
        sys.exit()
    return Path(os.environ["SPARSETRACK_DATA"], "sp500").resolve()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is known."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
