"""The pages of a real account: today's orders, and its status."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.household import HouseholdOrders
from zipline_sparsetrack.account.status import AccountStatus
from zipline_sparsetrack.optimize.constraints.mandate import sector_totals
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.records import constraint_records
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.report.charts import sector_bars, signed_bars
from zipline_sparsetrack.report.constraints import constraint_rows
from zipline_sparsetrack.report.drawing import (
    Chart,
    date_axis,
    equity_over_error,
    is_narrow,
    legend,
)
from zipline_sparsetrack.report.page import render
from zipline_sparsetrack.tax.state import MAX_WAIT

_RISKS = 12  # stocks in the chart of risk


_MIN_DAYS = 5  # a shorter history has no curve to draw


def order_page(result: OrderList, name: str = "") -> bytes:
    """Return the page: the check's verdict, the orders, and the portfolio that they lead to."""
    weights, charts = _weights(result), {}
    if result.decision is not None and result.decision.model.universe.sectors is not None:
        model = result.decision.model
        both = {"portfolio": model.underlying_weights(weights.after), "index": weights["index"]}
        sectors = sector_totals(pd.DataFrame(both).fillna(0.0), model.universe.sectors)
        sectors = sectors[sectors.any(axis=1)].sort_values("index", ascending=False)
        caption = "Shares of the value once the orders have filled. A fund counts as its stocks."
        charts["sectors"] = Chart("Sector weights", caption, partial(sector_bars, sectors))
    if result.portfolio is not None and result.portfolio.risk_contributions is not None:
        risks = result.portfolio.risk_contributions.head(_RISKS)
        held = weights.after.reindex(risks.index, fill_value=0.0) > 0
        names = [symbol if held[symbol] else f"{symbol} (not held)" for symbol in risks.index]
        share = risks.sum() / (result.portfolio.tracking_error or 1)
        charts["risk"] = Chart(
            "Where the remaining risk lies",
            "The stocks that cause most of the predicted tracking error, in points a year. "
            f"Together they cause {share:.0%} of it.",
            partial(signed_bars, risks.set_axis(names)),
        )
    after = constraint_records(result.portfolio and result.portfolio.constraints)
    before = constraint_records(result.decision and result.decision.constraints_before)
    deferrals = [alert for alert in result.alerts if alert.kind == "long-term"]
    shown = (*result.leading, *deferrals)
    others = [alert for alert in (*result.alerts, *result.findings) if alert not in shown]
    return render(
        "orders.html",
        result=result,
        name=name,
        household_note=status_text.HOUSEHOLD_NOTE,
        messages=_by_level(others),
        deferrals=[alert.message for alert in deferrals],
        weights=weights[weights.before + weights.after > 0].sort_values("after", ascending=False),
        charts=charts,
        constraints=constraint_rows(after, before),
        has_before=bool(before),
        kept=sorted(result.account.keep.intersection(result.account.shares.index)),
    )


def household_page(household: HouseholdOrders) -> bytes:
    """Return one page with the orders of all a household's accounts."""
    return render(
        "household.html",
        household=household,
        first=next(iter(household.accounts.values())),
        household_note=status_text.HOUSEHOLD_NOTE,
        messages=_by_level(household.findings),
    )


def _by_level(findings: Sequence[Finding]) -> dict[str, list[str]]:
    levels = ("stop", "warning", "note")
    return {level: [f.message for f in findings if f.level == level] for level in levels}


def _weights(result: OrderList) -> pd.DataFrame:
    """Return each stock's share of the stocks' value ``before`` and ``after``, and of the index."""
    nothing, decision = pd.Series(dtype=float), result.decision
    values = {
        "before": result.account.values,
        "after": decision.account.values if decision else nothing,
        "index": decision.model.index_weights if decision else nothing,
    }
    table = pd.DataFrame(values).astype(float).fillna(0.0)
    return table / table.sum().replace(0.0, 1.0)


def status_page(status: AccountStatus) -> bytes:
    """Return the page: the money, today's decision, the return beside the index, and the lots."""
    chart, performance = None, status.performance
    if performance is not None and len(performance.returns) >= _MIN_DAYS:
        caption = "Growth of 1. Beneath: (portfolio - index) / index."
        chart = Chart("Against the index", caption, partial(_growth, performance.growth))
    urgent = [each for each in status.findings if each.level in ("stop", "warning")]
    return render(
        "status.html",
        status=status,
        text=status_text,
        chart=chart,
        soon=MAX_WAIT.days,
        warnings=[each.message for each in urgent],
        notes=[each.message for each in status.findings if each not in urgent],
    )


def _growth(growth: pd.DataFrame, figure: Figure) -> None:
    figure.set_figheight(3.6)
    above, below = figure.subplots(2, sharex=True, height_ratios=[5, 2])
    equity_over_error(above, below, growth)
    date_axis(below, is_narrow(figure))
    legend(figure, above)
