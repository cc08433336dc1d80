"""Moved to ``optimize.solvers.sale_costs``. Released pickles still name this module."""

from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts

__all__ = ["SaleCosts"]
