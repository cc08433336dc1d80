"""Ticker changes in a market folder, whichever way its vendor has filed the prices."""

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import read_market

DAYS = sessions_between("XNYS", pd.Timestamp("2022-01-03"), pd.Timestamp("2022-04-29"))
CHANGE = 40  # the position of 2022-03-02, the first day under the new ticker
ONE, TWO = (
    pd.Series(100 * np.exp(np.random.default_rng(seed).normal(0, 0.02, len(DAYS)).cumsum()), DAYS)
    for seed in (1, 2)
)


def folder_of(path, prices, changes="2022-03-02,OLD,NEW", **others):
    (path / "prices").mkdir()
    for symbol, closes in prices.items():
        closes.rename("close").to_csv(path / "prices" / f"{symbol}.csv", index_label="date")
    if changes is not None:
        (path / "ticker_changes.csv").write_text(f"date,old,new\n{changes}\n")
    for name, text in others.items():
        (path / f"{name}.csv").write_text(text)
    return path


def assert_returns(prices, **closes):
    assert sorted(prices.bars) == sorted(closes)
    for symbol, own in closes.items():
        np.testing.assert_allclose(prices.returns()[symbol].dropna(), own.pct_change()[1:])


@pytest.mark.parametrize(
    "files",
    [
        {"NEW": ONE},
        {"OLD": ONE},
        {"OLD": ONE, "NEW": ONE},
        {"OLD": ONE[:CHANGE], "NEW": ONE},
        {"OLD": ONE[:CHANGE], "NEW": ONE[CHANGE:]},
        {"OLD": ONE[: CHANGE + 3], "NEW": ONE[CHANGE + 3 :]},
        {"OLD": 4 * ONE[:CHANGE], "NEW": ONE[20:]},  # The later file is adjusted for a later split.
    ],
)
def test_a_company_has_one_history_under_its_latest_ticker(tmp_path, files):
    weights = "date,symbol,weight\n2022-01-31,OLD,1\n2022-03-31,NEW,1\n"
    folder = folder_of(tmp_path, files, weights=weights, sectors="symbol,sector\nOLD,Media\n")
    market = read_market(folder)
    assert_returns(market.prices, NEW=ONE)
    assert_returns(read_prices(folder), NEW=ONE)
    for table in (market.weights, read_weights(folder)):
        assert table.to_dict("list") == {"NEW": [1, 1]}
    assert market.sectors.to_dict() == {"NEW": "Media"}


@pytest.mark.parametrize(
    "files",
    [
        {"NEW": ONE, "OLD": TWO},
        {"NEW": ONE[CHANGE:], "OLD": pd.concat([ONE[:CHANGE], TWO[CHANGE:]]), "XX": TWO[:CHANGE]},
    ],
)
@pytest.mark.parametrize("earlier", [("OLD", "XX"), ("NEW", "OLD")])
def test_a_ticker_that_passes_to_another_company_is_resolved_by_date(tmp_path, files, earlier):
    weights = "date,symbol,weight\n2022-01-31,{},3\n2022-01-31,{},1\n".format(*earlier)
    weights += "2022-03-31,NEW,3\n2022-03-31,OLD,1\n"
    changes = "2022-03-02,XX,OLD\n2022-03-02,OLD,NEW"
    market = read_market(folder_of(tmp_path, files, changes, weights=weights))
    assert_returns(market.prices, NEW=ONE, OLD=TWO)
    assert market.weights.to_dict("list") == {"NEW": [0.75, 0.75], "OLD": [0.25, 0.25]}


@pytest.mark.parametrize("has_both_files", [True, False])
def test_a_new_share_class_that_takes_the_old_ticker_keeps_its_prices(tmp_path, has_both_files):
    other_class = ONE * np.exp(np.random.default_rng(0).normal(0, 0.0007, len(DAYS)))
    files = {"OLD": pd.concat([ONE[:CHANGE], other_class[CHANGE:]])}
    files |= {"NEW": ONE} if has_both_files else {}
    weights = "date,symbol,weight,cusip\n2022-01-31,OLD,1,012345108\n"
    weights += "2022-03-02,NEW,1,012345108\n2022-03-02,OLD,1,012345207\n"
    market = read_market(folder_of(tmp_path, files, None, weights=weights))
    assert market.prices.bars.keys() == files.keys()
    np.testing.assert_allclose(market.prices.closes().OLD[CHANGE:], other_class[CHANGE:])
    assert market.weights.to_dict("list") == {"NEW": [1, 0.5], "OLD": [0, 0.5]}


def test_prices_that_go_on_under_the_old_ticker_alone_are_renamed_with_a_warning(tmp_path):
    findings = read_prices(folder_of(tmp_path, {"OLD": ONE})).findings
    assert [f.subjects for f in findings if f.level == "warning"] == [("NEW",)]


