"""What released programs and pickles name, and what each name means now.

A name is written ``module:name``, without the package's own. When a released name moves, add a row
here, and leave nothing behind at the old place.
"""

from collections.abc import Callable
from typing import Any

MOVED = {
    "diagnostics:Finding": "_base.findings:Finding",
    "market.account.positions:read_positions": "broker.positions:read_positions",
    "market.model:Finding": "_base.findings:Finding",
    "market.model:Positions": "broker.model:Positions",
    "market.model:Spell": "market.model:TickerPeriod",
    "orders.checks.alerts:Alert": "_base.findings:Finding",
    "orders.status.account_status:AccountStatus": "account.status:AccountStatus",
    "orders.status.account_status:account_status": "account.status:account_status",
    "orders.status.performance:Performance": "account.performance:Performance",
    "plugin.factor:TrailingLogReturns": "plugin.pipeline.factor:TrailingLogReturns",
    "plugin.members:IndexMembers": "plugin.pipeline.members:IndexMembers",
}

# Before 0.4.0, an order list's pickle held the solver's state in these private classes. No
# documented attribute depends on them, so each may be moved or deleted, or have its fields changed,
# with no edit here. One that is no longer at its place opens as ``Retired``.
SOLVER_STATE = (
    "optimize.constraints.bounds:AbsoluteBounds",
    "optimize.constraints.coefficients:Coefficients",
    "optimize.constraints.limits:Limits",
    "optimize.constraints.limits:Part",
    "optimize.constraints.limits:Rows",
    "optimize.constraints.linear:LinearConstraint",
    "optimize.constraints.mandate:Mandate",
    "optimize.constraints.positions:PositionConstraint",
    "optimize.error_cap:ErrorCap",
    "optimize.limits:Limits",
    "optimize.limits:Sectors",
    "optimize.problem:Problem",
    "optimize.risk.look_through:LookThrough",
    "optimize.risk.losses:Loss",
    "optimize.risk.quadratic:Risk",
    "optimize.risk.target:Target",
    "optimize.sale_costs:SaleCosts",
    "optimize.solvers.sale_costs:SaleCosts",
    "optimize.tracking_model:Model",
    "optimize.universe:Universe",
    "tax.netting:TaxPosition",
    "tax.standing:TaxStanding",
    "tax.state:TaxState",
    "trading.snapshot:Exclusion",
    "trading.taxes:TaxPlan",
    "trading.waiting:Wait",
    "trading.wash_guard:WashGuard",
)


class Retired:
    """Stands in an old pickle for an object of a private class that no longer exists."""

    predict = None  # A cap on the tracking error was pickled with this method of the ``Model``.

    def __new__(cls, *arguments: object) -> "Retired":
        """Accept the arguments with which a pickle makes a named tuple or a member of an enum."""
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        """Keep nothing, since no code can use it."""


def _default(name: str) -> Callable[[Any], Any]:
    return lambda result: result.__dataclass_fields__[name].default_factory()


def _findings_of_warnings(decision: Any) -> tuple[Any, ...]:
    from zipline_sparsetrack._base.findings import Finding

    return tuple(Finding("warning", "decision", text) for text in vars(decision)["warnings"])


# The fields that some released pickles lack, and how to make each from the rest of the object. A
# field with a plain default needs no row, since Python finds that default on the class.
ADDED_FIELDS: dict[str, dict[str, Callable[[Any], Any]]] = {
    "broker.model:Positions": {
        name: _default(name) for name in ("holdings", "balances", "lots", "names", "reinvests")
    },
    "market.model:Prices": {"indexes": _default("indexes")},
    "orders.tax_outcome:TaxOutcome": {"long_term_from": _default("long_term_from")},
    "orders.today:OrderList": {"names": _default("names")},
    "trading.decision:Decision": {
        "findings": _findings_of_warnings,
        "left_out": lambda decision: decision.portfolio.left_out,
    },
}
