"""The page of a saved account's status."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from zipline_sparsetrack.orders.status.account_status import AccountStatus
from zipline_sparsetrack.report import status_text
from zipline_sparsetrack.report.drawing import (
    Chart,
    date_axis,
    equity_over_error,
    is_narrow,
    legend,
)
from zipline_sparsetrack.report.page import render
from zipline_sparsetrack.tax.state import MAX_WAIT

_MIN_DAYS = 5  # a shorter history has no curve to draw


def status_page(status: AccountStatus) -> bytes:
    """Return the page: the return beside the index, today's decision, and the lots."""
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
