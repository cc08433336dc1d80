"""The files that a pattern in an account's file stands for, and the newest export among them.

A file's time changes when it is copied, so an export's own date always comes first. Where nothing
shows which file is the newest, the run is refused.
"""

import datetime
import filecmp
import glob
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack.account.history.store import is_in_history
from zipline_sparsetrack.broker.account_file import open_account_file
from zipline_sparsetrack.broker.accounts import same_account
from zipline_sparsetrack.broker.dates import is_future, make_date_parser
from zipline_sparsetrack.broker.export import read_export
from zipline_sparsetrack.broker.positions import was_sold
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackError
from zipline_sparsetrack.orders.order_files import is_order_output
from zipline_sparsetrack.tables.date_formats import find_date
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.unpacking import is_table, list_files, stem

_ALWAYS_OPENED = 20  # of the latest files, which is enough to notice another account among them
_SAME_TIME = 2  # seconds; files that were saved closer together were probably copied together
_TIME_IN_NAME = re.compile(r"\D((?:[01]\d|2[0-3])[0-5]\d[0-5]\d)$")  # as in 2024-03-15-180000


MAX_MATCHES = 1000  # each may be opened, and twenty years of weekly exports are about this many
_COPY_NUMBER = re.compile(r" ?\((\d+)\)$")


@dataclass(frozen=True)
class _Export:
    path: Path
    saved: float  # the file's time
    date: datetime.date | None  # from its contents or its name
    accounts: frozenset[str] = frozenset()
    lots_of: str = ""  # the stock, if the file has only one stock's lots
    stocks: frozenset[str] = frozenset()
    has_lots: bool = False

    @property
    def day(self) -> datetime.date:
        return self.date or datetime.date.fromtimestamp(self.saved)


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


def pick_exports(
    patterns: Sequence[Path], finder: FileFinder, options: ReadOptions, account: str | None
) -> tuple[list[Path], list[Finding]]:
    """Return the files of ``positions``, with a note on each entry's choice."""
    found = {pattern: _exports(pattern, finder, options, account) for pattern in patterns}
    picked, findings = dict[Path, list[_Export]](), []
    for pattern, (exports, _) in found.items():
        with _among_matches(pattern, finder):
            picked[pattern] = _pick(exports) if is_pattern(pattern) and exports else exports
    whole = [each for own in picked.values() for each in own if not each.lots_of]
    held = {stock for each in whole for stock in each.stocks}
    day = max((each.date for each in whole if each.date), default=None)
    lacks_lots = bool(whole) and not any(each.has_lots for each in whole)
    paths, days = [], set()
    for pattern, (exports, matches) in found.items():
        # The lots of a stock that has since been sold may be of any age. Reading leaves them out.
        current = [
            each
            for each in picked[pattern]
            if not (lacks_lots and each.lots_of and was_sold(each.lots_of, each.date, held, day))
        ]
        if is_pattern(pattern):
            if not exports and not lacks_lots:
                # This raises if nothing matches, which is allowed only for a file of lots.
                finder.matches(pattern, "positions")
            with _among_matches(pattern, finder):
                _refuse_older_lots(current)
        paths += [each.path for each in picked[pattern]] if is_pattern(pattern) else [pattern]
        findings.append(_note(pattern, current, exports, matches, finder))
        days |= {each.date for each in current if each.date}
    if len(days) > 1:
        text = (
            f"The files of positions are of different days, from {min(days)} to {max(days)}, so a "
            "stock that was sold in between may count as held. Export them all on one day."
        )
        findings.append(Finding("warning", "export-file", text, tuple(map(str, paths))))
    return list(dict.fromkeys(paths)), findings


def _exports(
    pattern: Path, finder: FileFinder, options: ReadOptions, account: str | None
) -> tuple[list[_Export], int]:
    """Return the exports that an entry of ``positions`` may mean, and its number of matches."""
    if is_pattern(pattern):
        matches = finder.matches(pattern, "positions", may_lack=True)
        return _candidates(matches, options, account), len(matches)
    (path,) = finder.matches(pattern, "positions")
    return [_export(file, options, account) for file in list_files(path, FindingLog())], 1


@contextmanager
def _among_matches(pattern: Path, finder: FileFinder) -> Iterator[None]:
    """Add the pattern and the remedy to an error about its matches."""
    try:
        yield
    except DataError as error:
        raise DataError(
            f"{finder.config}: positions: among the matches of {finder.shown(pattern)}, {error} "
            "Move away the files that are not wanted, narrow the pattern, or name the file with "
            "--positions."
        ) from None


def _candidates(paths: Sequence[Path], options: ReadOptions, account: str | None) -> list[_Export]:
    """Read the matches, but for old ones that both their names and their times rule out."""
    latest_first = sorted((_unopened(path, options) for path in paths), key=lambda e: -e.saved)
    exports = [_export(each.path, options, account) for each in latest_first[:_ALWAYS_OPENED]]
    dates = [each.date for each in exports if each.date]
    last = max(dates) if dates and not any(each.lots_of for each in exports) else datetime.date.min
    for each in latest_first[_ALWAYS_OPENED:]:
        if not each.date or max(each.date, datetime.date.fromtimestamp(each.saved)) >= last:
            exports.append(_export(each.path, options, account))
    return exports


def _unopened(path: Path, options: ReadOptions) -> _Export:
    dates = make_date_parser(path, [], options.dayfirst, FindingLog())
    return _Export(path, path.stat().st_mtime, dates.statement_date([]))


