"""The files that a study leaves: results.csv, report.html and its figures."""

from pathlib import Path

import pandas as pd

from zipline_sparsetrack.files import spreadsheet_csv, write_whole
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata
from zipline_sparsetrack.records import library_versions
from zipline_sparsetrack.report.measures import MEASURES, PAPER_MEASURES, short_sample_note
from zipline_sparsetrack.report.page import render
from zipline_sparsetrack.settings import TRACKER_INPUTS
from zipline_sparsetrack.study.charts import study_charts
from zipline_sparsetrack.study.running import Study

FIGURES = ("tracking", "equity", "risk", "seeds")

_MAIN = ("tracking_error", "tracking_difference", "turnover", "orders_per_year", "fees")
_SHOWN = {name: MEASURES[name] for name in _MAIN} | PAPER_MEASURES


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
    settings = vars(first.settings) | {"risk": first.settings.risk or "each method's own"}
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
