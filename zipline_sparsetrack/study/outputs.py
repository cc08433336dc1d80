"""The files that a study leaves: results.csv, report.html and the paper's figures."""

import math
from collections import defaultdict
from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from zipline_sparsetrack._base.files import spreadsheet_csv, write_whole
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata
from zipline_sparsetrack.records import library_versions
from zipline_sparsetrack.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    RED,
    Chart,
    date_axis,
    equity_over_error,
    error_axis,
    is_narrow,
    legend,
    percent_axis,
    percentage_error,
)
from zipline_sparsetrack.report.metrics import (
    MEASURES,
    PAPER_MEASURES,
    is_short_sample,
    short_sample_note,
)
from zipline_sparsetrack.report.page import render
from zipline_sparsetrack.settings import METHODS, TRACKER_INPUTS
from zipline_sparsetrack.study.outcome import Outcome
from zipline_sparsetrack.study.running import Study

FIGURES = ("tracking", "equity", "risk", "seeds")

_MAIN = ("tracking_error", "tracking_difference", "turnover", "orders_per_year", "fees")
_SHOWN = {name: MEASURES[name] for name in _MAIN} | PAPER_MEASURES


Cells = dict[tuple[str, int], list[Outcome]]  # (method, K) -> its seeds' outcomes

Styles = dict[str, tuple[str, str]]  # method -> its colour and its marker

# The markers are for those who cannot tell the colours apart. The two lists differ in length, so
# that a pair repeats only after very many methods.
_COLOURS = (BLUE, ORANGE, PURPLE, GREEN, RED, "#8c564b", "#17becf", "#e377c2")
_MARKERS = "os^vDPX*h"
_RISKS = ("period_volatility", "period_sharpe", "period_max_drawdown")
_ALL_MEASURES = MEASURES | PAPER_MEASURES
_MAX_COLUMNS = 4  # narrower panels have no room for their dates


def study_files(out: Path) -> list[Path]:
    """Return the files that ``write_study`` may write."""
    return [out / "results.csv", out / "report.html", *(out / f"{name}.png" for name in FIGURES)]


def write_study(study: Study, side: BundleMetadata | None, out: Path) -> None:
    """Write the table of runs, the page, and each figure as a PNG file."""
    table = study.table()
    write_whole(out / "results.csv", spreadsheet_csv(table.convert_dtypes()))

    charts = study_charts(study)
    for name in FIGURES:
        if name in charts:
            write_whole(out / f"{name}.png", charts[name].image())
        else:
            (out / f"{name}.png").unlink(missing_ok=True)  # an earlier study's
    first = next(iter(study.runs))
    settings = first.settings.as_dict() | {"risk": str(first.settings.risk or "each method's own")}
    inputs = {name: getattr(first.given, name) for name in TRACKER_INPUTS}
    settings |= {"index": "the bundle's own"} | {n: v for n, v in inputs.items() if v is not None}
    varied = {name: table[name].unique().tolist() for name in ("method", "k")}
    page = render(
        "study.html",
        study=study,
        first=first,
        charts=charts,
        cells=by_cell(study).reset_index().to_dict("records"),
        main=_MAIN,
        paper=list(PAPER_MEASURES),
        measures=_SHOWN,
        side=side,
        short_sample=short_sample_note(study.sessions),
        settings=settings | varied | {"seed": f"{table.seed.min()} to {table.seed.max()}"},
        versions=library_versions(),
    )
    write_whole(out / "report.html", page)


def by_cell(study: Study) -> pd.DataFrame:
    """Return the means over seeds for each method and K, with the tracking error's spread."""
    table = study.table().query("error == ''")
    names = [*_SHOWN, "rebalances_kept", "rebalances_noted"]
    cells = table.reindex(columns=names).astype(float).groupby([table.method, table.k], sort=False)
    return cells.mean().assign(runs=cells.size(), spread=cells.tracking_error.std())


def study_summary(study: Study) -> str:
    """Return the main figures of each method and K as lines of text."""
    cells = by_cell(study)
    columns = {MEASURES[name].label: cells[name].map(MEASURES[name].show) for name in _MAIN}
    table = pd.DataFrame({"Runs": cells.runs} | columns).reset_index().to_string(index=False)
    note = short_sample_note(study.sessions)
    return f"{note}\n{table}" if note else table


def study_charts(study: Study) -> dict[str, Chart]:
    """Return the study's charts, by the names of their files."""
    cells: Cells = defaultdict(list)
    for run, outcome in study.finished.items():
        cells[str(run.settings.method), run.settings.k].append(outcome)
    if not cells:
        return {}
    table = study.table().query("error == ''").drop(columns="seed")
    figures = table.astype(dict.fromkeys(_ALL_MEASURES, float))
    # A built-in method looks the same in every study.
    order = enumerate(dict.fromkeys([*METHODS, *table.method]))
    styles = {m: (_COLOURS[n % len(_COLOURS)], _MARKERS[n % len(_MARKERS)]) for n, m in order}
    charts = {
        "tracking": Chart(
            "Tracking error and test MSE by K",
            "Means over seeds, with bars of one standard deviation. Lower is better.",
            partial(_tracking, figures, styles, study.sessions),
        ),
        "equity": Chart(
            "Equity curves and percentage error",
            "Growth of 1 in the portfolio and in the index (grey), for the first seed. Beneath "
            "each: (portfolio - index) / index. All panels have the same scales.",
            partial(_equity_grid, cells, styles),
        ),
        "risk": Chart(
            "Volatility, Sharpe ratio and maximum drawdown by K",
            "Over rebalance periods and not annualised. The dashed line is the index: a tracker "
            "should match it, not beat it.",
            partial(_risks, figures, styles),
        ),
    }
    if seeded := {cell: outcomes for cell, outcomes in cells.items() if len(outcomes) > 1}:
        charts["seeds"] = Chart(
            "Spread over seeds",
            "The mean over seeds with a band of one standard deviation, and the index (grey). "
            "Beneath each: the same for the percentage error.",
            partial(_seed_bands, seeded, styles),
        )
    return charts


