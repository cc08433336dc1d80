"""Following each company through a fund's lists, and deciding whose each price file is.

A company is first followed by its ISIN or CUSIP, and else by its ticker. Identifiers do not settle
it, though. A company may get a new ISIN and keep its ticker, or change both, and Yahoo files a
history only under whoever has the ticker now. So the prices in the fund's own lists are compared
with the files.
"""

import datetime
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from math import isclose, nan

import pandas as pd

from zipline_sparsetrack._base.symbols import is_isin, match_symbols, retired_symbols, symbol_key
from zipline_sparsetrack.market.download.holdings_lists import Holding, Lists
from zipline_sparsetrack.market.download.merging import (
    FEW_DAYS,
    MIN_DATES,
    SAME_LEVEL,
    agreement,
    are_identical,
    disagreeing_start,
    is_same_company,
)
from zipline_sparsetrack.market.download.price_files import PriceFiles
from zipline_sparsetrack.market.download.record import file_ticker
from zipline_sparsetrack.market.ticker_changes import TickerChange


@dataclass(eq=False)
class Constituent:
    """A company that the fund holds or has held."""

    ticker: str  # its latest
    rows: dict[datetime.date, Holding] = field(default_factory=dict)  # oldest first
    symbol: str = ""  # in the folder: its ticker, with a year if that has passed to another
    files: list[str] = field(default_factory=list)  # of its prices; the first is kept up to date

    @property
    def first(self) -> datetime.date:
        return next(iter(self.rows))

    @property
    def last(self) -> datetime.date:
        return next(reversed(self.rows))

    @property
    def owner(self) -> str:
        """The name of its last row, which the record keeps as the owner of its price file."""
        return row_name(self.last, self.rows[self.last].ticker)

    @property
    def last_listing(self) -> str:
        """Its last date and latest ticker, as the record lists them once the ticker is reused."""
        return f"{self.last} {self.ticker}"

    @property
    def is_retired(self) -> bool:
        """Whether its ticker is now another company's, so that its symbol has a year."""
        return self.symbol != self.ticker

    def latest(self, name: str) -> str:
        """Return the last value that a field of its rows has, or "" if it has none."""
        return next(
            (text for row in reversed(self.rows.values()) if (text := getattr(row, name))), ""
        )

    def prices(self, currency: str = "") -> pd.Series:
        """Return the fund's prices for it, without any that are known to be in another currency."""
        prices = {
            date: row.price
            for date, row in self.rows.items()
            if row.price > 0 and (not currency or row.currency in ("", currency))
        }
        return pd.Series(list(prices.values()), pd.DatetimeIndex(list(prices)), dtype=float)

    def changes(self) -> Iterator[TickerChange]:
        """Yield its changes of ticker, each dated at the first list that has the new one."""
        for (_, old), (date, new) in pairwise(self.rows.items()):
            if symbol_key(old.ticker) != symbol_key(new.ticker):
                yield TickerChange(pd.Timestamp(date), old.ticker, new.ticker)


def row_name(date: datetime.date, ticker: str) -> str:
    """Return the text that names one row of one list."""
    return f"{date} {symbol_key(ticker)}"


def link(lists: Lists, listed: Sequence[TickerChange]) -> list[Constituent]:
    """Return the constituents in the lists. ``listed`` are the ticker changes that the user gave.

    A ticker whose identifier changes is two constituents here. Only prices can show whether that
    is one company after a reverse split, or a second one.
    """
    linker, pending = _Linker(), sorted(listed)
    for date in sorted(lists):
        linker.rename([change for change in pending if change.date.date() <= date])
        pending = [change for change in pending if change.date.date() > date]
        linker.add(date, lists[date])
    linker.rename(pending)
    return linker.constituents


def have_like_names(one: str, other: str) -> bool:
    """Tell whether two names may be one company's. Providers shorten all but the first word."""
    words = [
        re.findall(r"\w+", re.sub(r"^the |['.]", "", name.casefold())) for name in (one, other)
    ]
    if not all(words):
        return True
    shorter, longer = sorted((each[0] for each in words), key=len)
    return longer.startswith(shorter)


