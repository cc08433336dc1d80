"""The real yfinance, with its HTTP requests answered by a stand-in for Yahoo's chart service."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.market.samples import messages, only, random_bars, write
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import check_market, read_market
from zipline_sparsetrack.market.download import refresh as download
from zipline_sparsetrack.market.download import yahoo
from zipline_sparsetrack.market.tickers import read_tickers

yfinance = pytest.importorskip("yfinance")

ZONE = "America/New_York"
NOT_FOUND = {"code": "Not Found", "description": "No data found, symbol may be delisted"}


def chart(bars):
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
    meta = {"exchangeTimezoneName": ZONE, "instrumentType": "EQUITY", "currency": "USD"}
    indicators = {"quote": [quote | {"volume": (bars.volume * later).tolist()}]}
    return {"meta": meta, "timestamp": stamps, "events": events, "indicators": indicators}


class StandIn:
    def __init__(self):
        self.made = {
            name: random_bars(seed) for seed, name in enumerate(["^X", "AAA", "BBB", "BRK-B"])
        }
        self.today = pd.Timestamp("2021-03-01")
        self.asked, self.errors, self.waits = [], {}, []

    def answer(self, url, params=None, timeout=None):
        symbol = url.rsplit("/", 1)[1]
        if self.errors.get(symbol):
            raise self.errors[symbol].pop()
        body = {"chart": {"result": None, "error": NOT_FOUND}}
        if symbol in self.made:
            self.asked += [symbol] * ("period1" in params)
            bars = self.made[symbol][0][: self.today + pd.Timedelta(days=1)]  # one still open
            body = {"chart": {"result": [chart(bars)], "error": None}}
        return SimpleNamespace(
            text="", raise_for_status=lambda: None, json=lambda: json.loads(json.dumps(body))
        )


@pytest.fixture
def service(monkeypatch, tmp_path_factory):
    stand_in = StandIn()
    for name in ("get", "cache_get"):
        monkeypatch.setattr(yfinance.data.YfData, name, staticmethod(stand_in.answer))
    monkeypatch.setattr(yfinance.data.YfData, "_make_request", lambda *_, **__: pytest.fail("HTTP"))
    monkeypatch.setattr(yahoo.time, "sleep", stand_in.waits.append)
    monkeypatch.setattr(download, "last_closed_session", lambda *_: stand_in.today)
    yfinance.set_tz_cache_location(str(tmp_path_factory.mktemp("yfinance")))
    return stand_in


@pytest.fixture
def run(tmp_path, service):
    def run(tickers="AAA BBB BRKB", *flags):
        rows = [f"{ticker},1,Tech" for ticker in tickers.split()]
        holdings = write(tmp_path, "2021-02-26.csv", " | ".join(["symbol,weight,sector", *rows]))
        service.asked.clear()
        return main(
            ["download", str(holdings), "--index", "^X", "--out", str(tmp_path / "out"), *flags]
        )

    return run


def test_the_folder_holds_traded_prices_weights_and_sectors(run, service, tmp_path, capsys):
    assert run() == 0
    assert "flatters itself" in capsys.readouterr().out
    market = read_market(tmp_path / "out")
    assert not market.prices.adjusted
    for symbol, yahoos in (("AAA", "AAA"), ("BRKB", "BRK-B")):
        bars = service.made[yahoos][0][: service.today]
        np.testing.assert_allclose(market.prices.bars[symbol][bars.columns], bars, rtol=1e-6)
    true = service.made["^X"][1][: service.today]
    np.testing.assert_allclose(market.index.pct_change()[1:], true, atol=1e-5)
    assert list(market.weights.index) == [pd.Timestamp("2021-02-26")]
    assert market.members.asof(market.index.index[0]).all()
    assert market.sectors.to_dict() == dict.fromkeys(["AAA", "BBB", "BRKB"], "Tech")
    assert messages(check_market(market), "survivors", "warning")
    assert yfinance.config.debug.hide_exceptions  # as it was


def test_the_folder_feeds_the_other_commands(run, tmp_path, monkeypatch):
    monkeypatch.setenv("ZIPLINE_ROOT", str(tmp_path / "zipline"))
    run()
    folder, orders = str(tmp_path / "out"), tmp_path / "orders.csv"
    assert main(["ingest", folder, "-b", "downloaded", "--no-register"]) == 0
    flags = ["--cash", "80000", "--k", "2", "--window", "250", "--out", str(orders)]
    assert main(["rebalance", folder, *flags]) == 0
    assert 79_000 < pd.read_csv(orders).value.sum() <= 80_000


def test_a_funds_own_file(service, tmp_path):
    assert main(["download", str(only("ishares")), "--index", "^x", "--out", str(tmp_path)]) == 0
    assert service.asked == ["^X", "AAA", "BBB"]


def test_only_stale_or_missing_files_are_fetched_again(run, service, tmp_path):
    run()
    (tmp_path / "out/prices/BBB.csv").unlink()
    run()
    assert service.asked == ["BBB"]
    service.today = pd.Timestamp("2021-03-02")
    run("AAA BBB")
    assert service.asked == ["^X", "AAA", "BBB", "BRK-B"]  # whoever holds BRKB needs its price
    assert read_market(tmp_path / "out").prices.bars["BRKB"].index[-1] == service.today


def test_failed_tickers_are_listed_until_they_work(run, service, tmp_path, capsys):
    assert run("AAA GONE") == 0
    assert "GONE, 50.00% of the fund" in capsys.readouterr().out
    assert read_tickers(tmp_path / "out/failed.txt") == ["GONE"]
    assert not service.waits
    service.made["GONE"] = random_bars(9)
    run("AAA GONE")
    assert not (tmp_path / "out/failed.txt").exists()


def test_it_waits_out_a_rate_limit(run, service):
    service.errors["AAA"] = [yfinance.exceptions.YFRateLimitError(), TimeoutError()]
    assert run() == 0
    assert (service.waits, "AAA" in service.asked) == ([2, 10], True)


def test_it_stops_when_yahoo_does_and_resumes(run, service, capsys):
    service.errors = {name: [ConnectionError("down")] * 9 for name in ("BBB", "C", "D")}
    assert run("AAA BBB C D E") == 1
    assert "resume" in capsys.readouterr().err
    service.errors = {}
    assert run("AAA BBB C D E") == 0
    assert service.asked == ["BBB"]


def test_odd_tickers_write_nothing_outside_and_no_formula(run, tmp_path):
    assert run("AAA ../../UP A/../../../UP @SUM(1) BRK/B") == 0
    written = {path.name for path in tmp_path.rglob("*.csv")} - {"2021-02-26.csv"}
    assert written == {
        f"{name}.csv" for name in ("AAA", "BRK.B", "index", "weights", "members", "sectors")
    }
    assert ",'@SUM(1)," in (tmp_path / "out/weights.csv").read_text()
    assert list(read_market(tmp_path / "out").prices.bars) == ["AAA", "BRK.B"]


@pytest.mark.parametrize(
    ("file", "text", "flags", "error"),
    [
        ("index.csv", "mine", [], "not from a download"),
        (".download.json", '{"version": 99}', [], "newer"),
        (".download.json", "[", [], "damaged"),
        (".other", "", ["--index", "^NONE"], "^NONE could not be downloaded"),
        (".other", "", ["--index", "a/b"], "expected a Yahoo symbol"),
        (".other", "", ["--start", "2030-01-01"], "expected a day before"),
    ],
)
def test_refusals_leave_the_folder_alone(run, tmp_path, capsys, file, text, flags, error):
    path = write(tmp_path, f"out/{file}", text)
    assert run("AAA", *flags) == 1
    assert error in capsys.readouterr().err
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], text + "\n")


def test_without_yfinance(run, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "yfinance", None)
    assert run() == 1
    assert "pip install yfinance" in capsys.readouterr().err
