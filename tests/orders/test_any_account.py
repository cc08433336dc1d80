"""Random accounts and faults: the run refuses, or its orders are safe at the true prices."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from tests.orders.accounts import (
    DAY,
    NEXT_DAY,
    cash_left,
    closes,
    export,
    market_today,
    orders_for,
    signed,
    with_bars,
    with_split,
)
from zipline_sparsetrack.broker.model import BALANCE_COLUMNS, account_table
from zipline_sparsetrack.errors import SparseTrackError, UnsafeOrdersError
from zipline_sparsetrack.market.model import Market

EXAMPLES = 60
RATIOS = (10, 4, 2, 1.5, 1.25, 0.5, 0.2, 0.1)
DAY_BEFORE = pd.Timestamp("2020-01-29")


@dataclass
class World:
    """What is true, and what the folder and the export say."""

    market: Market
    shares: pd.Series
    prices: pd.Series
    listed: pd.Series
    quotes: pd.Series
    date: pd.Timestamp
    currency: str = ""

    def split(self, symbol, ratio, exported):
        self.prices[symbol] /= ratio
        if symbol in self.shares:
            self.shares[symbol] = np.floor(self.shares[symbol] * ratio)
            if exported:
                self.listed[symbol], self.quotes[symbol] = self.shares[symbol], self.prices[symbol]


def split_only_the_broker_has(world, symbol, ratio):
    world.split(symbol, ratio, exported=True)
    world.date = NEXT_DAY


def split_only_the_folder_has(world, symbol, ratio):
    world.market = with_split(world.market, symbol, DAY, ratio)
    world.split(symbol, ratio, exported=False)
    world.date = DAY_BEFORE


def split_after_the_index_ends(world, symbol, ratio):
    def next_bar(bars):
        bar = bars.tail(1).assign(close=bars.close.iloc[-1] / ratio, split=ratio, dividend=0.0)
        return pd.concat([bars, bar.set_axis([NEXT_DAY])])

    world.market = with_bars(world.market, symbol, next_bar)
    split_only_the_broker_has(world, symbol, ratio)


def close_in_another_unit(world, symbol, ratio):
    world.market = with_split(world.market, symbol, DAY, 100 if ratio > 1 else 0.01, listed=False)


def cut(rows):
    def fault(world, symbol, _):
        world.market = with_bars(world.market, symbol, lambda bars: bars.iloc[rows])

    return fault


def cash_in_yen(world, *_):
    world.currency = "JPY"


def folder_in_pence(world, *_):
    for symbol in world.market.prices.bars:
        world.market = with_bars(
            world.market, symbol, lambda b: b.assign(close=b.close * 100, dividend=b.dividend * 100)
        )


# These leave no trace in the folder, so only the broker's price of a holding can show them.
NEED_A_QUOTE = (split_only_the_broker_has, folder_in_pence)
FAULTS = (
    *NEED_A_QUOTE,
    split_only_the_folder_has,
    split_after_the_index_ends,
    close_in_another_unit,
    cash_in_yen,
    *map(cut, (slice(0, -1), slice(-5, None), slice(0, 0))),
)


@st.composite
def cases(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    market, prices = market_today(), closes(market_today())
    held = random.choice(prices.index, random.integers(1, 10), replace=False)
    worth = 10 ** random.uniform(3, 6.5)
    shares = worth * pd.Series(random.dirichlet(np.ones(len(held))), held) / prices[held]
    shares = shares.round(random.choice([0, 0, 3])).clip(lower=1)
    world = World(market, shares, prices, shares.copy(), prices.copy(), DAY)
    priced, dated = draw(st.booleans()), draw(st.booleans())
    faults = [fault for fault in FAULTS if priced or fault not in NEED_A_QUOTE]
    struck = []
    for fault in draw(st.lists(st.sampled_from(faults), max_size=2, unique=True)):
        among = held if fault in NEED_A_QUOTE or random.random() < 0.7 else prices.index
        if among := [symbol for symbol in among if symbol not in struck]:
            struck.append(random.choice(among))
            fault(world, struck[-1], draw(st.sampled_from(RATIOS)))
    cash = worth * random.uniform(0, 0.3)
    quotes, date = world.quotes if priced else None, world.date if dated and priced else None
    positions = export(world.listed[world.listed > 0], cash, quotes, date)
    if world.currency:
        balances = account_table(BALANCE_COLUMNS, [("", "JPY", 150 * cash)])
        positions = replace(positions, cash=150 * cash, currency="JPY", balances=balances)
    options = {
        "deposit": worth * random.choice([0, 0, 0.5, -0.5, -1]),
        "k": int(random.integers(2, 9)),
        "keep": tuple(held[: random.choice([0, 0, 1, 2])]),
        "fractional": draw(st.booleans()),
        "limit": draw(st.sampled_from([None, 0.005, 0.03])),
        "method": random.choice(["hybrid", "backward"], p=[0.15, 0.85]),  # the second is quicker
    }
    return world, positions, cash + options["deposit"], options


@pytest.mark.slow
def test_orders_never_overspend_oversell_or_trade_a_kept_stock():
    made = []

    @seed(0)
    @settings(
        max_examples=EXAMPLES, deadline=None, database=None, suppress_health_check=list(HealthCheck)
    )
    @given(cases())
    def holds(case):
        world, positions, cash, options = case
        try:
            result = orders_for(positions, world.market, **options)
        except SparseTrackError as error:
            result, stops = None, error.stops if isinstance(error, UnsafeOrdersError) else ()
        if result is None:
            # A stop of this kind means that the decision itself was unsafe.
            assert [stop for stop in stops if stop.kind == "orders"] == []
            return
        made.append(result)
        orders = signed(result)
        assert not set(orders.index) & set(options["keep"])
        assert (world.shares.add(orders, fill_value=0) > -1e-8).all()
        fills = world.prices * (1 + (options["limit"] or 0) * np.sign(orders))
        assert cash_left(result, cash, fills) > -0.01
        assert not options["fractional"] or (result.orders.value >= 1).all()

    holds()
    assert len(made) > EXAMPLES / 3  # refusing everything would be safe too
