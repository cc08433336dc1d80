"""Users' files to clean tables, data checks, and the simulated market.

A file passes through ``files`` (bytes), ``sheets`` (a grid), ``table`` (a header and columns by
meaning), ``dates``, ``numbers`` and ``tickers`` (values), and then the reader of its kind.
"""

from zipline_sparsetrack.market.checks import check_market
from zipline_sparsetrack.market.folder import read_market, read_prices, read_weights
from zipline_sparsetrack.market.model import Finding, Market, Positions, Prices
from zipline_sparsetrack.market.positions import read_positions

__all__ = [
    "Finding",
    "Market",
    "Positions",
    "Prices",
    "check_market",
    "read_market",
    "read_positions",
    "read_prices",
    "read_weights",
]
