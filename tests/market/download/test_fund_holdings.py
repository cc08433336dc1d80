"""Fetching a fund's holdings by its ticker, from a server that the tests start."""

import json
import os
import subprocess
import sys
import threading
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from tests.market.download.funds import FIRST
from tests.market.download.services import MAIN, PAST_CSV, SPY, spdr_workbook
from tests.samples import messages, write
from zipline_sparsetrack import __version__, read_weights
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market import check_market, read_market
from zipline_sparsetrack.market.download import progress, provider_requests, yahoo
from zipline_sparsetrack.market.download.funds import Fund, find_fund
from zipline_sparsetrack.market.download.record import read_record

pytestmark = pytest.mark.slow

BACKDATED = "members all along"  # One test expects this and one does not, so they share it.
MONTH_ENDS = [
    "20210226",
    "20210129",
    "20201231",
    "20201130",
    "20201030",
    "20200930",
    "20200831",
    "20200731",
    "20200630",
    "20200529",
    "20200430",
    "20200331",
    "20200228",
    "20200131",
]
SPDR = (
    "/us/en/intermediary/library-content/products/fund-data/etfs/us/holdings-daily-us-en-spy.xlsx"
)


def dates(fund):
    return [f"{day:%Y%m%d}" for day in read_weights(fund.out).index[::-1]]


def test_a_ticker_gives_point_in_time_weights_and_the_total_return_index(fund, capsys):
    fund.add({FIRST: "LATE"}, {"2020-06-15": True})
    assert fund.download("ivv") == 0
    assert fund.provider.days == ["latest", *MONTH_ENDS]
    assert {request.query["portfolioId"] for request in fund.provider.requests} == {"239726"}
    assert {request.agent for request in fund.provider.requests} == {
        f"zipline-sparsetrack/{__version__}"
    }
    assert [len(each) for each in fund.symbols().values()] == [1] * 7
    market = read_market(fund.out)
    assert market.members.LATE.idxmax() == pd.Timestamp("2020-06-30")
    assert market.identifiers.loc["BBB"].tolist() == ["N001 INC", "000101101"]
    assert market.sectors["BBB"] == "Financials"
    assert "US0001011015" in fund.text("weights.csv")
    true = fund.others["^SP500TR"][1][: fund.yahoo.today]
    np.testing.assert_allclose(market.index.pct_change()[1:], true, atol=1e-5)
    out, err = capsys.readouterr()
    assert "15 dates, 2020-01-31 to 2021-03-03" in out
    assert BACKDATED not in out
    assert "Month ends of IVV: 14 to fetch, about 28 s" in err
    assert "IVV" not in fund.yahoo.tried


@pytest.mark.parametrize("days", [0, 3])
def test_the_fund_is_the_index_if_yahoo_has_too_little_of_the_total_return(fund, days):
    fund.shrink("2021-01-01")
    fund.yahoo.spoil["^SP500TR"] = lambda bars: bars.tail(days)
    if not days:
        del fund.others["^SP500TR"]
    assert fund.download("IVV") == 0
    true = fund.others["IVV"][1][fund.start : fund.yahoo.today].iloc[1:]
    np.testing.assert_allclose(read_market(fund.out).index.pct_change()[1:], true, atol=1e-5)
    fund.download(today="2021-03-04")
    assert fund.yahoo.asked[0] == "IVV"


def test_an_unreachable_index_is_not_replaced_in_silence(fund, capsys):
    fund.shrink("2021-01-01")
    fund.yahoo.errors["^SP500TR"] = [ConnectionError("down")] * 4
    assert fund.download("IVV") == 1
    assert "^SP500TR could not be downloaded" in capsys.readouterr().err
    assert fund.download() == 0
    assert (fund.provider.days, read_record(fund.out).index) == (["latest"], "^SP500TR")


