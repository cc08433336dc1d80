"""The public names, which the manual lists and each release pins, and their docstrings."""

import inspect
import re
from pkgutil import resolve_name
from typing import Any

PACKAGE = "zipline_sparsetrack"

# Each name is given as it is imported, without the package's own.
GROUPS = {
    "Choosing a portfolio": (
        "track",
        "Portfolio",
        "ExposureLimit",
        "GroupLimit",
        "PositionLimit",
        "TradingCosts",
    ),
    "Your own method, risk model and loss": (
        "TrackingProblem",
        "FactorModel",
        "methods.Hybrid",
        "methods.Stochastic",
        "methods.Forward",
        "methods.Backward",
        "methods.Largest",
        "nn.StochasticSelector",
    ),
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
        "rebalance_household",
        "account.household.HouseholdOrders",
        "account_status",
        "account.status.AccountStatus",
        "account.performance.Performance",
        "account_taxes",
        "account.tax_year.TaxYear",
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
        "errors.UnknownLayoutError",
        "errors.UnsafeOrdersError",
        "errors.MandateError",
        "errors.InfeasibleError",
        "errors.TrackingErrorCapError",
        "errors.UserCodeError",
        "SparseTrackWarning",
    ),
}
NAMES = [name for names in GROUPS.values() for name in names]
# These have an ``__all__``.
EXPORTING = (PACKAGE, *(f"{PACKAGE}.{name}" for name in ("market", "methods", "plugin.registry")))
# Of these classes only the listed members are public. The rest serve the package or Zipline.
ONLY_MEMBERS = {
    "TrailingLogReturns": ("daily",),
    "IndexMembers": (),
    "TradingCosts": ("commission",),
    "methods.Hybrid": (),
    "methods.Stochastic": (),
    "orders.today.OrderList": ("portfolio", "warnings", "notes"),
    "orders.cash_flow.CashFlow": (),
    "tax.ledger.Ledger": ("realized", "lots"),
    "report.tearsheet.PyfolioInputs": (),
    "settings.Settings": (),
}


def public(name: str) -> Any:
    """Return the function, class or module that has one of ``NAMES``."""
    return resolve_name(f"{PACKAGE}.{name}")


def pinned() -> list[str]:
    """Return all that a release promises to keep, each as ``module:name``.

    That is ``NAMES``, with the classes of a module in its place, and each name in an ``__all__``.
    """
    names = [f"{module}.{name}" for module in EXPORTING for name in resolve_name(module).__all__]
    for name in NAMES:
        path = f"{PACKAGE}.{name}"
        if inspect.ismodule(module := public(name)):
            classes = inspect.getmembers(module, inspect.isclass)
            names += [f"{path}.{own}" for own, cls in classes if cls.__module__ == path]
        else:
            names.append(path)
    return sorted({":".join(name.rsplit(".", 1)) for name in names})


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
