"""Weights, members and sectors, and how a folder's parts are joined."""

import shutil

import pandas as pd
import pytest

from tests.samples import LAYOUTS, messages, only, write
from zipline_sparsetrack import SparseTrackWarning, read_prices, read_weights
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import read_market


def held(table):
    """Return date -> the nonzero cells of its row."""
    return {f"{date:%Y-%m-%d}": row[row > 0].to_dict() for date, row in table.iterrows()}


def names(table):
    return {date: sorted(row) for date, row in held(table).items()}


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(LAYOUTS / "tiingo", tmp_path / "prices")
    return tmp_path


def test_prices_alone(folder):
    market = read_market(folder)
    assert (market.index, market.weights, market.members, market.sectors) == (None,) * 4
    assert list(read_prices(folder).bars) == list(market.prices.bars) == ["AAA", "BBB"]
    with pytest.raises(DataError, match=r"expected weights\.csv"):
        read_weights(folder)


@pytest.mark.slow
def test_a_holdings_file_gives_weights_members_and_sectors(folder):
    shutil.copy(only("ishares"), folder / "Weights.CSV")
    market = read_market(folder)
    assert names(market.members) == {"2024-03-15": ["AAA", "BBB"]}
    assert market.sectors.to_dict() == {"AAA": "Information Technology", "BBB": "Industrials"}
    write(folder, "sectors.csv", "Symbol,GICS Sector | aaa,能源 | BBB,-", "gbk")
    assert read_market(folder, encoding="gbk").sectors.to_dict() == {"AAA": "能源"}


@pytest.mark.parametrize(
    "text",
    [
        "date,symbol,weight | 2024-03-11,A,0.75 | 2024-03-11,NA,0.25 | 2024-03-12,A,1",
        "Ticker;Date;Weight | a;2024-03-11;60,0% | NA;2024-03-11;20,0% | "
        "CASH;2024-03-11;20,0% | A;2024-03-12;9%",
        "date,ticker,market cap | 2024-03-11,A,$1.5B | 2024-03-11,NA,500M | 2024-03-12,A,1T",
        "date,symbol,shares,price | 2024-03-11,A,3,10 | 2024-03-11,NA,5,2 | 2024-03-12,A,1,1",
        "date,symbol,weight,value | 2024-03-11,A,75,1 | 2024-03-11,NA,25,9 | 2024-03-12,A,9,1",
        "Date,A,NA,Total,Remarks | 2024-03-12,5,,5,fine | 2024-03-11,30,10,40,",
    ],
)
def test_weights_in_any_shape_and_unit(tmp_path, text):
    expected = {"2024-03-11": {"A": 0.75, "NA": 0.25}, "2024-03-12": {"A": 1}}
    assert held(read_weights(write(tmp_path, "weights.csv", text))) == expected


@pytest.mark.parametrize("text", ["Symbol,Slice | A,3 | B,1", "A,3 | B,1"])
def test_amounts_of_unknown_meaning_are_not_ignored(tmp_path, text):
    with pytest.raises(DataError, match="expected a symbol column and a weight"):
        read_weights(write(tmp_path, "weights.csv", text))


def test_a_spdr_workbook(tmp_path):
    rows = [
        ["Fund Name:", "Made up"],
        ["Ticker Symbol:", "XXX"],
        ["Holdings:", "As of 15-Mar-2024"],
        [],
        ["Name", "Ticker", "Identifier", "SEDOL", "Weight", "Sector", "Shares Held"],
        ["DOLLAR SHOP", "DS", "000000001", "1", 60.0, "-", 1.0],
        ["US DOLLAR", "-", "999USDZ92", "-", 20.0, "-", 1.0],
        ["A BANK", "CASH", "000000002", "2", 20.0, "-", 1.0],
        ["Small print follows at once."],
    ]
    pd.DataFrame(rows).to_excel(tmp_path / "w.xlsx", header=False, index=False)
    assert held(read_weights(tmp_path / "w.xlsx")) == {"2024-03-15": {"CASH": 0.25, "DS": 0.75}}


