"""Whole runs under each of Zipline's cost models, and under ``TradingCosts``."""

import warnings

import numpy as np
import pandas as pd
import pytest
import zipline
from zipline.extensions import Namespace, create_args
from zipline.finance.commission import NoCommission, PerDollar, PerShare, PerTrade
from zipline.finance.slippage import (
    FixedBasisPointsSlippage,
    FixedSlippage,
    NoSlippage,
    SlippageModel,
    VolumeShareSlippage,
)
from zipline.pipeline.data import EquityPricing
from zipline.pipeline.factors import Returns

from tests.plugin.bundling import bars
from tests.plugin.trackers import (
    DAY,
    WINDOW,
    deposit,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    steady_market,
    steady_run,
)
from zipline_sparsetrack import SparseTracker, SparseTrackWarning, TradingCosts
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.report.metrics import evaluate

pytestmark = pytest.mark.slow

PERIOD = "2019-06-20", "2019-07-08"  # a first purchase and one rebalance


def models(commission=None, slippage=None):
    def set_models(context):
        context.set_commission(commission)
        context.set_slippage(slippage)

    return set_models


def fills(perf):
    """Each fill, with the day's close from the market's own table."""
    closes = small_market().prices.closes().rename(columns=str.upper)
    rows = [
        (day, t["sid"].symbol, t["amount"], t["price"], closes.at[day, t["sid"].symbol])
        for day, each in perf.transactions.items()
        for t in each
    ]
    return pd.DataFrame(rows, columns=["day", "symbol", "shares", "price", "close"])


def planned_and_charged(perf):
    """The commission and the slippage of the rebalances, each of which fills on the next day."""
    records, filled, placed = pd.DataFrame(rebalances(perf).values()), fills(perf), orders(perf)
    days = perf.index.isin(list(rebalances(perf)))
    filled = filled[filled.day.isin(perf.index[np.roll(days, 1)])]
    placed = placed[placed.day.isin(perf.index[days])]
    planned = (
        records.planned_commission.sum(),
        (records.planned_cost - records.planned_commission).sum(),
    )
    return planned, (placed.commission.sum(), filled.shares @ (filled.price - filled.close))


@pytest.mark.parametrize(
    ("commission", "slippage", "when"),
    [
        (PerShare(), FixedSlippage(0.1), "before"),
        (PerShare(0.005, 15), FixedBasisPointsSlippage(20), "after"),
        (PerDollar(0.005), NoSlippage(), "before"),
        (PerTrade(7), FixedSlippage(0.02), "after"),
        (NoCommission(), FixedBasisPointsSlippage(), "before"),
    ],
)
def test_the_plan_is_what_zipline_charges_and_the_report_has_both(commission, slippage, when):
    perf = run(small_market(), *PERIOD, **{when: models(commission, slippage)})
    planned, charged = planned_and_charged(perf)
    assert planned == pytest.approx(charged, rel=0.03, abs=0.01)
    evaluation = evaluate(perf)
    assert evaluation.metrics["planned_cost"] == pytest.approx(sum(planned))
    assert evaluation.metrics["charged_cost"] == pytest.approx(sum(charged), abs=1)


@pytest.mark.parametrize(("volume", "loss"), [(1e5, 2 * 0.01**2), (1e4, 2 * 0.05**2)])
def test_slippage_by_volume_share_is_planned_up_to_its_limit(volume, loss):
    market = steady_market(**{name: bars([100] * 40, volume=volume) for name in "ABC"})
    for name, wobble in zip("ABC", np.random.default_rng(0).integers(-9, 10, (3, 40)), strict=True):
        market.prices.bars[name]["close"] += wobble / 100
    perf = steady_run(market, before=models(NoCommission(), VolumeShareSlippage(0.05, 2)))
    metrics = evaluate(perf).metrics
    assert metrics["planned_cost"] == pytest.approx(3e5 * loss, rel=0.02)
    assert metrics["charged_cost"] == pytest.approx(3e5 * loss, rel=0.02)


@pytest.mark.parametrize(
    "alike",
    [
        [
            (PerShare(0), NoSlippage()),
            (PerTrade(0), FixedSlippage(0)),
            (PerDollar(0), VolumeShareSlippage(1, 0)),
        ],
        [(PerShare(0, 40), NoSlippage()), (PerTrade(40), FixedBasisPointsSlippage(0))],
        [(PerDollar(0.004), NoSlippage()), (NoCommission(), FixedBasisPointsSlippage(40))],
        [(PerShare(0.1), NoSlippage()), (NoCommission(), FixedSlippage(0.2))],
    ],
)
def test_models_that_charge_the_same_give_the_same_orders(alike):
    first, *others = (
        orders(run(small_market(), "2019-06-03", "2019-10-04", before=models(*pair)))
        for pair in alike
    )
    assert first.day.nunique() > 1
    for other in others:
        pd.testing.assert_frame_equal(
            other.drop(columns="commission"), first.drop(columns="commission")
        )


