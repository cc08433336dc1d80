"""Fetching the index and every stale stock, and telling a delisted stock from a failed request."""

import datetime
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from zipline_sparsetrack._base.symbols import (
    former_ticker,
    is_downloadable,
    symbol_key,
    yahoo_spellings,
)
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.download.identity import Constituent
from zipline_sparsetrack.market.download.merging import (
    OtherCompanyError,
    WorseAnswerError,
    is_same_company,
    never_agree,
)
from zipline_sparsetrack.market.download.price_files import (
    Company,
    PriceFiles,
    price_file,
)
from zipline_sparsetrack.market.download.progress import Progress
from zipline_sparsetrack.market.download.record import INDEX_FILE, file_ticker
from zipline_sparsetrack.market.download.yahoo import Fetched, NoPricesError, UnreachableError

_MAX_UNANSWERED = 3  # tickers in a row without an answer, after which Yahoo is taken to be down
_ENDED = datetime.timedelta(days=30)  # without a price; a halt in trading is nearly always shorter
_SECONDS_EACH = 1.0  # the pause, and a guess at the request; it only serves the first estimate


_NEARLY = datetime.timedelta(days=10)  # within which two histories count as equally long


@dataclass(frozen=True)
class Stock:
    """A ticker whose prices are kept up to date."""

    ticker: str
    file: str
    constituent: Constituent | None = None
    is_member: bool = False  # in the newest list
    is_named: bool = False  # by the user, in this run

    @property
    def is_needed(self) -> bool:
        """Whether lacking its prices is a failure, rather than a sign of its delisting."""
        return self.is_member or self.is_named


@dataclass
class Outcomes:
    """What became of each ticker in one run."""

    fetched: list[str] = field(default_factory=list)
    current: list[str] = field(default_factory=list)  # already up to date
    failed: dict[str, str] = field(default_factory=dict)  # ticker -> reason


class _NotComparableError(DataError):
    """Nothing shows whether Yahoo's prices are a past member's."""


def wanted_stocks(
    constituents: Sequence[Constituent],
    others: Collection[str],
    named: Collection[str],
    store: PriceFiles,
) -> list[Stock]:
    """Return the members by weight, the ``others`` that the user holds, and then past members.

    Past members are kept fresh too, since whoever holds one needs its price to sell it.
    """
    newest = max(each.last for each in constituents)
    held, asked_for = set(map(symbol_key, others)), set(map(symbol_key, named))
    listed = [each for each in constituents if not each.is_retired]
    listed.sort(key=lambda each: (each.last, max(0, each.rows[each.last].weight)), reverse=True)
    stocks = [
        Stock(
            each.ticker,
            each.files[0] if each.files else price_file(each.symbol),
            each,
            each.last == newest,
            symbol_key(each.ticker) in asked_for,
        )
        for each in listed
    ]
    members = [stock for stock in stocks if stock.is_member]
    past = [
        stock
        for stock in stocks[len(members) :]
        if symbol_key(stock.ticker) in held or _can_be_fetched(stock, store)
    ]
    owned = {name for each in constituents for name in each.files}
    known = {symbol_key(stock.ticker) for stock in stocks}
    # An earlier version left the files of past members without any record of their membership.
    files = {file_ticker(n): n for n in store.names() if n in store.record.files and n not in owned}
    rest = []
    for ticker, file in (files | {t: price_file(t) for t in others if t not in files}).items():
        if (key := symbol_key(ticker)) not in known and not former_ticker(ticker):
            known.add(key)
            rest.append(Stock(ticker, file, is_named=key in asked_for))
    return members + rest + past


def _can_be_fetched(past: Stock, store: PriceFiles) -> bool:
    """Tell whether a past member has a file of ours, or prices in the lists to check one by."""
    assert past.constituent is not None
    if past.constituent.files:
        return past.file in store.record.files or len(store.closes(past.file)) > 0
    prices = past.constituent.prices()[pd.Timestamp(store.start) :]
    return is_downloadable(past.ticker) and len(prices) > 0


def update_stocks(
    store: PriceFiles,
    wanted: Sequence[Stock],
    find_again: Callable[[], list[Stock]],
    progress: Progress,
    outcomes: Outcomes,
) -> None:
    """Fetch the ``wanted`` stocks that are stale.

    New prices may show that a ticker is another company's, so ``find_again`` gives the wanted
    stocks anew after each round.
    """
    seen: set[str] = set()
    while stocks := {stock.ticker: stock for stock in wanted if stock.ticker not in seen}:
        seen |= stocks.keys()
        reused = store.record.reused
        stale = list(_stale(stocks.values(), store, outcomes))
        unanswered = 0
        for ticker in progress.stage("Prices from Yahoo", stale, _SECONDS_EACH):
            error = _update(stocks[ticker], store, outcomes)
            if store.record.reused != reused:
                reused = store.record.reused
                seen.remove(ticker)  # The user may hold the company that has the ticker now.
            unanswered = unanswered + 1 if isinstance(error, yahoo.UnreachableError) else 0
            if unanswered == _MAX_UNANSWERED or isinstance(error, yahoo.RateLimitError):
                raise DataError(
                    f"Yahoo has stopped answering ({error}). What was fetched is kept. Run the "
                    "same command later to resume."
                )
        wanted = find_again()


