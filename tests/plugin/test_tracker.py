from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance import commission, slippage
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import AverageDollarVolume

from tests.plugin.bundling import DAYS, bars
from tests.plugin.trackers import (
    WINDOW,
    held,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    with_bars,
)
from zipline_sparsetrack import IndexMembers, SparseTracker
from zipline_sparsetrack.errors import DataError, MandateError, SettingError, SparseTrackWarning
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.plugin.daily_cycle import period_ends
from zipline_sparsetrack.records import INDEX_COLUMN, RUN_COLUMN


@pytest.fixture(scope="module")
def perf():
    return run(small_market())


@pytest.mark.slow
def test_it_trades_on_the_first_day_and_at_quarter_ends(perf):
    days = [f"{day:%Y-%m-%d}" for day in rebalances(perf)]
    assert days == ["2019-03-29", "2019-06-28", "2019-09-30", "2019-12-31"]
    assert perf.positions.map(len).max() == 6


def test_period_ends():
    assert sorted(day.month for day in period_ends(DAYS, "monthly")) == list(range(1, 12))
    assert pd.Timestamp("2020-02-28") in period_ends(DAYS, "monthly")
    # Good Friday, 2020-04-10, ends its week a day early.
    april = sorted(day.day for day in period_ends(DAYS, "weekly") if day.month == 4)
    assert april == [3, 9, 17, 24]
    sunday_to_thursday = pd.bdate_range("2020-03-01", "2020-03-16", freq="C", weekmask="1111001")
    assert sorted(day.day for day in period_ends(sunday_to_thursday, "weekly")) == [5, 12]
    following = DAYS.append(pd.DatetimeIndex(["2021-01-04"]))
    assert period_ends(following, "yearly") == {pd.Timestamp("2020-12-31")}


def test_fees_cash_and_membership(perf):
    placed = orders(perf)
    assert set(placed.commission[placed.day < perf.index[-1]]) == {5.0}
    # A takeover leaves cash for two days: one to order, and one to fill.
    cash = perf.ending_cash / perf.portfolio_value
    assert cash.abs().rolling(3).min().max() < 0.011
    members = small_market().weights > 0
    for order in placed[placed.shares > 0].itertuples():
        assert members.loc[: order.day, order.symbol].iloc[-1]


def test_the_index_is_recorded_and_benchmarked_on_every_day_even_short_ones(perf):
    expected = small_market().index.pct_change()[perf.index]
    np.testing.assert_allclose(perf[INDEX_COLUMN], expected, atol=2e-6)
    np.testing.assert_allclose(
        perf.benchmark_period_return, (1 + expected).cumprod() - 1, atol=2e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["hybrid", "stochastic", "largest"])
def test_the_future_changes_no_order(method):
    market, cut = small_market(), pd.Timestamp("2019-06-28")
    random = np.random.default_rng(0)
    changed = {}
    for number, (symbol, table) in enumerate(market.prices.bars.items()):
        table, later = table.copy(), table.index > cut
        table.loc[later, "close"] = (table.close * random.uniform(0.7, 1.3, len(table))).round(2)
        table.loc[table.index[later][:1], ["dividend", "split"]] = 0.5, 2
        changed[symbol] = table[~later] if number % 4 == 0 and not later.all() else table
    weights, later = market.weights.copy(), market.weights.index > cut
    weights.loc[later] = random.permuted(weights[later].to_numpy(), axis=1)
    index = market.index * np.where(market.index.index > cut, 1.2, 1)
    other = replace(with_bars(market, **changed), weights=weights, members=None, index=index)

    first, second = (run(each, end="2019-07-10", method=method) for each in (market, other))
    assert not first.portfolio_value.equals(second.portfolio_value)
    assert rebalances(first)[cut] == rebalances(second)[cut]
    first, second = (
        [(o["sid"].symbol, o["amount"]) for day in each.orders[:cut] for o in day]
        for each in (first, second)
    )
    assert first == second


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The index's members are not known")
def test_one_stock_earns_exactly_its_total_return():
    close = np.array([100.0] * 24 + [104, 53, 52, 54])
    split, dividend = np.ones(28), np.zeros(28)
    split[25], dividend[26] = 2, 0.25
    stock = bars(close, split=split, dividend=dividend)
    market = Market(Prices({"AAA": stock}), index=pd.Series(close, DAYS[:28]))
    free = {"fee": 0, "before": lambda context: api.set_slippage(slippage.NoSlippage())}
    perf = quick_run(market, k=1, window=20, capital=10_000, **free)
    assert held(perf, DAYS[27]).to_dict() == {"AAA": 200}
    np.testing.assert_allclose(perf.returns[DAYS[24:27]], [0.04, 106 / 104 - 1, 52.25 / 53 - 1])
    assert perf.portfolio_value.iloc[-1] == pytest.approx(200 * 54 + 200 * 0.25)


@pytest.mark.slow
def test_a_takeovers_cash_is_reinvested_in_a_few_trades(perf):
    market, last = small_market(), pd.Timestamp("2019-05-01")
    gone = held(perf, last).index[0]
    after = run(with_bars(market, **{gone: market.prices.bars[gone][:last]}), end="2019-06-20")
    cash = after.ending_cash / after.portfolio_value
    assert cash["2019-05-02"] > 0.05
    assert cash["2019-05-07":].abs().max() < 0.01
    assert 1 <= (orders(after).day > last).sum() <= 6


