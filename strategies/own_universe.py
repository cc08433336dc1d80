"""An existing algorithm that adopts the tracker, and keeps its own pipeline, schedule and costs."""

from zipline import TradingAlgorithm
from zipline.api import (
    attach_pipeline,
    date_rules,
    pipeline_output,
    record,
    schedule_function,
    set_commission,
)
from zipline.finance.commission import PerShare
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import AverageDollarVolume
from zipline.protocol import BarData

from zipline_sparsetrack import IndexMembers, SparseTracker


def initialize(context: TradingAlgorithm) -> None:
    set_commission(us_equities=PerShare(cost=0.005, min_trade_cost=1.0))
    traded = AverageDollarVolume(window_length=20, mask=IndexMembers())
    attach_pipeline(Pipeline({"traded": traded}), "liquidity")
    schedule_function(record_liquidity, date_rules.month_start())

    # The one new line: track the index with 30 of its 200 most traded members.
    SparseTracker(k=30, universe=traded.top(200)).attach(context)


def record_liquidity(context: TradingAlgorithm, data: BarData) -> None:
    traded = pipeline_output("liquidity")["traded"]
    record(least_traded=traded.reindex(list(context.portfolio.positions)).min())
