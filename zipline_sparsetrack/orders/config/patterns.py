"""The files that a path with ``*`` or ``?`` stands for."""

import glob
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.orders.history.store import is_in_history
from zipline_sparsetrack.orders.order_files import is_order_output
from zipline_sparsetrack.tables.unpacking import is_table, stem

MAX_MATCHES = 1000  # each may be opened, and twenty years of weekly exports are about this many
_COPY_NUMBER = re.compile(r" ?\((\d+)\)$")


@dataclass(frozen=True)
class FileFinder:
    """Finds the files of one account's patterns, leaving out what its runs have written."""

    config: Path
    outputs: Collection[Path] = ()

    def matches(self, pattern: Path, key: str, may_lack: bool = False) -> list[Path]:
        """Return the files that fit a pattern, in any case, or a path that is none as it is."""
        where = f"{self.config}: {key}"
        if not is_pattern(pattern):
            if not (pattern.exists() or may_lack):
                raise DataError(f"{where}: there is no {pattern}. Paths are relative to this file.")
            return [pattern]
        names = glob.iglob(_glob(pattern), recursive=True)  # noqa: PTH207, to skip hidden files
        found = filter(self._may_be_an_input, map(Path, names))
        if pattern.name.endswith("*"):  # An unfinished download is no table.
            found = filter(is_table, found)
        files = sorted(islice(found, MAX_MATCHES + 1))
        if not (files or may_lack):
            raise DataError(
                f"{where}: no file matches {self.shown(pattern)}. Save the export there, or "
                f"correct the pattern, which is relative to this file. If a new account has none "
                f"yet, put a # before {key} for now."
            )
        if len(files) > MAX_MATCHES:
            raise DataError(
                f"{where}: expected at most {MAX_MATCHES:,} files to match {self.shown(pattern)}, "
                "got more. Move the old ones away."
            )
        outputs = {path.resolve() for path in self.outputs}
        if taken := [file for file in files if file.resolve() in outputs]:
            raise SettingError(
                f"{where}: {self.shown(taken[0])} matches {self.shown(pattern)}, and this run "
                "would overwrite it. Name another place for the output."
            )
        return files

    def shown(self, path: Path) -> str:
        """Return a path as the account's file would have it."""
        folder = self.config.parent
        return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()

    def _may_be_an_input(self, path: Path) -> bool:
        """Rule out the history, earlier orders under any name, and Excel's lock files."""
        if is_in_history(path, self.config) or not path.is_file() or path.name.startswith("~$"):
            return False
        return not is_order_output(path)


def is_pattern(path: Path) -> bool:
    """Tell whether a path has wildcards. Brackets are none, since names often have them."""
    return any(mark in str(path) for mark in "*?") and not path.exists()


def download_name(path: Path) -> tuple[str, int]:
    """Return a file's name, and the number that a browser adds to a repeat: "History (1).csv"."""
    copy = _COPY_NUMBER.search(stem(path))
    return _COPY_NUMBER.sub("", stem(path)), int(copy[1]) if copy else 0


def _glob(pattern: Path) -> str:
    """Return the pattern for ``glob``, which on some systems minds the case of a letter."""
    fixed = next(parent for parent in pattern.parents if not is_pattern(parent))
    rest = (
        "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() and c.isascii() else c for c in part)
        for part in (part.replace("[", "[[]") for part in pattern.relative_to(fixed).parts)
    )
    return str(Path(glob.escape(str(fixed)), *rest))