def _export(path: Path, options: ReadOptions, account: str | None) -> _Export:
    try:
        entries, _ = read_export(open_account_file(path, options), account is not None)
    except SparseTrackError:
        # An old file that is broken does no harm. If this one is picked, reading it says why.
        return _unopened(path, options)
    held = [entry for entry in entries if entry.role != "total"]
    labels, has_lots = {entry.label for entry in held}, any(entry.acquired for entry in held)
    return _Export(
        path,
        path.stat().st_mtime,
        max((entry.date for entry in entries if entry.date), default=None),
        frozenset(entry.account for entry in held) - {""},
        min(labels) if has_lots and len(labels) == 1 else "",
        frozenset(entry.label for entry in held if entry.role == "stock"),
        has_lots,
    )


def _pick(exports: Sequence[_Export]) -> list[_Export]:
    """Return the newest export, or the newest of each stock where each file has one's lots."""
    _refuse_other_accounts(exports)
    stocks = sorted({each.lots_of for each in exports})
    if all(stocks):
        return [_newest([each for each in exports if each.lots_of == s]) for s in stocks]
    newest = _newest(exports)
    if newest.lots_of:
        raise DataError(
            f"the newest, {newest.path.name}, has only the lots of {newest.lots_of}, and others "
            "have whole accounts."
        )
    return [newest]


def _refuse_older_lots(exports: Sequence[_Export]) -> None:
    last = max((each.day for each in exports), default=datetime.date.min)
    if older := [each.path.name for each in exports if each.day < last]:
        raise DataError(
            f"the lots in {abbreviate(older)} are older than those of {last}, so they may have "
            "been sold."
        )


def _refuse_other_accounts(exports: Sequence[_Export]) -> None:
    by_accounts = {each.accounts: each.path.name for each in exports if each.accounts}
    for one, name in by_accounts.items():
        for other, other_name in by_accounts.items():
            if all(same_account(a, b) is False for a in one for b in other):
                raise DataError(f"{name} and {other_name} are of different accounts.")


def _newest(exports: Sequence[_Export]) -> _Export:
    if len(exports) == 1:
        return exports[0]
    for each in exports:
        if each.date is None and find_date(stem(each.path)):
            raise DataError(
                f"the date in the name {each.path.name} reads two ways. Set dayfirst to true or "
                "false."
            )
        if each.date and is_future(each.date):
            raise DataError(f"{each.path.name} is dated {each.date}, which is yet to come.")
    if dates := [each.date for each in exports if each.date]:
        # A file is never saved before it is exported, so an earlier time does rule it out.
        exports = [each for each in exports if each.day >= max(dates)]
    newest = max(
        exports, key=lambda each: (_time_in_name(each), each.saved, _name_parts(each.path))
    )
    for other in exports:
        is_a_copy = filecmp.cmp(newest.path, other.path, shallow=False)
        if not is_a_copy and (doubt := _doubt(newest, other)):
            raise DataError(
                f"nothing shows whether {newest.path.name} or {other.path.name} is newer: {doubt}."
            )
    return newest


def _doubt(newest: _Export, other: _Export) -> str:
    """Return why an export may not be newer than another, which no date rules out."""
    if newest.date != other.date:
        return f"{(other if newest.date else newest).path.name} gives no date, or cannot be read"
    if _time_in_name(newest) > _time_in_name(other) > "":
        return ""
    dates = f"both are of {newest.date}" if newest.date else "neither gives a date"
    (words, numbers), (other_words, other_numbers) = map(_name_parts, (newest.path, other.path))
    if words == other_words and numbers > other_numbers:
        return ""  # The names agree with the files' times, however close those are.
    if newest.saved - other.saved < _SAME_TIME:
        return f"{dates}, and the files' times do not settle it"
    if words == other_words and numbers < other_numbers:
        return f"{dates}, and their names and the files' times disagree"
    return ""


def _time_in_name(export: _Export) -> str:
    name, _ = download_name(export.path)
    found = _TIME_IN_NAME.search(name)
    return found[1] if found and export.date and find_date(name[: found.start(1)]) else ""


def _name_parts(path: Path) -> tuple[list[str], list[int]]:
    """Return the words of a path, and its numbers, which a later export has higher."""
    name, copy = download_name(path)
    parts = re.split(r"(\d+)", f"{path.parent}/{name}".casefold())
    return parts[::2], [*map(int, parts[1::2]), copy]


def _note(
    pattern: Path,
    picked: Sequence[_Export],
    exports: Sequence[_Export],
    matches: int,
    finder: FileFinder,
) -> Finding:
    if not picked:
        text = f"Positions: {finder.shown(pattern)} has no file for a stock that is held."
        return Finding("note", "export-file", text)
    oldest, last_saved = min(picked, key=lambda e: e.day), max(exports, key=lambda e: e.saved)
    text = f"Positions: {abbreviate([finder.shown(each.path) for each in picked], 3)}"
    if is_pattern(pattern):
        newest = "each stock's newest" if picked[1:] else "the newest"
        choice = f"{newest} of {matches} matches" if matches > 1 else "the only match"
        text += f", {choice} of {finder.shown(pattern)}"
    days = (datetime.date.today() - oldest.day).days
    age = {0: "today", 1: "1 day ago"}.get(days, f"{days:,} days ago" if days > 0 else "ahead")
    subject = "The oldest" if picked[1:] else "It"
    source = "is dated" if oldest.date else "gives no date, and the file was saved on"
    text += f". {subject} {source} {oldest.day} ({age})."
    if last_saved.saved > max(each.saved for each in picked) + _SAME_TIME:
        text += f" {last_saved.path.name} was saved later, but is an earlier export."
    return Finding("note", "export-file", text, tuple(str(each.path) for each in picked))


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