def _tracking(table: pd.DataFrame, styles: Styles, sessions: int, figure: Figure) -> None:
    figure.set_figheight(5.2 if is_narrow(figure) else 3.4)
    error, mse = figure.subplots(*((2, 1) if is_narrow(figure) else (1, 2)))
    # The figure is also a file of its own, which has no page to warn of a short run.
    caveat = f"\nannualised from only {sessions} sessions" if is_short_sample(sessions) else ""
    _by_k(
        error, table, styles, table.tracking_error, f"Tracking error, a year{caveat}", percent=True
    )
    _by_k(mse, table, styles, table.mse * 1e6, "Test MSE, in millionths", percent=False)
    legend(figure, error)


def _risks(table: pd.DataFrame, styles: Styles, figure: Figure) -> None:
    figure.set_figheight(11 if is_narrow(figure) else 5.4)
    pairs = figure.subplots(6).reshape(3, 2) if is_narrow(figure) else figure.subplots(2, 3).T
    for name, (absolute, deviation) in zip(_RISKS, pairs, strict=True):
        measure, of_index = _ALL_MEASURES[name], table[f"index_{name}"].astype(float)
        percent = "%" in measure.unit
        _by_k(absolute, table, styles, table[name], measure.label, percent)
        _by_k(
            deviation,
            table,
            styles,
            table[name] - of_index,
            f"{measure.label} minus the index's",
            percent,
        )
        absolute.axhline(of_index.mean(), color=GREY, linestyle="--", label="index")
        deviation.axhline(0, color=GREY, linestyle="--")
    legend(figure, pairs[0][0])


def _by_k(
    axes: Axes, table: pd.DataFrame, styles: Styles, values: pd.Series, title: str, percent: bool
) -> None:
    for method in table.method.unique():
        by_k = values[table.method == method].groupby(table.k)
        mean, (colour, marker) = by_k.mean(), styles[method]
        axes.plot(mean, color=colour, marker=marker, markersize=5, label=method)
        axes.vlines(mean.index, mean - by_k.std(), mean + by_k.std(), color=colour)
    ks = sorted(table.k.unique())
    axes.set_xticks(ks[:: math.ceil(len(ks) / 6)])
    axes.margins(x=0.08)
    axes.set(title=title, xlabel="K")
    if percent:
        percent_axis(axes.yaxis)


def _equity_grid(cells: Cells, styles: Styles, figure: Figure) -> None:
    for (method, k), (above, below) in _panels(figure, cells).items():
        equity_over_error(above, below, cells[method, k][0].growth, styles[method][0])
        above.set_title(f"{method}, K={k}")


def _seed_bands(cells: Cells, styles: Styles, figure: Figure) -> None:
    for (method, k), (above, below) in _panels(figure, cells).items():
        growths = [outcome.growth for outcome in cells[method, k]]
        above.plot(growths[0]["index"], color=GREY)
        _band(above, [growth.portfolio for growth in growths], styles[method][0])
        _band(below, [percentage_error(growth) for growth in growths], styles[method][0])
        error_axis(below)
        above.set_title(f"{method}, K={k}, {len(growths)} seeds")


def _band(axes: Axes, curves: list[pd.Series], colour: str) -> None:
    table = pd.concat(curves, axis=1)
    mean, spread = table.mean(axis=1), table.std(axis=1)
    axes.fill_between(table.index, mean - spread, mean + spread, color=colour, alpha=0.25, lw=0)
    axes.plot(mean, color=colour, linewidth=1.1)


def _panels(figure: Figure, cells: Cells) -> dict[tuple[str, int], tuple[Axes, Axes]]:
    """Return a tall plot over a short one for each cell: a row a method, where the Ks fit one."""
    methods, ks = list(dict.fromkeys(m for m, _ in cells)), sorted({k for _, k in cells})
    places = [(method, k) for method in methods for k in ks]
    across = len(ks) if len(ks) > 1 else len(methods)
    columns = 1 if is_narrow(figure) else min(across, _MAX_COLUMNS)
    rows, small = math.ceil(len(places) / columns), columns > 1 or is_narrow(figure)
    figure.set_figheight(rows * (2.7 if small else 4.2))
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[2, 1] * rows)
    panels: dict[tuple[str, int], tuple[Axes, Axes]] = {}
    for place, cell in enumerate(places):
        if cell in cells:
            row, column = divmod(place, columns)
            first = next(iter(panels.values()), (None, None))
            above = figure.add_subplot(grid[2 * row, column], sharey=first[0])
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above, sharey=first[1])
            above.tick_params(labelbottom=False, bottom=False)
            date_axis(below, small)
            panels[cell] = above, below
    return panels