class _Linker:
    def __init__(self) -> None:
        self.constituents: list[Constituent] = []
        self._by_code: dict[str, Constituent] = {}
        self._by_ticker: dict[str, list[Constituent]] = {}  # by key; some have since left it
        self._renamed: set[Constituent] = set()  # by the user, and not yet listed again
        self._previous = datetime.date.min  # the date of the last list

    def rename(self, changes: Sequence[TickerChange]) -> None:
        for date in sorted({change.date for change in changes}):
            # Two companies may swap tickers on one day, so both are found before either changes.
            found = [(self._holders(c.old), c.new) for c in changes if c.date == date]
            for holders, new in found:
                if holders:
                    self._give_ticker(holders[0], new)
                    self._renamed.add(holders[0])

    def add(self, date: datetime.date, holdings: Sequence[Holding]) -> None:
        rest = []
        for row in sorted(holdings, key=lambda row: -row.weight if row.weight > 0 else 0):
            known = self._by_code.get(row.isin)
            if known and date in known.rows:  # a second line of one security
                first = known.rows[date]
                known.rows[date] = first._replace(weight=first.weight + max(0, row.weight))
                continue
            if not known and (other := self._by_code.get(row.cusip)) and date not in other.rows:
                known = None if row.isin and other.latest("isin") else other
            if known:
                self._fill_gap(known, row)
                self._add_row(known, date, row)
            else:
                rest.append(row)
        for row in rest:
            holders = (c for c in self._holders(row.ticker) if date not in c.rows)
            if known := next(
                (c for c in holders if c in self._renamed or _may_continue(c, row)), None
            ):
                self._fill_gap(known, row)
            else:
                self.constituents.append(known := Constituent(""))
            self._add_row(known, date, row)
        self._previous = date

    def _fill_gap(self, known: Constituent, row: Holding) -> None:
        """Give a constituent that comes back with ``row`` its rows in lists without ISINs.

        In those, a new ticker or another provider's name for it made it look like another company.
        """
        if known.last == self._previous:
            return
        keeps_ticker = symbol_key(known.rows[known.last].ticker) == symbol_key(row.ticker)
        others = dict.fromkeys([*self._holders(known.ticker), *self._holders(row.ticker)])
        for other in sorted(others, key=lambda each: each.first):
            is_between = known.last < other.first and other.last <= self._previous
            if is_between and _may_continue(other, row, check_name=not keeps_ticker):
                for date, earlier in other.rows.items():
                    self._add_row(known, date, earlier)
                self.constituents.remove(other)
                other.ticker = ""

    def _holders(self, ticker: str) -> list[Constituent]:
        """Return those that have a ticker, in any spelling: the exact and the latest first."""
        key = symbol_key(ticker)
        holders = [c for c in self._by_ticker.get(key, ()) if symbol_key(c.ticker) == key]
        return sorted(holders, key=lambda c: (c.last, c.ticker == ticker), reverse=True)

    def _add_row(self, constituent: Constituent, date: datetime.date, row: Holding) -> None:
        # An ISIN stands in for a ticker that the provider left blank, and is no change of ticker.
        if is_isin(row.ticker) and constituent.ticker:
            row = row._replace(ticker=constituent.ticker)
        elif is_isin(constituent.ticker):
            constituent.rows = {
                d: r._replace(ticker=row.ticker) for d, r in constituent.rows.items()
            }
        constituent.rows[date] = row
        self._renamed.discard(constituent)
        self._give_ticker(constituent, row.ticker)
        self._by_code |= {code: constituent for code in (row.isin, row.cusip) if code}

    def _give_ticker(self, constituent: Constituent, ticker: str) -> None:
        if ticker != constituent.ticker:
            constituent.ticker = ticker
            self._by_ticker.setdefault(symbol_key(ticker), []).append(constituent)


