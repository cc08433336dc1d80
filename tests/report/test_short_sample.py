"""Figures that are annualised from a few days say so."""

import json

import pytest

from tests.report import runs
from zipline_sparsetrack.report.metrics import summary_table
from zipline_sparsetrack.report.outputs import write_outputs

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("without_charts")]


@pytest.mark.parametrize(("sessions", "short"), [(59, True), (60, False)])
def test_the_summary_the_page_and_the_metrics_say_so(sessions, short, tmp_path):
    perf = runs.stock().iloc[: 2 + sessions]  # It orders on the first day and fills on the second.
    summary = summary_table(write_outputs(perf, tmp_path))
    metrics = json.loads((tmp_path / "metrics.json").read_text(encoding="utf-8"))
    assert (metrics["sessions"], metrics["short_sample"]) == (sessions, short)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (summary, page):
        assert (f"annualised from only {sessions} sessions" in text) == short
