"""Whole Zipline runs of a tracker on tiny simulated markets."""

import os
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from zipline import run_algorithm
from zipline.utils.events import Always

from tests.plugin.bundling import DAYS, bars, ingest_market
from tests.samples import short_search
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.market.model import Market, Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.records import REBALANCE_COLUMN

WINDOW = 60
DAY = list(DAYS[20:40].strftime("%Y-%m-%d"))  # the days of a steady run


@cache
def small_market():
    return simulate_market(24, "2019-01-02", "2020-01-31", seed=3)


@cache
def _small_bundle(zipline_root):
    """Ingest the small market once for each of Zipline's root folders."""
    ingest_market(small_market(), "small")
    return "small"


@cache
def _steady_bundle(zipline_root):
    ingest_market(steady_market(), "unchanged-steady")
    return "unchanged-steady"


def with_bars(market, **changed):
    return replace(market, prices=Prices(dict(market.prices.bars) | changed))


def run(market, start=None, end=None, capital=1e6, before=None, after=None, **options):
    """Track a market, or a bundle by its name. ``before`` and ``after`` get the context.

    ``daily(context, day)`` runs at every close, scheduled after the tracker is attached, which is
    ``context.tracker``. ``zipline`` holds further keywords of ``run_algorithm``.
    """
    if market is small_market():
        market = _small_bundle(os.environ["ZIPLINE_ROOT"])
    elif not isinstance(market, str):
        ingest_market(market, "tracked")
    bundle = open_bundle(market if isinstance(market, str) else "tracked")
    daily, zipline = options.pop("daily", None), options.pop("zipline", {})
    options = {"k": 6, "window": WINDOW} | short_search(options) | options

    def on_close(context, data):
        daily(context, f"{context.datetime:%Y-%m-%d}")

    def initialize(context):
        if before:
            before(context)
        context.tracker = SparseTracker(**options).attach(context)
        if after:
            after(context)
        if daily:
            context.add_event(Always(), on_close)

    start = pd.Timestamp(start or bundle.sessions[options["window"]])
    end = pd.Timestamp(end or bundle.sessions[-1])
    perf = run_algorithm(start, end, initialize, capital, bundle=bundle.name, **zipline)
    return perf.set_axis(perf.index.tz_localize(None).normalize())


def quick_run(market, *arguments, method="forward", **options):
    """Run with a far quicker method, for tests that do not depend on which stocks are chosen."""
    return run(market, *arguments, method=method, **options)


def on(actions):
    """Return a ``daily`` function that calls ``actions[day](context)``."""
    return lambda context, day: actions.get(day, lambda _: None)(context)


def deposit(amount, day="2019-04-16"):
    """Return a ``before`` function that schedules a deposit, or below zero a withdrawal."""

    def schedule(context):
        context.capital_changes = {pd.Timestamp(day, tz="UTC"): {"type": "delta", "value": amount}}

    return schedule


def rebalances(perf):
    return {pd.Timestamp(record["date"]): record for record in perf[REBALANCE_COLUMN]}


def orders(perf):
    """Each order as last seen, with the day on which it was placed."""
    last = {order["id"]: order for day in perf.orders for order in day}
    rows = [
        (o["created"].tz_localize(None).normalize(), o["sid"].symbol, o["amount"], o["commission"])
        for o in last.values()
    ]
    return pd.DataFrame(rows, columns=["day", "symbol", "shares", "commission"])


def held(perf, day):
    return pd.Series({p["sid"].symbol: p["amount"] for p in perf.positions[day]}, dtype=float)


def values(perf, day):
    return pd.Series(
        {p["sid"].symbol: p["amount"] * p["last_sale_price"] for p in perf.positions[day]}
    )


def steady_market(**changed):
    """Three stocks that hardly move from 100, and are a third of the index each."""
    moves = np.random.default_rng(0).integers(-9, 10, (3, 40)) / 100
    stocks = {symbol: bars(100 + move) for symbol, move in zip("ABC", moves, strict=True)}
    weights = pd.DataFrame(1 / 3, DAYS[:1], list(stocks))
    users = {"USER": bars([100] * 40), "OTHER": bars([100] * 40)}  # not members
    return Market(Prices(stocks | users | changed), weights=weights)


def steady_run(market=None, days=8, **options):
    """Track the steady market from ``DAY[0]``, with cash for about 1,000 shares of each stock."""
    market = market or _steady_bundle(os.environ["ZIPLINE_ROOT"])
    return quick_run(market, None, DAY[days - 1], 3e5, k=3, window=20, **options)
