"""Giving meanings to the columns that a layout leaves open, or refusing with a layout to finish."""

import json
import os
import re
import shlex
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.accounts import is_retirement_name
from zipline_sparsetrack.broker.asset_classes import (
    holds_asset_classes,
    mixes_asset_classes_with_margin,
)
from zipline_sparsetrack.errors import DataError, UnknownLayoutError
from zipline_sparsetrack.tables.columns import MAX_QUOTED, is_user_column, normalise_name
from zipline_sparsetrack.tables.layout_files import (
    LAYOUT_FORMAT,
    TRADE_ACTIONS,
    UNDECIDED,
    layout_paths,
)
from zipline_sparsetrack.tables.layouts import IGNORE
from zipline_sparsetrack.tables.table import Table

_UNIT = re.compile(r"[(\[]([A-Z]{3}|\W)[)\]]|[ _](in )?(USD|EUR|GBP|CAD|AUD|CHF)$", re.IGNORECASE)
_ACCOUNT_TYPE = r"(account|acct|plan|tax)(type|status|registration)|registration(type)?"


_MAX_COLUMNS, _MAX_ACTIONS = 100, 20  # that a message lists
_WRITTEN_HERE = ("name", "kind", "columns", "optional_columns", "actions")
_MEANINGS = {
    "positions": "symbol, shares, price, value, acquired, basis, currency, account, asset_class",
    "trades": "date, symbol, shares, action, price, amount, fee, gain, currency, account",
    "gains": "date, symbol, shares, proceeds, basis, gain, disallowed, currency, account",
}


class ColumnPlan:
    """A table's columns with their meanings so far. It starts from the user's and the layout's."""

    def __init__(self, table: Table, kind: str) -> None:
        self.table, self.kind = table, kind
        # A percentage is never an amount, though its name may be that of one.
        self.names = ["" if "%" in n else normalise_name(_UNIT.sub("", n)) for n in table.header]
        self.meanings: dict[str, list[int]] = {}
        self._taken = {col for col in range(len(self.names)) if table.is_ignored(col)}
        for meaning, cols in table.meanings.items():
            for col in cols:
                named = is_user_column(table.header[col], table.options.user_columns)
                if named or col in table.declared:
                    self.assign(col, meaning)

    def assign(self, col: int, meaning: str) -> None:
        """Give a column a meaning. Earlier columns with that meaning stay ahead of it."""
        self.meanings.setdefault(meaning, []).append(col)
        self._taken.add(col)

    def unused(self, pattern: str = ".*") -> list[int]:
        """Return the columns without a meaning whose plain names fit a pattern."""
        fits = (col for col, name in enumerate(self.names) if re.fullmatch(pattern, name))
        return [col for col in fits if col not in self._taken]

    def find(
        self, meaning: str, *patterns: str, holding: Callable[[str], object] | None = None
    ) -> None:
        """Give a meaning that is still open to the first column that fits one of the patterns.

        With ``holding``, most of its cells must pass that test. A blank column is the last choice.
        """
        if meaning in self.meanings:
            return
        fitting = [col for pattern in patterns for col in self.unused(pattern)]
        for col in sorted(fitting, key=self.is_blank):
            if not holding or self.is_blank(col) or cells.mostly(self.table, col, holding):
                self.assign(col, meaning)
                return

    def accept_usual(self, *meanings: str) -> None:
        """Give each of these meanings, if it is still open, to the column with its usual name."""
        for meaning in (meaning for meaning in meanings if meaning not in self.meanings):
            for col in self.table.meanings.get(meaning, ()):
                if col not in self._taken:
                    self.assign(col, meaning)

    def is_blank(self, col: int) -> bool:
        return bool(cells.is_blank(self.table.texts(col)).all())

    def agree(self, one: int, other: int) -> bool:
        """Tell whether two columns have the same text wherever both are filled."""
        pairs = zip(*(self.table.texts(col).to_pylist() for col in (one, other)), strict=True)
        return all(a.upper() == b.upper() or not cells.BLANKS.isdisjoint((a, b)) for a, b in pairs)

    def filled(self, pattern: str = ".*") -> Iterator[int]:
        """Yield the unused columns that are not blank, and whose names fit a pattern."""
        return (col for col in self.unused(pattern) if not self.is_blank(col))

    def find_shared_meanings(self) -> None:
        """Find what every kind of account file may have: account types, options, asset classes."""
        self.find("account_type", _ACCOUNT_TYPE)
        self.find("identifier", "isin", "cusip")
        self.find("option", "strike(price)?", "putcall|callput|(put|call)or(call|put)|optiontype")
        with_shares = self.table.keep(cells.are_amounts(self.table, self.meanings["shares"][0]))
        for col in self.filled("(?!.*(note|comment|memo|name|desc|underlying|root)).*"):
            if "asset_class" not in self.meanings and holds_asset_classes(self.table, col):
                if mixes_asset_classes_with_margin(self.table, col):
                    raise self.ask(col, "holds asset classes, among other words")
                self.assign(col, "asset_class")
            elif any(map(is_retirement_name, cells.distinct(with_shares, col, 200))):
                is_type = self.names[col].endswith("type") and "account_type" not in self.meanings
                if is_type or "account_name" not in self.meanings:
                    self.assign(col, "account_type" if is_type else "account_name")

    def ask(self, col: int, what: str) -> DataError:
        """Return the refusal for a column that matters, and whose meaning is not clear."""
        name = " ".join(self.table.header[col].split())[:MAX_QUOTED]
        column = f'the column "{name}"' if name else f"column {col + 1}, which has no name,"
        problem = f"{self.table.where}: {column} {what}, and it is not clear how to read it."
        return refusal(problem, self.apply(), self.kind, [col])

    def ask_for(self, lacking: Sequence[str], expected: str) -> DataError:
        """Return the refusal for a table that lacks the columns with these meanings."""
        example = ",".join(f"{meaning}=NAME" for meaning in lacking)
        # A history with several unknown names has unknown words for its actions too, and only a
        # layout can give those.
        by_names = self.kind == "positions" or len(lacking) == 1
        problem = str(self.table.missing_columns_error(expected, example * by_names))
        if not any(self.table.header):  # a layout is known by its header, so none could help
            return DataError(problem)
        self.accept_usual("name", "action", "close", "value", "currency", "account")
        return refusal(problem, self.apply(), self.kind, self.unused(), has_remedy=by_names)

    def apply(self) -> Table:
        """Return the table with just these meanings."""
        declared: dict[int, tuple[str, ...]] = {}
        for meaning, cols in self.meanings.items():
            for col in cols:
                declared[col] = (*declared.get(col, ()), meaning)
        ignored = {col: (IGNORE,) for col in range(len(self.names)) if col not in declared}
        return replace(self.table, declared=declared | ignored)


