"""Fetching a fund's latest holdings, and each month end that the folder has not yet asked for.

If the main address gives no holdings, the fallbacks are asked in turn. No request follows a
refusal. Each answer is read by the reader of users' own files.
"""

import datetime
import json
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.download.funds import FUND_TICKER, ISHARES_FUNDS, Fund, Source
from zipline_sparsetrack.market.download.holdings_lists import (
    LISTS_FOLDER,
    Holding,
    Lists,
    is_future,
    read_holdings,
    store_lists,
)
from zipline_sparsetrack.market.download.price_files import PriceFiles
from zipline_sparsetrack.market.download.progress import Progress
from zipline_sparsetrack.market.download.provider_requests import (
    PACER,
    AnswerError,
    NoHoldingsError,
    RefusedError,
    ServerError,
    request,
)
from zipline_sparsetrack.market.download.record import download_command
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

_MAX_FAILURES = 3  # months in a row, after which the provider is taken to be down
_SECONDS_EACH = 2 * PACER.seconds  # the pause, and a guess at the request


_PATH = ("componentsByNameMap", "holdings", "containersByNameMap", "all", "dataPointsByNameMap")
# The market value is the weight, since iShares rounds its percentages.
_COLUMNS = {
    "ticker": "ticker",
    "issueName": "name",
    "sectorName": "sector",
    "assetClass": "asset class",
    "marketValue": "market value",
    "unitPrice": "price",
    "isin": "isin",
    "cusip": "cusip",
    "exchange": "exchange",
    "currencyCode": "currency",
}
_NEEDED = ("ticker", "marketValue", "assetClass")
_MOVED = "The service may have moved, or may be blocking automated requests"


@dataclass(frozen=True)
class Answer:
    """A fund's stocks on the day that the answer itself names."""

    source: Source
    date: datetime.date
    holdings: list[Holding]
    ticker: str  # the fund's own, if the answer gives it
    warnings: list[Finding]


Failures = dict[Source, AnswerError]


def fetch_latest(fund: Fund, store: PriceFiles) -> Answer:
    """Return the fund's latest holdings. They are stored only once they have been checked."""
    answer, failures = _first_answer(fund.sources())
    if answer is None:
        if not fund.has_history and isinstance(_first(failures), NoHoldingsError):
            raise DataError(
                f"{fund.ticker} is no file here, no SPDR fund ({_described(failures)}), and none "
                f"of iShares' {', '.join(ISHARES_FUNDS)}. For another iShares fund, give the "
                "address of its product page. For any other, save the holdings from the fund's "
                f"page as CSV or Excel, and run: {download_command(store.path, 'FILE')}"
            )
        raise _with_remedy(failures, fund, fund.name, store)
    if failures:
        answer.warnings.append(_fallback_warning(answer.source, [answer.date], failures))
    return answer


def fetch_month_ends(
    fund: Fund, latest: Answer, lists: Lists, store: PriceFiles, progress: Progress
) -> list[Finding]:
    """Add the month ends before ``latest`` to ``lists`` and to the folder, the newest first.

    If the main address failed for ``latest``, only the fallback is asked. The run then goes on
    without the months that it does not give, and they are asked for again by the next.
    """
    record, is_main_up = store.record, not latest.source.is_fallback
    days = [day for day in _month_ends(fund, store.start, latest.date) if day not in lists]
    wanted = [str(day) for day in reversed(days) if str(day) not in record.dates_lacking]
    in_a_row, findings, from_fallback = 0, [], list[datetime.date]()
    for text in progress.stage(f"Month ends of {fund.name}", wanted, _SECONDS_EACH):
        if (day := datetime.date.fromisoformat(text)) in lists:
            continue  # It came as the answer to a later date.
        sources = [source for source in fund.sources(day) if is_main_up or source.is_fallback]
        answer, failures = _first_answer(sources)
        # For a day that it lacks, iShares may send another. Only the answer's date counts.
        if answer and answer.date < latest.date and answer.date not in lists:
            lists[answer.date] = answer.holdings
            store_lists(store.path, {answer.date: answer.holdings})
            if answer.source.is_fallback:
                from_fallback.append(answer.date)
                findings = [_fallback_warning(answer.source, from_fallback, failures)]
        error = _first(failures)
        # An address that has moved answers 404 too, so only one that works can lack a month.
        is_settled = is_main_up and isinstance(error, NoHoldingsError | None)
        in_a_row = 0 if answer or is_settled else in_a_row + 1
        may_go_on = not is_main_up or (isinstance(error, ServerError) and in_a_row < _MAX_FAILURES)
        is_refused = any(isinstance(each, RefusedError) for each in failures.values())
        if is_refused or (in_a_row and not may_go_on):
            raise _with_remedy(failures, fund, f"{fund.name} on {day}", store)
        if in_a_row == _MAX_FAILURES:
            text = f"No month ends before {day} were asked for. {_described(failures)}."
            return [*findings, Finding("warning", "missing-months", text)]
        if is_settled and day not in lists:
            record.dates_lacking = sorted([*record.dates_lacking, text])
            store.save()
    return findings


