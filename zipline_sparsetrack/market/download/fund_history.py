"""Fetching a fund's latest holdings, and each month end that the folder has not yet asked for.

Requests go one at a time, a second apart, and none follows a refusal. Each answer is read by the
reader of users' own files.
"""

import datetime
import json
import os
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from typing import Any
from urllib.parse import urljoin, urlsplit

import pandas as pd
import requests

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.market.download.funds import ISHARES_FUNDS, Fund
from zipline_sparsetrack.market.download.holdings_lists import (
    Holding,
    Lists,
    is_future,
    read_holdings,
    store_lists,
)
from zipline_sparsetrack.market.download.price_files import PriceFiles
from zipline_sparsetrack.market.download.progress import Pacer, Progress
from zipline_sparsetrack.market.download.record import download_command
from zipline_sparsetrack.tables.options import ReadOptions
from zipline_sparsetrack.tables.reader import TableReader

_MAX_SERVER_ERRORS = 3  # in a row, after which the provider is taken to be down
PACER = Pacer(1.0)  # A client that sent its requests in parallel was blocked after 143.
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
_US_TICKER = re.compile(r"[A-Z]{3,4}")
_MOVED = "The service may have moved, or may be blocking automated requests"


USER_AGENT = f"zipline-sparsetrack/{__version__}"
URL_VARIABLE = "SPARSETRACK_FUND_URL"

_TIMEOUT = 60  # seconds of silence
_MAX_REDIRECTS = 5
_MAX_BYTES = 50_000_000  # many times the holdings of the largest fund
_PROVIDERS = ("blackrock.com", "ishares.com", "ssga.com")
_BLOCKED = (HTTPStatus.FORBIDDEN, HTTPStatus.TOO_MANY_REQUESTS)
_MISSING = (HTTPStatus.NO_CONTENT, HTTPStatus.BAD_REQUEST, HTTPStatus.NOT_FOUND)


@dataclass(frozen=True)
class Answer:
    """A fund's stocks on the day that the answer itself names."""

    date: datetime.date
    holdings: list[Holding]
    ticker: str  # the fund's own, if the answer gives it
    findings: tuple[Finding, ...]


def fetch_latest(fund: Fund, store: PriceFiles) -> Answer:
    """Return the fund's latest holdings. They are stored only once they have been checked."""
    try:
        return fetch_holdings(fund)
    except AnswerError as error:
        if isinstance(error, NoHoldingsError) and not fund.has_history:
            raise DataError(
                f"{fund.ticker} is no file here, no SPDR fund (State Street {error}), and none of "
                f"iShares' {', '.join(ISHARES_FUNDS)}. For another iShares fund, give the address "
                "of its product page. For any other, save the holdings from the fund's page as "
                f"CSV or Excel, and run: {download_command(store.path, 'FILE')}"
            ) from None
        raise _with_remedy(error, fund, fund.name, store) from None


def fetch_month_ends(
    fund: Fund, latest: datetime.date, lists: Lists, store: PriceFiles, progress: Progress
) -> None:
    """Add the month ends before ``latest`` to ``lists`` and to the folder, the newest first."""
    record, errors = store.record, 0
    days = [day for day in _month_ends(fund, store.start, latest) if day not in lists]
    wanted = [str(day) for day in reversed(days) if str(day) not in record.dates_lacking]
    for text in progress.stage(f"Month ends of {fund.name}", wanted, _SECONDS_EACH):
        if (day := datetime.date.fromisoformat(text)) in lists:
            continue  # It came as the answer to a later date.
        try:
            answer = fetch_holdings(fund, day)
        except NoHoldingsError:
            pass
        except AnswerError as error:
            errors += 1
            if isinstance(error, ServerError) and errors < _MAX_SERVER_ERRORS:
                continue  # The next run asks for it again.
            raise _with_remedy(error, fund, f"{fund.name} on {day}", store) from None
        else:
            # For a day that it lacks, iShares may send another. Only the answer's date counts.
            if answer.date < latest and answer.date not in lists:
                lists[answer.date] = answer.holdings
                store_lists(store.path, {answer.date: answer.holdings})
        errors = 0
        if day not in lists:
            record.dates_lacking = sorted([*record.dates_lacking, text])
            store.save()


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


class AnswerError(DataError):
    """The provider sent no holdings. The caller puts the provider's name before the message."""


