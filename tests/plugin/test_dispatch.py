"""The tracker under Zipline's trading controls, each of which fails a run that breaks it."""

from dataclasses import replace
from itertools import product

import pandas as pd
import pytest
from zipline import api
from zipline.finance.asset_restrictions import (
    RESTRICTION_STATES,
    HistoricalRestrictions,
    Restriction,
    StaticRestrictions,
)

from tests.plugin.trackers import (
    held,
    orders,
    quick_run,
    rebalances,
    run,
    small_market,
    values,
    with_bars,
)
from zipline_sparsetrack.errors import SparseTrackWarning

pytestmark = pytest.mark.slow

END = "2019-10-10"


@pytest.fixture(scope="module")
def free():
    return quick_run(small_market(), end=END)


def test_a_restricted_stock_is_left_out_for_as_long_as_it_is_restricted(free):
    symbol = values(free, "2019-04-05").idxmax()

    def restrict(context):
        changes = {
            "2019-01-02": RESTRICTION_STATES.FROZEN,
            "2019-08-01": RESTRICTION_STATES.ALLOWED,
        }
        history = [Restriction(api.symbol(symbol), pd.Timestamp(d), s) for d, s in changes.items()]
        api.set_asset_restrictions(HistoricalRestrictions(history))

    perf = run(small_market(), end=END, after=restrict, include=[symbol])
    assert rebalances(perf)[pd.Timestamp("2019-06-28")]["left_out"][symbol] == "restricted"
    assert symbol not in held(perf, "2019-09-30")
    assert symbol in held(perf, END)


def test_a_holding_that_becomes_restricted_is_neither_bought_nor_sold(free):
    frozen = held(free, "2019-04-05").index[:3]

    def restrict(context):
        since = pd.Timestamp("2019-04-03"), RESTRICTION_STATES.FROZEN
        history = [Restriction(api.symbol(symbol), *since) for symbol in frozen]
        api.set_asset_restrictions(HistoricalRestrictions(history))

    perf = quick_run(small_market(), end=END, before=restrict)
    placed = orders(perf)
    assert not placed.symbol[placed.day >= "2019-04-03"].isin(frozen).any()
    assert frozen.isin(held(perf, END).index).any()
    assert perf.positions.map(len).max() == 6
    assert all(record["status"] == "rebalanced" for record in rebalances(perf).values())


def test_a_static_restriction(free):
    barred = held(free, END).index

    def restrict(context):
        api.set_asset_restrictions(StaticRestrictions(api.symbols(*barred)))

    assert not orders(quick_run(small_market(), end=END, before=restrict)).symbol.isin(barred).any()


@pytest.mark.filterwarnings(
    "ignore:2019-(06-28|09-30). The position limit leaves part of the account"
)
@pytest.mark.parametrize(
    ("method", "limit"),
    [
        *product(["hybrid", "largest"], [{"max_notional": 190_000}, {"max_shares": 2_000}]),
        ("stochastic", {"max_notional": 190_000}),
    ],
)
def test_positions_stay_within_their_limit_and_the_account_is_invested(method, limit, free):
    # The day on which a little cash is left depends on the selector, and so on the processor.
    assert values(free, "2019-04-01").max() > 200_000
    assert held(free, "2019-04-01").max() > 2_100
    perf = quick_run(
        small_market(), end=END, method=method, before=lambda _: api.set_max_position_size(**limit)
    )
    assert perf.gross_leverage["2019-04-10":].median() > 0.95


def test_a_position_limit_that_k_stocks_cannot_fill_leaves_cash():
    with pytest.warns(SparseTrackWarning, match="position limit leaves part of the account"):
        perf = quick_run(
            small_market(), end=END, before=lambda _: api.set_max_position_size(max_notional=1e5)
        )
    assert perf.long_value["2019-04-05"] == pytest.approx(6e5, rel=0.06)
    assert len(rebalances(perf)) == 3


def test_large_orders_are_split_and_many_are_spread_over_days(free):
    def limit(context):
        api.set_max_order_size(max_notional=60_000, max_shares=900)
        api.set_max_order_count(7)

    perf = quick_run(small_market(), end="2019-04-30", before=limit)
    placed = orders(perf)
    assert placed.groupby("day").size().max() == 7
    wanted = rebalances(free)[pd.Timestamp("2019-03-29")]["orders"]
    first = placed[placed.index < (placed.shares > 0).cummin().sum()]
    assert first.groupby("symbol").shares.sum().reindex(wanted).tolist() == pytest.approx(
        list(wanted.values()), rel=0.05
    )


def jumped(market, day, size):
    """The market with every price higher by ``size`` from a day on."""
    changed = {}
    for symbol, table in market.prices.bars.items():
        changed[symbol] = table = table.copy()
        table.loc[day:, "close"] = (table.close * size).round(2)
    return replace(
        with_bars(market, **changed),
        index=market.index.where(market.index.index < day, market.index * size),
    )


@pytest.mark.parametrize(
    ("limit", "day", "size", "method"),
    [
        (1.0, "2019-04-01", 1.08, "hybrid"),
        (1.0, "2019-04-01", 1.3, "forward"),
        (1.0, "2019-07-01", 0.7, "forward"),
        (1.0, "2019-07-02", 1.09, "stochastic"),
        (0.8, "2019-05-01", 1.07, "forward"),
    ],
)
def test_leverage_is_never_exceeded_however_prices_jump(limit, day, size, method):
    market = jumped(small_market(), day, size)
    perf = run(market, end="2019-07-31", method=method, after=lambda _: api.set_max_leverage(limit))
    assert perf.gross_leverage.max() <= limit
    assert perf.gross_leverage.iloc[-1] > limit - 0.035
    assert len(perf.positions.iloc[-1]) >= 5
