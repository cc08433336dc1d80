"""The sentences that the screen and the page of an account's status share."""

from typing import Any

import pandas as pd

from zipline_sparsetrack.account.performance import MIN_SESSIONS, Performance
from zipline_sparsetrack.account.status import AccountStatus
from zipline_sparsetrack.report.metrics import is_short_sample

METHOD = (
    "The return is time-weighted, from the stocks held each day, with their dividends, so deposits "
    "do not change it. It leaves out cash, fees and tax, and takes each trade at its day's close."
)
SHELTERED = "This account pays no tax, so it has no losses to harvest and no holding periods."
NO_LOTS = "The export has no lots, so losses and holding periods are not known."
LOSS_VALUE = "A loss saves this tax only if there are gains to offset, and mostly defers it."
NO_RATES = "Give tax_short and tax_long to see the tax."


def no_return(status: AccountStatus) -> str:
    """Say why there is no return to show."""
    if not status.runs:
        return "No run is in the history yet. The return counts from the first rebalance."
    return "No stock has been held for a whole session since the first run, so there is no return."


def sample_note(performance: Performance) -> str:
    """Say if there are too few days for a tracking error, or return ""."""
    sessions = len(performance.returns)
    counted = f"{sessions} session{'s' * (sessions > 1)}"
    if performance.tracking_error is None:
        return (
            f"Too few days for a realised tracking error: {counted}, and it needs {MIN_SESSIONS}."
        )
    return f"From only {counted}, the realised figure is rough." * is_short_sample(sessions)


def verdict(status: AccountStatus) -> str:
    """Say whether rebalancing today is worth it."""
    if status.orders is None:
        return "Not known: a rebalance would make no orders until this is corrected."
    if count := len(status.orders.orders):
        return f"Yes: a rebalance would list {count} order{'s' * (count > 1)}."
    return "No: no trade is worth its cost today."


def decision_facts(status: AccountStatus) -> dict[str, str]:
    """Return what today's orders would do."""
    if (result := status.orders) is None:
        return {}
    errors = {"now": result.tracking_error_before}
    facts = {}
    if len(result.orders):
        errors["after"] = result.portfolio.tracking_error if result.portfolio else None
        values = result.orders.value.groupby(result.orders.side).sum()
        facts["Sales"], facts["Purchases"] = (f"{values.get(s, 0):,.0f}" for s in ("sell", "buy"))
        facts["Fees"] = f"{result.fees:,.2f}"
        facts["Tax"] = "not counted, for lack of tax rates"
        if (taxes := result.taxes) is not None:
            gain = taxes.short + taxes.long
            facts["Tax"] = (
                f"{taxes.tax:z,.0f}, on a net {'loss' if gain < 0 else 'gain'} of {abs(gain):,.0f}"
            )
    known = ", ".join(f"{error:.2%} {when}" for when, error in errors.items() if error is not None)
    return ({"Tracking error": known} if known else {}) | facts


def loss_remark(loss: Any) -> str:
    """Say what stands in the way of harvesting a row of ``AccountStatus.losses``, or return ""."""
    remarks = ["kept"] * loss.kept
    if pd.notna(loss.barred_until):
        unless = ", unless all its shares are sold" * loss.whole_sale
        remarks.append(f"a wash sale before {loss.barred_until:%Y-%m-%d}{unless}")
    return "; ".join(remarks)
