"""``Alert`` is now ``diagnostics.Finding``. Released pickles still name this module."""

from zipline_sparsetrack._base.findings import Finding as Alert

__all__ = ["Alert"]
