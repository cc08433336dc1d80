"""Ticker changes: reading them, and giving a company one history under its latest ticker.

A file may list the changes, or funds' holdings may imply them.

Some vendors file a company's whole history under its latest ticker, and others each day under the
ticker of that day. The prices themselves show which was done.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog
from zipline_sparsetrack._base.symbols import former_ticker, is_ticker, match_symbols, symbol_key
from zipline_sparsetrack.market.model import TickerPeriod
from zipline_sparsetrack.market.prices.bars import History
from zipline_sparsetrack.market.prices.histories import Histories
from zipline_sparsetrack.market.splits import SPLIT_SIZED_MOVE
from zipline_sparsetrack.tables.dates import date_column, date_index, dated_rows
from zipline_sparsetrack.tables.header import has_digit
from zipline_sparsetrack.tables.reader import TableReader
from zipline_sparsetrack.tables.table import Table
from zipline_sparsetrack.tables.tickers import ticker_column

_OLD = "(old|former|previous|prior|from)(ticker|symbol)?"
_NEW = "(new|current|to)(ticker|symbol)?"


# The ends of a period that no change bounds. pandas cannot subtract dates 300 years apart.
_EARLIEST, _LATEST = pd.Timestamp("1900-01-01"), pd.Timestamp("2100-01-01")
_MAX_GAP = np.timedelta64(31, "D")  # between the last price under one ticker and the first after
# On most days, two files of one stock differ by less than this return and this rounding of prices.
# Even two share classes of one company differ by more.
_SAME_RETURN, _ROUNDING = 0.0001, 0.005
_MONEY = ("open", "high", "low", "close", "dividend")
_DO_NOT_FIT = (
    "the prices under the old ticker do not lead into those under the new one, so they are not "
    "joined. Check the change, or give one file with the whole history."
)
_GOES_ON = (
    "the prices under the old ticker go on after the change, and are taken as the company's. If "
    "they are, rename their file. If they are another's, add a file for the new ticker."
)


class TickerChange(NamedTuple):
    """A company's move from one ticker to another."""

    date: pd.Timestamp  # the first day under the new ticker
    old: str
    new: str
    is_reused: bool = False  # whether another security is known to take the old ticker


def read_ticker_changes(
    path: Path, reader: TableReader, with_future: bool = False
) -> list[TickerChange]:
    """Read a table of ``date,old,new``. Changes after today are left out unless asked for."""
    if path.stat().st_size and not reader.read_tables(path):
        return []  # Only a header, as before the first change.
    table = reader.read_table(path)
    old, new = table.find_named("old_symbol", _OLD), table.find_named("new_symbol", _NEW)
    date = table.find_named("date", ".*date|effective")
    date = date_column(table) if date is None else date
    if old is None or new is None or date is None:
        raise table.missing_columns_error(
            "the columns date, old and new", "date=NAME,old_symbol=NAME,new_symbol=NAME"
        )
    # A row with no number passes for a footnote in other tables. Here it is a change with no date.
    cells = table.texts(date).to_pylist()
    undated = np.array([not has_digit(cell) and cell != table.header[date] for cell in cells], bool)
    undated &= _has_ticker(table, old) & _has_ticker(table, new)
    table.refuse(undated, date, "a date", "Give the first day under the new ticker.")
    table, dates = dated_rows(table, date)
    for col in (old, new):
        table.refuse(~_has_ticker(table, col), col, "a ticker", "Give each change both tickers.")
    olds, news = ticker_column(table, old), ticker_column(table, new)
    rows = pd.DataFrame({"date": date_index(dates), "old": olds, "new": news})
    keys = rows.assign(old=rows.old.map(symbol_key), new=rows.new.map(symbol_key))
    contradicts = keys.duplicated(["date", "old"]) & ~keys.duplicated()
    table.refuse(contradicts.to_numpy(), old, "one change of a ticker on a day", "Keep one row.")
    today = pd.Timestamp.now().normalize()
    for ticker in rows.old[rows.date > today]:
        text = "the ticker changes only after today, so the change is not applied yet."
        table.log.add("info", "ticker-change", text, ticker)
    rows = rows[~keys.duplicated() & (keys.old != keys.new)]
    changes = [TickerChange(*row) for row in rows.itertuples(index=False)]
    return changes if with_future else past_changes(changes)


