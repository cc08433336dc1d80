"""Write a run's report: its metrics, its tables as CSV files, and its pages."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.files import spreadsheet_csv, write_whole
from zipline_sparsetrack.report.attribution import attribute
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.report.page import run_page
from zipline_sparsetrack.report.tearsheet import tearsheet_page


def output_files(out: Path, tearsheet: bool = False) -> list[Path]:
    """Return the files that ``write_outputs`` may write."""
    names = ["metrics.json", "holdings.csv", "attribution.csv", "realized.csv", "report.html"]
    return [out / name for name in names + ["tearsheet.html"] * tearsheet]


def write_outputs(perf: pd.DataFrame, out: Path, tearsheet: bool = False) -> dict[str, Any]:
    """Return the metrics, and write those of ``output_files`` that the result has data for."""
    evaluation = evaluate(perf)
    result, taxes, metrics = evaluation.result, evaluation.taxes, evaluation.metrics
    holdings = result.holdings.round({"price": 6, "value": 2, "weight": 6})

    out.mkdir(parents=True, exist_ok=True)
    write_whole(out / "metrics.json", json.dumps(metrics, indent=2).encode() + b"\n")
    write_whole(out / "holdings.csv", spreadsheet_csv(holdings, "%.12g"))
    for name in ("attribution.csv", "realized.csv"):
        (out / name).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    if attribution := attribute(result):
        write_whole(out / "attribution.csv", spreadsheet_csv(attribution.table))
    if taxes:
        write_whole(out / "realized.csv", spreadsheet_csv(taxes.form_8949()))
    write_whole(out / "report.html", run_page(result, metrics, taxes, attribution))
    if tearsheet:
        write_whole(out / "tearsheet.html", tearsheet_page(perf))
    return metrics