def test_a_chain_of_changes_and_a_new_listing_with_no_prices(tmp_path):
    files = {"OLD": ONE[:20], "MID": ONE[20:CHANGE], "NEW": ONE[CHANGE:]}
    changes = f"2022-03-02,MID,NEW\n{DAYS[20]:%Y-%m-%d},OLD,MID"
    weights = "date,symbol,weight\n2022-01-10,OLD,1\n2022-03-31,NEW,3\n2022-03-31,OLD,1\n"
    market = read_market(folder_of(tmp_path, files, changes, weights=weights))
    assert_returns(market.prices, NEW=ONE)
    assert market.weights.to_dict("list") == {"NEW": [1, 0.75], "OLD": [0, 0.25]}


@pytest.mark.parametrize("new", [TWO, ONE[CHANGE:] / 4, ONE[-5:]])
def test_prices_that_do_not_fit_together_stay_apart_with_a_warning(tmp_path, new):
    prices = read_prices(folder_of(tmp_path, {"OLD": ONE[:CHANGE], "NEW": new}))
    assert_returns(prices, OLD=ONE[:CHANGE], NEW=new)
    warned = [
        f.subjects for f in prices.findings if (f.level, f.kind) == ("warning", "ticker-change")
    ]
    assert warned == [("NEW",)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("column", "before", "after", "other", "cusip"),
    [
        ("CUSIP", "012345108", "12345108", "99999A109", "012345108"),
        ("Identifier", "01234A108", "01234a108", "-", "01234A108"),
        ("ISIN", "US0123451089", "US0123451089", "US99999A1090", "012345108"),
        ("ISIN", "IE00B0000001", "IE00B0000001", "", ""),
    ],
)
def test_holdings_with_identifiers_imply_the_change(tmp_path, column, before, after, other, cusip):
    weights = (
        f"date,symbol,name,weight,{column}\n"
        f"2022-01-31,OLD,Old Inc,1,{before}\n2022-01-31,XX,Other,1,{other}\n"
        f"2022-03-31,NEW,New Inc,1,{after}\n2022-03-31,XX,Other,1,{other}\n"
    )
    files = {"OLD": ONE[:CHANGE], "NEW": ONE[CHANGE:], "XX": TWO}
    market = read_market(folder_of(tmp_path, files, None, weights=weights))
    assert_returns(market.prices, NEW=ONE, XX=TWO)
    assert_returns(read_prices(tmp_path), NEW=ONE, XX=TWO)
    assert list(read_weights(tmp_path / "weights.csv")) == list(market.weights) == ["NEW", "XX"]
    assert market.identifiers.loc["NEW"].to_list() == ["New Inc", cusip]


@pytest.mark.parametrize("placeholder", ["-", "000000000", "N/A"])
def test_a_placeholder_identifier_implies_nothing(tmp_path, placeholder):
    rows = f"2022-01-31,OLD,1,{placeholder}\n2022-03-31,NEW,1,{placeholder}\n"
    (tmp_path / "weights.csv").write_text(f"date,symbol,weight,cusip\n{rows}")
    assert list(read_weights(tmp_path / "weights.csv")) == ["NEW", "OLD"]


@pytest.mark.parametrize(
    ("text", "symbol"),
    [
        ("Old Symbol;New Symbol;Effective Date\nold;new;22.03.2022\nold;new;22.03.2022\n", "NEW"),
        ("Effective,From,To,Company Name\n2022-03-02,OLD,NEW,New Inc\n", "NEW"),
        ("date,old,new\n", "OLD"),
        ("date,old,new\n2099-01-02,OLD,NEW\n", "OLD"),
    ],
)
def test_the_file_as_people_write_it(tmp_path, text, symbol):
    folder = folder_of(tmp_path, {"OLD": ONE}, None, **{"Ticker Changes": text})
    assert list(read_market(folder).prices.bars) == [symbol]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected rows of data"),
        ("old,new\nOLD,NEW\n", "expected the columns date, old and new"),
        ("date,old,new\n2022-03-02,OLD,\n", "row 2.*expected a ticker"),
        ("date,old,new\n2022-03-02,A,B\nsoon,OLD,NEW\n", "row 3.*expected a date"),
        ("date,old,new\n2022-03-02,OLD,NEW\n2022-03-02,OLD,XX\n", "row 3.*one change of a ticker"),
    ],
)
def test_a_bad_file_is_refused_with_its_row(tmp_path, text, message):
    with pytest.raises(DataError, match=message):
        read_market(folder_of(tmp_path, {"OLD": ONE}, None, ticker_changes=text))


def test_a_real_funds_cusips_are_read(real_data, tmp_path):
    fund = real_data / "fund-files" / "holdings-daily-us-en-spy.xlsx"
    (folder_of(tmp_path, {"GOOG": ONE}, None) / "weights.xlsx").write_bytes(fund.read_bytes())
    cusips = read_market(tmp_path).identifiers.cusip
    assert cusips[["AAPL", "GOOG", "GOOGL"]].to_list() == ["037833100", "02079K107", "02079K305"]