def past_changes(changes: Sequence[TickerChange]) -> list[TickerChange]:
    """Return the changes that have taken effect by today."""
    today = pd.Timestamp.now().normalize()
    return [change for change in changes if change.date <= today]


def _has_ticker(table: Table, col: int) -> np.ndarray:
    return np.array([*map(is_ticker, ticker_column(table, col))], bool)


def all_changes(listed: Sequence[TickerChange], listings: pd.DataFrame) -> list[TickerChange]:
    """Return the ``listed`` changes and those that the ``listings`` imply, in order.

    Where one company takes a ticker on the day that another leaves it, the leaver comes first.
    """
    changes = [*listed, *_implied(listings, listed)]
    taken = {(change.date, change.new) for change in changes}
    changes.sort(key=lambda change: (change.date, (change.date, change.old) not in taken))
    # These are days on which a ticker is known to name a second security.
    known = listings[listings.identifier != ""].groupby("ticker")
    reuses = [*known["last"].max()[known.identifier.nunique() > 1].items()]
    reuses += [(change.new, change.date) for change in changes]
    latest = dict(sorted(reuses))
    return [
        change._replace(is_reused=change.old in latest and latest[change.old] >= change.date)
        for change in changes
    ]


def _implied(listings: pd.DataFrame, listed: Sequence[TickerChange]) -> Iterator[TickerChange]:
    """Yield a change wherever one ISIN or CUSIP ends under a ticker and goes on under another."""
    known = listings[(listings.identifier != "") & listings["first"].notna()]
    spans = known.groupby(["identifier", "ticker"], as_index=False).agg(
        since=("first", "min"), until=("last", "max")
    )
    spans = spans[spans.identifier.duplicated(keep=False)].sort_values("since", kind="stable")
    for _, own in spans.groupby("identifier"):
        for old, new in pairwise(own.itertuples()):
            left, taken = symbol_key(old.ticker), symbol_key(new.ticker)
            is_listed = any(
                symbol_key(change.old) == left
                and (symbol_key(change.new) == taken or old.until < change.date <= new.since)
                for change in listed
            )
            if old.until < new.since and left != taken and not is_listed:
                yield TickerChange(new.since, old.ticker, new.ticker)


def apply_ticker_changes(
    histories: Histories, changes: Sequence[TickerChange], log: FindingLog
) -> Histories:
    """Return the histories after the ``changes``, with the periods of the earlier tickers."""
    by_symbol, periods = dict(histories.by_symbol), list(histories.periods)
    last_day = histories.span()[1] if by_symbol else None
    named = {(period.ticker, period.symbol) for period in periods}
    for change in changes:
        tickers = change.old, change.new
        spelt = match_symbols(tickers, [*by_symbol, *(period.symbol for period in periods)])
        old, new = (spelt.get(ticker, ticker) for ticker in tickers)
        if (old, new) in named:
            continue  # The price files give this change themselves.
        change = change._replace(old=old, new=new)
        if last_day is not None:
            _move_prices(by_symbol, change, last_day, log)
        is_reused = change.is_reused or _goes_on(by_symbol.get(old), change.date)
        periods = _renamed(periods, change._replace(is_reused=is_reused))
        log.add("info", "ticker-change", "changed tickers.", new, f"{old} to {new}")
    return replace(histories, by_symbol=by_symbol, periods=periods)


def ticker_periods(changes: Sequence[TickerChange]) -> list[TickerPeriod]:
    """Return the periods of the tickers in these changes, where there are no prices to join."""
    return apply_ticker_changes(Histories({}), changes, FindingLog()).periods


def _renamed(periods: list[TickerPeriod], change: TickerChange) -> list[TickerPeriod]:
    """Return the periods once the company that is called ``change.old`` has left that ticker."""
    date, old, new, is_reused = change
    eve = date - pd.Timedelta(days=1)
    own = [period for period in periods if period.symbol == old and period.first < date]
    others = [period for period in periods if period not in own]
    if not any(period.ticker == old for period in own):
        ends = [p.last for p in others if p.ticker == old and p.last < date]
        own.append(TickerPeriod(old, old, max(ends, default=_EARLIEST), eve))
    moved = [period._replace(symbol=new, last=min(period.last, eve)) for period in own]
    tickers = [new, old] if is_reused else [new]
    current = [TickerPeriod(ticker, ticker, date, _LATEST) for ticker in tickers]
    return list(dict.fromkeys([*others, *moved, *current]))