def test_a_folder_of_holdings_dated_by_name(tmp_path):
    write(tmp_path, "fund_20240131.csv", "symbol,weight | BRKB,1 | A,1")
    write(tmp_path, "fund 2024-02-29.csv", "symbol,weight | BRK.B,1")
    assert names(read_weights(tmp_path)) == {"2024-01-31": ["A", "BRK.B"], "2024-02-29": ["BRK.B"]}
    write(tmp_path, "2024-02-29.csv", "symbol,weight | A,1")
    with pytest.raises(DataError, match="different weights for 2024-02-29"):
        read_weights(tmp_path)


def test_a_stock_listed_twice(tmp_path):
    path = write(tmp_path, "2024-03-11.csv", "symbol,weight | A,1 | A,2 | B,1 | B,1 | C,")
    with pytest.warns(SparseTrackWarning) as caught:
        assert held(read_weights(path)) == {"2024-03-11": {"A": 0.75, "B": 0.25}}
    assert [str(warning.message)[:2] for warning in caught] == ["A:", "C:"]


def test_weights_without_a_date_are_known_only_at_the_end(folder):
    write(folder, "weights.csv", "symbol,weight | AAA,1")
    assert held(read_market(folder).weights) == {"2024-03-15": {"AAA": 1}}


@pytest.mark.parametrize("spelling", ["BRK.B", "brk-b", "BRK/B", "BRKB", "BRK B"])
def test_every_part_spells_a_stock_as_the_prices_do(folder, spelling):
    (folder / "prices/BBB.csv").rename(folder / "prices/BRK-B.csv")
    write(folder, "weights.csv", f"date,symbol,weight | 2024-03-11,{spelling},1 | 2024-03-11,ZZ,1")
    write(folder, "members.csv", f"date,tickers | 2024-03-11,{spelling}")
    write(folder, "sectors.csv", f"{spelling},Financials")
    market = read_market(folder)
    assert list(market.weights) == ["BRK-B", "ZZ"]  # a member without prices keeps its weight
    assert list(market.members) == list(market.sectors.index) == ["BRK-B"]


def test_a_reused_ticker_is_mapped_by_date(tmp_path):
    write(tmp_path, "prices/D.2013.csv", "date,close | 2013-01-02,1 | 2013-10-29,1")
    write(tmp_path, "prices/D.csv", "date,close | 2018-12-28,1 | 2019-06-03,1")
    write(tmp_path, "weights.csv", "date,symbol,weight | 2013-06-28,D,1 | 2018-12-21,D,1")
    assert names(read_market(tmp_path).weights) == {"2013-06-28": ["D.2013"], "2018-12-21": ["D"]}


def test_crsp_caps_are_the_weights_of_the_members(tmp_path):
    lines = ["permno,date,ticker,prc,shrout"]
    for date, second in (("2024-01-30", "OLD"), ("2024-01-31", "OLD"), ("2024-02-01", "B")):
        lines += [f"1,{date},A,10,30", f"2,{date},{second},-5,20", f"3,{date},C,1,400"]
    write(tmp_path, "prices.csv", " | ".join(lines))
    assert held(read_market(tmp_path).weights)["2024-01-31"] == {"A": 0.375, "B": 0.125, "C": 0.5}
    write(
        tmp_path, "members.csv", "permno,start,ending | 1.0,2000-01-03, | OLD,2000-01-03,2024-01-31"
    )
    weights = held(read_market(tmp_path).weights)
    assert (weights["2024-01-31"], weights["2024-02-01"]) == ({"A": 0.75, "B": 0.25}, {"A": 1})


