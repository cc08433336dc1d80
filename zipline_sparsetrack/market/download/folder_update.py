"""Writing a download's folder from its constituents, before and after each fetch.

That is its weights, members, sectors and ticker changes. Each price file also gets the name of its
company's symbol, since tickers change and are reused.
"""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from zipline_sparsetrack._base.files import spreadsheet_csv, spreadsheet_text, write_whole
from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack._base.symbols import (
    is_safe_ticker,
    is_ticker,
    retired_symbols,
    symbol_key,
)
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.constituents.identifiers import listings_of
from zipline_sparsetrack.market.download.fetching import Stock, wanted_stocks
from zipline_sparsetrack.market.download.holdings_lists import Lists
from zipline_sparsetrack.market.download.identity import Constituent, covers, identify
from zipline_sparsetrack.market.download.merging import never_agree
from zipline_sparsetrack.market.download.other_stocks import present_tickers
from zipline_sparsetrack.market.download.price_files import PriceFiles, price_file
from zipline_sparsetrack.market.download.record import (
    DELISTED_FILE,
    FAILED_FILE,
    INDEX_FILE,
    DownloadRecord,
    file_ticker,
)
from zipline_sparsetrack.market.parts import market_parts
from zipline_sparsetrack.market.securities import Securities, symbols_on
from zipline_sparsetrack.market.ticker_changes import (
    TickerChange,
    all_changes,
    past_changes,
    read_ticker_changes,
    ticker_periods,
)
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

CHANGES_FILE = "ticker_changes.csv"
COMPOSITION_FILES = ("weights.csv", "members.csv", "sectors.csv", CHANGES_FILE)

_DETAILS = ("name", "sector", "isin", "cusip")


@dataclass
class FolderUpdate:
    """One run's update of a folder, once its lists of holdings are final."""

    store: PriceFiles
    lists: Lists
    listed: Sequence[TickerChange]  # the user's own, with any that are still to come
    members_from: datetime.date | None  # if the first list also stands for the days before it
    named: Mapping[str, str]  # the tickers that the user gave in this run, with their dates
    constituents: list[Constituent] = field(default_factory=list)
    stocks: list[Stock] = field(default_factory=list)

    def write(self) -> list[Stock]:
        """Name the files and write the weights, and return the stocks to keep up to date."""
        store = self.store
        past = past_changes(self.listed)
        self.constituents = identify(self.lists, past, store)
        file_under_symbols(self.constituents, store)
        write_composition(self.constituents, self.listed, store, self.members_from)
        changes = [*past, *(change for each in self.constituents for change in each.changes())]
        others, named = (present_tickers(t, changes) for t in (store.record.also, self.named))
        self.stocks = wanted_stocks(self.constituents, others, named, store)
        return self.stocks

    def remove_forgotten(self) -> None:
        """Delete the files that the user no longer wants, unless they are the index's."""
        unwanted = set(map(symbol_key, self.store.record.forgotten))
        for stock in list(self.stocks):
            if stock.constituent is None and symbol_key(stock.ticker) in unwanted:
                self.store.remove(stock.file)
                self.stocks.remove(stock)

    def delisted(self) -> dict[str, str]:
        """Return the symbols that are no longer asked for, with the reasons."""
        days = self.store.record.delisted
        ended = (s.ticker for s in self.stocks if s.ticker in days and not s.is_needed)
        reasons = {ticker: f"Yahoo had no new prices for it on {days[ticker]}" for ticker in ended}
        for each in self.constituents:
            if each.is_retired:
                name = each.latest("name") or "it"
                reasons[each.symbol] = f"{name} had the ticker {each.ticker}, now another company's"
        return dict(sorted(reasons.items()))

    def write_reasons(self, failed: Mapping[str, str]) -> None:
        """List the failed and the delisted tickers, in files that ``--exclude`` can read."""
        for name, reasons in ((FAILED_FILE, failed), (DELISTED_FILE, self.delisted())):
            lines = (
                f"{spreadsheet_text(t)}  # {' '.join(why.split())}\n" for t, why in reasons.items()
            )
            if reasons:
                write_whole(self.store.path / name, "".join(lines).encode())
            else:
                (self.store.path / name).unlink(missing_ok=True)

    def findings(self) -> Iterator[Finding]:
        """Report the members whose prices are in doubt, and past ones that cannot be checked."""
        store, doubtful, names = self.store, [], set(self.store.names())
        for stock in self.stocks:
            # A member's ticker may be too long or too odd for the system even to look for its file.
            if stock.is_member and stock.constituent and stock.file in names:
                prices = stock.constituent.prices(store.currency(stock.file))
                if never_agree(prices, store.closes(stock.file)):
                    doubtful.append(stock.ticker)
        if doubtful:
            text = (
                f"Yahoo's closes for {abbreviate(doubtful)} are not the prices in the holdings. "
                "Unless those are in another currency, these may be other companies: check "
                "--suffix, or name them in --exclude."
            )
            yield Finding("warning", "other-company", text, tuple(doubtful))
        wanted = {stock.constituent for stock in self.stocks}
        unchecked = [
            each.symbol
            for each in self.constituents
            if not (each in wanted or each.files or each.is_retired) and each.last >= store.start
        ]
        if unchecked:
            text = (
                f"The past members {abbreviate(unchecked)} are not fetched, as the holdings have "
                "no ticker for them or no price to check Yahoo's by. --also fetches one anyway."
            )
            yield Finding("note", "unchecked", text, tuple(unchecked))


