"""Track the index with 70% of the account, beside an algorithm's own trades.

The algorithm's part stands in for your own: each month it puts 25% of the account into the three
members that rose most over half a year. `sparsetrack report` measures the tracker's part alone.
"""

from zipline import TradingAlgorithm
from zipline.api import attach_pipeline, date_rules, order, pipeline_output, schedule_function
from zipline.pipeline import Pipeline
from zipline.pipeline.factors import Returns
from zipline.protocol import BarData

from zipline_sparsetrack import IndexMembers, SparseTracker

PICKS = 3
OWN_SHARE = 0.25


def initialize(context: TradingAlgorithm) -> None:
    context.tracker = SparseTracker(k=40, allocation=0.7).attach(context)

    risers = Returns(window_length=126, mask=IndexMembers()).top(PICKS)
    attach_pipeline(Pipeline(screen=risers), "risers", chunks=0, eager=False)
    schedule_function(buy_risers, date_rules.month_start())


def buy_risers(context: TradingAlgorithm, data: BarData) -> None:
    each = OWN_SHARE / PICKS * context.portfolio.portfolio_value
    picks = [asset for asset in pipeline_output("risers").index if data.can_trade(asset)]
    wanted = {asset: each // data.current(asset, "price") for asset in picks}
    # Zipline's positions hold the tracker's shares too, and order_target() would sell those.
    mine = context.tracker.other_positions  # in place of context.portfolio.positions
    for asset in sorted({*wanted, *mine}):
        if data.can_trade(asset):
            order(asset, wanted.get(asset, 0) - mine.get(asset, 0))