def test_a_refresh_asks_for_no_date_twice(fund):
    fund.shrink("2021-01-01")
    fund.download("IVV")
    assert fund.download(today="2021-05-04") == 0
    assert fund.provider.days == ["latest", "20210430", "20210331"]
    assert dates(fund)[:5] == ["20210504", "20210430", "20210331", "20210303", "20210226"]
    before = {path: path.read_bytes() for path in fund.out.rglob("*") if path.is_file()}
    assert fund.download() == 0
    assert (fund.provider.days, fund.yahoo.tried) == (["latest"], [])
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.parametrize("answer", [404, b"", {}, "empty arrays", "the latest", "an earlier day"])
def test_a_missing_month_is_named_and_not_asked_for_again(fund, capsys, answer):
    fund.shrink("2020-05-01")
    earlier = pd.Timestamp("2020-05-15")
    empty = fund.holdings(None)
    holdings = empty["componentsByNameMap"]["holdings"]
    for point in holdings["containersByNameMap"]["all"]["dataPointsByNameMap"].values():
        point["value"] = []
    answers = {
        "empty arrays": empty,
        "the latest": fund.holdings(None),
        "an earlier day": fund.holdings(earlier),
    }
    fund.provider.special["20200630"] = answers[answer] if isinstance(answer, str) else answer
    assert fund.download("IVV", "--holdings-only") == 0
    assert "no holdings for 2020-06." in capsys.readouterr().out
    expected = {"20210303", *MONTH_ENDS[:10], *["20200515"] * (answer == "an earlier day")}
    assert set(dates(fund)) == expected - {"20200630"}
    fund.download("--holdings-only")
    assert (fund.provider.days, fund.yahoo.tried) == (["latest"], [])


def test_a_month_on_which_the_server_fails_is_asked_for_next_time(fund, capsys):
    fund.shrink("2020-05-01")
    fund.provider.special["20200630"] = 503
    assert fund.download("IVV", "--holdings-only") == 0
    assert "2020-06 could not be fetched" in capsys.readouterr().out
    fund.provider.special = dict.fromkeys(MONTH_ENDS, None)
    fund.download("--holdings-only")
    assert fund.provider.days == ["latest", "20200630"]


def test_a_server_that_keeps_failing_is_left_alone(fund):
    fund.provider.special = dict.fromkeys(MONTH_ENDS, 500)
    assert fund.download("IVV") == 1
    assert fund.provider.names == [MAIN, *[MAIN, PAST_CSV] * 3]


def broken(change):
    def make(fund):
        answer = fund.holdings(None)
        holdings = answer["componentsByNameMap"]["holdings"]
        change(holdings["containersByNameMap"]["all"]["dataPointsByNameMap"])
        return answer

    return make


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (b"\n<!DOCTYPE html><html>Welcome</html>", "a web page"),
        (lambda fund: json.dumps(fund.holdings(None)).encode()[:900], "not whole JSON"),
        (b"[1, 2]", "no holdings in it"),
        (b"[" * 100_000, "not whole JSON"),
        ({"error": "moved"}, "no holdings in it"),
        (404, "HTTP 404"),
        (401, "HTTP 401"),
        (f"/{MAIN}", "redirected the request"),
        (broken(lambda points: points.pop("marketValue")), "without marketValue"),
        (broken(lambda points: points["isin"]["value"].pop()), "different lengths"),
        (broken(lambda points: points["asOfDate"].update(value="soon")), "no date"),
        (broken(lambda points: points["asOfDate"].update(value=20990105)), "past date"),
        (broken(lambda points: points["marketValue"].update(value=["x"] * 8)), "no list of stocks"),
        (broken(lambda points: points["assetClass"].update(value=["Bond"] * 8)), "no list of"),
    ],
)
def test_an_unexpected_answer_says_how_to_save_the_file_by_hand(fund, capsys, answer, error):
    fund.provider.special["latest"] = answer(fund) if callable(answer) else answer
    assert fund.download("IVV") == 1
    text = capsys.readouterr().err
    assert error in text
    assert "by hand, open https://www.ishares.com/us/products/239726/" in text
    assert not fund.out.exists()


@pytest.mark.parametrize("answer", [403, 429, b"<html>Are you a robot?</html>"])
def test_a_block_stops_the_run_at_once_and_the_next_resumes(fund, capsys, answer):
    fund.shrink("2020-10-01")
    fund.provider.special["20201130"] = answer
    assert fund.download("IVV") == 1
    assert (fund.provider.days, fund.yahoo.tried) == (["latest", *MONTH_ENDS[:4]], [])
    assert "by hand" in capsys.readouterr().err
    assert main(["rebalance", "out", "--cash", "9000", "--out", "orders.csv"]) == 1
    assert "has no prices yet. Run: sparsetrack download --out out" in capsys.readouterr().err

    fund.provider.special = {}
    assert fund.download() == 0
    assert fund.provider.days == ["latest", *MONTH_ENDS[3:5]]
    assert dates(fund) == ["20210303", *MONTH_ENDS[:5]]


