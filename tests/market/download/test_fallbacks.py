"""What a download does when the provider's main address gives no holdings."""

import pandas as pd
import pytest

from tests.market.download.funds import FIRST
from tests.market.download.services import (
    LATEST_CSV,
    MAIN,
    PAST_CSV,
    SPY,
    ishares_csv,
    spdr_workbook,
)
from zipline_sparsetrack.account.download import refresh_market
from zipline_sparsetrack.market.download.holdings_lists import stored_lists
from zipline_sparsetrack.market.download.record import read_record

pytestmark = pytest.mark.slow

PAGE = b"<!DOCTYPE html><html>Welcome</html>"


def serve(fund, *names, main=PAGE):
    """Let these fallbacks work, and give ``main`` at the main address unless it is None."""
    provider = fund.provider
    answers = {
        LATEST_CSV: lambda: fund.holdings(None, ishares_csv),
        PAST_CSV: lambda: fund.holdings(pd.Timestamp(provider.requests[-1].day), ishares_csv),
        SPY: lambda: fund.holdings(None, spdr_workbook),
    }
    provider.special = {name: answers[name] for name in names} | ({MAIN: main} if main else {})


def said(capsys):
    return " ".join("".join(capsys.readouterr()).split())


def with_isins(fund):
    return {str(day): bool(rows[0].isin) for day, rows in stored_lists(fund.out).items()}


@pytest.mark.parametrize("main", [PAGE, 404, 500])
def test_the_csv_files_take_the_place_of_an_address_that_has_moved(fund, capsys, main):
    fund.shrink("2021-01-01")
    serve(fund, LATEST_CSV, PAST_CSV, main=main)
    assert fund.download("IVV") == 0
    assert fund.provider.names == [MAIN, LATEST_CSV, PAST_CSV, PAST_CSV]
    _, latest, past, _ = fund.provider.requests
    assert latest.path.startswith("/us/products/239726/")
    assert past.path.endswith("/product-data/api/v1/get-fund-document")
    assert (past.query["component"], past.query["portfolioId"]) == ("holdings", "239726")
    assert fund.symbols() == {0: {"AAA"}, 1: {"BBB"}}
    text = said(capsys)
    assert "latest-holdings.csv, gave the holdings of 2021-03-03" in text
    assert "CSV of a past date, gave the holdings of 2021-01-29, 2021-02-26" in text
    assert "warning: The holdings of 2021-01-29, 2021-02-26, 2021-03-03 have no ISINs" in text


def test_the_main_address_is_used_again_once_it_works(fund, capsys):
    fund.shrink("2020-11-01")
    serve(fund, LATEST_CSV, main=404)
    assert fund.download("IVV", "--holdings-only") == 0
    assert fund.provider.names == [MAIN, LATEST_CSV, *[PAST_CSV] * 3]
    assert "2020-11, 2020-12, 2021-01, 2021-02 could not be fetched" in said(capsys)
    assert read_record(fund.out).dates_lacking == []
    serve(fund, main=None)
    assert fund.download("--holdings-only") == 0
    assert list(with_isins(fund).values()) == [True] * 5
    assert "no ISINs" not in said(capsys)


def test_one_month_from_the_fallback_is_named_until_it_is_fetched_again(fund, capsys):
    fund.shrink("2021-01-01")
    serve(fund, PAST_CSV, main=None)
    fund.provider.special["20210129"] = 404
    assert fund.download("IVV", "--holdings-only") == 0
    assert "(HTTP 404). A fallback, iShares' CSV of a past date, gave" in said(capsys)
    serve(fund, main=None)
    fund.download("--holdings-only")
    assert "note: The holdings of 2021-01-29 have no ISINs" in said(capsys)
    (fund.out / "fund_holdings" / "2021-01-29.csv").unlink()
    fund.download("--holdings-only")
    assert with_isins(fund)["2021-01-29"]


def test_a_fallback_replaces_no_list_of_the_same_date(fund):
    fund.shrink("2021-02-01")
    fund.download("IVV", "--holdings-only")
    serve(fund, LATEST_CSV)
    assert fund.download("--holdings-only") == 0
    assert with_isins(fund) == {"2021-02-26": True, "2021-03-03": True}


def test_another_fund_of_the_index_is_the_last_resort_and_rebalance_says_so(fund):
    fund.shrink("2021-02-01")
    fund.companies[5].member = {FIRST: True}  # The two providers spell BRKB differently.
    fund.download("IVV")
    serve(fund, SPY)
    fund.prepare("2021-03-04")
    warnings = {each.kind: each for each in refresh_market(fund.out, None)}
    assert fund.provider.names == [MAIN, LATEST_CSV, SPY]
    assert warnings["fallback"].subjects == warnings["no-isins"].subjects == ("2021-03-04",)
    assert "SPY, gave the holdings of 2021-03-04. That is another" in warnings["fallback"].message
    assert [len(each) for each in fund.symbols().values()] == [1] * 3
    serve(fund, main=None)
    assert fund.download(today="2021-03-05") == 0
    assert fund.symbols() == {0: {"AAA"}, 1: {"BBB"}, 5: {"BRKB"}}
    assert (read_record(fund.out).fund, fund.text("ticker_changes.csv")) == ("IVV", "")


