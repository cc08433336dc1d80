"""The charts of one run's report."""

import math
import textwrap
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from zipline_sparsetrack.report import tables
from zipline_sparsetrack.report.attribution import Attribution
from zipline_sparsetrack.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    Chart,
    date_axis,
    equity_over_error,
    is_narrow,
    label,
    legend,
    percent_axis,
)
from zipline_sparsetrack.report.result import Result
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_ROLLING = SESSIONS_A_YEAR // 4  # a quarter, the span that a forecast is usually made for
_HEAT_MAP_ROWS = 30  # stocks in the heat map of holdings; more rows cannot be read
_TOP_STOCKS = 6  # stocks at each end of the attribution
_MIN_DAYS = 5  # a shorter run has no curve to draw


def run_charts(result: Result) -> dict[str, Chart]:
    """Return the charts that this result has the data for."""
    days, tracked = len(result.measured), result.index_returns is not None
    if days < _MIN_DAYS:
        return {}
    charts = {}
    charts["equity"] = Chart(
        "Equity curve" + " and percentage error" * tracked,
        "Growth of 1 from the first fill, after costs."
        + " Beneath: (portfolio - index) / index." * tracked,
        partial(_equity, result),
    )
    if tracked and days > _ROLLING:
        charts["rolling"] = Chart(
            "Rolling tracking error",
            f"In % a year, realised over the last {_ROLLING} sessions. A prediction is drawn over "
            "the days that it was made for. About four quarters in five end in the likely range.",
            partial(_rolling, result),
        )
    years = tables.by_year(result).dropna(subset="tracking_error")
    if len(years):
        charts["yearly"] = Chart(
            "Tracking error by year",
            "In % a year. The first and last may be part years, and one of under "
            f"{tables.MIN_SESSIONS} sessions is left out.",
            partial(_yearly, years),
        )
    caption = "Fall from the highest value so far."
    charts["drawdown"] = Chart("Drawdowns", caption, partial(_drawdown, result))
    if result.rebalances and len(sectors := tables.sector_weights(result, result.rebalances[-1])):
        caption = "Shares of the stocks' value, as set at the last rebalance."
        charts["sectors"] = Chart("Sector weights", caption, partial(sector_bars, sectors))
    if len(result.holdings):
        charts["holdings"] = Chart(
            "Holdings over time",
            f"The number of stocks held, and the weights of the {_HEAT_MAP_ROWS} or fewer that "
            "weighed most over the run.",
            partial(_holdings, result),
        )
    if len(result.fills):
        caption = "Orders filled in each month, and fees paid so far in the account's currency."
        charts["trading"] = Chart("Orders and fees", caption, partial(_trading, result))
    return charts


def _equity(result: Result, figure: Figure) -> None:
    if result.index_returns is None:
        above = below = figure.subplots()
        above.plot(result.growth.portfolio, color=BLUE, label="Portfolio")
    else:
        figure.set_figheight(3.6 if is_narrow(figure) else 4.2)
        above, below = figure.subplots(2, sharex=True, height_ratios=[5, 2])
        equity_over_error(above, below, result.growth)
    date_axis(below, is_narrow(figure))
    legend(figure, above)


def _rolling(result: Result, figure: Figure) -> None:
    axes, forecasts = figure.subplots(), result.forecasts
    realised = result.active_returns.rolling(_ROLLING).std() * math.sqrt(SESSIONS_A_YEAR)
    axes.plot(realised, color=BLUE, label="Realised")
    if forecasts.predicted.notna().any():
        axes.plot(forecasts.predicted, color=ORANGE, label="Predicted")
    if forecasts.lower_bound.notna().any():
        axes.plot(forecasts.lower_bound, color=GREEN, label="Lower bound")
    if forecasts.low.notna().any():
        likely = forecasts.index, forecasts.low, forecasts.high
        axes.fill_between(*likely, color=ORANGE, alpha=0.15, lw=0, label="Likely")
    axes.set_ylim(bottom=0)
    percent_axis(axes.yaxis)
    date_axis(axes, is_narrow(figure))
    legend(figure, axes)


def _yearly(years: pd.DataFrame, figure: Figure) -> None:
    figure.set_figheight(2.6)
    axes = figure.subplots()
    offset = 0.19 if years.predicted.notna().any() else 0
    axes.bar(years.index - offset, years.tracking_error, 0.36, color=BLUE, label="Realised")
    if offset:
        axes.bar(years.index + offset, years.predicted, 0.36, color=ORANGE, label="Predicted")
    axes.set_xticks(years.index[:: math.ceil(len(years) / (5 if is_narrow(figure) else 15))])
    axes.set_xlim(years.index[0] - 0.8, years.index[-1] + 0.8)
    percent_axis(axes.yaxis)
    legend(figure, axes)