def refusal(
    problem: str,
    table: Table,
    kind: str,
    undecided: Collection[int] = (),
    actions: Iterable[str] = (),
    keys: Mapping[str, str] | None = None,
    has_remedy: bool = False,
) -> DataError:
    """Return an error that gives the problem and the next step, and holds a layout to finish.

    The user must give a meaning to the ``undecided`` columns and to the ``actions``. ``keys`` are
    further lines for the layout. ``has_remedy`` says that the problem names a simpler step.
    """
    layout = table.layout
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
    template = "\n".join(lines) + "\n"
    own = layout_paths(table.options.layout)
    name = f"my_broker{len(own) + 1 if own else ''}.toml"  # An earlier one may be in use.
    given = "".join(f" --layout {_quoted(path)}" for path in own)
    others = "".join(f" --layout {_quoted(p)}" for p in own if not layout or p != layout.file)
    read_as = "positions" if kind == "positions" else "trades"
    step = f'replace each "{UNDECIDED}" in that file' if UNDECIDED in template else "correct it"
    return UnknownLayoutError(
        f"{problem}\n{'Or describe' if has_remedy else 'Describe'} the file in a layout: run "
        f"`sparsetrack check {_quoted(table.path)}{given} --as {read_as} --write-layout {name}`, "
        f"{step}, and pass{others} --layout {name} (in Python, layout=).",
        template,
    )


def _quoted(path: Path) -> str:
    """Write a path so that this system's shell takes it as one word."""
    return f'"{path}"' if os.name == "nt" else shlex.quote(str(path))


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