@pytest.mark.parametrize(
    "text",
    [
        "ticker,start_date,end_date | AAA,2024-03-11,2024-03-13 | BBB,2024-03-13,9999-12-31",
        "symbol,from,thru | AAA,03/11/2024,03/12/2024 | BBB,03/13/2024,",
        "date,symbol | 2024-03-11,AAA | 2024-03-13,BBB",
        "2024-03-11,\"['AAA']\" | 2024-03-13,\"['BBB']\"",
        "date,AAA,BBB | 2024-03-11,True,False | 2024-03-13,,1",
        "date,symbol,in_index | 2024-03-11,AAA,1 | 2024-03-13,AAA,0 | 2024-03-13,BBB,1",
    ],
)
def test_members_change_on_the_day_and_not_before(folder, text):
    write(folder, "members.csv", text)
    assert names(read_market(folder).members) == {"2024-03-11": ["AAA"], "2024-03-13": ["BBB"]}


@pytest.mark.parametrize("text", ["AAA", "Symbol,Name | AAA,A Corp", "ticker,start,end | AAA,,"])
def test_members_without_dates_count_from_the_start(folder, text):
    write(folder, "members.txt", text)
    assert names(read_market(folder).members) == {"2024-03-11": ["AAA"]}


def test_a_fund_is_a_proxy_for_its_index_with_dividends_reinvested(folder):
    shutil.copy(LAYOUTS / "tiingo/AAA.csv", folder / "index.csv")
    index = read_market(folder, close="adjusted").index  # the flag is for the stocks
    assert list(index) == pytest.approx([1200, 1212, 1212, 1236.24, 1248.36])


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-11,100 | 2024-03-12,101",
        "Effective date ,S&P 500 (TR) | 03/11/2024,100 | 03/12/2024,101 | 03/13/2024,",
        "date,value | 2024-03-11,100 | 2024-03-12,101",
        "date,return | 2024-03-11, | 2024-03-12,1%",
        "caldt,vwretd,ewretd | 20240311,0.5,0 | 20240312,0.01,0",
    ],
)
def test_index_layouts(folder, text):
    write(folder, "index.csv", text)
    assert read_market(folder).index.pct_change().iloc[1] == pytest.approx(0.01)


def test_rows_on_closed_days_go_and_their_events_stay(tmp_path):
    text = "date,close,dividend | 1999-07-02,100,0 | 1999-07-05,100,1 | 1999-07-06,99,0"
    write(tmp_path, "prices/A.csv", text)
    market = read_market(tmp_path)
    assert list(market.prices.returns()["A"]) == [0]
    assert "1999-07-05" in messages(market.findings, "extra-sessions", "warning")
    assert len(read_market(tmp_path, "XLON").prices.bars["A"]) == 3


@pytest.mark.parametrize(
    ("name", "text", "error"),
    [
        ("prices.csv", "date,close", "one source of prices"),
        ("index.csv", "date,X,Y | 2024-03-11,1,2", "expected one series, got X, Y"),
        ("index.csv", "date,close", "expected dates and levels"),
        ("weights.csv", "date,symbol,weight | 2024-03-11,A,-1", "row 2: expected an amount of 0"),
        ("weights.csv", "date,symbol,weight | 2024-03-11,A,0", "expected stocks with weights"),
        ("weights.csv", "date,firm,weight | 2024-03-11,A,1", "expected a symbol column"),
        ("weights.csv", "date,A | 2024-03-11,1 | 2024-03-11,2", "row 3: expected each date once"),
        ("weights.csv", "", "expected rows of data"),
        ("members.csv", "ticker,start,end | A,2024-03-12,2024-03-11", "a date after the start"),
        ("members.csv", "date,added,removed | 2024-03-11,A,B", "only additions and removals"),
        ("members.csv", "date,A | 2024-03-11,0", "expected members"),
        ("sectors.csv", "symbol,name | A,A Corp", "a sector column"),
    ],
)
def test_errors(folder, name, text, error):
    write(folder, name, text)
    with pytest.raises(DataError, match=error):
        read_market(folder)


def test_a_folder_without_prices(tmp_path):
    with pytest.raises(DataError, match="Move the price files into prices/"):
        read_market(tmp_path)
    with pytest.raises(DataError, match="expected a market folder"):
        read_market(tmp_path / "absent")