def lists_without_isins(lists: Lists, folder: Path, is_warning: bool) -> Iterator[Finding]:
    """Name an iShares fund's lists that have no ISINs, for as long as the folder has any."""
    if dates := [day for day in sorted(lists) if not any(each.isin for each in lists[day])]:
        text = (
            f"The holdings of {abbreviate(dates)} have no ISINs, as is usual for a fallback or a "
            "file, so a change of ticker may be taken for a change of member. To have a month "
            f"end fetched again, delete it from {folder / LISTS_FOLDER}."
        )
        yield Finding("warning" if is_warning else "note", "no-isins", text, tuple(map(str, dates)))


def missing_months(fund: Fund, lists: Lists, store: PriceFiles) -> Iterator[Finding]:
    """Say which months have no list, so that a backtest uses an earlier one or starts later."""
    known = {f"{day:%Y-%m}" for day in lists}
    days = [d for d in _month_ends(fund, store.start, max(lists)) if f"{d:%Y-%m}" not in known]
    failed = [day for day in days if str(day) not in store.record.dates_lacking]
    early = [day for day in days if day not in failed and day < min(lists)]
    gaps = [day for day in days if day not in (*failed, *early)]
    if early:
        text = f"{fund.provider} has no holdings before {min(lists)}."
        yield Finding("note", "missing-months", text, tuple(map(str, early)))
    if gaps:
        text = (
            f"{fund.provider} has no holdings for {_months(gaps)}. The previous list is used until "
            "the next one."
        )
        yield Finding("note", "missing-months", text, tuple(map(str, gaps)))
    if failed:
        text = f"The holdings of {_months(failed)} could not be fetched. Run again to retry."
        yield Finding("warning", "missing-months", text, tuple(map(str, failed)))


def _months(days: list[datetime.date]) -> str:
    return abbreviate([f"{day:%Y-%m}" for day in days], 12)


def _month_ends(fund: Fund, start: datetime.date, latest: datetime.date) -> list[datetime.date]:
    """Return the last session of each month from ``start``, up to the month before ``latest``."""
    end = latest.replace(day=1) - datetime.timedelta(days=1)
    if not fund.has_history or end < start:
        return []
    sessions = pd.Series(sessions_between("XNYS" if fund.is_us else "XLON", start, end))
    return [day.date() for day in sessions.groupby(sessions.dt.to_period("M")).max()]


def _first(failures: Failures) -> AnswerError | None:
    return next(iter(failures.values()), None)


def _described(failures: Failures) -> str:
    return ". ".join(f"{source.name} {error}" for source, error in failures.items())


def _fallback_warning(source: Source, dates: list[datetime.date], failures: Failures) -> Finding:
    days = tuple(map(str, sorted(dates)))
    used = f"A fallback, {source.name}, gave the holdings of {abbreviate(days)}"
    sentences = filter(None, (_described(failures), used, source.caveat))
    return Finding("warning", "fallback", ". ".join(sentences) + ".", days)


