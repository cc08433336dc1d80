"""Orders of the tracker that the algorithm, a cancel policy or a blotter ends unfilled."""

import pandas as pd
import pytest
from zipline import api
from zipline.finance.cancel_policy import EODCancel
from zipline.finance.slippage import FixedBasisPointsSlippage

from tests.plugin.bundling import bars, ingest_market
from tests.plugin.foreign import foreign_bundle
from tests.plugin.trackers import (
    DAY,
    held,
    on,
    orders,
    quick_run,
    rebalances,
    steady_market,
    steady_run,
)
from zipline_sparsetrack import TradingCosts
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.market.model import Market
from zipline_sparsetrack.records import RUN_COLUMN
from zipline_sparsetrack.report.metrics import evaluate

pytestmark = pytest.mark.slow

# Some markets here are thin on purpose, so that orders stay open long enough to be cancelled.
# In a test without this mark, the warning of a slow fill is an error.
SLOW_FILL = "will take over 5 sessions"
fills_slowly = pytest.mark.filterwarnings(f"ignore:.*{SLOW_FILL}")

SALES, PURCHASES, ALL = (-1,), (1,), (-1, 1)
SWAP = DAY[3]  # the day on which USER replaces A in the index


def swapping_market(**changed):
    market = steady_market(**changed)
    dates = [market.weights.index[0], pd.Timestamp(SWAP)]
    weights = pd.DataFrame([[1, 1, 1, 0], [0, 1, 1, 1]], dates, ["A", "B", "C", "USER"]) / 3
    return Market(market.prices, weights=weights)


def stock(symbol, **columns):
    return {symbol: steady_market().prices.bars[symbol].assign(**columns)}


def canceller(signs, days=DAY[4:], end=lambda context, order: api.cancel_order(order)):
    def cancel(context, data=None):
        if f"{context.datetime:%Y-%m-%d}" in days:
            for each in [each for of_asset in api.get_open_orders().values() for each in of_asset]:
                if each.amount / abs(each.amount) in signs:
                    end(context, each)

    return cancel


@pytest.fixture(scope="module", autouse=True)
def _bundles():
    ingest_market(swapping_market(), "swap")
    ingest_market(swapping_market(**stock("A", volume=4000.0)), "thin-swap")


def swap(market="swap", days=10, actions=(), **options):
    """Hold A, B and C, and then sell A to buy USER."""
    daily = on({SWAP: lambda context: context.tracker.rebalance(), **dict(actions)})
    return steady_run(market, days, method="largest", daily=daily, **options)


def warned_once(run, *arguments, **options):
    with pytest.warns(SparseTrackWarning, match="cancelled or rejected") as caught:
        perf = run(*arguments, **options)
    for told in (caught, perf[RUN_COLUMN].iloc[-1]["events"]):
        assert sum(SLOW_FILL not in str(each) for each in told) == 1
    return perf


def assert_within_limits(perf, leverage=1.003):
    assert perf.positions.map(len).max() <= 3
    assert perf.gross_leverage.max() < leverage
    assert not perf.shorts_count.any()


def assert_swapped(perf, shares=1000):
    wanted = dict.fromkeys(["B", "C", "USER"], shares)
    assert held(perf, perf.index[-1]).to_dict() == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize("signs", [SALES, PURCHASES, ALL])
def test_a_rebalance_that_is_cancelled_once_is_decided_again_at_the_next_close(signs):
    perf = warned_once(swap, zipline={"before_trading_start": canceller(signs, [DAY[4]])})
    assert list(rebalances(perf)) == list(pd.to_datetime([DAY[0], SWAP, DAY[4]]))
    assert_within_limits(perf)
    assert_swapped(perf)


def test_a_purchase_then_waits_for_the_sale_that_pays_for_it():
    perf = warned_once(swap, zipline={"before_trading_start": canceller(SALES, DAY[4:8])})
    assert list(held(perf, DAY[7]).index) == ["A", "B", "C"]
    placed = orders(perf)
    assert list(placed.day[placed.symbol == "USER"]) == list(pd.to_datetime([SWAP, DAY[8]]))
    assert_swapped(perf)


@pytest.mark.parametrize(
    ("options", "leverage"),
    [({}, 1.003), ({"allocation": 0.5}, 0.503), ({"before": lambda _: api.set_max_leverage(1)}, 1)],
)
def test_sales_that_are_always_cancelled_add_no_stock_and_no_debt(options, leverage):
    perf = warned_once(swap, days=16, zipline={"before_trading_start": canceller(SALES)}, **options)
    assert_within_limits(perf, leverage)
    assert set(held(perf, DAY[15]).index) == {"A", "B", "C"}
    assert len(rebalances(perf)) == 2 + 2


def test_it_invests_as_soon_as_its_orders_are_left_alone():
    perf = warned_once(
        steady_run, method="largest", zipline={"before_trading_start": canceller(ALL, DAY[:7])}
    )
    assert held(perf, DAY[6]).empty
    assert held(perf, DAY[7]).tolist() == pytest.approx([1000] * 3, rel=0.01)
    assert len(rebalances(perf)) == 1 + 2


def test_a_purchase_that_is_ordered_again_shrinks_if_prices_have_risen():
    market = steady_market(A=bars([100] * 25 + [125] * 15))
    perf = warned_once(
        steady_run,
        market,
        method="largest",
        zipline={"before_trading_start": canceller(ALL, DAY[:7])},
    )
    assert 0.99 < perf.gross_leverage.max() < 1.003