def _drawdown(result: Result, figure: Figure) -> None:
    figure.set_figheight(2.6)
    axes, fall = figure.subplots(), result.growth / result.growth.cummax() - 1
    if "index" in fall:
        axes.fill_between(fall.index, fall["index"], color=GREY, alpha=0.4, lw=0, label="Index")
    axes.plot(fall.portfolio, color=BLUE, linewidth=0.9, label="Portfolio")
    percent_axis(axes.yaxis)
    date_axis(axes, is_narrow(figure))
    legend(figure, axes)


def _holdings(result: Result, figure: Figure) -> None:
    weights = result.holdings.pivot(index="date", columns="symbol", values="weight").abs()
    weights = weights.reindex(result.growth.index)
    shown = weights[weights.sum().nlargest(_HEAT_MAP_ROWS).index]
    heights = [0.8, 0.18 * max(shown.shape[1], 4)]
    figure.set_figheight(1.2 + sum(heights))
    above, below = figure.subplots(2, sharex=True, height_ratios=heights)
    above.plot(weights.count(axis=1), color=BLUE, drawstyle="steps-post")
    above.set_ylim(0, 1.1 * weights.count(axis=1).max())
    above.yaxis.set_major_locator(MaxNLocator(3, integer=True))

    rows = np.arange(shown.shape[1] + 1) - 0.5
    days = shown.index.append(shown.index[-1:] + pd.Timedelta(days=1))
    mesh = below.pcolormesh(days, rows, shown.T, cmap="GnBu", vmin=0, rasterized=True)
    below.set_yticks(rows[1:] - 0.5, [label(symbol, 10) for symbol in shown])
    below.invert_yaxis()
    below.grid(False)
    date_axis(below, is_narrow(figure))
    shrink = 1.0 if is_narrow(figure) else 0.35
    scale = figure.colorbar(mesh, ax=below, location="bottom", pad=0.02, shrink=shrink, aspect=30)
    percent_axis(scale.ax.xaxis, ticks=4)


def _trading(result: Result, figure: Figure) -> None:
    above, below = figure.subplots(2, sharex=True)
    monthly = result.filled_orders.resample("MS", on="date").size()
    above.bar(monthly.index, monthly, pd.Timedelta(days=26), align="edge", color=BLUE)
    above.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    above.set_title("Orders")
    below.plot(result.fees.cumsum(), color=ORANGE, drawstyle="steps-post")
    below.set_ylim(bottom=0)
    below.set_title("Fees")
    date_axis(below, is_narrow(figure))


def sector_bars(weights: pd.DataFrame, figure: Figure) -> None:
    """Draw each sector's weight in the ``portfolio`` and, where it is known, in the ``index``."""
    figure.set_figheight(0.8 + 0.36 * len(weights))
    axes, rows = figure.subplots(), np.arange(len(weights))
    axes.barh(rows - 0.19, weights.portfolio, 0.36, color=BLUE, label="Portfolio")
    if "index" in weights:
        axes.barh(rows + 0.19, weights["index"], 0.36, color=GREY, label="Index")
    line = 15 if is_narrow(figure) else 30
    names = [textwrap.fill(label(sector, 30), line) for sector in weights.index]
    _label_horizontal_bars(axes, names, is_narrow(figure))
    legend(figure, axes)


def attribution_charts(attribution: Attribution) -> dict[str, Chart]:
    """Return the charts of the stocks and the sectors that made most of the gap."""
    stocks, sectors = attribution.stocks(), attribution.sectors()
    largest = stocks[stocks.index.isin([*stocks.index[:_TOP_STOCKS], *stocks.index[-_TOP_STOCKS:]])]
    caption = "Daily contributions, summed over the run. A stock that was never held counts too."
    charts = {
        "by_stock": Chart(
            "The stocks that cost and added most", caption, partial(signed_bars, largest)
        )
    }
    if len(sectors):
        caption = "The sum of the contributions of each sector's stocks."
        charts["by_sector"] = Chart("By sector", caption, partial(signed_bars, sectors))
    return charts


def signed_bars(values: pd.Series, figure: Figure) -> None:
    """Draw a bar for each label, in one colour above zero and another below."""
    figure.set_figheight(0.5 + 0.26 * len(values))
    axes, rows = figure.subplots(), np.arange(len(values))
    axes.barh(rows, values, 0.7, color=np.where(values < 0, ORANGE, BLUE))
    axes.axvline(0, color=GREY, linewidth=0.8)
    names = [label(name, 16 if is_narrow(figure) else 30) for name in values.index]
    _label_horizontal_bars(axes, names, is_narrow(figure))


def _label_horizontal_bars(axes: Axes, names: list[str], narrow: bool) -> None:
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="x")
    axes.grid(False, axis="y")
    percent_axis(axes.xaxis, ticks=4 if narrow else 8)