def rename_reserved_files(store: PriceFiles) -> None:
    """Rename the files of an earlier version whose names Windows reserves."""
    for name in store.names():
        if name in store.record.files and name != (new := price_file(file_ticker(name))):
            store.move(name, new)


def file_under_symbols(constituents: Sequence[Constituent], store: PriceFiles) -> None:
    """Move each constituent's file to its symbol, and record whose it is.

    A file is deleted only if another of the same company has its prices.
    """
    owners = {each.files[0]: each for each in constituents if each.files}
    for name, each in owners.items():
        for duplicate in each.files[1:]:
            if covers(store.closes(name), store.closes(duplicate)):
                store.remove(duplicate)
        del each.files[1:]
    for each in list(owners.values()):
        # A ticker that another fund spells another way keeps its file.
        is_named = symbol_key(file_ticker(each.files[0])) == symbol_key(each.symbol)
        if not is_named and is_safe_ticker(each.symbol):
            _move(each, price_file(each.symbol), owners, store)
    for name, each in owners.items():
        if entry := store.record.files.get(name):
            store.record.files[name] = replace(entry, owner=each.owner)
    # The entry of a file that is gone must not describe the next file of that name.
    for name in store.record.files.keys() - {INDEX_FILE, *store.names()}:
        del store.record.files[name]
    store.save()


def _move(each: Constituent, new: str, owners: dict[str, Constituent], store: PriceFiles) -> None:
    old = each.files[0]
    if (store.path / new).exists():
        if new not in owners and covers(store.closes(new), store.closes(old)):
            store.remove(old)  # The same prices are there already, and perhaps later ones.
            owners[new], each.files = owners.pop(old), [new]
            return
        aside = _unused_name(new, store)
        store.move(new, aside)
        if other := owners.pop(new, None):
            owners[aside], other.files = other, [aside]
    store.move(old, new)
    owners[new], each.files = owners.pop(old), [new]


def _unused_name(name: str, store: PriceFiles) -> str:
    """Return a name for the file of a company that no longer has its ticker."""
    ticker, closes = file_ticker(name), store.closes(name)
    last_year = closes.index[-1].year if len(closes) else store.through.year
    names = map(price_file, retired_symbols(ticker, last_year))
    return next(name for name in names if not (store.path / name).exists())


def users_changes(folder: Path, record: DownloadRecord, options: ReadOptions) -> list[TickerChange]:
    """Return the ticker changes in the folder that no download wrote."""
    if (path := _changes_file(folder)) is None:
        return []
    changes = read_ticker_changes(path, TableReader(options, FindingLog()), with_future=True)
    return [change for change in changes if _text(change) not in record.ticker_changes]


def write_composition(
    constituents: Sequence[Constituent],
    listed: Sequence[TickerChange],
    store: PriceFiles,
    members_from: datetime.date | None,
) -> None:
    """Write the files. ``listed`` are the user's own ticker changes, which are kept.

    With ``members_from``, the stocks of the first list are members from that day.
    """
    rows, changes = _rows_and_changes(constituents, listed, store)
    _write_changes(changes, listed, store)
    by_symbol = {each.symbol: each.latest("sector") for each in constituents}
    sectors = pd.DataFrame(sorted(by_symbol.items()), columns=["symbol", "sector"])
    if len(sectors := sectors[sectors.sector != ""]):
        _write(store.path / "sectors.csv", sectors)
    if members_from is None:
        (store.path / "members.csv").unlink(missing_ok=True)
    else:
        members = rows.loc[(rows.weight > 0) & rows.symbol.map(is_ticker), ["date", "symbol"]]
        first = members.date.min()
        dates = members.date.replace(first, min(first, pd.Timestamp(members_from)))
        _write(store.path / "members.csv", members.assign(date=dates))
    filled = [name for name in _DETAILS if (rows[name] != "").any()]
    _write(store.path / "weights.csv", rows[["date", "symbol", "weight", *filled]])


