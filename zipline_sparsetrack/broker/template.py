"""Refusing a table with its header and a layout file, filled in as far as the table allows."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import MAX_QUOTED
from zipline_sparsetrack.tables.layout_files import LAYOUT_FORMAT, TRADE_ACTIONS, UNDECIDED
from zipline_sparsetrack.tables.layouts import IGNORE
from zipline_sparsetrack.tables.table import Table

_MAX_COLUMNS, _MAX_ACTIONS = 100, 20  # that a message lists
_WRITTEN_HERE = ("name", "kind", "columns", "optional_columns", "actions")
_MEANINGS = {
    "positions": "symbol, shares, price, value, acquired, basis, currency, account, asset_class",
    "trades": "date, symbol, shares, action, price, amount, fee, gain, currency, account",
    "gains": "date, symbol, shares, proceeds, basis, gain, disallowed, currency, account",
}


def refusal(
    problem: str,
    table: Table,
    kind: str,
    undecided: Collection[int] = (),
    actions: Iterable[str] = (),
    keys: Mapping[str, str] | None = None,
    shows_header: bool = True,
) -> DataError:
    """Return an error that gives the problem, the header, and a layout for the user to finish.

    The user must give a meaning to the ``undecided`` columns and to the ``actions``. ``keys`` are
    further lines for the layout. ``shows_header`` is false where the problem already lists it.
    """
    layout, named = table.layout, [name for name in table.header if name]
    kept = {k: v for k, v in (layout.keys if layout else {}).items() if k not in _WRITTEN_HERE}
    top = {"format": LAYOUT_FORMAT, "name": "My broker", "kind": kind} | kept | dict(keys or {})
    lines = [f"{key} = {_toml(value)}" for key, value in top.items()]
    lines += ["", f"[columns]  # {_MEANINGS[kind]} or {IGNORE}"]
    lines += _column_lines(table, undecided)[:_MAX_COLUMNS]
    unknown = dict.fromkeys(list(dict.fromkeys(actions))[:_MAX_ACTIONS], UNDECIDED)
    if words := unknown | {
        k: v for k, v in (layout.actions if layout else {}).items() if k not in unknown
    }:
        lines += ["", f"[actions]  # {', '.join(TRADE_ACTIONS[:-1])}"]
        lines += [f"{_toml(word)} = {_toml(action)}" for word, action in words.items()]
    header = ", ".join(_toml(name[:MAX_QUOTED])[1:-1] for name in named[:_MAX_COLUMNS])
    step = f'replace each "{UNDECIDED}"' if UNDECIDED in "".join(lines) else "correct it"
    problem += f"\nThe header is: {header}" * shows_header
    return DataError(
        f"{problem}\nTo say how to read the file, save these lines as "
        f"my_broker.toml, {step}, and pass --layout my_broker.toml (in Python, layout=).\n\n"
        + "\n".join(lines)
    )


def _column_lines(table: Table, undecided: Collection[int]) -> list[str]:
    """Return a line for each name. A name that the header repeats gets a list of meanings."""
    meanings: dict[int, list[str]] = {}
    for meaning, cols in table.meanings.items():
        for col in cols:
            meanings.setdefault(col, []).append("price" if meaning == "close" else meaning)
    by_name: dict[str, list[str]] = {}
    examples = {}
    for col, name in enumerate(table.header):
        if name or col in undecided:
            word = UNDECIDED if col in undecided else " and ".join(meanings.get(col, [IGNORE]))
            by_name.setdefault(name, []).append(word)
        if col in undecided and (cell := next(filter(None, table.texts(col).to_pylist()), "")):
            examples[name] = f"  # such as {_toml(cell[:MAX_QUOTED])}"
    return [
        f"{_toml(name)} = {_toml(words if words[1:] else words[0])}{examples.get(name, '')}"
        for name, words in by_name.items()
    ]


def _toml(value: Any) -> str:
    """Write a value as TOML, in which no character of the user's can end the text or the line."""
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    text = json.dumps(value, ensure_ascii=False)
    return re.sub(r"[^ -~]", lambda c: c[0] if c[0].isprintable() else f"\\U{ord(c[0]):08x}", text)
