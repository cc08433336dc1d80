"""Track the bundle's index. Give any setting as -x sparsetrack.KEY=VALUE.

zipline -x sparsetrack.k=30 run -f strategies/sparse_tracker.py \\
    -b sp500 -s 2008-12-31 -e 2018-10-31 --capital-base 1000000 -o perf.pkl
"""

from zipline import TradingAlgorithm

from zipline_sparsetrack import SparseTracker


def initialize(context: TradingAlgorithm) -> None:
    SparseTracker().attach(context)