def _stale(stocks: Collection[Stock], store: PriceFiles, outcomes: Outcomes) -> Iterator[str]:
    for stock in stocks:
        ended = store.record.delisted.get(stock.ticker, "")
        has_returned = stock.constituent is not None and ended < str(stock.constituent.last)
        if not is_downloadable(stock.ticker):
            outcomes.failed[stock.ticker] = "not a ticker"
        elif store.is_current(stock.file, yahoo_spellings(stock.ticker, store.record.suffix)):
            outcomes.current.append(stock.ticker)
        elif not ended or stock.is_needed or has_returned:
            yield stock.ticker


def _update(stock: Stock, store: PriceFiles, outcomes: Outcomes) -> DataError | None:
    """Fetch one stock and record the outcome. Return the error, if there was one."""
    record, company = store.record, Company()
    if each := stock.constituent:
        company = Company(each.owner, each.prices, partial(_verify, stock, store))
    try:
        store.update(stock.file, yahoo_spellings(stock.ticker, record.suffix), company)
    except DataError as error:
        _record_error(stock, error, store, outcomes)
        return error
    outcomes.fetched.append(stock.ticker)
    record.delisted.pop(stock.ticker, None)
    if not stock.is_member and store.closes(stock.file).index[-1].date() < store.through - _ENDED:
        record.delisted[stock.ticker] = str(store.through)
    return None


def _record_error(stock: Stock, error: DataError, store: PriceFiles, outcomes: Outcomes) -> None:
    """Record a stock as another company's, as delisted or as failed."""
    is_gone = isinstance(error, yahoo.NoPricesError | OtherCompanyError | _NotComparableError) or (
        isinstance(error, WorseAnswerError) and error.last_day < store.through - _ENDED
    )
    # If Yahoo seems to know few of the members, which come first, it is Yahoo that is at fault.
    priced = len(outcomes.fetched) + len(outcomes.current)
    is_working = len(outcomes.failed) <= _MAX_UNANSWERED + priced
    if isinstance(error, OtherCompanyError) and stock.constituent and not stock.is_member:
        store.record.reused = sorted({*store.record.reused, stock.constituent.last_listing})
    elif is_gone and is_working and not stock.is_needed:
        store.record.delisted[stock.ticker] = str(store.through)
    else:
        outcomes.failed[stock.ticker] = str(error)
    store.save()


def _verify(stock: Stock, store: PriceFiles, fetched: yahoo.Fetched) -> None:
    """Refuse a constituent's first prices if the fund's own show them to be another company's."""
    assert stock.constituent is not None
    each, closes = stock.constituent, fetched.bars.close
    prices = each.prices(fetched.currency)
    text = f"Yahoo's {fetched.symbol} is another company: its closes are not the fund's prices"
    if stock.is_member:
        # A user's file may have any sort of price, and a foreign fund's are often converted.
        is_comparable = store.record.fund and not store.record.suffix
        if is_comparable and never_agree(prices, closes):
            raise OtherCompanyError(text)
    elif (is_same := is_same_company(prices, closes)) is False:
        raise OtherCompanyError(text)
    elif closes.index[0].date() > each.last >= store.start:
        raise OtherCompanyError(f"{text}, as they begin after it left the fund")
    elif is_same is None and symbol_key(stock.ticker) not in map(symbol_key, store.record.also):
        raise _NotComparableError("the holdings have no price to check Yahoo's by")


def update_index(store: PriceFiles, symbol: str) -> None:
    """Fetch an index, and make it the folder's."""
    try:
        store.update(INDEX_FILE, [symbol])
    except DataError as error:
        raise _failure(symbol, error) from None
    store.record.index = symbol


def choose_index(store: PriceFiles, symbols: Sequence[str]) -> None:
    """Make the first of the symbols the folder's index, unless Yahoo has more days of another.

    It lists some total-return indexes with only their last few days.
    """
    best: Fetched | None = None
    for symbol in symbols:
        if best and _span(best) + _NEARLY >= store.through - store.start:
            break
        try:
            fetched = store.fetch([symbol])
        except NoPricesError:
            continue
        except UnreachableError as error:
            raise _failure(symbol, error) from None
        if best is None or _span(fetched) > _span(best) + _NEARLY:
            best = fetched
    if best is not None:
        store.record.index = best.symbol
        store.write(INDEX_FILE, best.symbol, best)


def _span(fetched: Fetched) -> datetime.timedelta:
    return fetched.bars.index[-1] - fetched.bars.index[0]


def _failure(symbol: str, error: DataError) -> DataError:
    return DataError(
        f"{symbol} could not be downloaded ({error}). Check the connection, or name another "
        "symbol with --index."
    )
