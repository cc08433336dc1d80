"""The options of one run for a real account, from the call and from a saved account."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zipline_sparsetrack.diagnostics import Finding


@dataclass(frozen=True)
class RunOptions:
    """What was asked for. A keyword or a flag has already overridden the file."""

    # Only the options that were given, by the keywords of ``rebalance()``. Paths from the file
    # are joined to its folder, and each pattern is replaced by the files that it picked.
    values: Mapping[str, Any]
    config: Path | None = None  # the account's TOML file, beside which its history is kept
    findings: tuple[Finding, ...] = ()
