"""The text of a new ``account.toml``: the few keys that matter first, and the rest as comments."""

import json
import os
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.options import (
    CONFIG_VERSION,
    CONSTRAINTS,
    OPTIONS,
    READING,
    TICKER_LISTS,
    ticker_list,
)
from zipline_sparsetrack.account.config.reader import names_a_file
from zipline_sparsetrack.account.inputs import named_sources
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.settings import SETTINGS, TAX_SETTINGS, Settings, parse_setting
from zipline_sparsetrack.tables.options import ReadOptions

ONE_OFF = ("cash", "force")  # in the file, these would apply to every run
# A little cash is kept, since prices move between the close and the fills.
_STARTING_VALUES = {"out": "orders.csv", "k": Settings.k, "cash_buffer": 0.005}
_FIRST = (
    "folder",
    "refresh",
    "positions",
    "account",
    "out",
    "k",
    "cash_buffer",
    "fee",
    "keep",
    "exclude",
)
_ORDERS = ("report", "limit", "fractional", "format", "currency", "schedule")
# For the settings that have no default, or whose default would show nothing.
_EXAMPLES = {
    "risk": "factor",
    "max_weight": 0.1,
    "min_weight": 0.005,
    "exclude": ["GHI", "JKL"],
    "include": ["DEF"],
    "exclude_sectors": ["Energy"],
    "sector_band": 0.02,
    "max_turnover": 0.2,
    "tax_short": 0.35,
    "tax_long": 0.15,
    "max_gains": 10000,
    "max_participation": 0.05,
    "max_tracking_error": 0.03,
    "missing_alpha": "exclude",
    "max_fits": 30,
}
# What holds in the file and not for the flag.
_MORE_HELP = {
    "folder": "Its prices come from `sparsetrack download`, or from your own files.",
    "exclude": "--exclude replaces this list, and does not add to it.",
    "positions": "With a * in it, each run takes the newest match.",
}
_WIDTH = 98
_HEAD = """\
# The saved options of one account, for `sparsetrack rebalance --config FILE`.
# A line that begins with # is ignored: remove the # to use it. Paths are relative to this file.
# A flag overrides the file for one run. Give a deposit with --cash, so that it counts only once.
"""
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


def config_text(given: Mapping[str, Any], folder: Path) -> str:
    """Return a file for ``folder`` that holds the flags that were given, having checked them."""
    Settings.parse({name: value for name, value in given.items() if name in SETTINGS})
    ReadOptions(**{option.name: given[option.name] for option in READING if option.name in given})
    saved = {name: v for name, v in given.items() if name not in (*ONE_OFF, "trades")}
    values = _STARTING_VALUES | {name: _saved(name, v, folder) for name, v in saved.items()}
    sections = {
        "The account": _FIRST,
        "Taxes, for a taxable account. The positions must then have lots.": (
            *TAX_SETTINGS,
            "sheltered",
        ),
        "The orders": _ORDERS,
        "The portfolio": (*SETTINGS, *(option.name for option in CONSTRAINTS)),
        "Reading files": tuple(OPTIONS),
    }
    parts, written = [f"{_HEAD}version = {CONFIG_VERSION}\n"], {*ONE_OFF, "trades"}
    for title, names in sections.items():
        parts.append(f"# ---- {title} ----\n")
        parts += [_entry(name, values) for name in names if name not in written]
        written.update(names)
    tables = [_table(*each, folder) for each in named_sources(given.get("trades", []))]
    parts += [_TABLES + ("\n".join(tables) or _TRADES_EXAMPLE), _CONSTRAINT_EXAMPLE]
    return "\n".join(parts)


def _saved(name: str, value: Any, folder: Path) -> Any:
    """Return a flag's value as the file has it."""
    if name in TICKER_LISTS:
        return _words(ticker_list(value, name), folder)
    if name in SETTINGS:
        return parse_setting(name, value)
    option = OPTIONS[name]
    values = option.check(value) if option.many else [option.check(value)]
    if option.kind == "path":
        values = [_relative(each, folder) for each in values]
    elif option.kind == "symbol" and not Path(value).expanduser().exists():
        return value  # a symbol, or a file in the market folder
    elif option.kind in ("symbol", "account"):
        values = _words(values, folder)
    return values if option.kind == "account" or values[1:] else values[0]


def _words(words: Iterable[str], folder: Path) -> list[str]:
    def is_a_path(word: str) -> bool:
        return names_a_file(word, Path.cwd()) or (os.sep in word and Path(word).is_dir())

    return [_relative(word, folder) if is_a_path(word) else word for word in words]


def _relative(path: str | Path, folder: Path) -> str:
    """Return a path from ``folder``, or in full if the two share no folder but the root."""
    full = Path(path).expanduser()
    full = full.parent.resolve() / full.name
    if full.parts[:2] != folder.parts[:2]:
        return full.as_posix()
    text = Path(os.path.relpath(full, folder)).as_posix()
    return f"./{text}" if text.startswith("~") else text


def _entry(name: str, values: Mapping[str, Any]) -> str:
    if name in OPTIONS:
        key, text, example = OPTIONS[name].key, OPTIONS[name].help, OPTIONS[name].example
    else:
        key, text, default = name, SETTINGS[name].metadata["help"], SETTINGS[name].default
        example = _EXAMPLES.get(name, default or 0) if default is not False else True
        if default and name not in values:
            text += f" (default: {_toml(default).strip(chr(34))})"
    text = f"{text[0].upper()}{text[1:]}. {_MORE_HELP.get(name, '')}".strip()
    comment = textwrap.fill(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")
    line = f"{key} = {_toml(values[name])}" if name in values else f"# {key} = {_toml(example)}"
    return f"{comment}\n{line}\n"


def _table(name: str, path: Path, folder: Path) -> str:
    text = f"[[trades]]\nfile = {_toml(_relative(path, folder))}\n"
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
