"""A small simulated market, accounts in it, and faults to put in its data."""

import re
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import pandas as pd
import pytest

from tests.samples import short_search
from zipline_sparsetrack.account.preparing import todays_orders
from zipline_sparsetrack.broker.model import HOLDING_COLUMNS, Positions, account_table
from zipline_sparsetrack.errors import UnsafeOrdersError
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.orders.market_view import view_market
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.settings import Settings

DAY, NEXT_DAY = pd.Timestamp("2020-01-30"), pd.Timestamp("2020-01-31")
NOTHING = pd.Series(dtype=float)
WINDOW = 120


@cache
def whole_market():
    # More than 40 stocks get the quick search.
    return simulate_market(44, "2019-01-02", NEXT_DAY, seed=3)


def until(market, day):
    """The market as it was known after the close of a day."""
    bars = {s: table[:day] for s, table in market.prices.bars.items() if table.index[0] <= day}
    index = None if market.index is None else market.index[:day]
    tables = {name: getattr(market, name)[:day] for name in ("weights", "members")}
    return replace(market, prices=Prices(bars), index=index, **tables)


@cache
def market_today():
    return until(whole_market(), DAY)


def with_bars(market, symbol, change):
    bars = dict(market.prices.bars) | {symbol: change(market.prices.bars[symbol])}
    bars = {name: table for name, table in bars.items() if len(table)}
    return replace(market, prices=replace(market.prices, bars=bars))


def with_split(market, symbol, day, ratio, listed=True):
    def split(bars):
        bars = bars.copy()
        bars.loc[day:, ["close", "dividend"]] /= ratio
        bars.loc[day, "split"] *= ratio if listed else 1
        return bars

    return with_bars(market, symbol, split)


def closes(market, day=DAY):
    return market.prices.closes().loc[day].dropna()


def export(shares, cash=0.0, prices=None, date=None):
    """A broker's export, or without prices a plain list."""
    prices = NOTHING if prices is None else prices
    rows = [
        ("", symbol, count, "", prices.get(symbol), count * prices.get(symbol, float("nan")), date)
        for symbol, count in shares.items()
    ]
    return Positions(shares, cash, holdings=account_table(HOLDING_COLUMNS, rows))


def view_of(market, now=NEXT_DAY, downloaded=None, **options):
    """The market's view, and the settings that go with it."""
    settings = Settings(**{"k": 6, "window": WINDOW} | short_search(options) | options)
    now = now.tz_localize("UTC") + pd.Timedelta(hours=15)
    return view_market(market, settings, "XNYS", now, downloaded=downloaded)


def orders_for(positions, market=None, deposit=0.0, now=NEXT_DAY, **options):
    of_request = ("keep", "fractional", "limit", "force", "cash_buffer", "cash_only")
    own = {name: options.pop(name) for name in of_request if name in options}
    view, settings = view_of(market or market_today(), now, **options)
    return todays_orders(RebalanceRequest(positions, settings, deposit, **own), view)


@cache
def invested(cash=100_000.0):
    """The account that a first purchase leaves."""
    return orders_for(export(NOTHING, cash)).decision.account


def kinds(result, level="warning"):
    return [alert.kind for alert in result.alerts if alert.level == level]


def alerts_at(result, level):
    """Return the kind and the subjects of each alert of one level."""
    return [(alert.kind, *alert.subjects) for alert in result.alerts if alert.level == level]


@contextmanager
def stopped(kind, *subjects, match=""):
    """Expect a refusal with a stop of this kind about just these subjects.

    ``match`` is for a detail that only the message has, such as a date or a remedy.
    """
    with pytest.raises(UnsafeOrdersError) as caught:
        yield caught
    stops = caught.value.stops
    same = [stop for stop in stops if (stop.kind, set(stop.subjects)) == (kind, set(subjects))]
    assert any(re.search(match, stop.message) for stop in same), stops


def signed(result):
    orders = result.orders.set_index("symbol")
    return orders.shares.where(orders.side == "buy", -orders.shares)


def cash_left(result, cash, prices, fee=5.0):
    orders = signed(result)
    return cash - sum(shares * prices[symbol] + fee for symbol, shares in orders.items())


def times(series, symbol, factor):
    return series.mask(series.index == symbol, series * factor)
