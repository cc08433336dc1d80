"""A run trades, or says why it does not."""

import pandas as pd
import pytest
from zipline import api, run_algorithm
from zipline.finance.slippage import FixedBasisPointsSlippage
from zipline.utils.calendar_utils import get_calendar

from tests.plugin.foreign import foreign_bundle
from tests.plugin.trackers import DAY, held, quick_run, rebalances, steady_market, steady_run
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.records import RUN_COLUMN

OPTIONS = {"k": 3, "window": 20, "index_weights": steady_market().weights}


@pytest.fixture(scope="module")
def bundle():
    return foreign_bundle(steady_market().prices.bars, minutes=pd.to_datetime(DAY[:2]))


def assert_says(reason, run, *arguments, **options):
    with pytest.warns(SparseTrackWarning, match=f"made no trade, because {reason}"):
        perf = run(*arguments, **options)
    assert not perf.transactions.map(len).any()
    assert len(perf[RUN_COLUMN].iloc[-1]["events"]) == 1


@pytest.mark.slow
def test_a_minute_run_on_the_futures_calendar_trades_as_a_daily_one(bundle):
    zipline = {"data_frequency": "minute", "trading_calendar": get_calendar("us_futures")}
    with pytest.warns(SparseTrackWarning, match="follows the us_futures calendar"):
        perf = quick_run(bundle, DAY[0], DAY[1], zipline=zipline, **OPTIONS)
    (decision,) = rebalances(quick_run(bundle, DAY[0], DAY[1], **OPTIONS)).values()
    assert held(perf, DAY[1]).to_dict() == decision["orders"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*will take over 5 sessions")
@pytest.mark.parametrize(
    ("reason", "days", "before"),
    [
        ("the run ends at the close of its first decision", 1, None),
        ("no order could be placed", 3, lambda _: api.set_max_order_count(0)),
        ("Zipline filled none", 3, lambda _: api.set_slippage(FixedBasisPointsSlippage(5, 1e-9))),
    ],
)
def test_a_run_with_no_fill_says_why(reason, days, before):
    assert_says(reason, steady_run, days=days, before=before)


@pytest.mark.slow
def test_a_minute_run_on_days_with_no_minute_bars_says_so(bundle):
    options = {"zipline": {"data_frequency": "minute"}, **OPTIONS}
    assert_says(".* in its minute bars", quick_run, bundle, DAY[4], DAY[5], **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The bundle's exchange is XNYS")
def test_a_run_on_a_holiday_of_the_bundles_exchange_says_so(bundle):
    options = {"zipline": {"trading_calendar": get_calendar("XLON")}, **OPTIONS}
    holiday = "2020-02-17"
    assert_says("the bundle's exchange is closed", quick_run, bundle, holiday, holiday, **options)


def test_a_tracker_that_is_not_attached_is_warned_of_once(bundle):
    first, last = pd.to_datetime([DAY[0], DAY[3]])
    with pytest.warns(SparseTrackWarning, match="made but not attached") as caught:
        run_algorithm(first, last, lambda _: [SparseTracker(), SparseTracker()], 1, bundle=bundle)
    assert len(caught) == 1
