"""The options of one run: those in an account's file, overridden by those that were passed."""

import filecmp
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.options import Kind, Option, Tag
from zipline_sparsetrack.account.config.exports import (
    FileFinder,
    download_name,
    is_pattern,
    pick_exports,
)
from zipline_sparsetrack.account.config.reader import TradeFiles, config_path, joined, read_config
from zipline_sparsetrack.account.inputs import account_paths
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.sheltered import stated_shelters
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.order_files import lots_file
from zipline_sparsetrack.tables.options import READING, ReadOptions
from zipline_sparsetrack.tables.unpacking import is_table


def override(
    saved: Mapping[str, Any], given: Mapping[str, Any], config: Path
) -> tuple[dict[str, Any], list[Finding]]:
    """Return a run's options, with each of the file's patterns replaced by its files."""
    values, findings = {**saved, **given}, list(_one_off_options(saved, given, config))
    outputs = [Path(values[name]).expanduser() for name in ("out", "report") if values.get(name)]
    finder = FileFinder(config, [*outputs, *map(lots_file, outputs[:1])])
    if "positions" in saved and "positions" not in given:
        options = ReadOptions(**{name: values[name] for name in READING if name in values})
        paths, notes = pick_exports(saved["positions"], finder, options, values.get("account"))
        values["positions"], findings = paths or None, [*notes, *findings]
    is_replaced = "trades" in given
    trades = _trade_files(saved.get("trades", ()), finder, may_lack=is_replaced)
    if "trades" in saved and not is_replaced:
        by_name: dict[str, list[Path]] = {}
        for path, entry in trades.items():
            by_name.setdefault(entry.name, []).append(path)
        values["trades"] = by_name or None
    read = account_paths(values.get("positions"), values.get("trades"))
    sheltered = _sheltered(saved.get("sheltered"), trades, read, finder)
    if sheltered is not None and "sheltered" not in given:
        values["sheltered"] = sheltered
    if "index" in saved and "index" not in given:
        values["index"] = _index(saved["index"], values.get("folder"), config.parent)
    lists = {**saved, "sheltered": [k for k, is_so in (sheltered or {}).items() if is_so]}
    findings += _dropped(lists | {"trades": list(trades)}, given, finder)
    return values, findings


def _trade_files(
    entries: Sequence[TradeFiles], finder: FileFinder, may_lack: bool
) -> dict[Path, TradeFiles]:
    """Return every match, since a history comes in parts, but a file downloaded twice once."""
    files: dict[Path, TradeFiles] = {}
    for entry in entries:
        own: list[Path] = []
        for path in finder.matches(entry.pattern, "trades", may_lack):
            alike = (other for other in own if download_name(other)[0] == download_name(path)[0])
            if not any(filecmp.cmp(path, other, shallow=False) for other in alike):
                own.append(path)
        for path in own:
            first = files.setdefault(path, entry)
            if (first.name, first.sheltered) != (entry.name, entry.sheltered):
                raise SettingError(
                    f"{finder.config}: trades: {finder.shown(path)} matches both "
                    f"{finder.shown(first.pattern)} and {finder.shown(entry.pattern)}, whose "
                    "accounts differ. Narrow one of them."
                )
    return files


def _sheltered(
    words: Sequence[str] | None,
    trades: Mapping[Path, TradeFiles],
    read: Sequence[Path],
    finder: FileFinder,
) -> dict[str | Path, bool] | None:
    """Return what the key and the tables of trades say. ``read`` are this run's account files."""
    in_use = {path.resolve() for path in read}
    stated: dict[str | Path, bool] = {
        path: entry.sheltered
        for path, entry in trades.items()
        if entry.sheltered is not None and path.resolve() in in_use
    }
    for word in words or ():
        path, named = joined(finder.config.parent, word), list[str | Path]([word])
        if is_pattern(path) and (matches := finder.matches(path, "sheltered", may_lack=True)):
            named = [each for each in matches if each.resolve() in in_use] or [*matches]
        elif is_table(path) or path.resolve() in in_use:
            named = [path]
        for each in named:
            if not stated.setdefault(each, True):
                raise SettingError(
                    f"{finder.config}: sheltered names {word}, whose [[trades]] table says "
                    "sheltered = false. Correct one of them."
                )
    return stated if stated or words is not None else None


