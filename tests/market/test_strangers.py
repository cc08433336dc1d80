"""Folders as they come, columns that users name, and files that carry their own proof."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.market.samples import FAULTS, LAYOUTS, messages, only, random_bars, write
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.market import check_market, read_market, read_prices, read_weights
from zipline_sparsetrack.symbols import clean_ticker
from zipline_sparsetrack.tables.tickers import read_tickers

LEVELS = [5000, 5050, 4999.5, 5049.5, 5100]


@pytest.fixture
def loose(tmp_path):
    return shutil.copytree(FAULTS / "index_files_among_stocks" / "prices", tmp_path / "loose")


@pytest.mark.parametrize("index", ["$SPX", "spx", "^SPX", "$SPX.csv"])
def test_a_folder_of_loose_files_with_its_index(loose, index):
    market = read_market(loose, index=index)
    assert (list(market.prices.bars), list(market.index)) == (["AAA"], LEVELS)


def test_a_fund_as_the_index_overrules_the_index_file(loose):
    (loose / "$SPX.csv").rename(loose / "FUND.csv")
    (loose / "$VIX.csv").rename(loose / "index.csv")
    market = read_market(loose, index="FUND")
    assert (list(market.prices.bars), list(market.index)) == (["AAA"], LEVELS)


@pytest.mark.parametrize(
    ("index", "error"),
    [
        ("DAX", r"The indexes there are \$SPX, \$VIX"),
        ("", "single quot"),
        ("x.csv", "no such file"),
    ],
)
def test_an_index_that_is_not_there(loose, index, error):
    with pytest.raises(ValueError, match=error):
        read_market(loose, index=index)


def test_other_tables_among_loose_files(loose):
    write(loose, "weights.csv", "date,symbol,weight | 2024-03-11,AAA,1")
    write(loose, "companies.csv", "Symbol,Name | AAA,A Corp")
    for name in ("merrill_sweep", "ishares", "membership_intervals"):
        shutil.copy(only(name), loose / f"{name}.csv")
    market = read_market(loose)
    assert list(market.prices.bars) == list(market.weights) == ["AAA"]
    assert "companies.csv, ishares.csv" in messages(market.findings, "skipped", "warning")


def test_the_other_readers_take_a_loose_folder_too(loose):
    write(loose, "weights.csv", "date,symbol,weight | 2024-03-11,AAA,1")
    (loose / "$VIX.csv").rename(loose / "%5EVIX.csv")
    assert list(read_prices(loose).bars) == list(read_weights(loose)) == ["AAA"]


def test_an_unmarked_index_is_suspected(loose):
    (loose / "$VIX.csv").rename(loose / "VIX.csv")
    assert messages(check_market(read_market(loose)), "indexes", "warning").startswith(
        "VIX: no vol"
    )


def test_folders_that_are_no_market(tmp_path):
    with pytest.raises(DataError, match="--columns date=NAME"):
        read_market(FAULTS / "akshare_chinese_headers")
    write(tmp_path, "inner/prices/AAA.csv", "date,close | 2024-03-11,1")
    with pytest.raises(DataError, match=r"Name .*inner instead"):
        read_market(tmp_path)


def test_a_lone_index_file_is_still_read(loose):
    assert list(read_prices(loose / "$SPX.csv").closes()["$SPX"]) == LEVELS


@pytest.mark.parametrize("layout", ["sp_xls", "msci_xls"])
def test_an_index_providers_old_workbook(layout):
    index = read_market(LAYOUTS / "tiingo", index=only(layout)).index
    assert index.to_dict() == dict(
        zip(pd.bdate_range("2024-03-11", periods=5), LEVELS, strict=True)
    )


def test_a_damaged_old_workbook(tmp_path, capfd):
    (tmp_path / "A.xls").write_bytes(only("sp_xls").read_bytes()[:700])
    with pytest.raises(DataError, match=r"A\.xls: cannot be read as an old Excel file"):
        read_prices(tmp_path / "A.xls")
    assert capfd.readouterr().err == ""


def test_one_naming_serves_a_whole_folder(tmp_path):
    write(tmp_path, "prices/A.csv", "Titel | Dag;Last;Slot | 2024-03-11;9;1,5 | 2024-03-12;9;3,0")
    write(tmp_path, "index.csv", "Dag,Stand,Omzet | 2024-03-11,7,1 | 2024-03-12,8,1")
    write(tmp_path, "weights.csv", "Fonds,Weging,Dag | A,3,2024-03-11 | B,1,2024-03-11")
    write(tmp_path, "sectors.csv", "Branche,Fonds | Olie,A")
    columns = {"date": "Dag", "close": ["slot", "Stand"], "ticker": "Fonds"}
    market = read_market(tmp_path, columns=columns | {"weight": "Weging", "sector": "Branche"})
    assert (list(market.prices.closes().A), list(market.index)) == ([1.5, 3], [7, 8])
    assert (market.weights.A.iloc[0], market.sectors.A) == (0.75, "Olie")


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ({"clsoe": "X"}, "Did you mean close"),
        ({"close": ""}, "a column's name"),
        ({"close": "X", "open": "x"}, "both close and open"),
        ("close=X", "expected a dict"),
    ],
)
def test_a_naming_that_cannot_be(columns, error):
    with pytest.raises(SettingError, match=error):
        read_prices(LAYOUTS / "tiingo", columns=columns)


def test_unknown_bars_are_not_a_column_for_each_company(tmp_path):
    rows = "2024-03-11,10,10.4,9.9,10.2 | 2024-03-12,10.2,10.3,10,10.1"
    with pytest.raises(DataError, match="--columns"):
        read_prices(write(tmp_path, "A.csv", f"Dato,Åpning,Høyeste,Laveste,Sluttkurs | {rows}"))
    assert len(read_prices(write(tmp_path, "A.csv", f"date,a,b,c,d | {rows}")).bars) == 4


def with_proof(column, true, close):
    return {
        "pre_close": (close / (1 + true)).round(4),
        "pct_chg": (100 * true).round(4),
        "Return": true,
        "daily return": np.log1p(true),
    }[column]


@pytest.mark.parametrize("column", ["pre_close", "pct_chg", "Return", "daily return"])
def test_a_files_own_returns_reveal_its_events(tmp_path, column):
    bars, true = random_bars(3)
    table = bars[["close"]].assign(**{column: with_proof(column, true, bars.close)})
    table.to_csv(tmp_path / "A.csv")
    prices = read_prices(tmp_path / "A.csv")
    np.testing.assert_allclose(prices.returns().A, true, atol=2e-5)
    np.testing.assert_allclose(prices.bars["A"].close, bars.close)
    assert [finding.level for finding in prices.findings] == ["info"]


@pytest.mark.parametrize("fault", ["wrong close", "missing row"])
def test_a_fault_is_not_taken_for_an_event(tmp_path, fault):
    close = pd.Series(
        np.linspace(100, 60, 10), pd.bdate_range("2024-03-04", periods=10, name="date")
    )
    table = pd.DataFrame({"close": close, "Change %": 100 * close.pct_change()})
    if fault == "wrong close":
        table.iloc[4, 0] *= 1.1
    else:
        table = table.drop(table.index[4])
    table.to_csv(tmp_path / "A.csv")
    prices = read_prices(tmp_path / "A.csv")
    np.testing.assert_allclose(prices.returns().A, table.close.pct_change()[1:])
    assert "from 2024-03-" in messages(prices.findings, "own-returns", "warning")


@pytest.mark.parametrize("text", ["AAA*", "AAA **", "*AAA", "AAA†", "AAA¹", "AAA (1)", "aaa[b]"])
def test_footnote_marks(text):
    assert clean_ticker(text) == "AAA"


@pytest.mark.parametrize(
    "text",
    [
        "AAA,AAA HOLDINGS INC | LOW,LOWE COS | BRK.B,B CORP",
        "1,Aaa,AAA,Energy | 2,Lowe,LOW,Retail | 3,Bee,BRK.B,Insurance",
        "AAA,Aaa | LOW,Lowe | BRK.B,Bee",
        "Company Name,Industry,Symbol,ISIN Code | A,X,AAA,IN1 | L,X,LOW,IN2 | B,X,BRK.B,IN3",
    ],
)
def test_lists_with_names(tmp_path, text):
    path = write(tmp_path, "list.csv", text)
    assert read_tickers(path) == ["AAA", "LOW", "BRK.B"]
    with pytest.warns(SparseTrackWarning, match="equal weight"):
        assert list(read_weights(path)) == ["AAA", "BRK.B", "LOW"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("M,M & CO,USD,1 | M,M KGAA,EUR,2", {"A": 0.25, "M": 0.25, "M.MKGAA": 0.5}),
        ("M,MAY INC,USD,1.5 | M,MAR INC,USD,1.5", {"A": 0.25, "M": 0.375, "M.MARINC": 0.375}),
        ("M,M INC,USD,2 | M,M INC WHEN ISSUED,USD,1", {"A": 0.25, "M": 0.75}),
    ],
)
def test_who_keeps_a_shared_ticker(tmp_path, rows, expected):
    path = write(tmp_path, "w.csv", f"Ticker,Name,Currency,Weight | A,A INC,USD,1 | {rows}")
    with pytest.warns(SparseTrackWarning, match="same ticker|listed twice"):
        assert read_weights(path).iloc[0].to_dict() == expected