def test_a_killed_process_resumes_and_its_requests_were_a_second_apart(fund, capsys):
    fund.prepare()
    words = ["download", "IVV", "--out", "out", "--start", "2020-10-01", "--holdings-only"]
    code = f"from zipline_sparsetrack.cli import main; main({words})"
    reached, killed = threading.Event(), threading.Event()
    fund.provider.special["20201231"] = lambda: (reached.set(), killed.wait(60), 500)[-1]
    with subprocess.Popen([sys.executable, "-c", code], env=os.environ) as process:
        assert reached.wait(120)
        assert main(words) == 1
        assert "Another download is writing to out" in capsys.readouterr().err
        process.kill()
    killed.set()
    times = [request.time for request in fund.provider.requests]
    assert len(times) == 4
    assert min(later - earlier for earlier, later in pairwise(times)) >= 1

    fund.provider.special = {}
    assert fund.download() == 0  # The lock has ended with its process.
    assert fund.provider.days == ["latest", *MONTH_ENDS[2:5]]
    assert len(fund.symbols()) == 6


def test_a_run_that_ends_among_the_prices_is_reported_and_resumes(fund):
    fund.shrink("2021-01-01", members=6)
    fund.yahoo.errors["CCC"] = [KeyboardInterrupt()]
    assert fund.download("IVV") == 130
    done = set(fund.yahoo.asked)
    assert messages(check_market(read_market(fund.out)), "unfinished-download", "warning")
    assert fund.download() == 0
    assert "CCC" in fund.yahoo.asked
    assert done.isdisjoint(fund.yahoo.asked)
    assert not messages(check_market(read_market(fund.out)), "unfinished-download")


def test_yahoo_is_paced_and_left_alone_if_it_keeps_limiting(fund, monkeypatch, capsys):
    fund.shrink("2021-01-01", members=6)
    pauses = []
    monkeypatch.setattr(
        progress, "time", type("", (), {"sleep": pauses.append, "monotonic": float})
    )
    monkeypatch.setattr(yahoo, "PACER", progress.Pacer(0.5))
    monkeypatch.setattr(provider_requests, "PACER", progress.Pacer(0))
    fund.download("IVV")
    assert pauses == [0.5] * (len(fund.yahoo.asked) + 1)  # and two for BRKB, less the first

    limit = pytest.importorskip("yfinance").exceptions.YFRateLimitError()
    fund.yahoo.errors = {ticker: [limit] * 9 for ticker in fund.yahoo.asked[1:]}
    assert fund.download(today="2021-03-04") == 1
    assert len(set(fund.yahoo.tried)) == 2
    assert "resume" in capsys.readouterr().err


def test_a_log_gets_the_time_left(monkeypatch, capsys):
    clock = iter(range(0, 1000, 20))
    monkeypatch.setattr(progress, "time", type("", (), {"monotonic": lambda: next(clock)}))
    assert list(progress.SHOWN.stage("Prices", list("abcdefghi"), 20)) == list("abcdefghi")
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["Prices: 9 to fetch, about 3 minutes.", "  2 of 9, about 2 minutes left."]


def test_an_spdr_fund_has_todays_holdings_only(fund, capsys):
    first, second = (fund.companies[n].row(FIRST) for n in (0, 5))
    rows = [first | {"marketValue": 60}, second | {"marketValue": 39.9}]
    fund.provider.special = {
        SPY: "https://www.ssga.com/moved.xlsx",
        "moved.xlsx": spdr_workbook(pd.Timestamp("2021-03-02"), rows),
    }
    assert fund.download("SPY") == 0
    assert [request.path for request in fund.provider.requests] == [SPDR, "/moved.xlsx"]
    market = read_market(fund.out)
    weights = market.weights.loc["2021-03-02"].to_dict()
    assert weights == pytest.approx({"AAA": 60 / 99.9, "BRK.B": 39.9 / 99.9})
    assert market.members.index[0] == FIRST
    assert read_record(fund.out).index == "^SP500TR"
    assert BACKDATED in capsys.readouterr().out


