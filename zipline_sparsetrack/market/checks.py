"""What looks wrong in a market."""

from zipline_sparsetrack.market.model import Finding, Market


def check_market(market: Market, calendar: str = "XNYS") -> list[Finding]:
    """Return what was found in reading, most important first."""
    return sorted(market.findings, key=lambda finding: finding.level != "warning")
