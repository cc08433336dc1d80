"""Building or refreshing a market folder, and saying what the finished one lacks."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.files import FilePath, remove_drafts
from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack._base.sessions import last_closed_session
from zipline_sparsetrack._base.symbols import is_safe_ticker, is_yahoo_suffix, is_yahoo_symbol
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.checks.coverage import MAX_WEIGHTS_AGE
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.download.fetching import (
    Outcomes,
    choose_index,
    update_index,
    update_stocks,
)
from zipline_sparsetrack.market.download.folder_update import (
    COMPOSITION_FILES,
    FolderUpdate,
    file_under_symbols,
    rename_reserved_files,
    users_changes,
)
from zipline_sparsetrack.market.download.fund_history import (
    fetch_latest,
    fetch_month_ends,
    lists_without_isins,
    missing_months,
)
from zipline_sparsetrack.market.download.funds import Fund, find_fund, index_symbols
from zipline_sparsetrack.market.download.holdings_lists import (
    LISTS_FOLDER,
    Lists,
    lists_in_weights,
    store_lists,
    stored_lists,
)
from zipline_sparsetrack.market.download.identity import identify
from zipline_sparsetrack.market.download.locking import locked
from zipline_sparsetrack.market.download.new_holdings import (
    find_source,
    lists_in_files,
    refuse_cut_off,
    whole_lists,
)
from zipline_sparsetrack.market.download.other_stocks import NOTHING_HELD, Held, remember
from zipline_sparsetrack.market.download.price_files import PriceFiles, price_file
from zipline_sparsetrack.market.download.progress import Progress
from zipline_sparsetrack.market.download.record import (
    DELISTED_FILE,
    FAILED_FILE,
    INDEX_FILE,
    RECORD_FILE,
    download_command,
    read_record,
)
from zipline_sparsetrack.market.folder import read_market
from zipline_sparsetrack.market.parts import market_parts, refuse_overwrite
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

_WRITTEN = (INDEX_FILE, RECORD_FILE, FAILED_FILE, DELISTED_FILE, *COMPOSITION_FILES)


# The summary already reports these kinds, so it does not count them among `check`'s warnings.
_ALREADY_SAID = ("price-coverage", "unpriced-members", "survivors")


@dataclass(kw_only=True)
class Download(Outcomes):
    """What a run did, and what the folder now holds."""

    through: datetime.date
    calendar: str
    fund: Fund | None = None  # if this run asked its provider
    dates: list[datetime.date] = field(default_factory=list)  # of the holdings
    is_backdated: bool = False  # whether the first list also stands for the days before it
    index: str = ""  # Yahoo's symbol
    has_index: bool = False
    failed_weight: float = 0.0
    delisted: dict[str, str] = field(default_factory=dict)  # symbol -> reason
    others: list[str] = field(default_factory=list)  # priced for the user, and never members
    findings: list[Finding] = field(default_factory=list)


def download_market(
    holdings: FilePath | None,
    index: str | None,
    out: Path,
    start: datetime.date | None = None,
    suffix: str = "",
    progress: Progress | Callable[[list[str]], Iterable[str]] = iter,
    *,
    also: Sequence[str] = (),
    held: Held = NOTHING_HELD,
    forget: Sequence[str] = (),
    holdings_only: bool = False,
    force: bool = False,
    **options: Any,
) -> Download:
    """Write or refresh a market folder. What is up to date is not fetched again.

    Args:
        holdings: A file or a folder of holdings, a fund's ticker, or an iShares page's address.
            By default it is the fund that the folder remembers, if any.
        index: Yahoo's symbol. By default a folder keeps its own, a fund has its total-return index
            or else itself, and for a file the weights are the index.
        out: The folder.
        start: The first day.
        suffix: Yahoo's code for a foreign exchange, such as ``.L``.
        progress: Shows the progress, or just wraps each list of requests.
        also: Further tickers to keep up to date from now on.
        held: The same, from an account's exports.
        forget: Tickers to take out of those two again.
        holdings_only: Ask Yahoo for nothing.
        force: Take a list of holdings even if it looks cut off.
        **options: Those of ``read_weights``.
    """
    progress = progress if isinstance(progress, Progress) else Progress(progress)
    earlier = read_record(out)
    if earlier and earlier.calendar:
        options = {"calendar": earlier.calendar} | options
    reading = ReadOptions.parse(options, "download", ("close",))
    index, suffix = _checked_symbols(index, suffix)
    source = find_source(holdings, out, earlier)
    through = last_closed_session(reading.calendar, pd.Timestamp.now("UTC")).date()
    result = Download(through=through, calendar=reading.calendar)
    with locked(out, earlier), nullcontext() if holdings_only else yahoo.connect() as yfinance:
        store = PriceFiles.open(out, yfinance, start, through, suffix)
        remove_drafts(out, out / "prices", out / LISTS_FOLDER)
        store.record.calendar = reading.calendar
        named = remember(store.record, also, held, forget, str(through))
        listed = users_changes(out, store.record, reading)
        lists = _folders_lists(store)
        new = (
            _checked_files(source, reading, lists, store, force) if isinstance(source, Path) else {}
        )
        if index and not holdings_only:
            update_index(store, index)  # A wrong symbol is refused before the holdings are added.
        store.record.index = index or store.record.index
        if isinstance(source, Fund):
            new, result.fund = _fund_lists(source, lists, store, progress, force, result.findings)
        lists = _add_lists(new, lists, store, result)
        members_from = store.start if result.is_backdated else None
        folder = FolderUpdate(store, lists, listed, members_from, named)
        store.record.is_unfinished |= not holdings_only
        folder.write()
        folder.remove_forgotten()
        if not holdings_only:
            if not index:
                _update_usual_index(store, result.fund)
            _update_prices(folder, progress, result)
    return _summarised(result, folder)


def _checked_symbols(index: str | None, suffix: str) -> tuple[str, str]:
    index, suffix = (index or "").strip().upper(), suffix.upper()
    if index and not is_yahoo_symbol(index):
        raise SettingError(f"index: expected a Yahoo symbol such as ^SP500TR, got {index!r}.")
    if suffix and not is_yahoo_suffix(suffix):
        raise SettingError(f"suffix: expected an exchange's code such as .L, got {suffix!r}.")
    return index, suffix


def _folders_lists(store: PriceFiles) -> Lists:
    """Return the folder's lists. For an earlier format, they are first made from its weights."""
    rename_reserved_files(store)
    if not store.record.weights_date and (lists := lists_in_weights(store.path)):
        store_lists(store.path, lists)
        store.record.weights_date = str(max(lists))
        file_under_symbols(identify(lists, (), store), store)
    return stored_lists(store.path)


