"""The public names, grouped as the manual lists them, and what their docstrings say."""

import inspect
import re
from pkgutil import resolve_name
from typing import Any

PACKAGE = "zipline_sparsetrack"

# Each name is given as it is imported, without the package's own.
GROUPS = {
    "Choosing a portfolio": ("track", "Portfolio", "ExposureLimit", "GroupLimit", "PositionLimit"),
    "In a Zipline algorithm": (
        "SparseTracker",
        "TrailingLogReturns",
        "IndexMembers",
        "FlatCommission",
        "to_pyfolio",
        "report.tearsheet.PyfolioInputs",
        "records",
    ),
    "A real account": (
        "rebalance",
        "orders.today.OrderList",
        "orders.cash_flow.CashFlow",
        "orders.tax_outcome.TaxOutcome",
        "account_status",
        "account.status.AccountStatus",
        "account.performance.Performance",
        "match_lots",
        "tax.ledger.Ledger",
    ),
    "Reading account files": (
        "read_positions",
        "market.Positions",
        "read_trades",
        "broker.trades.history.TradeHistory",
        "broker.receipt.Receipt",
    ),
    "Market data": (
        "read_prices",
        "market.Prices",
        "read_weights",
        "market.read_market",
        "market.Market",
        "market.check_market",
        "market.Finding",
        "market.simulate.simulate_market",
    ),
    "Bundles": (
        "plugin.registry.open_bundle",
        "plugin.registry.BundleInfo",
        "plugin.registry.register_bundles",
    ),
    "Settings, errors and warnings": (
        "settings.Settings",
        "SparseTrackError",
        "errors.SettingError",
        "errors.DataError",
        "errors.UnsafeOrdersError",
        "errors.MandateError",
        "errors.InfeasibleError",
        "errors.TrackingErrorCapError",
        "SparseTrackWarning",
    ),
}
NAMES = [name for names in GROUPS.values() for name in names]
# Of these classes only the listed members are public. The rest serve the package or Zipline.
ONLY_MEMBERS = {
    "TrailingLogReturns": ("daily",),
    "IndexMembers": (),
    "orders.today.OrderList": ("portfolio", "warnings", "notes"),
    "orders.cash_flow.CashFlow": (),
    "tax.ledger.Ledger": ("realized", "lots"),
    "report.tearsheet.PyfolioInputs": (),
    "settings.Settings": (),
}


def public(name: str) -> Any:
    """Return the function, class or module that has one of ``NAMES``."""
    return resolve_name(f"{PACKAGE}.{name}")


def members(name: str) -> tuple[str, ...]:
    """Return the public methods and properties that a class defines."""
    own = vars(public(name)).items()
    found = (n for n, v in own if inspect.isfunction(v) or isinstance(v, property))
    return ONLY_MEMBERS.get(name, tuple(member for member in found if not member.startswith("_")))


def described(thing: Any, section: str) -> dict[str, str]:
    """Return the text of each name in one section of a docstring, such as "Args"."""
    found = re.search(rf"^{section}:\n((?: +.*\n?)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    entries = re.findall(r"^ {4}\**(\w+)[^:\n]*:(.*(?:\n {8}.*)*)", found[1] if found else "", re.M)
    return {name: " ".join(text.split()) for name, text in entries}
