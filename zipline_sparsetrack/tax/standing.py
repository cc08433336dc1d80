"""``TaxStanding`` is now ``tax.state.TaxState``. Released pickles still name this module."""

from zipline_sparsetrack.tax.state import TaxState as TaxStanding

__all__ = ["TaxStanding"]