def _checked_files(
    path: Path, reading: ReadOptions, stored: Lists, store: PriceFiles, force: bool
) -> Lists:
    refuse_overwrite([store.path / name for name in _WRITTEN], [path])
    new = lists_in_files(path, TableReader(reading, FindingLog()), store.through, stored)
    tickers = {each.ticker for holdings in new.values() for each in holdings}
    refuse_overwrite([store.path / price_file(t) for t in tickers if is_safe_ticker(t)], [path])
    if not force:
        refuse_cut_off(path, new, stored, store.record.weights_date, is_same_fund=False)
    return new


def _fund_lists(
    fund: Fund,
    lists: Lists,
    store: PriceFiles,
    progress: Progress,
    force: bool,
    findings: list[Finding],
) -> tuple[Lists, Fund]:
    """Add the fund's month ends to ``lists``. Return its latest list, and the fund."""
    record, latest = store.record, fetch_latest(fund, store)
    new, what = {latest.date: latest.holdings}, f"{fund.name}'s answer"
    if is_fallback := latest.source.is_fallback:
        what = f"The list in {latest.source.name}"
        # A fallback says less than the main address, so it replaces no list of the same date.
        if str(latest.date) <= record.weights_date and latest.date in lists:
            new[latest.date] = lists[latest.date]
    if not record.fund and not force:  # The folder may be of another index.
        refuse_cut_off(what, new, lists, record.weights_date, is_same_fund=False)
    record.fund = fund.source
    store.save()
    findings += latest.warnings + fetch_month_ends(fund, latest, lists, store, progress)
    if not force:
        refuse_cut_off(what, new, lists, record.weights_date, is_same_fund=not is_fallback)
    if fund.has_history:
        used_fallback = any(finding.kind == "fallback" for finding in findings)
        findings += lists_without_isins(lists | new, store.path, is_warning=used_fallback)
    findings += missing_months(fund, lists | new, store)
    # Yahoo knows a fund that is listed outside the US only with its exchange's suffix.
    ticker = fund.ticker or (latest.ticker if fund.is_us else "")
    return new, Fund(ticker, fund.number, fund.is_us)


