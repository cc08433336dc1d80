"""Hold a strategy of hundreds of stocks with 40 of them.

Any Pipeline factor can be the weights to track. This one is each member's size, tilted to those
that rose most over the past year but for its last month. Zipline's bundles have no market caps, so
size is the value traded; where you have a market cap factor, use that.
"""

from zipline import TradingAlgorithm
from zipline.pipeline.factors import AverageDollarVolume, Returns

from zipline_sparsetrack import IndexMembers, SparseTracker

TILT = 0.5  # a stock one standard deviation ahead gets about two thirds more weight


def initialize(context: TradingAlgorithm) -> None:
    members = IndexMembers()
    size = AverageDollarVolume(window_length=126, mask=members)
    momentum = (1 + Returns(window_length=250)) / (1 + Returns(window_length=21))
    score = momentum.zscore(mask=members).clip(-2, 2)
    SparseTracker(k=40, index_weights=size * (TILT * score).exp()).attach(context)
