"""The exact column is preferred to the rounded one, and each section has its own header."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.samples import RESAVED, only, random_bars, resave, warned, write
from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack._base.symbols import (
    clean_ticker,
    ibkr_symbol,
    split_tickers,
    suffix_currency,
)
from zipline_sparsetrack.errors import DataError

SIXTY_FORTY = {"AAA": 0.6, "BBB": 0.4}
TINY = {letter * 3: 0.00001 for letter in "CDEFGHIJKL"}


def weights_and_warnings(path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return read_weights(path), [str(each.message).split()[0].rstrip(":") for each in caught]


@pytest.mark.parametrize("how", RESAVED[:4])
@pytest.mark.parametrize(
    ("name", "day", "expected", "named"),
    [
        ("vanguard_fund_sections", 28, SIXTY_FORTY, []),
        ("vanguard_fund_tiny_weights", 28, {"AAA": 0.5999, "BBB": 0.4} | TINY, ["MMM"]),
        ("ishares_shared_ticker", 28, {"AAA": 0.5, "BBB": 0.4, "BBB.BRAVO": 0.1}, ["BBB.BRAVO"]),
        ("ishares_swap_rows", 28, SIXTY_FORTY, []),
        ("sector_spdr_title_date", 8, SIXTY_FORTY, []),
    ],
)
def test_funds_files(tmp_path, how, name, day, expected, named):
    weights, said = weights_and_warnings(resave(only(name), how, tmp_path))
    assert (list(weights.index), said) == ([pd.Timestamp(2024, 3, day)], named)
    assert weights.iloc[0].to_dict() == pytest.approx(expected)


def test_a_gap_in_the_market_values_is_filled_from_the_weight(tmp_path):
    """The percents add up to far less than 100, as they do where many round to 0."""
    rows = [f"T{n},0.00%,49" for n in range(1000)]
    text = " | ".join(["Ticker,Weight,Market Value", "AAA,90.00%,900000", "BBB,5.10%,--", *rows])
    weights = read_weights(write(tmp_path, "2024-03-28.csv", text)).iloc[0]
    assert weights[["AAA", "BBB", "T0"]].tolist() == pytest.approx([0.9, 0.051, 0.000049])


def test_market_values_in_several_currencies_are_not_used(tmp_path):
    text = "Ticker,Weight,Market Value | AAA,60,600 | BBB,40,60000"
    assert read_weights(write(tmp_path, "2024-03-28.csv", text)).iloc[0].to_dict() == SIXTY_FORTY


@pytest.mark.parametrize("day", ["2024-03-08", "2024-08-03"])
def test_the_files_name_settles_a_title_that_reads_two_ways(tmp_path, day):
    path = write(tmp_path, f"fund_{day}.csv", "As of 03/08/2024 | Ticker,Weight | AAA,1")
    assert list(read_weights(path).index) == [pd.Timestamp(day)]


def test_a_title_settles_the_order_for_other_files_though_its_name_has_the_date(tmp_path):
    write(tmp_path, "fund_2024-02-29.csv", "As of 02/29/2024 | Ticker,Weight | AAA,1")
    write(tmp_path, "latest.csv", "As of 03/08/2024 | Ticker,Weight | AAA,1")
    assert read_weights(tmp_path).index[-1] == pd.Timestamp("2024-03-08")


def test_a_bound_is_no_weight(tmp_path):
    text = "Ticker,Weight | AAA,60% | BBB,40% | CCC,<0.01%"
    weights, said = weights_and_warnings(write(tmp_path, "2024-03-28.csv", text))
    assert (weights.iloc[0].to_dict(), said) == (SIXTY_FORTY, ["CCC"])


def test_the_company_of_the_funds_own_country_keeps_a_ticker_though_it_is_smaller(tmp_path):
    rows = "AAA,A,US0000000010,5 | BBB,B,US0000000028,1 | BBB,B,DE0000000033,4"
    path = write(tmp_path, "2024-03-28.csv", f"Ticker,Name,ISIN,Weight | {rows}")
    assert weights_and_warnings(path)[0].BBB.tolist() == [0.1]


def test_a_companys_name_does_not_overrule_its_asset_class(tmp_path):
    text = "Ticker,Name,Asset Class,Weight | AAA,A,Equity,6 | BBB,B FUTURE INC USD0.01,Equity,4"
    assert read_weights(write(tmp_path, "2024-03-28.csv", text)).iloc[0].to_dict() == SIXTY_FORTY


def test_sections_of_stocks_with_other_columns_and_dates(tmp_path):
    text = (
        "Holdings as of 2024-02-29 | Ticker,Name,Weight,Sector | AAA,A,60,Energy |  | Foreign | "
        "Name,Price,Weight (%),Symbol,Country | B,99,40,BBB,DE |  | Holdings as of 2024-03-28 | "
        "Ticker,Name,Weight,Price | AAA,A,100,5"
    )
    weights = read_weights(write(tmp_path, "w.csv", text))
    assert (weights.index.month.tolist(), weights.to_numpy().tolist()) == (
        [2, 3],
        [[0.6, 0.4], [1, 0]],
    )


def test_a_holding_above_a_repeated_header_is_no_title(tmp_path):
    header = "Ticker,Name,Asset Class,Weight"
    text = f"{header} | AAA,A,Equity,60 | USD,Cash,Cash,1 | {header} | BBB,B,Equity,40"
    assert read_weights(write(tmp_path, "2024-03-28.csv", text)).iloc[0].to_dict() == SIXTY_FORTY


def test_joined_price_files_whose_columns_differ_in_order(tmp_path):
    text = "Date,Close,Volume | 2024-01-02,50,900 | Date,Volume,Close | 2024-01-03,800,51"
    assert read_prices(write(tmp_path, "AAA.csv", text)).closes().AAA.tolist() == [50, 51]
    with pytest.raises(DataError, match="row 3: only one of this header and the first"):
        read_prices(write(tmp_path, "AAA.csv", text.replace("Volume,Close", "Volume,Adj Close")))
    wide = "date,AAA,BBB | 2024-01-02,50,9 | date,BBB,CCC,AAA | 2024-01-03,10,3,51"
    closes = read_prices(write(tmp_path, "p.csv", wide)).closes()
    assert closes.fillna(0).to_numpy().tolist() == [[50, 9, 0], [51, 10, 3]]


def test_norgate():
    split, paid = (read_prices(only(f"norgate_{name}")) for name in ("adjusted", "dividend_day"))
    assert split.bars["AAA"][["close", "split"]].to_numpy().tolist() == [
        [100, 1],
        [102, 1],
        [52, 2],
    ]
    assert paid.returns().AAA.tolist() == [0, 0, 0, 0]
    assert paid.bars["AAA"].dividend.tolist() == [0, 0, 0, 2, 0]
    assert warned(split) == warned(paid) == split.adjusted == set()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", ["total return", "capital", "both", "rounded"])
def test_traded_bars_are_recovered_from_any_adjustment(tmp_path, seed, form):
    bars = random_bars(seed)[0]
    growth = ((bars.close * bars.split + bars.dividend) / bars.close.shift()).fillna(1).cumprod()
    total = growth / growth.iloc[-1] * bars.close.iloc[-1]
    capital = bars.close * bars.split.cumprod() / bars.split.prod()
    cum_dividend = bars.dividend.shift(-1).fillna(0) * capital / bars.close
    columns = {
        "total return": {"Close": total, "Dividend": 0},
        "capital": {"Close": capital, "Dividend": cum_dividend},
        "both": {"close": capital, "closeadj": total},
        "rounded": {"Adj Close": total.round(2)},
    }[form]
    with_gap = bars.close.mask(bars.index == bars.index[2])
    pd.DataFrame(columns | {"Unadjusted Close": with_gap}).rename_axis("Date").to_csv(
        tmp_path / "AAA.csv"
    )
    prices = read_prices(tmp_path / "AAA.csv")
    read, tolerance = prices.bars["AAA"], 0.05 if form == "rounded" else 1e-6
    assert (read.split.tolist(), warned(prices)) == (bars.split.tolist(), set())
    for name in ("close", "dividend"):
        np.testing.assert_allclose(read[name], bars[name], atol=tolerance)


@pytest.mark.parametrize(
    ("before", "split", "paid"), [(127, 1, 27), (195, 1, 95), (202, 2, 2), (48.7, 0.487, 0)]
)
def test_a_step_that_is_not_quite_a_split_keeps_its_return(tmp_path, before, split, paid):
    text = f"Date,Close,Unadjusted Close | 2024-01-02,100,{before} | 2024-01-03,100,100"
    bars = read_prices(write(tmp_path, "AAA.csv", text)).bars["AAA"]
    assert [bars.split.iloc[1], bars.dividend.iloc[1]] == pytest.approx([split, paid])


def test_every_suffix_of_an_exchange_that_yfinance_lists_is_known():
    from yfinance import const

    listed = {suffix for suffix in getattr(const, "_MIC_TO_YAHOO_SUFFIX", {}).values() if suffix}
    if not listed:
        pytest.skip("this version of yfinance has no list of exchanges")
    unknown = {suffix for suffix in listed if not suffix_currency(f"AAA.{suffix}")}
    futures, several_currencies = {"CBT", "CME", "CMX", "NYB", "NYM"}, {"XD"}
    assert unknown <= {*futures, *several_currencies, "CA", "V", "PR", "CL"}


def test_a_suffix_that_is_a_kind_of_share_in_new_york_stays_there():
    assert (ibkr_symbol("AAA.PR", "USD"), ibkr_symbol("AAA.PR", "CZK")) == ("AAA.PR", "AAA")
    assert {clean_ticker(f"AAA U{code}") for code in "SNWQRAPFV"} == {"AAA"}
    assert (split_tickers("AAA UQ Equity"), split_tickers("AAA UA")) == (["AAA"], ["AAA", "UA"])
