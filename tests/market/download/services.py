"""Stand-ins for the two services: Yahoo behind the real yfinance, and a fund's provider."""

import io
import json
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from zipline_sparsetrack.market.download import provider_requests, refresh, yahoo

ZONE = "America/New_York"
MAIN, LATEST_CSV, PAST_CSV = "get-product-data", "latest-holdings.csv", "get-fund-document"
SPY = "holdings-daily-us-en-spy.xlsx"
NOT_FOUND = {"code": "Not Found", "description": "No data found, symbol may be delisted"}


def chart(bars, currency="USD"):
    """Traded bars as Yahoo sends them: adjusted for splits, and stamped at the open."""
    from_today = bars.split[::-1].cumprod()[::-1]
    later = from_today / bars.split
    stamps = ((bars.index + pd.Timedelta("9h30min")).tz_localize(ZONE).asi8 // 10**9).tolist()
    close = (bars.close / later).astype("float32").tolist()
    quote = dict.fromkeys(("open", "high", "low", "close"), close)
    days = list(zip(stamps, bars.dividend / from_today, bars.split, strict=True))
    events = {
        "dividends": {day: {"date": day, "amount": cash} for day, cash, _ in days if cash},
        "splits": {
            day: {"date": day, "numerator": new, "denominator": 1}
            for day, _, new in days
            if new != 1
        },
    }
    meta = {"exchangeTimezoneName": ZONE, "instrumentType": "EQUITY", "currency": currency}
    meta["validRanges"] = ["5d"]
    indicators = {"quote": [quote | {"volume": (bars.volume * later).tolist()}]}
    return {"meta": meta, "timestamp": stamps, "events": events, "indicators": indicators}


class Yahoo:
    """Answers yfinance's requests. ``made`` has each symbol's traded bars, and its returns."""

    def __init__(self, made, today):
        self.made, self.today = made, today
        self.asked, self.tried = [], []  # for a history that it has; for anything
        self.errors, self.waits = {}, []
        self.currencies, self.bodies, self.spoil = {}, {}, {}

    def install(self, patch, cache):
        """Take Yahoo's place. Waits are recorded and not made, and there are no pauses."""
        yfinance = pytest.importorskip("yfinance")
        patch.setattr(yfinance.data.YfData, "get", staticmethod(self.answer))
        yfinance.data.YfData.cache_get.cache_clear()
        patch.setattr(yfinance.data.YfData, "_make_request", lambda *_, **__: pytest.fail("HTTP"))
        patch.setattr(yahoo, "time", SimpleNamespace(sleep=self.waits.append))
        patch.setattr(yahoo.PACER, "seconds", 0)
        patch.setattr(refresh, "last_closed_session", lambda *_: self.today)
        yfinance.set_tz_cache_location(str(cache))

    def answer(self, url, params=None, timeout=None):
        symbol = url.rsplit("/", 1)[1]
        self.tried.append(symbol)
        if self.errors.get(symbol):
            raise self.errors[symbol].pop()
        body = {"chart": {"result": None, "error": NOT_FOUND}}
        if self.bodies.get(symbol):
            body = self.bodies[symbol].pop(0)
        elif symbol in self.made:
            self.asked += [symbol] * ("period1" in params)
            bars = self.made[symbol][0][: self.today + pd.Timedelta(days=1)]  # one still open
            bars = self.spoil.get(symbol, lambda bars: bars)(bars)
            if "period1" in params:
                bars = bars[pd.Timestamp(params["period1"], unit="s").normalize() :]
            else:
                bars = bars.tail(5)
            result = chart(bars, self.currencies.get(symbol, "USD"))
            body = {"chart": {"result": [result], "error": None}}
        text = body if isinstance(body, str) else json.dumps(body)
        return SimpleNamespace(
            text=text, raise_for_status=lambda: None, json=lambda: json.loads(text)
        )


def ishares_answer(day, rows):
    """Return iShares' JSON for rows of stocks, with the cash and futures that it always has."""
    stock = {"assetClass": "Equity", "exchange": "NYSE", "currencyCode": "USD"}
    other = {"sectorName": "Cash and/or Derivatives", "exchange": "-", "unitPrice": 100.0}
    rows = [
        *(stock | row for row in rows),
        other | {"ticker": "USD", "issueName": "USD CASH", "assetClass": "Cash", "marketValue": -9},
        other | {"ticker": "ESH1", "issueName": "EMINI", "assetClass": "Futures", "marketValue": 0},
    ]
    names = {name: None for row in rows for name in row}
    points = {name: {"value": [row.get(name) for row in rows]} for name in names}
    points["asOfDate"] = {"value": int(f"{day:%Y%m%d}")}
    holdings = {"containersByNameMap": {"all": {"dataPointsByNameMap": points}}}
    fund = {"aladdinFundTicker": "CODE", "pageScopeData": {"ticker": "FUND"}}
    return fund | {"componentsByNameMap": {"holdings": holdings}}


def ishares_csv(day, rows):
    """Return the same rows as iShares' CSV, which has no identifiers."""
    total = sum(row["marketValue"] for row in rows)
    lines = [
        "\ufeffiShares Made-Up ETF",
        f'Fund Holdings as of,"{f"{day:%b %d, %Y}" if day else "-"}"',
        'Inception Date,"May 15, 2000"',
        "\xa0",
        "Ticker,Name,Sector,Asset Class,Market Value,Weight (%),Price,Exchange,Currency",
    ]
    for row in rows:
        value = row["marketValue"]
        cells = [row["ticker"], row["issueName"], row["sectorName"], "Equity", f"{value:,.2f}"]
        cells += [f"{100 * value / total:.2f}", row["unitPrice"], "NYSE", "USD"]
        lines.append(",".join(f'"{cell}"' for cell in cells))
    return "\n".join(lines).encode()


def spdr_workbook(day, rows):
    """Return the same rows as State Street's workbook, which has CUSIPs and no prices."""
    total = sum(row["marketValue"] for row in rows)
    table = [["Holdings:", f"As of {day:%d-%b-%Y}"], [], ["Name", "Ticker", "Identifier", "Weight"]]
    for row in rows:
        ticker = row["ticker"].replace("BRKB", "BRK.B")
        table.append([row["issueName"], ticker, row["cusip"], 99.9 * row["marketValue"] / total])
    book = io.BytesIO()
    pd.DataFrame([*table, ["US DOLLAR", "-", "", 0.1]]).to_excel(book, header=False, index=False)
    return book.getvalue()


@dataclass
class Request:
    time: float
    path: str
    query: dict
    agent: str

    @property
    def day(self):
        return self.query.get("asOfDate", "latest")

    @property
    def name(self):
        return self.path.rpartition("/")[2]


@dataclass
class Provider:
    """A server on this machine. ``holdings`` gives the rows of a day, or of None for the latest."""

    holdings: object
    requests: list = field(default_factory=list)
    # By the last part of a path, or by "latest" or a date as the main address is asked for it: a
    # status, a body, an address to go to, a function to call, or the pieces of a raw answer.
    special: dict = field(default_factory=dict)

    def __enter__(self):
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                address = urlsplit(self.path)
                query, agent = dict(parse_qsl(address.query)), self.headers["User-Agent"]
                provider.requests.append(Request(time.monotonic(), address.path, query, agent))
                found = provider.answer(provider.requests[-1])
                if isinstance(found, Iterator):
                    self.wfile.writelines(found)
                    return
                status, headers, body = found
                self.send_response(status)
                for name, value in (headers | {"Content-Length": len(body)}).items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.server.handle_error = lambda *_: None  # A client that is killed breaks the pipe.
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.server.shutdown()
        self.server.server_close()

    def install(self, patch):
        """Take the provider's place, with no pause between requests."""
        patch.setenv(provider_requests.URL_VARIABLE, self.url)
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(provider_requests.PACER, "seconds", 0)

    @property
    def days(self):
        """What the main address was asked for."""
        return [request.day for request in self.requests if request.name == MAIN]

    @property
    def names(self):
        return [request.name for request in self.requests]

    def answer(self, request):
        usual = self.special.get(request.day) if request.name == MAIN else 404
        found = self.special.get(request.name, usual)
        found = found() if callable(found) else found
        if isinstance(found, Iterator):
            return found
        if found is None:
            found = self.holdings(None if request.day == "latest" else pd.Timestamp(request.day))
        if isinstance(found, int):
            return found, {}, b"<html>An error</html>"
        if isinstance(found, str):
            return 302, {"Location": found}, b""
        return 200, {}, found if isinstance(found, bytes) else json.dumps(found).encode()
