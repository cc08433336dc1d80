"""Each file that is easy to misread gives its answer, as it is and as people save it again."""

import pytest

from benchmarks.fuzz import try_readers
from tests.samples import FAULTS, RESAVED, messages, only, resave, subjects, warned
from zipline_sparsetrack.errors import DataError, SparseTrackWarning
from zipline_sparsetrack.market import check_market, read_market, read_prices, read_weights


@pytest.fixture(params=RESAVED)
def fault(request, tmp_path):
    """Return a function that gives a sample's path, after saving it again in one way."""
    return lambda name: resave(only(name), request.param, tmp_path)


@pytest.mark.parametrize(
    ("name", "date", "weights"),
    [
        ("ishares_uk", "2026-08-25", {"AAA": 0.6, "BBB": 0.4}),
        ("ishares_star_ticker", "2011-10-31", {"AAA": 0.4, "BBB": 0.3, "CCC": 0.2, "DDD": 0.1}),
    ],
)
def test_funds(fault, name, date, weights):
    assert read_weights(fault(name)).loc[date].to_dict() == pytest.approx(weights)


def test_two_companies_with_one_ticker(fault):
    with pytest.warns(SparseTrackWarning, match="BANCO BBB SA"):
        weights = read_weights(fault("ishares_de_same_ticker")).loc["2024-03-15"]
    assert weights.to_dict() == pytest.approx({"AAA": 0.5, "BBB": 0.3, "BBB.BANCOBBBSA": 0.2})


def test_tickers_and_names_without_a_header(fault):
    with pytest.warns(SparseTrackWarning, match="equal weight"):
        weights = read_weights(fault("ticker_name_no_header"))
    assert weights.iloc[0].to_dict() == {letter * 3: 0.2 for letter in "ABCDE"}


def test_a_previous_close_reveals_a_dividend(fault):
    prices = read_prices(fault("tushare_unadjusted"))
    assert list(prices.returns()["000001.SZ"]) == pytest.approx([0.0101, 0, 0.02, 0.0103], abs=5e-5)
    assert list(prices.bars["000001.SZ"].dividend) == pytest.approx([0, 0, 0.5, 0, 0])
    assert not prices.adjusted | warned(prices)


def test_a_bond_under_a_stocks_ticker(fault):
    prices = read_prices(fault("nse_bhavdata_full"))
    assert prices.returns().iloc[0].to_dict() == pytest.approx({"AAA": 0.01, "BBB": 0.02})
    assert not warned(prices)


def test_columns_in_another_language(fault):
    path = fault("akshare_chinese_headers")
    with pytest.raises(DataError, match=r"got 日期, 开盘, 收盘.*--columns date=NAME,close=NAME"):
        read_prices(path)
    returns = read_prices(path, columns={"date": "日期", "close": "收盘"}).returns()
    assert list(returns["600000"]) == pytest.approx([0.01, -0.02, 0, 0.02], abs=1e-5)


def test_indexes_among_the_stocks():
    market = read_market(FAULTS / "index_files_among_stocks")
    assert list(market.prices.bars) == ["AAA"]
    assert subjects(market.findings, "indexes") == {"$SPX", "$VIX"}


def test_an_absurd_jump():
    findings = check_market(read_market(FAULTS / "absurd_jump_called_news"))
    assert "+134900%" in messages(findings, "jump", "warning")
    assert not messages(findings, "jump", "info")


@pytest.mark.slow
def test_damaged_files_raise_only_our_errors(tmp_path):
    read = sum(try_readers(seed, tmp_path) for seed in range(150))
    assert 30 < read < 3 * 150  # the damage is light enough to get past the first refusal
