"""Market data: prices, index weights, members and sectors, their checks, and downloads."""

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import read_positions
from zipline_sparsetrack.market.checks.market import check_market
from zipline_sparsetrack.market.folder import read_market, read_prices, read_weights
from zipline_sparsetrack.market.model import Market, Prices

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