@pytest.mark.parametrize("form", ["series", "term", "column"])
def test_zipline_charges_the_stated_costs(form):
    market = small_market()
    closes = market.prices.closes()
    spreads = pd.Series(np.linspace(0, 0.004, closes.shape[1]), closes.columns)
    given = {"series": spreads, "term": 0.05 / EquityPricing.close.latest, "column": "spread"}
    attributes = spreads.rename_axis("symbol").to_frame("spread") if form == "column" else None
    costs = TradingCosts(1, 0.005, 8, 0.0001, given[form], impact=0.7)

    perf = run(market, *PERIOD, costs=costs, attributes=attributes)

    for fill, fee in zip(
        fills(perf).sort_values(["day", "symbol"]).itertuples(),
        orders(perf).sort_values(["day", "symbol"]).commission,
        strict=True,
    ):
        past = market.prices.bars[fill.symbol][: fill.day].iloc[:-1]
        volatility = (
            np.log1p(market.prices.returns()[fill.symbol][: past.index[-1]]).tail(WINDOW).std()
        )
        impact = 0.7 * volatility * (abs(fill.shares) / past.volume.tail(20).mean()) ** 0.5
        spread = 0.05 / past.close.iloc[-1] if form == "term" else spreads[fill.symbol]
        lost = np.sign(fill.shares) * (fill.price / fill.close - 1)
        assert lost - spread == pytest.approx(impact, rel=0.05, abs=1e-5)
        assert fee == pytest.approx(max(8, 1 + abs(fill.shares) * (0.005 + 0.0001 * fill.price)))
    planned, charged = planned_and_charged(perf)
    assert planned == pytest.approx(charged, rel=0.03)


def test_an_order_that_fills_in_parts_pays_its_commission_once():
    market = steady_market(A=steady_market().prices.bars["A"].assign(volume=3000.0))
    perf = steady_run(market, costs="per_order=2,per_share=0.001,minimum=2.5")
    placed = orders(perf).set_index("symbol")
    assert sum(map(len, perf.transactions)) > len(placed)
    assert placed.commission.to_numpy() == pytest.approx(2 + 0.001 * placed.shares.to_numpy())


class Doubled(PerTrade):
    def calculate(self, order, transaction):
        return 2 * super().calculate(order, transaction)


class AtTheClose(SlippageModel):
    def process_order(self, data, order):
        return data.current(order.asset, "close"), order.open_amount


def test_classes_of_the_users_own_get_one_warning_unless_the_costs_are_stated():
    own = models(Doubled(4), AtTheClose())
    with pytest.warns(SparseTrackWarning) as caught:
        steady_run(before=own, schedule="weekly")
    (warning,) = caught
    for words in ("fee=5", "Doubled", "slippage=0.0005", "AtTheClose", "costs=TradingCosts"):
        assert words in str(warning.message)
    metrics = evaluate(steady_run(before=own, costs=TradingCosts(per_order=8))).metrics
    assert metrics["planned_cost"] == metrics["charged_cost"] == 24


def test_the_algorithms_model_overrules_only_its_own_part_of_the_costs():
    with pytest.warns(SparseTrackWarning, match="commission of costs is ignored.*per_order=9"):
        perf = steady_run(before=models(PerTrade(9)), costs="per_share=1,half_spread=0.01")
    metrics = evaluate(perf).metrics
    assert metrics["planned_cost"] == pytest.approx(27 + 0.01 * 3e5 / 1.01, rel=0.002)
    assert metrics["charged_cost"] == pytest.approx(metrics["planned_cost"], rel=0.002)


@pytest.mark.parametrize(("volume", "is_slow"), [(1800.0, True), (2200.0, False)])
def test_a_slow_fill_is_warned_of_and_is_no_turnover(volume, is_slow):
    market = steady_market(A=steady_market().prices.bars["A"].assign(volume=volume))
    with warnings.catch_warnings(record=True, action="always", category=SparseTrackWarning) as said:
        perf = steady_run(market, days=10)
    words = "over 5 sessions: A (6)", "max_participation=0.5"
    assert [all(w in str(each.message) for w in words) for each in said] == [True] * is_slow
    assert len(perf.transactions[DAY[5]]) == 1
    assert evaluate(perf).metrics["turnover"] == 0


def test_the_costs_of_investing_a_deposit_belong_to_no_rebalance():
    perf = quick_run(small_market(), "2019-04-08", "2019-04-24", before=deposit(2e5))
    costs = evaluate(perf).result.costs
    assert list(costs.charged_commission) == list(orders(perf).groupby("day").commission.sum())
    assert list(costs.index) == ["2019-04-08", ""]


def test_a_weak_forecast_is_not_traded_on_and_a_strong_one_is():
    signal = Returns(window_length=5).zscore().clip(-2, 2)
    options = {"max_tracking_error": 0.3, "slippage": 0.005, "missing_alpha": 0, "max_weight": 0.5}
    weak, strong = (
        rebalances(run(small_market(), *PERIOD, expected_returns=size * signal, **options))
        for size in (0.001, 0.05)
    )
    forced = weak.popitem()[1]["orders"]  # A holding that rose past max_weight is trimmed.
    assert len(forced) <= 2 < len(strong.popitem()[1]["orders"])


@pytest.mark.parametrize("name", ["alpha", "expected_returns"])
def test_a_signal_with_no_values_that_excludes_every_stock_is_named(name):
    nothing = Returns(window_length=5, mask=Returns(window_length=5) > 50)
    options = {name: nothing, "missing_alpha": "exclude", "max_tracking_error": 0.3}
    with pytest.raises(MandateError, match=rf"\(no value for {name}\). Check the tickers"):
        run(small_market(), *PERIOD, **options)


@pytest.mark.parametrize(
    "given", [["costs=per_share=0.01,minimum=1"], ["costs.per_share=0.01", "costs.minimum=1"]]
)
def test_costs_may_be_keys_of_ziplines_command(given, monkeypatch):
    create_args(given, keys := Namespace())
    monkeypatch.setattr(zipline.extension_args, "sparsetrack", keys, raising=False)
    assert SparseTracker().settings.costs == TradingCosts(per_share=0.01, minimum=1)
