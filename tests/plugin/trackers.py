"""Whole Zipline runs of a tracker on tiny simulated markets."""

from dataclasses import replace
from functools import cache

import pandas as pd
from zipline import run_algorithm
from zipline.utils.events import Always

from tests.plugin.bundling import ingest_market
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.records import REBALANCE_COLUMN

WINDOW = 60


@cache
def small_market():
    return simulate_market(24, "2019-01-02", "2020-01-31", seed=3)


def with_bars(market, **changed):
    return replace(market, prices=Prices(dict(market.prices.bars) | changed))


def run(market, start=None, end=None, capital=1e6, before=None, after=None, **options):
    """Track a market, or a bundle by its name. ``before`` and ``after`` get the context.

    ``daily(context, day)`` runs at every close, scheduled after the tracker is attached, which is
    ``context.tracker``. ``zipline`` holds further keywords of ``run_algorithm``.
    """
    if not isinstance(market, str):
        ingest_market(market, "tracked")
    bundle = open_bundle(market if isinstance(market, str) else "tracked")
    daily, zipline = options.pop("daily", None), options.pop("zipline", {})
    options = {"k": 6, "window": WINDOW} | options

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
