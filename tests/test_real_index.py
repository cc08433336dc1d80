"""Ten years of the real S&P 500, held to the figures that the package promises."""

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.records import REBALANCE_COLUMN
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.settings import Settings


@pytest.fixture(scope="module")
def market(real_market, real_bundle):
    return real_market


def backtest(**options):
    return run_backtest("real", Settings(**options), start="2008-12-31", end="2018-10-31")


def test_the_default_tracks_closely_with_few_trades(market):
    perf = backtest()
    metrics = evaluate(perf).metrics
    returns = perf.returns.set_axis(perf.index.tz_localize(None).normalize())["2009-01-05":]
    error = (returns - market.index.pct_change()[returns.index]).std() * np.sqrt(252)
    assert metrics["tracking_error"] == pytest.approx(error, rel=1e-4)
    assert error <= 0.0197
    assert metrics["predicted_tracking_error"] == pytest.approx(error, rel=0.12)
    assert metrics["turnover"] <= 0.4
    assert metrics["orders_per_year"] <= 65
    assert metrics["fees"] == 5 * metrics["orders"]
    assert metrics["idle_cash"] <= 0.01


def test_a_mandate_holds_at_every_rebalance(market):
    perf = backtest(max_weight=0.05, min_weight=0.01, sector_band=0.02, exclude="AAPL,XOM")
    assert evaluate(perf).metrics["tracking_error"] <= 0.022
    values = perf.portfolio_value.set_axis(perf.index.strftime("%Y-%m-%d"))
    records = {record["date"]: record for record in perf[REBALANCE_COLUMN]}
    assert len(records) == 40
    for day, record in records.items():
        weights = pd.Series(record["weights"])
        share = (
            pd.Series({s: market.prices.bars[s].close[day] for s in weights.index}) / values[day]
        )
        assert record["status"] == "rebalanced"
        assert not {"AAPL", "XOM"} & set(weights.index)
        assert weights.between(0.01 - share, 0.05 + share).all(), day
        if pd.Timestamp(day) in market.weights.index:
            active = weights.sub(market.weights.loc[day], fill_value=0)
            assert active.groupby(market.sectors).sum().abs().max() <= 0.02 + share.max(), day