def _rows_and_changes(
    constituents: Sequence[Constituent], listed: Sequence[TickerChange], store: PriceFiles
) -> tuple[pd.DataFrame, list[TickerChange]]:
    """Return the rows under the tickers of their dates, and the changes that link those.

    Where a ticker has passed between companies in a way that ``read_market`` would follow
    wrongly, those companies have their symbols on every date, and no change.
    """
    priced = {symbol_key(file_ticker(name)) for name in store.names()}
    fixed = {
        each.symbol
        for each in constituents
        if each.is_retired
        # With no file of its own, `read_market` would give it the prices of its earlier ticker.
        or (not each.files and any(symbol_key(c.old) in priced for c in each.changes()))
    }
    rows = _all_rows(constituents)
    listed = past_changes(listed)
    known = {(symbol_key(change.old), symbol_key(change.new)) for change in listed}
    while True:
        changes = [
            change
            for each in constituents
            if each.symbol not in fixed
            for change in each.changes()
            if (symbol_key(change.old), symbol_key(change.new)) not in known
        ]
        # One spelling on every date keeps a reader from taking BRKB and BRK.B for two stocks.
        is_fixed = rows.company.isin(fixed) | rows.is_own_ticker
        rows["symbol"] = rows.company.where(is_fixed, rows.ticker)
        if not (misread := _misread(rows, [*listed, *changes]) - fixed):
            return rows.sort_values(["date", "symbol"], kind="stable"), changes
        fixed |= misread


def _all_rows(constituents: Sequence[Constituent]) -> pd.DataFrame:
    newest = max(each.last for each in constituents)
    rows = pd.DataFrame(
        [
            (date, each.symbol, row.ticker, row.weight, *(getattr(row, d) for d in _DETAILS))
            for each in constituents
            for date, row in each.rows.items()
            if row.weight > 0 or date == newest
        ],
        columns=["date", "company", "ticker", "weight", *_DETAILS],
    )
    keys = {text: symbol_key(text) for text in {*rows.company, *rows.ticker}}
    is_own_ticker = rows.company.map(keys) == rows.ticker.map(keys)
    return rows.assign(date=pd.to_datetime(rows.date), is_own_ticker=is_own_ticker)


def _misread(rows: pd.DataFrame, changes: Sequence[TickerChange]) -> set[str]:
    """Return the companies that ``read_market`` would confuse when it applies these changes."""
    if not changes:
        return set()
    codes = rows.cusip.where(rows.cusip != "", rows["isin"])
    periods = ticker_periods(all_changes(changes, listings_of(rows.symbol, codes, rows.date)))
    meant = symbols_on(list(rows.symbol), pd.DatetimeIndex(rows.date), Securities({}, periods))
    pairs = set(zip(rows.company, meant, strict=True))
    return {name for pair in pairs if len(set(map(symbol_key, pair))) > 1 for name in pair}


def _write_changes(
    changes: Sequence[TickerChange], listed: Sequence[TickerChange], store: PriceFiles
) -> None:
    texts, record = sorted(map(_text, changes)), store.record
    path = _changes_file(store.path)
    if texts == record.ticker_changes and (path is not None or not texts):
        return  # The file stays as the user may have saved it.
    if path is not None and path.name != CHANGES_FILE:
        raise DataError(f"{path}: the download has changes to add. Save it as {CHANGES_FILE}.")
    # The run may be killed between writing the record and the file. Until both are written, the
    # record has the old rows and the new, so that the next run takes none for the user's. The
    # blank entry makes it differ from any real list, so that the next run writes the file again.
    record.ticker_changes = sorted({*record.ticker_changes, *texts, ""})
    store.save()
    rows = sorted((change.date, change.old, change.new) for change in (*listed, *changes))
    _write(store.path / CHANGES_FILE, pd.DataFrame(rows, columns=["date", "old", "new"]))
    record.ticker_changes = texts
    store.save()


def _changes_file(folder: Path) -> Path | None:
    parts = market_parts(folder) if folder.is_dir() else {}
    return next((path for path, name in parts.items() if name == "ticker_changes"), None)


def _text(change: TickerChange) -> str:
    return f"{change.date:%Y-%m-%d} {change.old} {change.new}"


def _write(path: Path, table: pd.DataFrame) -> None:
    content = spreadsheet_csv(table, "%.10g")
    if not path.exists() or path.read_bytes() != content:
        write_whole(path, content)
