"""Finding the prices and the index in a folder of loose files."""

import shutil

import pytest

from tests.samples import FAULTS, only, subjects, write
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import check_market, read_market, read_prices, read_weights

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
    assert {"companies.csv", "ishares.csv"} <= subjects(market.findings, "skipped", "warning")


def test_the_other_readers_take_a_loose_folder_too(loose):
    write(loose, "weights.csv", "date,symbol,weight | 2024-03-11,AAA,1")
    (loose / "$VIX.csv").rename(loose / "%5EVIX.csv")
    assert list(read_prices(loose).bars) == list(read_weights(loose)) == ["AAA"]


def test_an_unmarked_index_is_suspected(loose):
    (loose / "$VIX.csv").rename(loose / "VIX.csv")
    assert subjects(check_market(read_market(loose)), "indexes", "warning") == {"VIX"}


def test_folders_that_are_no_market(tmp_path):
    with pytest.raises(DataError, match="--columns date=NAME"):
        read_market(FAULTS / "akshare_chinese_headers")
    write(tmp_path, "inner/prices/AAA.csv", "date,close | 2024-03-11,1")
    with pytest.raises(DataError, match=r"Name .*inner instead"):
        read_market(tmp_path)


def test_a_lone_index_file_is_still_read(loose):
    assert list(read_prices(loose / "$SPX.csv").closes()["$SPX"]) == LEVELS
