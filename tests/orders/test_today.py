from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.orders.accounts import (
    DAY,
    NEXT_DAY,
    NOTHING,
    alerts_at,
    cash_left,
    closes,
    export,
    invested,
    kinds,
    market_today,
    orders_for,
    signed,
    until,
    view_of,
)
from tests.plugin.trackers import WINDOW, held, rebalances, run, small_market
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.orders.frontier import frontier_point
from zipline_sparsetrack.orders.order_files import ibkr_basket, plain_csv
from zipline_sparsetrack.orders.reconcile.account import limit_prices


def with_fund(market):
    """Add FUND, which holds the index."""
    bars = pd.DataFrame({"close": market.index / 10, "volume": 1e6, "dividend": 0.0, "split": 1.0})
    return replace(market, prices=replace(market.prices, bars=market.prices.bars | {"FUND": bars}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "end", "trades"),
    [
        ({}, "2019-08-05", 5),
        ({"method": "stochastic"}, "2019-05-03", 2),
        ({"max_weight": 0.25, "sector_band": 0.15}, "2019-08-05", 5),
    ],
)
def test_rebalance_and_a_backtest_decide_the_same_orders(options, end, trades):
    market = replace(small_market(), index=small_market().index.round(2))
    perf = run(market, end=end, capital=80_000, schedule="monthly", **options)
    records = rebalances(perf)
    assert sum(bool(record["orders"]) for record in records.values()) >= trades
    for day, record in records.items():
        positions = export(held(perf, day), perf.ending_cash[day], closes(market, day), day)
        more = {"schedule": "monthly", "window": WINDOW}
        result = orders_for(positions, until(market, day), now=day, **more, **options)
        assert signed(result).to_dict() == record["orders"], day


@pytest.mark.slow
def test_an_exit_sells_the_fraction_and_an_unknown_holding_is_named():
    sold = market_today().weights.iloc[-1].idxmax()
    shares = pd.Series({sold.lower(): 125.9, "BONDS": 10})
    result = orders_for(export(shares, 20_000), exclude=[sold])
    assert result.orders.iloc[0, [0, 1, 2, 5]].to_list() == [sold, "sell", 125.9, "excluded"]
    assert (result.orders.shares[1:] % 1 == 0).all()
    assert "BONDS" not in set(result.orders.symbol)
    assert alerts_at(result, "warning")[0] == ("unpriced", "BONDS")
    assert result.tracking_error_before > 2 * result.portfolio.tracking_error


@pytest.mark.slow
@pytest.mark.parametrize("left", [2000, 300, 60, 0])
@pytest.mark.parametrize("limit", [None, 0.01])
def test_a_withdrawal_of_up_to_everything_is_funded(left, limit):
    account = invested()
    most = account.values.sum() * (1 - (limit or 0)) - 5 * len(account.shares)
    result = orders_for(export(account.shares), deposit=left - most, limit=limit)
    fills = result.orders.set_index("symbol").price
    assert -1e-6 <= cash_left(result, left - most, fills) < 0.01 * account.value
    assert (account.shares.add(signed(result), fill_value=0) >= 0).all()
    assert result.orders.reason.str.len().all()


def test_a_withdrawal_of_more_says_how_much_there_is():
    account = invested()
    most = account.values.sum() - 5 * len(account.shares)
    with pytest.raises(DataError, match=f"would raise {most:,.2f}"):
        orders_for(export(account.shares), deposit=-most - 1)


