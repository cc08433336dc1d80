"""No split or dividend is missed or counted twice, and each security is one column."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import messages, random_bars, subjects, write
from zipline_sparsetrack import read_prices
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Prices

EVENTS = "date,close,dividend,split | "
CRSP = "PERMNO,date,TICKER,PRC,RET,DLRET,DIVAMT,FACPR | "


def returns(tmp_path, text, **options):
    return read_prices(write(tmp_path, "A.csv", text), **options).returns()["A"].tolist()


def as_vendors_write(bars, true):
    """The same history under each meaning of close."""
    from_today = bars.split[::-1].cumprod()[::-1]
    later = from_today / bars.split
    adjusted = (1 + true.reindex(bars.index, fill_value=0)).cumprod()
    adjusted *= bars.close.iloc[-1] / adjusted.iloc[-1]
    yahoo = {"Dividends": bars.dividend / from_today, "Stock Splits": bars.split.replace(1, 0)}
    per_new_share = bars.dividend / bars.split
    crsp = {"permno": 1, "ticker": "A", "prc": bars.close, "ret": true.round(6)}
    return {
        "csvdir": bars,
        "per new share": bars.assign(dividend=per_new_share, adj_close=adjusted),
        "yfinance": {"Close": adjusted, **yahoo},
        "yfinance, unadjusted": {"Close": bars.close / later, "Adj Close": adjusted, **yahoo},
        "yahoo": {"Close": bars.close / later, "Adj Close": adjusted},
        "one kind of event": {"close": bars.close, "adj_close": adjusted, "split": bars.split},
        "split-adjusted under plain names": bars.assign(
            close=bars.close / later, dividend=yahoo["Dividends"]
        ),
        "crsp": {**crsp, "divamt": per_new_share, "facpr": bars.split - 1},
        "crsp, cumulative": {**crsp, "cfacpr": later},
        "crsp, no events": crsp,
        "crsp, no prices": {"permno": 1, "ticker": "A", "ret": true.reindex(bars.index)},
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_every_meaning_of_close_gives_the_true_returns(tmp_path, seed):
    bars, true = random_bars(seed)
    for name, columns in as_vendors_write(bars, true).items():
        text = pd.DataFrame(columns).rename_axis("date").to_csv()
        np.testing.assert_allclose(returns(tmp_path, text), true, atol=1e-5, err_msg=name)


def test_a_split_and_a_dividend_on_one_day(tmp_path):
    assert returns(tmp_path, EVENTS + "2024-03-11,100,0,1 | 2024-03-12,49,2,2") == [0]


def test_events_without_a_price_move_to_the_next_bar(tmp_path):
    text = EVENTS + "2024-03-11,100,, | 2024-03-12,,4,2 | 2024-03-13,,1,0 | 2024-03-14,23,1,2"
    bars = read_prices(write(tmp_path, "A.csv", text)).bars["A"]
    assert bars[["dividend", "split"]].to_numpy().tolist() == [[0, 1], [4 + 2 + 2, 4]]


def test_an_event_on_a_row_of_its_own(tmp_path):
    text = EVENTS + "2024-03-11,100,0,1 | 2024-03-12,,1, | 2024-03-12,66,0,1 | 2024-03-12,,,3:2"
    assert returns(tmp_path, text) == [0]


def test_an_odd_ratio_does_not_overrule_the_header(tmp_path):
    text = EVENTS + "2024-03-11,100,0,1 | 2024-03-12,100,0,0.6"
    assert returns(tmp_path, text) == pytest.approx([-0.4])


def test_the_user_can_say_what_close_means(tmp_path):
    text = EVENTS + "2024-03-11,100,0,1 | 2024-03-12,100,1,2"
    found = [returns(tmp_path, text, close=c)[0] for c in ("traded", "split-adjusted", "adjusted")]
    assert found == pytest.approx([1.01, 0.01, 0])


def test_an_adjusted_close_that_disagrees_is_reported(tmp_path):
    text = "date,close,adj close,dividend,split | 2024-03-11,100,90,0,1 | 2024-03-12,90,90,0,1"
    prices = read_prices(write(tmp_path, "A.csv", text))
    assert "A (1 from 2024-03-12)" in messages(prices.findings, "close", "warning")


@pytest.mark.parametrize(("close", "stated", "read"), [(60, 100, 40), (101, 500, 0), (99, -1, 0)])
def test_an_impossible_dividend_is_read_as_the_fall_in_price(tmp_path, close, stated, read):
    text = f"{EVENTS}2024-03-11,100,0,1 | 2024-03-12,{close},{stated},1"
    prices = read_prices(write(tmp_path, "A.csv", text))
    assert prices.bars["A"].dividend.iloc[1] == read
    assert "A 2024-03-12" in messages(prices.findings, "impossible-dividend", "warning")


def test_rows_that_disagree_are_reported_and_the_later_is_used(tmp_path):
    text = "date,close | 2024-03-11,100 | 2024-03-12,90 | 2024-03-12,110 | 2024-03-11,100"
    prices = read_prices(write(tmp_path, "A.csv", text))
    assert list(prices.bars["A"].close) == [100, 110]
    assert "A (1 from 2024-03-12)" in messages(prices.findings, "duplicates", "warning")


def test_hourly_bars_are_refused(tmp_path):
    lines = [f"2024-03-{day} {hour}:00,{hour}" for day in (11, 12) for hour in (10, 11)]
    with pytest.raises(DataError, match="one close a day"):
        returns(tmp_path, " | ".join(["datetime,close", *lines]))


def test_tickers_that_look_like_other_things(tmp_path):
    names = ["NA", "NAN", "TRUE", "LOW", "DAY", "TIC", "OPEN", "0005.HK", "7203"]
    long = " | ".join(["date,symbol,close", *(f"2024-03-11,{name},1" for name in names)])
    assert set(read_prices(write(tmp_path, "long.csv", long)).bars) == set(names)
    names += [f"S{number}" for number in range(40)]
    wide = f",{','.join(names)} | 2024-03-11{',1' * len(names)}"
    assert set(read_prices(write(tmp_path, "wide.csv", wide)).bars) == set(names)


@pytest.mark.parametrize(
    "name", ["aaa_2024", "AAA_2010-01-04_2024-03-15", "AAA Historical Data", "WIKI-AAA", "AAA_data"]
)
def test_the_ticker_in_a_files_name(tmp_path, name):
    assert list(read_prices(write(tmp_path, f"{name}.csv", "date,close | 2024-03-11,1")).bars) == [
        "AAA"
    ]


def test_a_file_that_does_not_name_its_stock(tmp_path):
    prices = read_prices(write(tmp_path, "HistoricalData_17.csv", "date,close | 2024-03-11,1"))
    assert messages(prices.findings, "names", "warning")


def test_one_ticker_in_several_files(tmp_path):
    write(tmp_path, "2023/BRK.B.csv", "date,close | 2023-12-29,100")
    write(tmp_path, "2024/brk-b (1).csv", "date,close | 2024-01-02,125")
    write(tmp_path, "2024/EMPTY.csv", "date,close")
    prices = read_prices(tmp_path)
    assert prices.returns().to_dict("list") == {"BRK.B": [0.25]}
    assert subjects(prices.findings, "empty", "warning") == {"EMPTY.csv"}
    write(tmp_path, "BRK.B.csv", "date,adj close | 2024-01-03,1")
    with pytest.raises(DataError, match="different layouts"):
        read_prices(tmp_path)


def test_a_ticker_that_returns_after_years_is_another_security(tmp_path):
    text = "date,close | 2013-10-28,10 | 2013-10-29,11 | 2018-12-28,40 | 2018-12-31,50"
    found = read_prices(write(tmp_path, "D.csv", text)).returns()
    assert found.max().to_dict() == pytest.approx({"D": 0.25, "D.2013": 0.1})


class TestCrsp:
    def test_a_permno_keeps_its_history_through_a_change_of_ticker(self, tmp_path):
        text = CRSP + "1,20240311,OLD,10,C,,, | 1,20240312,A,11,0.1,,, | 1,20240313,,11,0,,,"
        assert returns(tmp_path, text) == pytest.approx([0.1, 0])

    def test_permnos_that_share_a_ticker(self, tmp_path):
        text = CRSP + "1,20200311,A,1,C,,, | 2,20240312,A,2,C,,, | 3,20240312,A,3,C,,,"
        bars = read_prices(write(tmp_path, "crsp.csv", text)).bars
        assert {name: bars[name].close.iloc[0] for name in bars} == {"A.2020": 1, "A": 2, "A.3": 3}

    def test_classes_of_one_ticker(self, tmp_path):
        text = "permno,date,ticker,shrcls,prc | 1,20240311,B,A,1 | "
        text += "2,20240311,B,B,1 | 3,20240311,C,A,1"
        assert list(read_prices(write(tmp_path, "crsp.csv", text)).bars) == ["B.A", "B.B", "C"]

    def test_repeated_rows_for_two_dividends(self, tmp_path):
        text = CRSP + "1,20240311,A,100,C,,, | 1,20240312,A,97,0,,1,0 | 1,20240312,A,97,0,,2,0"
        prices = read_prices(write(tmp_path, "crsp.csv", text))
        assert list(prices.bars["A"].dividend) == [0, 3]
        assert not messages(prices.findings, "duplicates")

    def test_codes_for_missing_returns_and_prices(self, tmp_path):
        text = CRSP + "1,20240311,A,10,-66,,, | 1,20240312,A,0,B,,, | 1,20240313,A,-11,-99,S,,"
        assert returns(tmp_path, text) == pytest.approx([0.1])

    @pytest.mark.parametrize(
        ("last", "expected"),
        [("11,0.1,-0.5,,", -0.45), (",,-0.3,7,-1", -0.3), (",-0.3,,,", -0.3), (",B,-1,,", -0.9999)],
    )
    def test_delisting_returns(self, tmp_path, last, expected):
        text = f"{CRSP}1,20240311,A,10,C,,, | 1,20240312,A,{last}"
        assert returns(tmp_path, text) == pytest.approx([expected])


def test_a_users_own_columns_and_odd_days_leave_the_returns_right():
    days = pd.bdate_range("2024-01-01", periods=4)
    bars = pd.DataFrame({"close": [10, 11, 22, 11], "dividend": 0, "split": 1, "note": "x"}, days)
    later = bars.iloc[:2].set_axis([days[1], days[3] + pd.Timedelta(days=1)])
    returns = Prices({"ALL": bars, "TAIL": bars.iloc[2:], "ODD": later}).returns()
    nan = np.nan
    expected = [[0.1, nan, nan], [1, nan, nan], [-0.5, -0.5, nan], [nan, nan, 0.1]]
    np.testing.assert_allclose(returns, expected)


def stated_column(column, true, close):
    return {
        "pre_close": (close / (1 + true)).round(4),
        "pct_chg": (100 * true).round(4),
        "Return": true,
        "daily return": np.log1p(true),
    }[column]


@pytest.mark.parametrize("column", ["pre_close", "pct_chg", "Return", "daily return"])
def test_a_files_own_returns_reveal_its_events(tmp_path, column):
    bars, true = random_bars(3)
    table = bars[["close"]].assign(**{column: stated_column(column, true, bars.close)})
    table.to_csv(tmp_path / "A.csv")
    prices = read_prices(tmp_path / "A.csv")
    np.testing.assert_allclose(prices.returns().A, true, atol=2e-5)
    np.testing.assert_allclose(prices.bars["A"].close, bars.close)
    assert [finding.level for finding in prices.findings] == ["info"]


@pytest.mark.parametrize("fault", ["wrong close", "missing row"])
def test_a_data_error_is_not_taken_for_an_event(tmp_path, fault):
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
