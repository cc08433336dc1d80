"""What an algorithm asks of its tracker, and for how long that holds."""

import pandas as pd
import pytest
from zipline import api, run_algorithm

from tests.plugin.bundling import ingest_market
from tests.plugin.trackers import DAY, held, on, steady_market, steady_run
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.errors import SparseTrackWarning

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def invested():
    """Run a tracker, and return the share of the account that it ends up holding."""
    ingest_market(steady_market(), "reused")

    def run(tracker, before=None, after=None, during=None):
        def initialize(context):
            for step in filter(None, (before, lambda _: tracker.attach(context), after)):
                step(tracker)

        def handle_data(context, data):
            if during and f"{context.datetime:%Y-%m-%d}" == DAY[1]:
                during(tracker)

        first, last = pd.to_datetime([DAY[0], DAY[3]])
        perf = run_algorithm(first, last, initialize, 3e5, handle_data, bundle="reused")
        return round(perf.gross_leverage.iloc[-1], 1)

    return run


def new_tracker():
    return SparseTracker(k=3, window=20, method="largest", allocation=0.8)


def halve(tracker):
    tracker.allocation /= 2


@pytest.mark.parametrize(
    ("when", "request_", "share"),
    [
        ("before", SparseTracker.pause, 0),
        ("after", SparseTracker.pause, 0),
        ("during", SparseTracker.pause, 0.8),
        ("during", halve, 0.4),
    ],
)
def test_what_a_run_sets_holds_in_that_run_only(invested, when, request_, share):
    tracker = new_tracker()
    assert invested(tracker, **{when: request_}) == share
    assert (tracker.paused, tracker.allocation) == (False, 0.8)
    assert invested(tracker) == 0.8


def test_what_is_set_outside_a_run_holds_at_the_start_of_each(invested):
    tracker = new_tracker()
    tracker.pause()
    assert invested(tracker, during=SparseTracker.resume) == 0.8
    assert invested(tracker) == 0
    tracker.resume()
    halve(tracker)
    assert invested(tracker) == 0.4


def test_other_positions_let_an_algorithm_sell_all_of_its_own():
    seen = {}

    def trade(context):
        for symbol, shares in {"A": 70, "USER": 50, "OTHER": -30}.items():
            api.order(api.symbol(symbol), shares)

    def sell_the_rest(context):
        for asset, shares in context.tracker.other_positions.items():
            seen[asset.symbol] = shares
            api.order(asset, -shares)

    def nothing_yet(context):
        assert context.tracker.other_positions == {}

    actions = on({DAY[2]: trade, DAY[3]: sell_the_rest})
    perf = steady_run(days=6, allocation=0.5, after=nothing_yet, daily=actions)
    assert seen == {"A": 70, "USER": 50, "OTHER": -30}
    assert held(perf, DAY[5]).to_dict() == held(perf, DAY[1]).to_dict()


def test_selling_its_shares_names_other_positions():
    with pytest.warns(SparseTrackWarning, match="tracker.other_positions"):
        steady_run(days=4, daily=on({DAY[2]: lambda _: api.order_target(api.symbol("A"), 0)}))
