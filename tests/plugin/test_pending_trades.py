"""What becomes of trades that are queued or unfilled when something else happens first."""

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance.asset_restrictions import (
    RESTRICTION_STATES,
    HistoricalRestrictions,
    Restriction,
)
from zipline.finance.cancel_policy import EODCancel

from tests.plugin.trackers import DAY, held, on, orders, steady_market, steady_run
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.market.model import Market

pytestmark = pytest.mark.slow


def with_stock(symbol, **columns):
    return steady_market(**{symbol: steady_market().prices.bars[symbol].assign(**columns)})


def thin_market():
    """A market in which an order for A fills 200 shares a day."""
    return with_stock("A", volume=2000.0)


def sell_all(context):
    context.tracker.allocation = 0


def test_a_queued_trade_is_restated_for_a_split():
    table = steady_market().prices.bars["C"].copy()
    table.loc[DAY[1] :, ["open", "high", "low", "close"]] /= 2
    table.loc[DAY[1], "split"] = 2
    placed = orders(steady_run(steady_market(C=table), before=lambda _: api.set_max_order_count(1)))
    day, _, shares, _ = placed[placed.symbol == "C"].iloc[0]
    assert (day, shares) == (pd.Timestamp(DAY[2]), pytest.approx(2000, rel=0.2))


def test_an_open_purchase_is_cancelled_when_its_stock_is_restricted():
    def restrict(context):
        since = Restriction(api.symbol("A"), pd.Timestamp(DAY[2]), RESTRICTION_STATES.FROZEN)
        api.set_asset_restrictions(HistoricalRestrictions([since]))

    assert held(steady_run(thin_market(), before=restrict), DAY[7])["A"] == 400


def test_an_open_sale_is_cancelled_when_the_user_sells_the_same_shares():
    actions = {DAY[7]: sell_all, DAY[8]: lambda _: api.order_target(api.symbol("A"), 0)}
    with pytest.warns(SparseTrackWarning, match="sells shares that the tracker bought"):
        perf = steady_run(thin_market(), days=20, daily=on(actions))
    assert held(perf, DAY[8])["A"] > 500
    assert not perf.shorts_count.any()
    assert held(perf, DAY[19]).empty


def test_a_sale_is_cut_to_the_sleeves_own_shares():
    def queue_too_much(context):
        dispatcher = context.tracker._startup.cycle._dispatcher
        dispatcher.submit({api.symbol("A"): -5000})

    actions = {DAY[3]: queue_too_much}
    perf = steady_run(days=5, daily=on(actions))
    assert "A" in held(perf, DAY[3])
    assert "A" not in held(perf, DAY[4])


def test_it_does_not_let_the_cancel_policy_cancel_the_users_order():
    ids = []

    def protect(context):
        ids.append(api.order(api.symbol("A"), -10, stop_price=1))

    perf = steady_run(
        before=lambda _: api.set_cancel_policy(EODCancel()),
        daily=on({DAY[2]: protect, DAY[3]: sell_all}),
    )
    assert list(held(perf, DAY[7]).index) == ["A"]
    assert {o["status"] for day in perf.orders for o in day if o["id"] in ids} == {0}  # open


def test_a_limit_on_one_stock_leaves_the_others_alone():
    perf = steady_run(before=lambda _: api.set_max_order_size(api.symbol("A"), max_shares=400))
    placed = orders(perf)
    assert placed[placed.day == DAY[0]].symbol.value_counts().to_dict() == {"A": 3, "B": 1, "C": 1}


def test_under_a_leverage_limit_a_purchase_waits_for_the_sale_that_pays_for_it():
    market = steady_market()
    dates = [market.weights.index[0], pd.Timestamp(DAY[4])]
    weights = market.weights.reindex(dates).assign(USER=0.0)
    weights.iloc[1] = np.array([0, 1, 1, 1]) / 3
    market = Market(market.prices, weights=weights)
    perf = steady_run(
        market,
        before=lambda _: api.set_max_leverage(1),
        daily=on({DAY[4]: lambda context: context.tracker.rebalance()}),
    )
    placed = orders(perf).set_index("symbol").loc[["USER"]]
    assert placed.day.iloc[0] == pd.Timestamp(DAY[5])
    assert placed.shares.iloc[0] > 850