def _index(index: str | Path, market: Any, folder: Path) -> str | Path:
    """Look in the market folder for a file that is not beside the account's, as the flag does."""
    if isinstance(index, Path) and market and not index.exists() and index.is_relative_to(folder):
        in_market = Path(market).expanduser().absolute() / index.relative_to(folder)
        return in_market if in_market.exists() else index
    return index


def _one_off_options(
    saved: Mapping[str, Any], given: Mapping[str, Any], config: Path
) -> Iterator[Finding]:
    for name, option in OPTIONS.items():
        if option.one_off and saved.get(name) and name not in given:
            text = f"{config.name} has {option.one_off.format(value=saved[name])}"
            yield Finding("warning", "config", text, (name,))


def _dropped(
    saved: Mapping[str, Any], given: Mapping[str, Any], finder: FileFinder
) -> Iterator[Finding]:
    """Warn of each list in the file that has lost entries, since a flag replaces it whole."""
    for name, option in OPTIONS.items():
        if Tag.LIST in option.tags and name in saved and name in given:
            kept = set(map(_identity, _entries(option, given[name])))
            lost = [each for each in _entries(option, saved[name]) if _identity(each) not in kept]
            if lost:
                shown = [_shown(each, finder) for each in lost]
                text = (
                    f"{option.flag} replaces {name} in {finder.config.name}, so this "
                    f"run is without {abbreviate(shown)}. To have both, give them all."
                )
                yield Finding("warning", "config", text, (name, *shown))


def _entries(option: Option, value: Any) -> list[Any]:
    value = option.check(value)
    if option.kind is Kind.TRADES:
        return account_paths(None, value)
    if option.kind is Kind.ACCOUNTS:
        return [each for each, is_so in (stated_shelters(value) or {}).items() if is_so]
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | Mapping) else [value]


def _identity(entry: Any) -> Any:
    """Return what two spellings of one ticker, name or file have in common."""
    if not isinstance(entry, str | os.PathLike):
        return repr(entry)
    path = joined(Path.cwd(), os.fspath(entry))
    return path.resolve() if path.exists() else os.fspath(entry).casefold()


def _shown(entry: Any, finder: FileFinder) -> str:
    if isinstance(entry, str | Path):
        return finder.shown(Path(entry))
    return f"the constraint {entry.name}" if entry.name else "a constraint"


@dataclass(frozen=True)
class RunOptions:
    """What was asked for. A keyword or a flag has already overridden the file."""

    # Only the options that were given, by the keywords of ``rebalance()``. Paths from the file
    # are joined to its folder, and each pattern is replaced by the files that it picked.
    values: Mapping[str, Any]
    config: Path | None = None  # the account's TOML file, beside which its history is kept
    findings: tuple[Finding, ...] = ()
    name: str = ""  # in its household
    household: Path | None = None  # that household's file
    inherited: frozenset[str] = frozenset()  # the values that were given for the whole household

    def get(self, name: str) -> Any:
        """Return the checked value of an option, or its default."""
        return OPTIONS[name].check(self.values.get(name))

    def path(self, name: str) -> Path | None:
        """Return the one file or folder that an option names, such as ``out``."""
        value = self.values.get(name)
        return None if value is None else Path(value).expanduser()

    def among(self, names: Iterable[str]) -> dict[str, Any]:
        """Return those of some options that were given, as keywords."""
        return {name: self.values[name] for name in names if self.values.get(name) is not None}


def resolve_options(config: FilePath, given: Mapping[str, Any]) -> RunOptions:
    """Return the options in an account's file, overridden by those that were ``given``.

    ``given`` has only what the user passed, by the keywords of ``rebalance()``.
    """
    path = config_path(config)
    values, findings = override(read_config(path), given, path)
    return RunOptions(values, path, tuple(findings))
