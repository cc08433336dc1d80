"""Users' files to clean tables, data checks, and the simulated market."""

from zipline_sparsetrack.market.account.positions import read_positions
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.folder import read_market, read_prices, read_weights
from zipline_sparsetrack.market.model import Finding, Market, Positions, Prices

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
