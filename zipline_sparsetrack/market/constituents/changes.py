"""Members from a table of additions and removals, which needs a whole list among its rows."""

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.weights import pivot
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.dates import NO_DATE, date_index
from zipline_sparsetrack.tables.layout_files import MEMBER_ACTIONS
from zipline_sparsetrack.tables.layouts import first_match
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_column

_CHANGES = {
    **dict.fromkeys(("add", "added", "addition", "additions", "joined", "inclusion"), "add"),
    **dict.fromkeys(("remove", "removed", "removal", "removals", "dropped", "exclusion"), "remove"),
    **dict.fromkeys(("delete", "deleted", "deletion", "deletions"), "remove"),
}
_LISTS = dict.fromkeys(("current", "historical", "member", ""), "member")


def change_column(table: Table) -> int | None:
    """Return the column that says of each row whether its stock was added or removed."""
    if table.layout and table.layout.actions and "action" in table.meanings:
        return table.meanings["action"][0]
    for col in range(len(table.header)):
        words = {text.lower() for text in table.texts(col).unique().to_pylist()}
        if col not in table.meanings.get("symbol", ()) and not words.isdisjoint(_CHANGES):
            return col
    return None


def refuse_columns_of_changes(table: Table) -> None:
    """Raise for a table with a column of the stocks added and another of those removed."""
    names = (normalise_name(name).removesuffix("ticker") for name in table.header)
    if {"add", "remove"} <= set(map(_CHANGES.get, names)):
        raise _no_list_error(table)


def apply_changes(table: Table, symbol: int, action: int, dates: np.ndarray) -> pd.DataFrame:
    """Return dates x tickers, true for members.

    Each whole list holds from its date. Changes before the first list are undone from it, so the
    first row, at NaT, has those who were members before any of them.
    """
    declared = table.layout.actions if table.layout else {}
    words = table.texts(action).to_pylist()
    known = {w: first_match(declared, w) or (_CHANGES | _LISTS).get(w.lower()) for w in set(words)}
    actions = np.array([known[word] for word in words], object)
    unknown = np.array([each not in MEMBER_ACTIONS for each in actions], bool)
    table.refuse(unknown, action, "added, removed or current", "Correct or remove the row.")
    if "member" not in actions:
        raise _no_list_error(table)
    tickers = ticker_column(table, symbol)
    lists = pivot(dates, tickers, actions == "member", table.path)
    signs = (actions == "add").astype(float) - (actions == "remove")
    steps = np.sign(pivot(dates, tickers, signs, table.path))
    is_list = lists.any(axis=1)
    # A stock keeps its state from one list or change to the next.
    states = (steps > 0).astype(float).where(steps != 0)
    states[is_list] = ((lists[is_list] > 0) | (steps[is_list] > 0)).astype(float)
    # Until its first change or list, a stock is in if that removes it or lists it.
    before = (steps < 0).astype(float).where(steps != 0, states).bfill().iloc[:1]
    if steps[: is_list.idxmax()].any(axis=None):
        states = pd.concat([before.set_axis(date_index(np.array([NO_DATE]))), states])
    table.note("info", "layout", "lists of members, with the additions and removals between them.")
    return states.ffill() > 0


def _no_list_error(table: Table) -> DataError:
    return DataError(
        f"{table.where}: expected the index's members, got only additions and removals, which do "
        "not say who was there at first. Give the whole list on each date (date,tickers), or each "
        "stock's periods (symbol,start_date,end_date)."
    )