def _add_lists(new: Lists, lists: Lists, store: PriceFiles, result: Download) -> Lists:
    """Store the new lists, and return all those that the weights are made from."""
    record, lists = store.record, lists | new
    if not lists:
        raise DataError(f"{store.path} has no holdings yet. Name a fund or its holdings file.")
    store.save()
    store_lists(store.path, new)
    # Month ends that came before a refused list have not been accepted either.
    newest = max([record.weights_date, *map(str, new)])
    record.weights_date = newest
    accepted = {date: holdings for date, holdings in lists.items() if str(date) <= newest}
    lists, findings = whole_lists(accepted or lists, store.path)
    fund = find_fund(record.fund)
    result.is_backdated = not (fund and fund.has_history and len(lists) > 1)
    result.dates, result.findings = list(lists), [*result.findings, *findings]
    return lists


def _update_usual_index(store: PriceFiles, fund: Fund | None) -> None:
    """Fetch the folder's index. If it has none, or its file was deleted, choose the fund's."""
    record = store.record
    if INDEX_FILE in record.files and not (store.path / INDEX_FILE).exists():
        record.index = ""
        del record.files[INDEX_FILE]
    if record.index:
        update_index(store, record.index)
    elif fund and not _has_index(store.path):
        choose_index(store, index_symbols(fund.ticker))


def _has_index(folder: Path) -> bool:
    return "index" in market_parts(folder).values()


def _update_prices(folder: FolderUpdate, progress: Progress, result: Download) -> None:
    store = folder.store
    try:
        update_stocks(store, folder.stocks, folder.write, progress, result)
    finally:
        folder.write_reasons(result.failed)
    store.record.is_unfinished = False
    store.save()
    if not store.names():
        raise DataError(f"No ticker could be downloaded. See {store.path / FAILED_FILE}.")
    result.findings += folder.findings()


def _summarised(result: Download, folder: FolderUpdate) -> Download:
    store, newest = folder.store, folder.lists[result.dates[-1]]
    result.has_index = _has_index(store.path)
    result.index = store.record.index
    result.failed_weight = sum(
        h.weight for h in newest if h.ticker in result.failed and h.weight > 0
    )
    result.delisted = folder.delisted()
    stocks = (stock for stock in folder.stocks if stock.constituent is None)
    result.others = [stock.ticker for stock in stocks if stock.ticker in store.record.also]
    result.others = [t for t in result.others if t not in (*result.failed, *result.delisted)]
    return result


def summary_findings(done: Download, folder: Path) -> Iterator[Finding]:
    """Yield the age of the weights, their bias, and the share of them that has prices."""
    first, last = done.dates[0], done.dates[-1]
    if done.through - last > MAX_WEIGHTS_AGE:
        text = (
            f"The newest holdings are {(done.through - last).days} days older than the prices. "
            f"Save the fund's holdings again, and run: {download_command(folder, 'FILE')}"
        )
        yield Finding("warning", "old-weights", text)
    if done.is_backdated:
        text = (
            f"The members of {first} are taken to have been members all along, so a backtest "
            "before that day has survivorship bias. Today's orders are not affected. For past "
            "members, download an iShares fund by its ticker."
        )
        yield Finding("warning", "survivors", text)
    try:
        findings = check_market(read_market(folder, done.calendar), done.calendar)
    except DataError as error:
        yield Finding("warning", "unreadable", f"The folder cannot be read as it is: {error}")
        return
    yield from (finding for finding in findings if finding.kind == "price-coverage")
    if count := sum(f.level == "warning" and f.kind not in _ALREADY_SAID for f in findings):
        text = f"`sparsetrack check` of the folder has {count} more warning{'s' * (count > 1)}."
        yield Finding("note", "check", text)
