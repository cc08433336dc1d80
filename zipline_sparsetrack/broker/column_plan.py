"""Giving meanings to the columns of an account's table that its layout leaves open."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from zipline_sparsetrack.broker import cells
from zipline_sparsetrack.broker.accounts import is_retirement_name
from zipline_sparsetrack.broker.template import refusal
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import MAX_QUOTED, is_user_column, normalise_name
from zipline_sparsetrack.tables.layouts import IGNORE
from zipline_sparsetrack.tables.table import Table

_UNIT = re.compile(r"[(\[]([A-Z]{3}|\W)[)\]]|[ _](in )?(USD|EUR|GBP|CAD|AUD|CHF)$", re.IGNORECASE)
_ACCOUNT_TYPE = r"(account|acct|plan|tax)(type|status|registration)|registration(type)?"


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
        return not cells.distinct(self.table, col)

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
        self.find("option", "strike(price)?", "putcall|callput|(put|call)or(call|put)|optiontype")
        counts = self.table.texts(self.meanings["shares"][0]).to_pylist()
        with_shares = self.table.keep(np.array([*map(cells.is_amount, counts)], bool))
        for col in self.filled("(?!.*(note|comment|memo|name|desc|underlying|root)).*"):
            if "asset_class" not in self.meanings and cells.holds_asset_classes(self.table, col):
                if cells.mixes_asset_classes_with_margin(self.table, col):
                    raise self.ask(col, "holds asset classes, among other words")
                self.assign(col, "asset_class")
            elif any(map(is_retirement_name, cells.distinct(with_shares, col)[:200])):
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
        problem = str(self.table.missing_columns_error(expected, example))
        if not any(self.table.header):  # a layout is known by its header, so none could help
            return DataError(problem)
        self.accept_usual("name", "action", "close", "value", "currency", "account")
        return refusal(problem, self.apply(), self.kind, self.unused(), shows_header=False)

    def apply(self) -> Table:
        """Return the table with just these meanings."""
        declared: dict[int, tuple[str, ...]] = {}
        for meaning, cols in self.meanings.items():
            for col in cols:
                declared[col] = (*declared.get(col, ()), meaning)
        ignored = {col: (IGNORE,) for col in range(len(self.names)) if col not in declared}
        return replace(self.table, declared=declared | ignored)
