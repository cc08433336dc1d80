"""The window of returns, against the market that was ingested and Zipline's own loader."""

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.pipeline import Pipeline, SimplePipelineEngine
from zipline.pipeline.domain import US_EQUITIES

from tests.plugin.trackers import quick_run, small_market
from zipline_sparsetrack import TrailingLogReturns
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.bundles import daily_reader
from zipline_sparsetrack.plugin.pipeline.engine import WindowLoader


@pytest.mark.slow
def test_the_factor_gives_total_log_returns():
    factor, seen = TrailingLogReturns(window=30), {}

    def after(context):
        api.attach_pipeline(Pipeline({"total": factor}), "returns", chunks=0, eager=False)
        api.schedule_function(look, api.date_rules.month_start())

    def look(context, data):
        total = api.pipeline_output("returns")["total"]
        symbols = {asset.sid: asset.symbol for asset in total.index}
        seen[api.get_datetime().date()] = total.rename(lambda a: a.symbol), factor.daily(), symbols

    quick_run(small_market(), end="2019-08-05", after=after)
    logs = np.log1p(small_market().prices.returns())
    assert len(seen) == 5
    for day, (total, daily, symbols) in seen.items():
        daily = daily.rename(columns=symbols).drop(columns="^INDEX")
        expected = logs[: pd.Timestamp(day)].iloc[-31:-1][daily.columns]
        np.testing.assert_allclose(daily, expected, atol=1e-9)
        np.testing.assert_allclose(total[daily.columns], expected.sum(min_count=1), atol=1e-9)


@pytest.mark.slow
def test_the_trackers_own_loader_gives_the_window_that_ziplines_does():
    factor, pairs = TrailingLogReturns(window=50), []

    def look(context, data):
        day = pd.Timestamp(api.get_datetime().date())
        loader = WindowLoader(daily_reader(context), CorporateActions(context))
        own = SimplePipelineEngine(lambda column: loader, context.asset_finder, US_EQUITIES)
        pairs.append([])
        for engine in (own, context.engine):
            engine.run_pipeline(Pipeline({"total": factor}, domain=US_EQUITIES), day, day)
            pairs[-1].append(factor.daily())

    weekly = api.date_rules.week_start()
    quick_run(small_market(), end="2019-08-05", after=lambda _: api.schedule_function(look, weekly))
    assert len(pairs) > 15
    for ours, ziplines in pairs:
        pd.testing.assert_frame_equal(ours, ziplines, rtol=0, atol=1e-12)