def _move_prices(
    by_symbol: dict[str, History],
    change: TickerChange,
    last_day: np.datetime64,
    log: FindingLog,
) -> None:
    """Give the new ticker the prices that the company has under the old one, if it has any."""
    day = change.date.to_numpy().astype("datetime64[D]")
    begun = [
        symbol
        for symbol, history in by_symbol.items()
        if change.old in (symbol, former_ticker(symbol)) and history.columns["date"][0] < day
    ]
    if not begun:
        return
    symbol = max(begun, key=lambda symbol: by_symbol[symbol].columns["date"][-1])
    old, new = by_symbol[symbol], by_symbol.get(change.new)
    dates = old.columns["date"]
    if new is None:
        has_ended = dates[-1] < min(day, last_day) - _MAX_GAP
        if not has_ended and not (change.is_reused and dates[-1] >= day):
            by_symbol[change.new] = by_symbol.pop(symbol)
            if dates[-1] > day + _MAX_GAP:
                _warn(log, change, _GOES_ON)
        return
    # Prices that go on under the old ticker are a copy of the new one's, or another company's.
    later = old.keep(dates >= day) if dates[-1] >= day else None
    if later and (dates[-1] <= new.columns["date"][0] or _agree(later, new)):
        later = None
    if joined := _joined(old.keep(dates < day) if later else old, new):
        by_symbol[change.new] = joined
        del by_symbol[symbol]
        by_symbol |= {symbol: later} if later else {}
    elif not later:
        _warn(log, change, _DO_NOT_FIT)


def _warn(log: FindingLog, change: TickerChange, text: str) -> None:
    log.add("warning", "ticker-change", text, change.new, f"{change.old} to {change.new}")


def _goes_on(history: History | None, date: pd.Timestamp) -> bool:
    return history is not None and history.columns["date"][-1] >= date.to_numpy()


def _price_ratios(old: History, new: History) -> tuple[np.ndarray, np.ndarray]:
    """Return the days that both have, and the ratio of the new closes to the old on them."""
    days, at_old, at_new = np.intersect1d(
        old.columns["date"], new.columns["date"], return_indices=True
    )
    return days, new.columns["close"][at_new] / old.columns["close"][at_old]


def _agree(old: History, new: History) -> bool:
    """Tell whether two histories have days in common, and are of one stock on those."""
    logs = np.log(_price_ratios(old, new)[1])
    differences = np.diff(logs) if len(logs) > 1 else logs
    lowest = min(np.median(history.columns["close"]) for history in (old, new))
    return bool(len(logs) and np.median(np.abs(differences)) < _SAME_RETURN + _ROUNDING / lowest)


def _joined(old: History, new: History) -> History | None:
    """Return the new history with the old one's earlier days, or None if they do not fit."""
    (days, ratios), first = _price_ratios(old, new), new.columns["date"][0]
    if len(days):
        if not _agree(old, new):
            return None
        if old.columns["date"][0] >= first:
            return new
        # Adjusted prices differ by a factor, since the later file is adjusted for later events.
        seam, scale = days[0], float(ratios[0])
    else:
        seam, scale = old.columns["date"][-1], 1.0
        jump = np.log(new.columns["close"][0] * new.columns["split"][0] / old.columns["close"][-1])
        if not seam < first <= seam + _MAX_GAP or abs(jump) > SPLIT_SIZED_MOVE:
            return None
    before, after = old.columns["date"] <= seam, new.columns["date"] > seam
    columns = {}
    for name, values in new.columns.items():
        earlier = old.columns.get(name, np.full(len(before), np.nan))[before]
        columns[name] = np.concatenate(
            [earlier * scale if name in _MONEY else earlier, values[after]]
        )
    return History(columns, new.adjusted)
