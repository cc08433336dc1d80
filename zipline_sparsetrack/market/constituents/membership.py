"""Who was in the index when: from intervals, snapshots, changes, a grid of ones, or a list."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.symbols import clean_ticker, is_ticker, split_tickers
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.holdings import stock_rows
from zipline_sparsetrack.market.constituents.weights import pivot
from zipline_sparsetrack.market.securities import Securities, merge_spellings, tickers_to_symbols
from zipline_sparsetrack.tables import size_limits
from zipline_sparsetrack.tables.columns import meaning_of, normalise_name
from zipline_sparsetrack.tables.dates import (
    NO_DATE,
    date_column,
    date_index,
    dated_rows,
    optional_dates,
    title_date,
)
from zipline_sparsetrack.tables.header import is_number
from zipline_sparsetrack.tables.layout_files import MEMBER_ACTIONS
from zipline_sparsetrack.tables.layouts import first_match
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.table import Table, read_each
from zipline_sparsetrack.tables.tickers import listed_tickers, ticker_column
from zipline_sparsetrack.tables.unpacking import list_files

_WANTED = "symbol, start_date and end_date columns, or date and tickers columns"
_NO_AMOUNT = {"symbol", "permno", "tickers", "date", "name", "sector", "is_member"}
_EXAMPLE = "symbol=NAME,start=NAME,end=NAME"
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "", "-", "nan"), False),
}


_CHANGES = {
    **dict.fromkeys(("add", "added", "addition", "additions", "joined", "inclusion"), "add"),
    **dict.fromkeys(("remove", "removed", "removal", "removals", "dropped", "exclusion"), "remove"),
    **dict.fromkeys(("delete", "deleted", "deletion", "deletions"), "remove"),
}
_LISTS = dict.fromkeys(("current", "historical", "member", ""), "member")


def read_members(path: Path, reader: TableReader) -> pd.DataFrame:
    """Return dates x tickers, true for members, with a row for each date of a change or snapshot.

    A first row at NaT holds those who were members from before any date in the file.
    """
    return read_named_members(path, reader)[0]


def read_named_members(path: Path, reader: TableReader) -> tuple[pd.DataFrame, dict[str, str]]:
    """Return the table of ``read_members``, and the name of each ticker that has just one."""
    named: set[tuple[str, str]] = set()

    def read_file(file: Path) -> pd.DataFrame:
        table = reader.read_table(file)
        members = _read(table).astype(float)
        named.update(_names(table))
        return members

    frames = read_each(list_files(path, reader.log), read_file)
    symbols = {symbol for frame in frames for symbol in frame.columns}
    size_limits.limit_cells(sum(map(len, frames)) * len(symbols), "dates times symbols", path)
    frame = pd.concat(frames).fillna(0.0).groupby(level=0, dropna=False).max()
    frame = merge_spellings(frame.sort_index(na_position="first")) > 0
    if not frame.any(axis=None):
        raise DataError(f"{path}: expected members, got none. Fill or remove the file.")
    # Several names may be those of several companies, if the ticker was reused.
    counts = Counter(ticker for ticker, _ in named)
    return frame.rename_axis("date"), {t: name for t, name in named if counts[t] == 1}


def is_membership(table: Table) -> bool:
    """Tell whether a table says who the members are and has no column that could be weights."""
    if not any(table.header):
        return not any(map(is_number, table.cells(0)[1:]))
    meanings = set(table.meanings)
    if "symbol" not in meanings:
        refuse_columns_of_changes(table)
    if not meanings & {"symbol", "permno", "tickers"} or meanings & {"weight", "cap", "value"}:
        return False
    others = [
        at
        for at, name in enumerate(table.header)
        if name
        and meaning_of(name, table.options.user_columns) not in _NO_AMOUNT
        and at not in table.declared
    ]
    return "start" in meanings or not any(_may_be_amounts(table, at) for at in others)


def align_members(members: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Return members by symbol. Those with no start date count from before all other dates."""
    if members.index.hasnans:
        start = min([securities.span()[0], *(members.index[1:2] - pd.Timedelta(days=1))])
        members = members.set_axis(members.index.fillna(start))
    return tickers_to_symbols(members, securities)


def _names(table: Table) -> set[tuple[str, str]]:
    symbol, name = table.find("symbol", "permno"), table.find_first("name")
    if symbol is None or name is None:
        return set()
    pairs = zip(ticker_column(table, symbol), table.texts(name).to_pylist(), strict=True)
    return {pair for pair in pairs if all(pair)}