def test_a_fallback_with_other_stocks_is_refused(fund, capsys):
    fund.shrink("2021-02-01")
    fund.download("IVV", "--holdings-only")
    before = fund.text("weights.csv")
    rows = [company.row(FIRST) for company in fund.companies[2:4]]
    fund.provider.special = {MAIN: PAGE, SPY: spdr_workbook(pd.Timestamp("2021-03-04"), rows)}
    assert fund.download("--holdings-only", today="2021-03-04") == 1
    assert "State Street's SPY of 2021-03-04 lists 2 stocks" in said(capsys)
    assert fund.text("weights.csv") == before


@pytest.mark.parametrize(
    ("change", "day"),
    [("ticker", "2020-10-05"), ("name", "2020-10-05"), ("name and then ticker", "2020-10-07")],
)
def test_a_company_that_changes_in_a_list_without_isins_stays_one(fund, change, day):
    fund.shrink(members=1)
    tickers = {FIRST: "OLD"} | ({day: "NEW"} if "ticker" in change else {})
    names = {FIRST: "FIRST INC"} | ({"2020-10-05": "SECOND INC"} if "name" in change else {})
    fund.add(tickers, names=names)
    fund.download("IVV", today="2020-10-02")
    for today, main in (("2020-10-06", PAGE), ("2020-10-08", None)):
        serve(fund, LATEST_CSV, main=main)
        assert fund.download(today=today) == 0
        symbol = "NEW" if "ticker" in change and day <= today else "OLD"
        assert fund.symbols() == {0: {"AAA"}, 6: {symbol}}
        assert {file.stem for file in (fund.out / "prices").iterdir()} == {"AAA", symbol}
        assert fund.text("delisted.txt") == ""


def test_a_company_that_the_other_fund_names_otherwise_stays_one(fund):
    fund.shrink(members=1)
    names = {
        FIRST: "CHARLES BROKER",
        "2020-10-05": "BROKER (CHARLES)",
        "2020-10-06": "CHARLES BROKER",
    }
    fund.add({FIRST: "CHB"}, names=names)
    for today, latest in (
        ("2020-10-02", LATEST_CSV),
        ("2020-10-05", SPY),
        ("2020-10-06", LATEST_CSV),
    ):
        serve(fund, latest, PAST_CSV)
        assert fund.download("IVV", today=today) == 0
        assert fund.symbols() == {0: {"AAA"}, 6: {"CHB"}}
    assert fund.download() == 0
    assert fund.symbols() == {0: {"AAA"}, 6: {"CHB"}}


def test_a_company_that_takes_a_ticker_in_a_list_without_isins_is_another(fund):
    fund.shrink(members=1)
    fund.add({FIRST: "USED"}, delisted="2020-10-05")
    fund.add({FIRST: "USED"}, listed="2020-10-05")
    fund.download("IVV", today="2020-10-02")
    for today, main in (("2020-10-06", PAGE), ("2020-10-08", None)):
        serve(fund, LATEST_CSV, main=main)
        assert fund.download(today=today) == 0
        assert fund.symbols() == {0: {"AAA"}, 6: {"USED.2020"}, 7: {"USED"}}


def test_only_the_date_inside_a_csv_counts(fund, capsys):
    fund.shrink("2021-02-01")
    serve(fund, LATEST_CSV)
    fund.provider.special[PAST_CSV] = fund.holdings(pd.Timestamp("2021-02-25"), ishares_csv)
    assert fund.download("IVV", "--holdings-only") == 0
    assert list(with_isins(fund)) == ["2021-02-25", "2021-03-03"]
    fund.provider.special[LATEST_CSV] = ishares_csv(None, [fund.companies[0].row(FIRST)])
    assert fund.download("--holdings-only") == 1
    assert "latest-holdings.csv sent holdings without one past date" in said(capsys)


@pytest.mark.parametrize("status", [403, 429])
@pytest.mark.parametrize("asked", [[MAIN], [MAIN, LATEST_CSV], [MAIN, LATEST_CSV, PAST_CSV]])
def test_no_request_follows_a_refusal(fund, capsys, asked, status):
    serve(fund, LATEST_CSV, PAST_CSV, SPY)
    fund.provider.special[asked[-1]] = status
    assert fund.download("IVV") == 1
    assert fund.provider.names == asked
    assert f"refused the request (HTTP {status})" in said(capsys)


def test_a_fund_with_no_twin_has_only_its_own_csv(fund, capsys):
    serve(fund, SPY)
    assert fund.download("IWM") == 1
    assert fund.provider.names == [MAIN, LATEST_CSV]
    text = said(capsys)
    assert "iShares sent a web page" in text
    assert "latest-holdings.csv has no such holdings" in text