@pytest.mark.slow
def test_a_fund_is_sold_with_its_reason_or_kept_as_the_index_that_it_is():
    market = with_fund(market_today())
    positions = export(pd.Series({"FUND": 1e5 // closes(market)["FUND"]}), 1e5)
    sold = orders_for(positions, market)
    assert sold.orders.iloc[0, [0, 5]].to_list() == ["FUND", "not in the index"]
    assert alerts_at(sold, "warning")[0] == ("strangers", "FUND")
    assert "--keep" in sold.warnings[0]

    kept, alone = orders_for(positions, market, keep=["fund"]), orders_for(export(NOTHING, 1e5))
    assert kept.orders.side.to_list() == ["buy"] * 6
    half = alone.portfolio.tracking_error / 2
    assert kept.portfolio.tracking_error == pytest.approx(half, rel=0.1)
    assert kinds(kept) == ["overdraft"]


@pytest.mark.slow
def test_keep_refuses_a_misspelling_and_counts_what_only_the_broker_prices():
    positions = export(pd.Series({"BONDS": 100.0}), 5e4, pd.Series({"BONDS": 500.0}))
    with pytest.raises(SettingError, match="Did you mean BONDS"):
        orders_for(positions, keep=["BOND"])
    result = orders_for(positions, keep=["BONDS"])
    assert result.account.value == 1e5
    assert 49_000 < result.orders.value.sum() <= 5e4


@pytest.mark.slow
def test_limits_are_whole_cents_within_the_margin():
    account = invested()
    result = orders_for(export(account.shares), exclude=account.shares.index[:2], limit=0.005)
    limits = result.orders.set_index("symbol").price
    away = (limits - closes(market_today())).dropna() * np.sign(signed(result))
    assert (0.005 * account.prices[away.index] - away).between(-1e-9, 0.01).all()
    assert (limits == limits.round(2)).all()
    assert 0 <= cash_left(result, 0, limits) == pytest.approx(result.cash_left)


@pytest.mark.slow
def test_stale_and_adjusted_prices_are_warned_of():
    positions, market = export(NOTHING, 50_000), market_today()
    assert orders_for(positions, cash_buffer=0.03).warnings == ()
    market = replace(market, prices=replace(market.prices, adjusted=frozenset(market.prices.bars)))
    later = pd.Timestamp("2020-02-07")
    result = orders_for(positions, market, now=later, cash_buffer=0.03)
    assert alerts_at(result, "warning") == [("stale",), ("adjusted", *sorted(result.orders.symbol))]
    assert "5 sessions have closed since 2020-01-30" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("earlier_rows", [0, 5])
def test_weights_newer_than_the_prices_give_the_members(earlier_rows):
    market, gone = market_today(), invested().values.idxmax()
    newest = market.weights.iloc[-1:].set_axis([NEXT_DAY]).assign(**{gone: 0.0})
    weights = pd.concat([market.weights.tail(earlier_rows), newest / newest.sum().sum()])
    market = replace(market, weights=weights, members=None)
    assert gone not in set(orders_for(export(NOTHING, 1e5), market).orders.symbol)
    assert signed(orders_for(export(invested().shares), market))[gone] == -invested().shares[gone]
    if earlier_rows:  # a row of a day still to come is not in force
        assert gone in set(orders_for(export(NOTHING, 1e5), market, now=DAY).orders.symbol)


@pytest.mark.slow
def test_without_an_index_the_weights_are_the_index():
    market = market_today()
    weights = market.weights.iloc[-1:].set_axis([DAY])
    market = replace(market, index=None, weights=weights, members=None)
    result = orders_for(export(NOTHING, 1e7), market, risk="sample")
    returns = market.prices.returns().tail(120)
    given = weights.iloc[0].reindex(returns.columns, fill_value=0)
    index = np.log1p(returns.fillna(0) @ given / (returns.notna().astype(float) @ given))
    mine = result.portfolio.weights
    by_hand = np.sqrt(252 * ((np.log1p(returns[mine.index]) @ mine - index) ** 2).mean())
    assert result.portfolio.fitted_tracking_error == pytest.approx(by_hand)
    point = frontier_point(*view_of(market, risk="sample"), 6, 1e7)
    assert point.tracking_error == pytest.approx(result.portfolio.tracking_error)
    with pytest.raises(DataError, match="no index"):
        view_of(replace(market, weights=None, members=None))


def test_too_short_a_history_names_the_flag():
    with pytest.raises(DataError, match="Lower --window"):
        view_of(market_today(), window=750)


def test_order_files_keep_tickers_as_text():
    orders = pd.DataFrame(
        [["BRK.B", "sell", 2.5, 400.4, 1001.0, "why"], ["=1+1", "buy", 42, 50.48, 2120.16, "why"]],
        columns=["symbol", "side", "shares", "price", "value", "reason"],
    )
    assert plain_csv(orders).decode().split() == [
        "symbol,side,shares,price,value",
        "BRK.B,sell,2.5,400.4,1001",
        "'=1+1,buy,42,50.48,2120.16",
    ]
    spellings = {"BRK.B": "BRK B", "=1+1": "=1+1"}
    assert ibkr_basket(orders, "USD", spellings, limited=True).decode().splitlines() == [
        "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice",
        "SELL,2.5,BRK B,STK,SMART,USD,DAY,LMT,400.4",
        "BUY,42,'=1+1,STK,SMART,USD,DAY,LMT,50.48",
    ]


@pytest.mark.slow
def test_more_names_track_closer_and_cost_more():
    view, settings = view_of(small_market(), method="backward", window=WINDOW)
    few, many = (frontier_point(view, settings, k, 1e6) for k in (3, 12))
    assert few.tracking_error > many.tracking_error
    assert (few.first_fees, many.first_fees) == (15, 60)
    # A fresh portfolio trades each name once a quarter, and twice where it is replaced.
    assert 4 * 12 <= many.orders_a_year <= 8 * 12
    assert many.yearly_fees == 5 * many.orders_a_year


@pytest.mark.parametrize("limit", [0, 0.0001, 0.005, 0.1])
def test_a_limit_is_a_whole_tick_and_never_on_the_wrong_side_of_the_close(limit):
    closes = np.arange(8500, 12_000) / 10_000
    sales, purchases = (limit_prices(closes, side, limit) for side in (-1, 1))
    assert (sales <= closes).all()
    assert (purchases >= closes).all()
    for prices in (sales, purchases):
        ticks = prices * np.where(prices >= 1, 100, 10_000)
        assert ticks == pytest.approx(ticks.round())
    assert limit_prices(np.array([0.996]), -1, 0.005) == 0.9911