def _may_be_amounts(table: Table, col: int) -> bool:
    cells = table.texts(col).unique().to_pylist()
    return not any(cells) or any(map(is_number, cells))


def _read(table: Table) -> pd.DataFrame:
    symbol = table.find("symbol", "permno", "tickers")
    start, date = table.find("start"), date_column(table)
    if start is not None and symbol is not None:
        return _intervals(table, symbol, start)
    refuse_columns_of_changes(table)
    if {"start", "end", "last_day"} & table.meanings.keys() and len(table.header) < 5:
        # This is a log of changes, which does not say who was there at first.
        raise table.missing_columns_error(_WANTED, _EXAMPLE)
    if date is None or date == symbol:
        if symbol is None:
            tickers = np.array(listed_tickers(table.path, table.options, table.log), object)
        else:
            tickers = ticker_column(stock_rows(table, symbol)[0], symbol)
        table.note("info", "layout", "one list of members.")
        dates = np.full(len(tickers), title_date(table))
        return pivot(dates, tickers, np.ones(len(tickers)), table.path) > 0
    table, dates = dated_rows(table, date)
    if symbol is not None and (action := change_column(table)) is not None:
        return apply_changes(table, symbol, action, dates)
    if symbol is None and table.header == ["", ""] and date == 0:
        symbol = 1
    return _grid(table, date, dates) if symbol is None else _snapshots(table, symbol, dates)


def _intervals(table: Table, symbol: int, start: int) -> pd.DataFrame:
    """Read a table of start and end dates.

    ``end`` is the first day out. CRSP's ``ending`` and ``thru`` are the last day in.
    """
    table, _ = stock_rows(table, symbol)
    table.refuse_overlong()
    end = table.find("end", "last_day")
    cols = [start] if end is None else [start, end]
    starts, *rest = read_each(cols, lambda col: optional_dates(table, col))
    ends = rest[0] if rest else np.full(len(table), NO_DATE)
    table.refuse(ends < starts, cols[-1], "a date after the start", "Fix the dates.")
    inclusive = "end" not in table.meanings
    ends = ends + int(inclusive)
    tickers, leaves = ticker_column(table, symbol), ~np.isnat(ends)
    steps = pivot(
        np.r_[starts, ends[leaves]],
        np.r_[tickers, tickers[leaves]],
        np.r_[np.ones(len(table)), -np.ones(leaves.sum())],
        table.path,
    )
    edge = "the last day in" if inclusive else "the first day out"
    table.note("info", "layout", f"periods of membership, whose end is {edge}.")
    return steps.sort_index(na_position="first").cumsum() > 0


def _snapshots(table: Table, col: int, dates: np.ndarray) -> pd.DataFrame:
    texts = table.texts(col).to_pylist()
    one_a_row = "symbol" in table.meanings and not any("," in text for text in texts)
    lists = {
        text: [*filter(None, [clean_ticker(text)])] if one_a_row else split_tickers(text)
        for text in set(texts)
    }
    odd = {text for text, tickers in lists.items() if not all(map(is_ticker, tickers))}
    table.refuse(np.array([text in odd for text in texts]), col, "tickers", "Fix the row.")
    counts = [len(lists[text]) for text in texts]
    flag = table.find("is_member")
    inside = np.ones(len(table)) if flag is None else _flags(table, flag)
    tickers = np.array([ticker for text in texts for ticker in lists[text]], object)
    table.note("info", "layout", "the whole membership on each date.")
    return pivot(np.repeat(dates, counts), tickers, np.repeat(inside, counts), table.path) > 0


def _grid(table: Table, date: int, dates: np.ndarray) -> pd.DataFrame:
    names = {at: clean_ticker(name) for at, name in enumerate(table.header) if at != date and name}
    if not names:
        raise table.missing_columns_error(_WANTED, _EXAMPLE)
    table.note("info", "layout", "members with a column for each ticker.")
    return pd.DataFrame({name: _flags(table, at) for at, name in names.items()}, date_index(dates))


def _flags(table: Table, col: int) -> np.ndarray:
    flags = [_FLAGS.get(text.lower()) for text in table.texts(col).to_pylist()]
    table.refuse(np.array([flag is None for flag in flags]), col, "1 or 0", "Fix the cell.")
    return np.array(flags, bool)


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