def _with_remedy(error: AnswerError, fund: Fund, what: str, store: PriceFiles) -> DataError:
    return DataError(
        f"{what}: {fund.provider} {error}.\nTo save the holdings by hand, open {fund.page} in a "
        "browser, and download them as CSV or Excel from the Holdings section. Then run: "
        f"{download_command(store.path, 'FILE')}"
    )


def fetch_holdings(fund: Fund, day: datetime.date | None = None) -> Answer:
    """Ask for a day's holdings, by default the latest. The answer may be of another day."""
    body, ticker, suffix = _request(fund.address(day)), "", ".xlsx"
    if not body.strip():
        raise NoHoldingsError("sent an empty answer")
    if body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        raise AnswerError(f"sent a web page in place of the holdings. {_MOVED}")
    if fund.has_history:
        document = _parse(body)
        body, suffix = _ishares_table(document).to_csv(index=False).encode(errors="replace"), ".csv"
        ticker = str(document.get("aladdinFundTicker")) if fund.is_us else ""
    reader = TableReader(ReadOptions(decimal="."), FindingLog())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"{fund.name}{suffix}")
        path.write_bytes(body)
        try:
            lists = read_holdings(path, reader)
        except DataError as error:
            reason = str(error).replace(str(path), "the answer").partition(". ")[0]
            raise AnswerError(f"sent no list of stocks ({reason.rstrip('.')})") from None
    date, holdings = lists.popitem()
    if lists or date is None or is_future(date):
        raise AnswerError(f"sent holdings without one past date. {_MOVED}")
    ticker = ticker if _US_TICKER.fullmatch(ticker) else ""
    return Answer(date, holdings, fund.ticker or ticker, reader.log.findings())


def _parse(body: bytes) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise AnswerError(f"sent an answer that is not whole JSON. {_MOVED}") from None


def _ishares_table(document: Any) -> pd.DataFrame:
    """Return the rows of iShares' answer, which has an array for each field."""
    points = document
    for key in _PATH:
        points = points.get(key) if isinstance(points, dict) else None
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


class NoHoldingsError(AnswerError):
    """The provider says that it has none for this fund, or for this day."""


class ServerError(AnswerError):
    """The provider's server failed, so the same request may work another time."""


def _request(address: str) -> bytes:
    """Return the body of the answer. A redirect is a request like any other, and is paced too."""
    address = _with_host_override(address)
    with requests.Session() as session:
        session.headers["User-Agent"] = USER_AGENT
        for _ in range(_MAX_REDIRECTS + 1):
            try:
                with (
                    PACER.request(),
                    session.get(
                        address, timeout=_TIMEOUT, allow_redirects=False, stream=True
                    ) as answer,
                ):
                    if not answer.is_redirect:
                        return _body(answer)
                    address = _with_host_override(urljoin(address, answer.headers["location"]))
            except AnswerError:
                raise
            except (requests.RequestException, ValueError) as error:  # or a malformed redirect
                raise AnswerError(
                    f"did not answer at {urlsplit(address).hostname} ({type(error).__name__}). "
                    "Check the connection, and run the same command to resume"
                ) from None
    raise AnswerError(f"redirected the request more than {_MAX_REDIRECTS} times")


def _body(answer: requests.Response) -> bytes:
    status = answer.status_code
    if status in _BLOCKED:
        raise AnswerError(
            f"refused the request (HTTP {status}), so no more are sent. What was fetched is kept: "
            "wait some hours, and run the same command to resume"
        )
    if status in _MISSING:
        raise NoHoldingsError(f"has no such holdings (HTTP {status})")
    if status != HTTPStatus.OK:
        kind = ServerError if status >= HTTPStatus.INTERNAL_SERVER_ERROR else AnswerError
        raise kind(f"answered with HTTP {status}. Run the same command later to resume")
    body = bytearray()
    for chunk in answer.iter_content(2**16):
        body += chunk
        if len(body) > _MAX_BYTES:
            raise AnswerError(f"sent more than {_MAX_BYTES // 10**6} MB, which no holdings take")
    return bytes(body)


def _with_host_override(address: str) -> str:
    """Return a provider's address with the scheme and host of ``URL_VARIABLE``, if that is set."""
    base, parts = os.environ.get(URL_VARIABLE, "").strip(), urlsplit(address)
    if not base or not (parts.hostname or "").endswith(_PROVIDERS):
        return address
    if not base.lower().startswith(("http://", "https://")):
        raise SettingError(
            f"{URL_VARIABLE}: expected an address such as http://localhost:8000, got {base!r}."
        )
    return base.rstrip("/") + parts._replace(scheme="", netloc="").geturl()
