"""Whole Zipline runs of a tracker on tiny simulated markets."""

from functools import cache

import pandas as pd
from zipline import run_algorithm

from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.bundle.ingest import ingest_market
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.records import REBALANCE_COLUMN

WINDOW = 60


@cache
def small_market():
    return simulate_market(24, "2019-01-02", "2020-01-31", seed=3)


def run(market, start=None, end=None, capital=1e6, before=None, after=None, **options):
    """Ingest ``market`` and track it. ``before`` and ``after`` get the context."""
    ingest_market(market, "tracked")
    bundle = open_bundle("tracked")
    options = {"k": 6, "window": WINDOW} | options

    def initialize(context):
        if before:
            before(context)
        SparseTracker(**options).attach(context)
        if after:
            after(context)

    start = pd.Timestamp(start or bundle.sessions[options["window"]])
    end = pd.Timestamp(end or bundle.sessions[-1])
    perf = run_algorithm(start, end, initialize, capital, bundle=bundle.name)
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
