"""``Alert`` is now ``diagnostics.Finding``. Released pickles still name this module."""

from zipline_sparsetrack.diagnostics import Finding as Alert

__all__ = ["Alert"]