def _may_continue(constituent: Constituent, row: Holding, check_name: bool = True) -> bool:
    """Tell whether a row with a constituent's ticker is its own, though no identifier says so."""
    for name in ("isin", "cusip"):
        if getattr(row, name) and constituent.latest(name):
            return False
    return not check_name or have_like_names(constituent.latest("name"), row.name)


def identify(lists: Lists, listed: Sequence[TickerChange], store: PriceFiles) -> list[Constituent]:
    """Return each company once, with its symbol and its files. Nothing is written.

    ``listed`` are the ticker changes that the user gave.
    """
    constituents, dates = link(lists, listed), sorted(lists)
    by_row = {row_name(d, row.ticker): c for c in constituents for d, row in c.rows.items()}
    lost_ticker = {each for each in constituents if each.last_listing in store.record.reused}
    unrecorded = _give_recorded_files(by_row, store)
    lost_ticker |= _give_unrecorded_files(
        unrecorded, _latest_holders(constituents), lost_ticker, dates[-1], store
    )
    constituents = _joined(constituents, dates, store)
    earlier = [part for each in constituents if (part := _split_at_merger(each, store))]
    constituents += earlier
    _give_symbols(constituents, lost_ticker | set(earlier), dates[-1])
    return constituents


def covers(closes: pd.Series, others: pd.Series) -> bool:
    """Tell whether ``closes`` agree with ``others`` on all but a few of the latter's days."""
    return len(others) > 0 and agreement(others, closes).sum() >= max(1, len(others) - FEW_DAYS)


def _give_recorded_files(by_row: dict[str, Constituent], store: PriceFiles) -> list[str]:
    """Give each file to the constituent that it was fetched for, and return the other files."""
    entries, unrecorded = store.record.files, list[str]()
    owners = {name: entries[name].owner if name in entries else "" for name in store.names()}
    for name in sorted(owners, key=owners.__getitem__, reverse=True):
        (by_row[owners[name]].files if owners[name] in by_row else unrecorded).append(name)
    return unrecorded


def _latest_holders(constituents: Sequence[Constituent]) -> dict[str, Constituent]:
    return {each.ticker: each for each in sorted(constituents, key=lambda each: each.last)}


def _give_unrecorded_files(
    unrecorded: Sequence[str],
    holders: dict[str, Constituent],
    lost_ticker: set[Constituent],
    newest: datetime.date,
    store: PriceFiles,
) -> set[Constituent]:
    """Give files with no recorded owner to those with their tickers, unless the prices differ.

    Return the past members under whose tickers there are another company's prices.
    """
    names, others = {file_ticker(name): name for name in unrecorded}, set()
    matches = match_symbols(holders, names)
    for ticker in sorted(matches, key=lambda ticker: ticker != matches[ticker]):
        each, name = holders[ticker], names.get(matches[ticker])
        if name is None or each.files or each in lost_ticker:
            continue
        closes = store.closes(name)
        is_later = len(closes) > 0 and closes.index[0].date() > each.last
        is_other = is_later or is_same_company(each.prices(store.currency(name)), closes) is False
        if is_other and each.last < newest:
            others.add(each)
        else:
            each.files.append(names.pop(matches[ticker]))
    return others


def _joined(
    constituents: Sequence[Constituent], dates: Sequence[datetime.date], store: PriceFiles
) -> list[Constituent]:
    """Join each constituent that has left the lists to a later one that is the same company."""
    following = dict(pairwise(dates))
    by_first, by_ticker = defaultdict(list), defaultdict(list)
    for each in constituents:
        by_first[each.first].append(each)
        for key in {symbol_key(each.ticker), symbol_key(each.rows[each.first].ticker)}:
            by_ticker[key].append(each)
    joined = set()
    close_on = cache(lambda name, day: store.closes(name).get(pd.Timestamp(day), nan))
    for old in sorted(constituents, key=lambda each: each.last, reverse=True):
        if (after := following.get(old.last)) is None:
            continue
        # A company may also go back to a ticker that it had before.
        keys = dict.fromkeys(map(symbol_key, (old.ticker, *(c.old for c in old.changes()))))
        same_ticker = [each for key in keys for each in by_ticker[key] if each.first > old.last]
        entrants = [each for each in by_first[after] if each.first == after and each.files]
        successors = (
            *(new for new in same_ticker if _keeps_ticker(old, new, new.first == after, store)),
            *(new for new in entrants if _changes_ticker_and_isin(old, new, store, close_on)),
        )
        if new := next((each for each in successors if each not in joined), None):
            new.rows, new.files = old.rows | new.rows, new.files + old.files
            by_first[new.first].append(new)
            by_ticker[symbol_key(old.rows[old.first].ticker)].append(new)
            joined.add(old)
    return [each for each in constituents if each not in joined]


