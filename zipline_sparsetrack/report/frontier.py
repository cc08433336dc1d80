"""The two kinds of frontier, against the number of stocks or the tax, as tables and charts."""

import shlex
from collections.abc import Callable, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from zipline_sparsetrack._base.files import spreadsheet_csv
from zipline_sparsetrack.orders.frontier import (
    EVERYTHING,
    GIVEN,
    NOTHING,
    TransitionPoint,
)
from zipline_sparsetrack.report.drawing import BLUE, GREEN, ORANGE, PURPLE, Chart, percent_axis

_LISTED = 4  # tickers that fit in a row of the table
_NO_SETTING = "reference only"
_MARKS = {NOTHING: ("s", GREEN), GIVEN: ("D", ORANGE), EVERYTHING: ("^", PURPLE)}


def transition_csv(points: Sequence[TransitionPoint]) -> bytes:
    """Return the rows as a file, each with its setting in full."""
    table = pd.DataFrame(map(vars, points)).drop(columns="options")
    table = table.round(dict.fromkeys(("tax", "gain", "sold"), 2))
    table["setting"] = [_keywords(point) for point in points]
    return spreadsheet_csv(table, "%.15g")


def transition_lines(points: Sequence[TransitionPoint]) -> list[str]:
    """Return the rows as aligned text."""
    rows = pd.DataFrame(map(vars, points))
    table = {
        "Row": rows.index + 1,
        "Tax": rows.tax.map("{:z,.0f}".format),
        "Tracking error": rows.tracking_error.map("{:.2%}".format),
        "Net gain": rows.gain.map("{:z,.0f}".format),
        "Sold": rows.sold.map("{:,.0f}".format),
        "Held": rows.names,
        "Orders": rows.orders,
    }
    widths = {name: max(len(name), *map(len, map(str, cells))) + 1 for name, cells in table.items()}
    lines = pd.DataFrame(table).to_string(index=False, col_space=widths).splitlines()
    settings = ["Add to rebalance", *map(_setting, points)]
    return [f"{line}  {setting}" for line, setting in zip(lines, settings, strict=True)]


def transition_png(points: Sequence[TransitionPoint], title: str) -> bytes:
    """Return the chart of the rows, which are numbered as in the table."""
    return Chart(title, "", partial(_draw_transition, points, title)).image()


def _as_text(value: float | Sequence[str], show: Callable[[Sequence[str]], str]) -> str:
    return show(value) if isinstance(value, Sequence) else f"{value:.15g}"


def _keywords(point: TransitionPoint) -> str:
    """Return ``name=value`` pairs. A spreadsheet would take a flag's dashes for a formula."""
    if point.options is None:
        return _NO_SETTING
    return " ".join(f"{name}={_as_text(value, _word)}" for name, value in point.options.items())


def _word(tickers: Sequence[str]) -> str:
    return shlex.quote(",".join(tickers))


def _setting(point: TransitionPoint) -> str:
    def brief(tickers: Sequence[str]) -> str:
        return _word(tickers) if len(tickers) <= _LISTED else f"<{len(tickers)} tickers>"

    options = point.options or {}
    flags = (f"--{name.replace('_', '-')} {_as_text(v, brief)}" for name, v in options.items())
    text = _NO_SETTING if point.options is None else " ".join(flags) or "no flag"
    return f"{text} ({point.role})" if point.role else text


def _draw_transition(points: Sequence[TransitionPoint], title: str, figure: Figure) -> None:
    figure.set_figheight(4.6)
    figure.suptitle(title, x=0.01, ha="left")
    axes, rows = figure.subplots(), pd.DataFrame(map(vars, points))
    # The line joins the rows that no other beats. The ends and the given row need not be on it.
    by_tax = rows.sort_values(["tax", "tracking_error"])
    best = by_tax[by_tax.tracking_error <= by_tax.tracking_error.cummin()]
    axes.plot(best.tax, best.tracking_error, "-", color=BLUE)
    for role, group in rows.groupby("role", sort=False):
        marker, colour = _MARKS.get(str(role), ("o", BLUE))
        label = str(role).capitalize() or "Other settings"
        axes.plot(group.tax, group.tracking_error, marker, color=colour, label=label, zorder=3)
    for number, point in enumerate(points, 1):
        # Neighbours are labelled on opposite sides, so that close rows can be told apart.
        offset = (5, 6) if number % 2 else (-11, -13)
        place = (point.tax, point.tracking_error)
        axes.annotate(str(number), place, offset, textcoords="offset points")
    axes.set_title("Predicted tracking error a year. The numbers are the table's rows.")
    axes.set(xlabel="Tax on today's sales", xmargin=0.05)
    axes.set_ylim(0, rows.tracking_error.max() * 1.15)
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter("{x:z,.0f}")
    percent_axis(axes.yaxis, ticks=8)
    figure.legend(loc="outside lower left", ncols=len(_MARKS) + 1)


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
    return Chart(title, "", partial(_draw_sizes, points, title)).image()


def _draw_sizes(points: pd.DataFrame, title: str, figure: Figure) -> None:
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
