"""Vendors' declared layouts, and a user's own layout for market data."""

import numpy as np
import pandas as pd
import pytest

from tests.samples import FAULTS, RESAVED, resave, subjects, warned, write
from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack.errors import DataError, SparseTrackWarning
from zipline_sparsetrack.market import read_market

VENDORS = FAULTS / "vendors"


@pytest.mark.parametrize("how", RESAVED[:4])
@pytest.mark.parametrize(
    ("name", "closes"),
    [
        ("sharadar_old/sharadar_old.csv", {"AAA": [100, 102, 52]}),
        ("compustat/prices.csv", {"AAA": [100, 102, 52]}),
        (
            "polygon/flat.csv",
            {"AA.PR.C": [25, 25.1, 25.1], "AAPC": [150, 151, 152], "BBB": [50, 51, 51]},
        ),
        ("polygon/grouped.csv", {"AAA": [100, 101], "BBB": [50, 51]}),
        ("databento/prices.csv", {"AAA": [100, 101]}),
        ("datastream/prices.csv", {"AAA": [100, 101, 102], "BBB": [50, 51, 52]}),
        ("fmp/prices.csv", {"AAA": [100, 103, 104, 105, 106]}),
    ],
)
def test_prices(name, closes, how, tmp_path):
    prices = read_prices(resave(VENDORS / name, how, tmp_path))
    assert (prices.closes().to_dict("list"), warned(prices)) == (closes, set())
    assert prices.closes().index[0].day == (8 if "fmp" in name else 2)
    assert subjects(prices.findings, "layout")


def test_closes_that_hide_their_splits_are_marked_as_adjusted(tmp_path):
    path = write(tmp_path, "AAA.csv", "date,close,dividends | 2024-01-02,50,0 | 2024-01-03,51,1")
    assert read_prices(path, close="split-adjusted").adjusted == {"AAA"}


def test_adjustment_factors_become_events(tmp_path):
    text = (VENDORS / "compustat/prices.csv").read_text().rstrip()
    prices = read_prices(
        write(tmp_path, "p.csv", f"{text} | 1001,01,2024-01-05,AAA,A,,1,2,2,50,1.02")
    )
    adjusted = np.array([100 / 2, 102 / 2, 52, 50 * 1.02])
    assert prices.returns().AAA.tolist() == pytest.approx(adjusted[1:] / adjusted[:-1] - 1)
    assert prices.bars["AAA"].split.tolist() == [1, 1, 2, 1]


def test_datastreams_prices_have_no_dividends(tmp_path):
    text = (VENDORS / "datastream/prices.csv").read_text().replace("(RI)", "(P)")
    prices = read_prices(write(tmp_path, "p.csv", text))
    assert (list(prices.bars), warned(prices)) == (["AAA", "BBB"], {"no-dividends"})


def test_decimal_prices_under_a_header_of_billionths(tmp_path):
    text = (VENDORS / "databento/prices.csv").read_text()
    text = text.replace(",100000000000", ",100.0").replace(",101000000000", ",101.0")
    assert read_prices(write(tmp_path, "p.csv", text)).closes().AAA.tolist() == [100, 101]


@pytest.mark.parametrize(
    ("name", "options", "date", "first"),
    [
        ("schwab_fund/holdings.csv", {}, "2024-03-15", 0.6),
        ("invesco_footer/holdings.csv", {}, "2026-01-23", 6 / 9.98),
        ("topix/weights.csv", {"encoding": "cp932"}, "2024-04-30", 0.6),
        (
            "topix/weights.csv",
            {"encoding": "cp932", "columns": {"symbol": "コード", "weight": "ウエイト"}},
            "2024-04-30",
            0.6,
        ),
    ],
)
def test_weights(name, options, date, first):
    weights = read_weights(VENDORS / name, **options)
    assert weights.loc[date].to_dict() == pytest.approx({"AAA": first, "BBB": 1 - first})


def test_a_header_in_another_encoding_asks_for_it():
    with pytest.raises(DataError, match="--encoding"):
        read_weights(VENDORS / "topix/weights.csv")


def test_a_dated_list_of_members():
    with pytest.warns(SparseTrackWarning, match="equal weight"):
        weights = read_weights(VENDORS / "dated_member_list/list.csv")
    assert weights.loc["2021-03-04"].to_dict() == {"AAA": 0.5, "BBB": 0.5}


def members_on(members, day):
    row = members.loc[:day].iloc[-1]
    return "".join(symbol[0] for symbol in row.index[row])


@pytest.mark.parametrize("dropped", ["nothing", "historical"])
def test_changes_apply_to_the_lists_around_them(dropped, tmp_path):
    for path in (VENDORS / "sharadar_members").iterdir():
        lines = [line for line in path.read_text().splitlines() if dropped not in line]
        write(tmp_path, path.name, " | ".join(lines))
    members = read_market(tmp_path).members
    days = pd.to_datetime(["2024-01-21", "2024-01-22", "2024-04-15"])
    assert [members_on(members, day) for day in days] == ["ABDE", "ACDE", "ACDE"]


def test_whole_lists_that_mark_their_new_members(tmp_path):
    rows = "2024-01-02,A, | 2024-01-02,B, | 2024-02-01,A, | 2024-02-01,C,added"
    with pytest.warns(SparseTrackWarning, match="equal weight"):
        weights = read_weights(write(tmp_path, "m.csv", f"date,symbol,note | {rows}"))
    assert [members_on(weights > 0, day) for day in weights.index] == ["AB", "AC"]


def test_changes_alone_are_refused(tmp_path):
    rows = write(
        tmp_path, "m.csv", "date,symbol,change | 2024-01-22,C,Added | 2024-01-22,B,Deleted"
    )
    for path in (VENDORS / "list_of_changes/members.csv", rows):
        with pytest.raises(DataError, match="only additions and removals"):
            read_weights(path)


def test_a_users_layout_and_one_that_fits_nothing(tmp_path):
    text = 'kind = "prices" | date_order = "day-first" | scale = { close = 0.01 } | [columns] | '
    layout = write(tmp_path, "own.toml", text + 'Dag = "date" | Slot = "close"')
    prices = read_prices(write(tmp_path, "A.csv", "Dag,Slot | 01/02/2024,950"), layout=layout)
    assert prices.closes().A.to_dict() == {pd.Timestamp("2024-02-01"): 9.5}
    assert warned(read_prices(VENDORS / "fmp/prices.csv", layout=layout)) == {"unused-layout"}


def test_a_weight_for_a_name_that_is_no_ticker(tmp_path):
    with pytest.warns(SparseTrackWarning, match="BETA HOLDINGS: not like tickers"):
        read_weights(write(tmp_path, "w.csv", "symbol,weight | AAA,0.6 | Beta Holdings,0.4"))
