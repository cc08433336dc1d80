"""Stand-ins for the two services: Yahoo behind the real yfinance, and a fund's provider."""

import json
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from zipline_sparsetrack.market.download import fund_history, refresh, yahoo

ZONE = "America/New_York"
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
    return {"aladdinFundTicker": "FUND", "componentsByNameMap": {"holdings": holdings}}


@dataclass
class Request:
    time: float
    path: str
    query: dict
    agent: str

    @property
    def day(self):
        return self.query.get("asOfDate", "latest")


@dataclass
class Provider:
    """A server on this machine. ``holdings`` gives the rows of a day, or of None for the latest."""

    holdings: object
    requests: list = field(default_factory=list)
    # By a date as it is asked for, "latest" or a path: a status, a body, or a function to call.
    special: dict = field(default_factory=dict)

    def __enter__(self):
        provider = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                address = urlsplit(self.path)
                query, agent = dict(parse_qsl(address.query)), self.headers["User-Agent"]
                provider.requests.append(Request(time.monotonic(), address.path, query, agent))
                status, headers, body = provider.answer(provider.requests[-1])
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
        patch.setenv(fund_history.URL_VARIABLE, self.url)
        patch.setenv("no_proxy", "127.0.0.1")
        patch.setattr(fund_history.PACER, "seconds", 0)

    @property
    def days(self):
        return [request.day for request in self.requests]

    def answer(self, request):
        found = self.special.get(request.path, self.special.get(request.day))
        found = found() if callable(found) else found
        if found is None and not request.path.endswith("get-product-data"):
            found = 404
        if found is None:
            found = self.holdings(None if request.day == "latest" else pd.Timestamp(request.day))
        if isinstance(found, int):
            return found, {}, b"<html>An error</html>"
        if isinstance(found, str):
            return 302, {"Location": found}, b""
        return 200, {}, found if isinstance(found, bytes) else json.dumps(found).encode()