def test_an_unknown_ticker_lists_the_other_ways(fund, capsys):
    assert fund.download("VOO") == 1
    text = capsys.readouterr().err
    assert all(words in text for words in ("no SPDR fund", "product page", "download FILE"))


def test_another_ishares_fund_is_taken_by_its_page(fund):
    fund.shrink("2021-01-01")
    fund.others["FUND"] = fund.others["CODE"] = fund.others["IVV"]  # Its internal code is CODE.
    assert fund.download("https://www.ishares.com/us/products/239725/some-etf?x=1#/") == 0
    assert read_record(fund.out).index == "FUND"
    fund.download()
    assert fund.provider.requests[0].query["portfolioId"] == "239725"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" iwm ", Fund("IWM", "239710")),
        ("XLK", Fund("XLK")),
        ("www.ishares.com/us/products/239726/ishares-core-sp-500-etf", Fund("IVV", "239726")),
        ("https:/www.blackrock.com/us/individual/products/251614/", Fund("", "251614")),
        (
            "https://www.ishares.com/de/privatanleger/de/produkte/251882/x",
            Fund("", "251882", False),
        ),
        ("IVV.csv", None),
        ("holdings", None),
    ],
)
def test_naming_a_fund(text, expected):
    assert find_fund(text) == expected
    assert expected is None or find_fund(expected.source) == expected


@pytest.mark.parametrize(
    "text", ["https://www.ishares.com/us", "https://ishares.com.example/us/products/239726/"]
)
def test_another_address_is_refused(text):
    with pytest.raises(SettingError, match="iShares product page"):
        find_fund(text)


def test_a_file_wins_over_a_ticker_but_the_folder_itself_does_not(fund, tmp_path):
    fund.shrink("2021-01-01")
    write(tmp_path, "IVV", "symbol,weight | AAA,1")
    assert fund.download("IVV") == 0
    assert (fund.provider.requests, list(read_weights(fund.out))) == ([], ["AAA"])
    fund.out = tmp_path / "OEF"
    assert (fund.download("OEF", "--holdings-only"), fund.download("OEF")) == (0, 0)


def test_a_folder_keeps_to_one_fund(fund, capsys):
    fund.shrink("2021-01-01")
    assert fund.download() == 1
    assert "nothing to refresh" in capsys.readouterr().err
    fund.download("IVV", "--holdings-only")
    assert fund.download("IJH") == 1
    assert "would mix two funds" in capsys.readouterr().err


def test_odd_rows_of_an_answer(fund):
    def edit(day, rows):
        rows = [
            row | {"ticker": None} if row["ticker"] == "AAA" and day.month == 5 else row
            for row in rows
        ]
        odd = {"marketValue": 3e7, "issueName": "=1+1", "isin": "IE0000000019", "unitPrice": 9}
        remnant = {"ticker": "GONE", "unitPrice": 0.01, "exchange": "NO MARKET (E.G. UNLISTED)"}
        return [*rows, odd | remnant | {"isin": None}, *[odd | {"ticker": "-"}] * (day.year < 2021)]

    fund.edit = edit
    assert fund.download("IVV") == 0
    weights = read_weights(fund.out)
    assert list(weights) == ["AAA", "BBB", "BRKB", "CCC", "DDD", "EEE", "IE0000000019"]
    assert (weights.AAA > 0).all()
    assert ",'=1+1" in fund.text("weights.csv")
    assert (fund.text("failed.txt"), fund.text("ticker_changes.csv")) == ("", "")
    assert "IE0000000019" not in fund.yahoo.tried


def test_a_ticker_too_long_for_a_file_is_reported_and_the_run_goes_on(fund, capsys):
    fund.shrink("2021-02-01")
    long = {"ticker": "X" * 300, "issueName": "LONG", "marketValue": 1e5, "unitPrice": 3.0}
    fund.edit = lambda day, rows: [*rows, long]
    assert (fund.download("IVV"), fund.download()) == (0, 0)
    assert fund.text("failed.txt") == f"{long['ticker']}  # not a ticker\n"
    assert "2 downloaded, 0 already up to date, 1 failed" in capsys.readouterr().out
    assert set(read_market(fund.out).prices.bars) == {"AAA", "BBB"}


def test_no_connection_is_a_clear_error(fund, capsys):
    fund.provider.__exit__()
    assert fund.download("IVV") == 1
    assert "did not answer at 127.0.0.1" in capsys.readouterr().err