def _with_remedy(failures: Failures, fund: Fund, what: str, store: PriceFiles) -> DataError:
    return DataError(
        f"{what}: {_described(failures)}.\nTo save the holdings by hand, open {fund.page} in a "
        "browser, and download them as CSV or Excel from the Holdings section. Then run: "
        f"{download_command(store.path, 'FILE')}"
    )


def _first_answer(sources: Sequence[Source]) -> tuple[Answer | None, Failures]:
    """Ask each source until one gives holdings or refuses. Return what those before it said too."""
    failures: Failures = {}
    for source in sources:
        try:
            return _fetch(source), failures
        except AnswerError as error:
            failures[source] = error
            if isinstance(error, RefusedError):
                break
    return None, failures


def _fetch(source: Source) -> Answer:
    """Return the holdings at one address. They may be of another day than was asked for."""
    body, ticker, suffix = request(source.address), "", source.suffix
    if not body.strip():
        raise NoHoldingsError("sent an empty answer")
    if body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise AnswerError(f"sent a web page in place of the holdings. {_MOVED}")
    if suffix == ".json":
        document = _parse(body)
        body, suffix = _ishares_table(document).to_csv(index=False).encode(errors="replace"), ".csv"
        ticker = str(_nested(document, ("pageScopeData", "ticker")))
    reader = TableReader(ReadOptions(decimal="."), FindingLog())
    with tempfile.TemporaryDirectory() as folder:
        # The name has no digits, since the reader would take a date from it.
        path = Path(folder, f"holdings{suffix}")
        path.write_bytes(body)
        try:
            lists = read_holdings(path, reader)
        except DataError as error:
            reason = str(error).replace(str(path), "the answer").partition(". ")[0]
            raise AnswerError(f"sent no list of stocks ({reason.rstrip('.')})") from None
    date, holdings = lists.popitem()
    if lists or date is None or is_future(date):
        raise AnswerError(f"sent holdings without one past date. {_MOVED}")
    warnings = [finding for finding in reader.log.findings() if finding.level == "warning"]
    return Answer(source, date, holdings, ticker if FUND_TICKER.fullmatch(ticker) else "", warnings)


def _parse(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise AnswerError(f"sent an answer that is not whole JSON. {_MOVED}") from None


def _nested(document: Any, keys: Sequence[str]) -> Any:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document


def _ishares_table(document: Any) -> pd.DataFrame:
    """Return the rows of iShares' answer, which has an array for each field."""
    points = _nested(document, _PATH)
    fields: dict[str, Any] = {
        name: point.get("value")
        for name, point in (points.items() if isinstance(points, dict) else ())
        if isinstance(point, dict)
    }
    arrays = {name: fields[name] for name in _COLUMNS if isinstance(fields.get(name), list)}
    if not any(arrays.values()):
        raise NoHoldingsError(f"sent JSON with no holdings in it. {_MOVED}")
    if lacking := [name for name in (*_NEEDED, "asOfDate") if not fields.get(name)]:
        raise AnswerError(f"sent holdings without {' or '.join(lacking)}. {_MOVED}")
    if len(set(map(len, arrays.values()))) > 1 or not arrays.keys() >= set(_NEEDED):
        raise AnswerError("sent fields of different lengths, so the rows cannot be matched")
    try:
        date = datetime.datetime.strptime(str(fields["asOfDate"]), "%Y%m%d").date()
    except ValueError:
        raise AnswerError(f"sent an asOfDate that is no date. {_MOVED}") from None
    table = pd.DataFrame(arrays, dtype=object).reindex(columns=list(_COLUMNS))
    table = table.rename(columns=_COLUMNS).astype(object)
    # A stock that has lost its ticker is still part of the index, so it goes by its ISIN.
    table["ticker"] = table.ticker.mask(
        table.ticker.isna() | table.ticker.isin(["", "-"]), table["isin"]
    )
    return table.assign(date=date)