def _keeps_ticker(old: Constituent, new: Constituent, is_next: bool, store: PriceFiles) -> bool:
    """Tell whether a later constituent with the same ticker is the same company."""
    if old.files:
        return bool(new.files) and covers(store.closes(new.files[0]), store.closes(old.files[0]))
    if new.files:
        prices = old.prices(store.currency(new.files[0]))
        if (is_same := is_same_company(prices, store.closes(new.files[0]))) is not None:
            return is_same
    return is_next and have_like_names(old.latest("name"), new.rows[new.first].name)


def _changes_ticker_and_isin(
    old: Constituent,
    new: Constituent,
    store: PriceFiles,
    close_on: Callable[[str, datetime.date], float],
) -> bool:
    """Tell whether a stock that enters the fund is the company that has just left it."""
    # Hundreds of stocks enter and leave a broad index at once, so one price is compared first.
    day, price = old.last, old.rows[old.last].price
    if old.files and len(stored := store.closes(old.files[0])):
        day, price = stored.index[-1].date(), stored.iloc[-1]
    if not isclose(price, close_on(new.files[0], day), rel_tol=SAME_LEVEL):
        return False
    closes = store.closes(new.files[0])
    if old.files:
        stored = store.closes(old.files[0])
        return are_identical(stored, closes) and covers(closes, stored)
    return are_identical(old.prices(store.currency(new.files[0])), closes)


def _split_at_merger(constituent: Constituent, store: PriceFiles) -> Constituent | None:
    """Take out a constituent's first rows, if its file has another company's prices for those.

    After a merger, Yahoo may give the history of either party.
    """
    if not constituent.files:
        return None
    name = constituent.files[0]
    agrees = agreement(constituent.prices(store.currency(name)), store.closes(name))
    start = disagreeing_start(agrees)
    if min(start, len(agrees) - start) < MIN_DATES:
        return None
    last, rows = agrees.index[start - 1].date(), constituent.rows
    constituent.rows = {date: row for date, row in rows.items() if date > last}
    # With their identifiers, a reader of the weights would join the two again.
    earlier = {d: row._replace(isin="", cusip="") for d, row in rows.items() if d <= last}
    return Constituent(earlier[last].ticker, earlier)


def _give_symbols(
    constituents: Sequence[Constituent], lost_ticker: set[Constituent], newest: datetime.date
) -> None:
    """Give each constituent its ticker as its symbol, with a year if the ticker was reused."""
    last_used: dict[str, datetime.date] = {}
    for each in constituents:
        uses = {row.ticker: date for date, row in each.rows.items()} | {each.ticker: each.last}
        for ticker, date in uses.items():
            last_used[symbol_key(ticker)] = max(date, last_used.get(symbol_key(ticker), date))
    taken: set[str] = set()
    for each in sorted(constituents, key=lambda each: each.last, reverse=True):
        each.symbol = each.ticker
        is_reused = each in lost_ticker or last_used[symbol_key(each.ticker)] > each.last
        if each.ticker in taken or (is_reused and each.last < newest):
            symbols = retired_symbols(each.ticker, each.last.year)
            each.symbol = next(symbol for symbol in symbols if symbol not in taken)
        taken.add(each.symbol)
