"""The gap to the index by stock, against sums by hand over whole Zipline runs."""

from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from tests.plugin import trackers
from tests.report.browser import LAPTOP, PHONE, opened
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.records import ATTRIBUTION_COLUMN, INDEX_COLUMN
from zipline_sparsetrack.report import tables
from zipline_sparsetrack.report.attribution import attribute
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.result import read_result

pytestmark = pytest.mark.slow

ODD = "=<B>1"
CHECK_THE_DATA = "Check the data"  # One test expects it and one does not, so they share it.


@cache
def fixed_shares():
    """Five stocks with no dividends, and an index of one share of each. It ends on 3 January."""
    plain = simulate_market(12, "2019-01-02", "2020-01-03", seed=4)
    closes = plain.prices.closes().dropna(axis=1).iloc[:, :5]
    closes = (100 * (1 + plain.prices.returns()[closes.columns]).cumprod()).round(2)
    closes.columns = ["A", "B", "C", "D", ODD]
    flat = {"volume": 1e9, "dividend": 0.0, "split": 1.0}
    bars = {
        symbol: pd.DataFrame(dict.fromkeys(["open", "high", "low", "close"], close) | flat)
        for symbol, close in closes.items()
    }
    weights = closes.div(closes.sum(axis=1), axis=0).iloc[::25]
    sectors = pd.Series(["Tech", "Tech", "Energy", "Energy", "<i>Food"], closes.columns)
    return Market(Prices(bars), closes.sum(axis=1), weights, sectors=sectors, simulated=True)


@cache
def tracked():
    return trackers.quick_run(fixed_shares(), k=2, schedule="monthly")


def written(perf, folder):
    write_outputs(perf, folder)
    return pd.read_csv(folder / "attribution.csv"), (folder / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("without_charts")
def test_each_part_matches_a_sum_by_hand(tmp_path):
    perf, closes = tracked(), fixed_shares().prices.closes()
    expected = {}
    for before, day in zip(perf.index[1:], perf.index[2:], strict=False):
        value, held = perf.portfolio_value[before], trackers.values(perf, before)
        index = closes.loc[day].sum() / closes.loc[before].sum() - 1
        parts = {"(cash)": -index * perf.ending_cash[before] / value}
        for symbol, close in closes.items():
            active = held.get(symbol, 0) / value - close[before] / closes.loc[before].sum()
            parts[symbol] = active * (close[day] / close[before] - 1 - index)
        fills = perf.transactions[day]
        slippage = sum(t["amount"] * (t["price"] - closes[t["sid"].symbol][day]) for t in fills)
        expected[day] = parts | {"(costs)": -(slippage + 5 * len(fills)) / value}
    expected = pd.DataFrame(expected).T.assign(**{"(unexplained)": 0.0})
    expected = expected.groupby(expected.index.year).sum().rename(columns={ODD: f"'{ODD}"})

    table, _ = written(perf, tmp_path)
    assert list(table.columns) == ["period", "symbol", "sector", "contribution"]
    ours = table.pivot_table("contribution", "period", "symbol")[expected.columns]
    assert ours.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-6)
    assert expected["(costs)"][2019] < -1e-5
    assert table.sector[table.symbol == "C"].tolist() == ["Energy", "Energy"]


@pytest.mark.parametrize("weights", [True, False], ids=["given", "implied"])
@pytest.mark.usefixtures("without_charts")
def test_the_parts_sum_to_the_gap_through_dividends_splits_and_delistings(tmp_path, weights):
    market = trackers.small_market()
    perf = trackers.run(market if weights else replace(market, weights=None))
    table, page = written(perf, tmp_path)
    gaps = (perf.returns - perf[INDEX_COLUMN]).iloc[2:]
    by_year = table.groupby("period").contribution.sum()
    assert by_year.to_dict() == pytest.approx(gaps.groupby(gaps.index.year).sum().to_dict())
    assert ("those implied by its returns are used" in page) != weights
    assert CHECK_THE_DATA not in page
    # The unexplained part must not hide an error.
    assert attribute(read_result(perf)).days.unexplained.std() < 0.1 * gaps.std()


@pytest.mark.usefixtures("without_charts")
def test_a_wrong_price_is_the_cause_of_the_worst_days(tmp_path):
    market, day = fixed_shares(), pd.Timestamp("2019-08-14")
    symbol = trackers.held(tracked(), day).index[0]
    bars = market.prices.bars[symbol].copy()
    bars.loc[day, ["high", "close"]] *= 1.4
    perf = trackers.quick_run(trackers.with_bars(market, **{symbol: bars}), k=2, schedule="monthly")
    worst = attribute(read_result(perf)).worst_days()[0]
    assert (worst["day"], worst["cause"]) == (day, f"{symbol}, overweight")
    assert CHECK_THE_DATA in written(perf, tmp_path)[1]


def test_the_page_says_why_and_how_sure(tmp_path):
    write_outputs(tracked(), tmp_path)
    for width in (LAPTOP, PHONE):
        with opened(tmp_path / "report.html", width) as (page, _):
            assert page.locator("#why figure").count() == 2
            assert ODD in page.text_content("#why")
            assert page.locator("b, i, script").count() == 0
            assert "likely" in page.inner_text(".cards")


def test_a_year_of_two_days_has_no_tracking_error():
    errors = tables.by_year(read_result(tracked())).tracking_error
    assert errors.isna().to_dict() == {2019: False, 2020: True}


@pytest.mark.usefixtures("without_charts")
def test_a_result_without_it_still_reports_and_leaves_no_older_file(tmp_path):
    write_outputs(tracked(), tmp_path)
    write_outputs(tracked().drop(columns=ATTRIBUTION_COLUMN), tmp_path)
    assert 'id="why"' not in (tmp_path / "report.html").read_text("utf-8")
    assert not (tmp_path / "attribution.csv").exists()
