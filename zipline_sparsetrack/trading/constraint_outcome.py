"""How an account stands against its constraints, before and after the orders."""

from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.optimize.constraint_table import constraint_table
from zipline_sparsetrack.optimize.constraints.linear import LinearConstraint
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.trading.account import Account


def account_table(model: Model, account: Account, error: float | None) -> pd.DataFrame:
    """Return ``Portfolio.constraints`` for an account, given its predicted tracking ``error``."""
    share_values = account.prices * account.steps
    return constraint_table(model, _constrained_values(account), error, share_values)


def table_before_orders(model: Model, account: Account) -> pd.DataFrame | None:
    """Return the same for the holdings before the orders, or None if there is nothing to show."""
    has_limits = model.mandate.constraints or model.settings.max_tracking_error is not None
    if not has_limits or _constrained_values(account).empty:
        return None
    values, error = account.values, None
    # The model predicts only for its candidates, and for fixed holdings at their final weights.
    is_known = model.fixed is None and values.index.isin(model.symbols).all()
    if is_known and model.settings.max_tracking_error is not None:
        weights = values.reindex(model.symbols, fill_value=0.0) / values.sum()
        error = model.predict(weights.to_numpy())
    return account_table(model, account, error)


def missed_constraints(model: Model, account: Account, error: float) -> Iterator[Finding]:
    """Warn of what the rounding to shares, or a holding that cannot be traded, leaves unmet.

    ``error`` is the account's predicted tracking error.
    """
    values = _constrained_values(account)
    weights = values / values.sum()
    unit_weights = (account.prices * account.steps)[values.index] / values.sum()
    missed = [
        each.name
        for each in model.mandate.constraints
        if isinstance(each, LinearConstraint) and each.is_missed(weights, unit_weights)
    ]
    if error > (model.settings.max_tracking_error or error):
        missed.append("max_tracking_error")
    if missed:
        text = (
            f"After the orders, the account still misses {abbreviate(missed)}. Its shares or lots "
            "are too large for the bounds, or a holding cannot be traded today."
        )
        yield Finding("warning", "constraints", text, tuple(missed))


def _constrained_values(account: Account) -> pd.Series:
    """Return the values of the holdings that the constraints apply to: all but the kept ones."""
    return account.values[account.held_steps > 0].drop(list(account.keep), errors="ignore")