@pytest.mark.slow
def test_the_only_holdings_delisting_brings_the_rebalance_forward():
    market = small_market()
    gone = held(quick_run(market, end="2019-04-05", k=1), "2019-04-05").index[0]
    market = with_bars(market, **{gone: market.prices.bars[gone][:"2019-05-01"]})
    perf = quick_run(market, end="2019-05-20", k=1)
    assert "Brought forward" in rebalances(perf)[pd.Timestamp("2019-05-03")]["notes"][-1]
    assert len(held(perf, "2019-05-20")) == 1


@pytest.mark.slow
def test_a_removed_member_is_sold_and_a_halted_one_waits(perf):
    market, day = small_market(), pd.Timestamp("2019-06-28")
    removed, halted = held(perf, day).index[:2]
    weights = market.weights.copy()
    weights.loc[day:, removed] = 0
    market = with_bars(market, **{halted: market.prices.bars[halted].drop(day)})
    after = run(replace(market, weights=weights, members=None), end="2019-07-10")
    record = rebalances(after)[day]
    assert record["left_out"][removed] == "no longer in the universe"
    assert record["left_out"][halted] == "no price on the day"
    assert removed not in held(after, "2019-07-01")
    assert held(after, "2019-07-01")[halted] == held(after, day)[halted]
    assert after.positions.map(len).max() == 6


@pytest.mark.slow
def test_a_mandate_that_becomes_impossible_keeps_the_holdings():
    market = small_market()
    wanted = market.weights.loc["2019-03-29"].idxmax()
    market = with_bars(market, **{wanted: market.prices.bars[wanted][:"2019-06-03"]})
    with pytest.warns(SparseTrackWarning, match=f"2019-06-28: Holdings kept.*{wanted}"):
        perf = run(market, end="2019-07-10", include=[wanted])
    assert rebalances(perf)[pd.Timestamp("2019-06-28")]["status"] == "kept"
    assert held(perf, "2019-07-01").index.equals(held(perf, "2019-06-27").index)


@pytest.mark.slow
def test_the_users_own_choices_are_respected():
    seen, own = [], small_market().weights.loc["2019-03-29"].nlargest(2).index

    def before(context):
        api.set_commission(commission.PerTrade(1.25))
        api.set_benchmark(api.symbol(own[0]))
        api.attach_pipeline(Pipeline({"volume": AverageDollarVolume(window_length=5)}), "mine")
        api.schedule_function(weekly, api.date_rules.week_start())

    def weekly(context, data):
        if not seen:
            api.order(api.symbol(own[1]), 3)
        seen.append(len(api.pipeline_output("mine")))

    others = AverageDollarVolume(window_length=5, mask=IndexMembers()).bottom(10)
    perf = quick_run(small_market(), end="2019-07-10", before=before, universe=others)
    assert len(seen) == 15
    assert set(orders(perf).commission) == {1.25}
    assert perf[RUN_COLUMN].iloc[0]["settings"]["fee"] == 1.25
    assert held(perf, "2019-07-10")[own[1]] == 3
    assert own[0] not in set(orders(perf).symbol)
    benchmark = small_market().prices.returns()[own[0]][perf.index]
    assert perf.benchmark_period_return.iloc[-1] == pytest.approx(
        (1 + benchmark).prod() - 1, abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({}, {"k": 0}, SettingError, "k: expected a whole number of 1 or more"),
        ({}, {"start": "2019-02-01"}, DataError, "Too little history.*Start on 2019-03-29"),
        ({}, {"end": "2020-06-01"}, DataError, "past the data. End on 2020-01-31"),
        ({}, {"index": "SPY"}, SettingError, "no symbol SPY"),
        ({}, {"universe": ["AAA"]}, SettingError, "expected a Pipeline filter"),
        ({}, {"sector_band": 0.0, "k": 2}, MandateError, "2019-03-29: sector_band=0 needs"),
        ({}, {"after": lambda c: SparseTracker().attach(c)}, SettingError, "Attach one"),
        ({"index": None, "weights": None}, {}, SettingError, "The bundle has no index"),
        ({"weights": None}, {"method": "largest"}, SettingError, "largest needs"),
    ],
)
def test_refusals_say_what_to_do(change, options, error, message):
    market = replace(small_market(), **change) if change else small_market()
    with pytest.raises(error, match=message):
        run(market, **{"window": WINDOW} | options)


@pytest.mark.slow
def test_a_purchase_that_cannot_fill_is_dropped_and_its_cash_put_to_work(perf):
    market, halted = small_market(), held(perf, "2019-04-05").index[0]
    table = market.prices.bars[halted]
    market = with_bars(market, **{halted: table.drop(table["2019-04-01":"2019-05-31"].index)})
    with pytest.warns(SparseTrackWarning, match=f"2019-04-01: {halted} did not trade"):
        after = run(market, end="2019-04-12")
    assert halted not in held(after, "2019-04-12")
    assert abs(after.ending_cash / after.portfolio_value).iloc[-1] < 0.01
