"""Reading a layout file, and checking every key in it."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.tables.columns import MEANINGS, meaning_of
from zipline_sparsetrack.tables.layouts import ACCOUNT_KINDS, IGNORE, MARKET_KINDS, Column, Layout
from zipline_sparsetrack.tables.toml_files import read_toml

LAYOUT_FORMAT = 1
UNDECIDED = "?"  # what a suggested layout has wherever the user must choose
# What an action word can mean in an account's history, and in a list of an index's members.
TRADE_ACTIONS = (
    *("buy", "sell", "delivery", "short", "cover", "trade", "cancel", "merger", "transfer"),
    *("split", "dividend", "cash", "option", "skip", "refuse"),
)
MEMBER_ACTIONS = ("member", "add", "remove")

_SIDES = ("purchase", "sale")
# Each key has the type of its value, or the words that it may be. A list holds text, and a
# mapping gives the same for the values of a TOML table.
_KEYS: dict[str, Any] = {
    "name": str,
    "kind": (*ACCOUNT_KINDS, *MARKET_KINDS),
    "one_of": list,
    "section": list,
    "actions": {str: (*TRADE_ACTIONS, *MEMBER_ACTIONS)},
    "labels": {str: ("cash", "skip")},
    "only_rows": {str: str},
    "skip_rows": {str: list},
    "titles": list,
    "file_names": list,
    "symbol_text": list,
    "symbol_letters": {str: str},
    "symbol_above": str,
    "ticker_columns": bool,
    "cash_omits": str,
    "date_order": ("month-first", "day-first"),
    "negative_amount": _SIDES,
    "negative_shares": _SIDES,
    "negative_suffix": str,
    "scale": {str: float},
    "scale_from": float,
    "close": ("traded", "split-adjusted", "adjusted", "no-dividends"),
}
_MAX_TEXT = 1000  # characters; a far longer phrase would be slow to compile, and fit no cell
_COLUMN_KEYS = {"columns": True, "optional_columns": False}  # whether they are required
_TYPE_NAMES = {str: "text in quotation marks", bool: "true or false", float: "a number above 0"}

LayoutPaths = FilePath | Sequence[FilePath] | None


def layout_paths(value: Any) -> list[Path]:
    """Check the option ``layout``, which is a file or a list of files."""
    values = [] if value is None else value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str | os.PathLike) for each in values):
        raise SettingError(f"layout: expected a TOML file or a list of them, got {value!r}.")
    return [Path(each).expanduser() for each in values]


@cache
def built_in_layouts(folder: Path) -> tuple[Layout, ...]:
    """Return the layouts in one of the package's folders."""
    return tuple(layout for file in sorted(folder.glob("*.toml")) for layout in read_layouts(file))


def read_layouts(path: Path) -> list[Layout]:
    """Return a file's layouts: itself, or each ``[[table]]`` with the top's keys as defaults."""
    top = read_toml(path, "a layout")
    if (version := top.pop("format", LAYOUT_FORMAT)) != LAYOUT_FORMAT:
        raise SettingError(
            f"{path}: expected format = {LAYOUT_FORMAT}, got {version!r}. Upgrade this package."
        )
    tables = top.pop("table", [{}])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise SettingError(f"{path}: expected each table to be headed [[table]]. Correct it.")
    return [_layout({"name": path.stem} | top | table, path) for table in tables]


def _layout(keys: dict[str, Any], path: Path) -> Layout:
    known = [*_KEYS, *_COLUMN_KEYS]
    for key in keys:
        if key not in known:
            raise SettingError(
                f"{path}: unknown key {key}.{suggest(key, known)} The keys are {', '.join(known)}."
            )
    values = {
        key: _checked(value, _KEYS[key], f"{path}: {key}")
        for key, value in ({"kind": None} | keys).items()
        if key in _KEYS
    }
    scale = values.get("scale", {})
    values["scale"] = {_meaning(word, f"{path}: scale"): scale[word] for word in scale}
    columns = tuple(
        column
        for key, required in _COLUMN_KEYS.items()
        for column in _columns(keys.get(key, {}), required, f"{path}: {key}")
    )
    if not any(column.required for column in columns) and not values.get("section"):
        raise SettingError(f"{path}: expected [columns], with the header's names. Add them.")
    return Layout(file=path, keys=keys, columns=columns, **values)


def _checked(value: Any, expected: Any, where: str) -> Any:
    if isinstance(expected, Mapping):
        if not isinstance(value, dict):
            raise SettingError(f'{where}: expected lines such as "text" = "word", got {value!r}.')
        return {k: _checked(each, expected[str], f'{where}, "{k}"') for k, each in value.items()}
    if expected is list:
        values = value if isinstance(value, list) else [value]
        return tuple(_checked(each, str, where) for each in values)
    if isinstance(expected, tuple):
        return _one_of(value, expected, where)
    if expected is float and type(value) in (int, float) and 0 < value < float("inf"):
        return float(value)
    if expected is float or not isinstance(value, expected):
        raise SettingError(f"{where}: expected {_TYPE_NAMES[expected]}, got {value!r}.")
    if expected is str and len(value) > _MAX_TEXT:
        raise SettingError(f"{where}: expected at most {_MAX_TEXT:,} characters. Shorten it.")
    return value


def _one_of(value: Any, words: Collection[str], where: str) -> str:
    if not isinstance(value, str) or value not in words:
        got = "nothing" if value is None else f'"{value}"'
        raise SettingError(
            f"{where}: expected one of {', '.join(words)}, got {got}.{suggest(str(value), words)}"
        )
    return value


def _columns(given: Any, required: bool, where: str) -> Iterator[Column]:
    """Yield the columns of a TOML table. A name that the header repeats has a list of meanings."""
    for name, repeats in _checked(given, {str: list}, where).items():
        for text in repeats:
            meanings = (_meaning(word, f'{where}, "{name}"') for word in text.split(" and "))
            yield Column(name, tuple(meanings), required)


def _meaning(word: str, where: str) -> str:
    """Return a meaning, which may be given by a usual name of its column, such as ``price``."""
    if word in (*MEANINGS, IGNORE):
        return word
    if meaning := meaning_of(word):
        return meaning
    raise SettingError(
        f'{where}: expected a meaning such as date, symbol, shares, price or ignore, got "{word}".'
        f"{suggest(word, MEANINGS)}"
    )
