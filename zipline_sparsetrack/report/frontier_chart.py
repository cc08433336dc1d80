"""The frontier of tracking error and fees, as a table and a chart."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from zipline_sparsetrack.report.drawing import BLUE, ORANGE, Chart, percent_axis


def frontier_table(points: pd.DataFrame, capital: float) -> str:
    """Return the points as aligned text."""
    table = {
        "K": points.k,
        "Held": points.names,
        "Tracking error": points.tracking_error.map("{:.2%}".format),
        "Most quarters": points.tracking_error_low.map("{:.1%} to ".format)
        + points.tracking_error_high.map("{:.1%}".format),
        "First fees": points.first_fees.map("{:,.0f}".format),
        "Orders a year": points.orders_a_year.map("{:.0f}".format),
        "Yearly fees": points.yearly_fees.map("{:,.0f}".format),
        "Of account": (points.yearly_fees / capital).map("{:.3%}".format),
    }
    return pd.DataFrame(table).to_string(index=False, col_space={n: len(n) + 2 for n in table})


def frontier_png(points: pd.DataFrame, title: str) -> bytes:
    """Return the chart of the points."""
    return Chart(title, "", partial(_draw, points, title)).image()


def _draw(points: pd.DataFrame, title: str, figure: Figure) -> None:
    figure.set_figheight(3.6)
    figure.suptitle(title, x=0.01, ha="left")
    error, fees = figure.subplots(1, 2)
    error.plot(points.k, points.tracking_error, "o-", color=BLUE)
    likely = points.tracking_error_low, points.tracking_error_high
    error.fill_between(points.k, *likely, color=BLUE, alpha=0.15, lw=0)
    error.set_title("Predicted tracking error a year, and its likely range")
    percent_axis(error.yaxis)
    fees.plot(points.k, points.yearly_fees, "o-", color=ORANGE)
    fees.set_title("Fees a year, from replaying recent rebalances")
    for axes in (error, fees):
        axes.set(xlabel="K, the most stocks held", xticks=points.k, xmargin=0.04)
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
