"""The text of a new account's or household's file: the usual keys first, and the rest apart."""

import json
import os
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import Kind, Option, Section, Tag
from zipline_sparsetrack.account.config.reader import (
    ACCOUNTS_KEY,
    CONFIG_VERSION,
    names_a_file,
    refuse_code,
    relative,
)
from zipline_sparsetrack.account.inputs import named_sources
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import SETTINGS, Settings
from zipline_sparsetrack.tables.options import READING, ReadOptions

_WIDTH = 98
_HEAD = """\
# The saved options of one account, for `sparsetrack rebalance --config FILE`.
# A line that begins with # is ignored: remove the # to use it. Paths are relative to this file.
# A flag overrides the file for one run. Give a deposit with --cash, so that it counts only once.
"""
_HOUSEHOLD_HEAD = """\
# A household, for `sparsetrack rebalance --config FILE`. Paths are relative to this file.
# Any key of an account's file may stand here, and applies to each account that does not set it.
# An account that pays no tax takes no tax settings from here.
"""
_REST = f"# {'=' * 20} Most accounts need none of the keys from here to the tables. {'=' * 15}\n"
_TABLES = """\
# ---- Tables. Keep them last: a key that is typed below a [[heading]] belongs to that table. ----

# For taxes, the recent trades of each of the household's accounts. With a *, every match is read.
# Give a name if the files lack one, and sheltered = true for an account that is not taxed.
"""
_TRADES_EXAMPLE = """\
# [[trades]]
# file = "exports/History*.csv"
# name = "Joint"
#
# [[trades]]
# file = "exports/roth*.csv"
# sheltered = true
"""
_CONSTRAINT_EXAMPLE = """\
# Constraints may stand here too, as [[exposure]], [[group]] and [[position]].
# [[group]]
# labels = "sector"
# max = 0.02
# relative = "difference"
"""


def config_text(given: Mapping[str, Any], folder: Path, accounts: Sequence[Path] = ()) -> str:
    """Return a file for ``folder`` that holds the flags that were given, having checked them.

    With ``accounts`` it is a household's file, which has no other keys.
    """
    settings = {name: value for name, value in given.items() if name in SETTINGS}
    for name, value in settings.items():
        refuse_code(SETTINGS[name], value)
    Settings.parse(settings)
    ReadOptions(**{name: value for name, value in given.items() if name in READING})
    options = [option for option in OPTIONS.values() if not option.one_off]
    keys = [option for option in options if option.kind is not Kind.TRADES]
    values = {o.name: _saved(o, given[o.name], folder) for o in keys if o.name in given}
    trades = [each for o in options if o.kind is Kind.TRADES for each in given.get(o.name, ())]
    tables = [_table(*each, folder) for each in named_sources(trades)]
    if accounts:
        listed = f"{ACCOUNTS_KEY} = {_toml([relative(path, folder) for path in accounts])}\n"
        entries = [_entry(option, values) for option in keys if option.name in values]
        return "\n".join(
            [f"{_HOUSEHOLD_HEAD}version = {CONFIG_VERSION}\n{listed}", *entries, *tables]
        )
    values = {o.name: o.initial for o in keys if o.initial is not None} | values
    parts = [f"{_HEAD}version = {CONFIG_VERSION}\n"]
    for section in Section:
        parts.append(f"# ---- {section.value} ----\n")
        # A key that was given is a usual one for this account.
        own = (o for o in keys if section is (Section.USUAL if o.name in values else o.section))
        parts += [_entry(option, values) for option in own] + [_REST] * (section is Section.USUAL)
    parts += [_TABLES + ("\n".join(tables) or _TRADES_EXAMPLE), _CONSTRAINT_EXAMPLE]
    return "\n".join(parts)


def _saved(option: Option, value: Any, folder: Path) -> Any:
    """Return a flag's value as the file has it."""
    value = option.check(value)
    if option.kind is Kind.COSTS:
        return value.as_dict()
    if option.kind is Kind.PATH:
        paths = [relative(each, folder) for each in (value if Tag.MANY in option.tags else [value])]
        return paths if paths[1:] else paths[0]
    if option.kind in (Kind.TICKERS, Kind.ACCOUNTS):
        return _words(value, folder)
    # A word that is no path from here is a symbol, or a file in the market folder.
    if option.kind is Kind.SYMBOL and Path(value).expanduser().exists():
        return _words([value], folder)[0]
    return value


def _words(words: Iterable[str], folder: Path) -> list[str]:
    def is_a_path(word: str) -> bool:
        return names_a_file(word, Path.cwd()) or (os.sep in word and Path(word).is_dir())

    return [relative(word, folder) if is_a_path(word) else word for word in words]


def _entry(option: Option, values: Mapping[str, Any]) -> str:
    text, name, key, example = option.help, option.name, option.key, option.example
    if example is None:
        example = option.default
        if example and name in SETTINGS and name not in values:
            text += f" (default: {_toml(example).strip(chr(34))})"
    text = f"{text[0].upper()}{text[1:]}. {option.file_help}".strip()
    comment = textwrap.fill(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")
    line = f"{key} = {_toml(values[name])}" if name in values else f"# {key} = {_toml(example)}"
    return f"{comment}\n{line}\n"


def _table(name: str, path: Path, folder: Path) -> str:
    text = f"[[trades]]\nfile = {_toml(relative(path, folder))}\n"
    return text + (f"name = {_toml(name)}\n" if name else "")


def _toml(value: Any) -> str:
    """Return a value on one line. TOML writes text, numbers and booleans as JSON does."""
    if isinstance(value, Mapping):
        pairs = (
            f"{k if k.isidentifier() and k.isascii() else _toml(k)} = {_toml(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, str) and not (value.strip() and value.isprintable()):
        raise SettingError(f"{value!r} cannot be saved: it is empty, or has a control character.")
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return json.dumps(value, ensure_ascii=False)
