from dataclasses import replace

import pandas as pd
import pytest

from tests.plugin.trackers import WINDOW, held, rebalances, run, small_market
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.orders.frontier import frontier_point
from zipline_sparsetrack.orders.market_view import view_market
from zipline_sparsetrack.orders.order_files import ibkr_basket, plain_csv
from zipline_sparsetrack.orders.today import todays_orders
from zipline_sparsetrack.settings import Settings

NOTHING = pd.Series(dtype=float)


def view_until(day="2020-01-31", now=None, market=None, **options):
    market = market or small_market()
    bars = {
        s: table[:day]
        for s, table in market.prices.bars.items()
        if table.index[0] <= pd.Timestamp(day)
    }
    market = replace(market, prices=Prices(bars), index=market.index[:day])
    settings = Settings(**{"k": 6, "window": WINDOW} | options)
    now = pd.Timestamp(now or day).tz_localize("UTC") + pd.Timedelta(hours=23)
    return view_market(market, settings, "XNYS", now)


@pytest.mark.parametrize(
    "options", [{}, {"method": "stochastic"}, {"max_weight": 0.25, "sector_band": 0.15}]
)
def test_rebalance_and_a_backtest_decide_the_same_orders(options):
    market = replace(small_market(), index=small_market().index.round(2))
    perf = run(market, capital=80_000, schedule="monthly", **options)
    records = rebalances(perf)
    assert sum(bool(record["orders"]) for record in records.values()) >= 5
    for day, record in records.items():
        view = view_until(day, market=market, schedule="monthly", **options)
        result = todays_orders(view, held(perf, day), perf.ending_cash[day])
        assert result.decision.orders.to_dict() == record["orders"], day


def test_unknown_and_fractional_holdings_are_left_alone_and_named():
    view = view_until(exclude=[small_market().weights.iloc[-1].idxmax()])
    sold = view.settings.exclude[0]
    result = todays_orders(view, pd.Series({sold.lower(): 25.5, "BONDS": 10}), 20_000)
    assert result.orders.iloc[0, :3].to_list() == [sold, "sell", 25]
    assert "BONDS" not in set(result.orders.symbol)
    assert "No prices for BONDS" in result.warnings[0]
    assert sold in result.warnings[1]
    assert result.tracking_error_before > 2 * result.decision.portfolio.tracking_error


def test_a_withdrawal_is_funded_or_refused():
    view = view_until()
    shares = todays_orders(view, NOTHING, 50_000).decision.account.shares
    orders = todays_orders(view, shares, -20_000).orders
    proceeds = orders.value.where(orders.side == "sell", -orders.value).sum() - 5 * len(orders)
    assert 20_000 <= proceeds < 20_300
    with pytest.raises(DataError, match="Nothing is left to invest"):
        todays_orders(view, shares, -60_000)


def test_stale_and_adjusted_prices_are_warned_of():
    assert todays_orders(view_until(), NOTHING, 50_000).warnings == ()
    view = view_until(now="2020-02-07")
    stale, adjusted = todays_orders(view, NOTHING, 50_000, view.closes.columns).warnings
    assert "5 sessions have closed since 2020-01-31" in stale
    assert "adjusted, not as traded" in adjusted


def test_holdings_dated_after_the_last_price_still_give_the_members():
    market = small_market()
    weights = market.weights.iloc[-1:].set_axis([pd.Timestamp("2020-02-03")])
    view = view_until(market=replace(market, weights=weights, members=None))
    expected = todays_orders(view_until(), NOTHING, 50_000).orders
    pd.testing.assert_frame_equal(todays_orders(view, NOTHING, 50_000).orders, expected)


def test_too_short_a_history_names_the_flag():
    with pytest.raises(DataError, match="Lower --window"):
        view_until(window=750)


def test_order_files_keep_tickers_as_text():
    orders = pd.DataFrame(
        [["BRK.B", "sell", 2, 400.5, 801.0], ["=1+1", "buy", 42, 50.48, 2120.16]],
        columns=["symbol", "side", "shares", "price", "value"],
    )
    assert plain_csv(orders).decode().split() == [
        "symbol,side,shares,price,value",
        "BRK.B,sell,2,400.5,801",
        "'=1+1,buy,42,50.48,2120.16",
    ]
    assert ibkr_basket(orders, "USD").decode().splitlines() == [
        "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType",
        "SELL,2,BRK B,STK,SMART,USD,DAY,MKT",
        "BUY,42,'=1+1,STK,SMART,USD,DAY,MKT",
    ]


def test_more_names_track_closer_and_cost_more():
    few, many = (frontier_point(view_until(method="backward"), k, 1e6) for k in (3, 12))
    assert few.tracking_error > many.tracking_error
    assert (few.first_fees, many.first_fees) == (15, 60)
    # A fresh portfolio trades each name once a quarter, and twice where it is replaced.
    assert 4 * 12 <= many.orders_a_year <= 8 * 12
    assert many.yearly_fees == 5 * many.orders_a_year
