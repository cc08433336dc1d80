"""Try to beat the index by momentum, after costs, within 4% of predicted tracking error.

The forecast is an example, and no advice. docs/explanation/costs.md says how it did.
"""

from zipline import TradingAlgorithm
from zipline.pipeline.factors import Returns

from zipline_sparsetrack import IndexMembers, SparseTracker, TradingCosts

PREMIUM = 0.005  # the return in a quarter that is expected for each standard deviation of momentum


def initialize(context: TradingAlgorithm) -> None:
    momentum = (1 + Returns(window_length=250)) / (1 + Returns(window_length=21))
    forecast = PREMIUM * momentum.zscore(mask=IndexMembers()).clip(-2, 2)
    SparseTracker(
        k=40,
        expected_returns=forecast,
        missing_alpha=0,  # A stock with less than a year of prices counts as average.
        max_tracking_error=0.04,
        costs=TradingCosts(per_share=0.005, minimum=1, half_spread=0.0005, impact=0.5),
    ).attach(context)
