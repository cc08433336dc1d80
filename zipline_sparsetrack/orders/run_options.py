"""The options of one run for a real account, from the call and from a saved account."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.files import FilePath
from zipline_sparsetrack.orders.config.overriding import override
from zipline_sparsetrack.orders.config.reader import config_path, read_config
from zipline_sparsetrack.orders.option_table import OPTIONS, Option


@dataclass(frozen=True)
class RunOptions:
    """What was asked for. A keyword or a flag has already overridden the file."""

    # Only the options that were given, by the keywords of ``rebalance()``. Paths from the file
    # are joined to its folder, and each pattern is replaced by the files that it picked.
    values: Mapping[str, Any]
    config: Path | None = None  # the account's TOML file, beside which its history is kept
    findings: tuple[Finding, ...] = ()

    def get(self, name: str) -> Any:
        """Return the checked value of an option that is no setting, or its default."""
        return OPTIONS[name].check(self.values.get(name))

    def path(self, name: str) -> Path | None:
        """Return the one file or folder that an option names, such as ``out``."""
        value = self.values.get(name)
        return None if value is None else Path(value).expanduser()

    def among(self, options: Iterable[Option]) -> dict[str, Any]:
        """Return those of some options that were given, as keywords."""
        names = (option.name for option in options)
        return {name: self.values[name] for name in names if self.values.get(name) is not None}


def resolve_options(config: FilePath | None, given: Mapping[str, Any]) -> RunOptions:
    """Return the options in an account's file, overridden by those that were ``given``.

    ``given`` has only what the user passed, by the keywords of ``rebalance()``.
    """
    # The values are read more than once, which would leave an iterator empty.
    given = {name: list(v) if isinstance(v, Iterator) else v for name, v in given.items()}
    if config is None:
        return RunOptions(given)
    path = config_path(config)
    values, findings = override(read_config(path), given, path)
    return RunOptions(values, path, tuple(findings))
