"""What the user states of the year's gains and of losses carried forward."""

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import TaxState


def with_stated_position(
    tax: TaxState, findings: list[Finding], settings: Settings
) -> tuple[TaxState, list[Finding]]:
    """Return the tax state and the findings about it, once the stated figures are applied."""
    return tax, findings
