"""Moved to ``optimize.constraints.limits``. Released pickles still name this module."""

from zipline_sparsetrack.optimize.constraints.limits import Limits, Sectors

__all__ = ["Limits", "Sectors"]