@pytest.mark.parametrize("where", ["handle_data", "scheduled"])
def test_partial_fills_whose_rest_is_cancelled_every_day_add_up(where):
    cancel = canceller(ALL, DAY)
    options = {"zipline": {"handle_data": cancel}}
    if where == "scheduled":
        options = {"after": lambda _: api.schedule_function(cancel)}
    perf = warned_once(swap, "thin-swap", **options)
    assert [held(perf, day)["A"] for day in DAY[1:3]] == [400, 800]
    assert_within_limits(perf)
    assert_swapped(perf)


def test_a_rejected_order_counts_and_a_held_one_does_not():
    def blotter(method):
        def end(context, order):
            getattr(context.blotter, method)(order.id)

        return {"before_trading_start": canceller(SALES, [DAY[4]], end)}

    rejected = warned_once(swap, zipline=blotter("reject"))
    assert_within_limits(rejected)
    assert_swapped(rejected)
    assert len(rebalances(swap(zipline=blotter("hold")))) == 2


@pytest.mark.parametrize("by_policy", [False, True])
@fills_slowly
def test_the_rest_of_an_order_is_restated_for_a_split_just_once(by_policy):
    table = stock("A", volume=1000.0)["A"]
    table.loc[DAY[5] :, ["open", "high", "low", "close"]] /= 2
    table.loc[DAY[5] :, "volume"] = 1e7
    table.loc[DAY[5], "split"] = 2
    ids = []

    def second_order(context):  # With two open, the policy cancels the first, before the split.
        ids.append(api.order(api.symbol("A"), 1, limit_price=0.01))

    # The first two cancellations use up the rebalances, so that the third is only ordered again.
    days = DAY[1:3] if by_policy else [*DAY[1:3], DAY[5]]
    actions = {DAY[4]: second_order, DAY[5]: lambda _: api.cancel_order(ids[0])}
    perf = warned_once(
        steady_run,
        steady_market(A=table),
        method="largest",
        before=lambda _: api.set_cancel_policy(EODCancel(warn_on_cancel=False)),
        daily=on(actions if by_policy else {}),
        zipline={"before_trading_start": canceller(ALL, days)},
    )
    assert held(perf, DAY[4])["A"] == 200
    assert held(perf, DAY[6])["A"] == pytest.approx(2000, rel=0.01)


def test_cancelling_and_pausing_is_no_fault_and_the_rebalance_waits():
    actions = {DAY[4]: lambda c: c.tracker.pause(), DAY[7]: lambda c: c.tracker.resume()}
    perf = swap(actions=actions, zipline={"before_trading_start": canceller(ALL, [DAY[4]])})
    assert not orders(perf).day.between(DAY[4], DAY[6]).any()
    assert_swapped(perf)


@fills_slowly
def test_its_own_cancellations_and_a_delistings_do_not_count():
    ending = stock("A", volume=1000.0)["A"][: DAY[2]]
    actions = {DAY[1]: lambda context: context.tracker.rebalance()}
    perf = steady_run(steady_market(A=ending), daily=on(actions))
    assert sum(order["status"] == 2 for day in perf.orders for order in day) == 2  # cancelled
    assert perf[RUN_COLUMN].iloc[-1]["events"] == []


@pytest.fixture(scope="module")
def minute_swap():
    market = swapping_market(**stock("A", volume=1000.0))
    name = foreign_bundle(market.prices.bars, minutes=pd.to_datetime(DAY[:8]))

    def run(before=None, costs=None, **zipline):
        options = {"k": 3, "window": 20, "index_weights": market.weights, "before": before}
        options["costs"] = costs
        daily = on({SWAP: lambda context: context.tracker.rebalance()})
        zipline["data_frequency"] = "minute"
        return quick_run(name, DAY[0], DAY[7], 3e5, daily=daily, zipline=zipline, **options)

    return run


@fills_slowly
def test_what_eodcancel_leaves_is_ordered_the_next_morning(minute_swap):
    def two_shares_a_minute(context):
        api.set_cancel_policy(EODCancel())
        api.set_slippage(FixedBasisPointsSlippage(volume_limit=0.002))

    perf = warned_once(minute_swap, two_shares_a_minute)
    assert held(perf, DAY[1])["A"] == 2 * 389
    assert held(perf, DAY[2])["A"] == pytest.approx(1000, rel=0.01)
    assert len(rebalances(perf)) == 2
    assert_within_limits(perf)
    assert_swapped(perf)


@fills_slowly
def test_a_minute_run_is_charged_the_impact_that_was_planned(minute_swap):
    perf = minute_swap(
        costs=TradingCosts(half_spread={"A": 0.002, "B": 0, "C": 0, "USER": 0}, impact=1)
    )
    costs = evaluate(perf).result.costs.iloc[0]
    assert costs.charged == pytest.approx(costs.planned, rel=0.05)
    assert costs.charged > 150


@fills_slowly
def test_a_minute_run_trades_though_every_order_is_cancelled_overnight(minute_swap):
    perf = warned_once(minute_swap, before_trading_start=canceller(ALL, DAY))
    assert len(held(perf, DAY[2])) == 3
    assert_within_limits(perf)
    assert_swapped(perf)
