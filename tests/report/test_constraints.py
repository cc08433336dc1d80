"""The report's section on constraints, from records whose figures are worked out by hand."""

import pytest

from tests.report.runs import tracked
from zipline_sparsetrack.records import REBALANCE_COLUMN, RUN_COLUMN
from zipline_sparsetrack.report import tables
from zipline_sparsetrack.report.constraints import (
    Drift,
    constraint_drift,
    constraint_lines,
    constraint_rows,
    main_rows,
)
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.result import read_result


def record(name, value, low=None, high=None, subject="", binds=False):
    numbers = {"portfolio": value, "index": 0.5, "min": low, "max": high}
    return {
        "constraint": name,
        "subject": subject,
        "binds": binds,
        "is_weight": bool(subject),
    } | numbers


def test_the_drift_is_that_of_the_worst_subject_before_each_rebalance():
    def rows(us, gb, binds=False):
        countries = [record("country", w, 0.2, 0.6, s, binds) for s, w in (("US", us), ("GB", gb))]
        return [*countries, record("alpha", 3)]

    rebalances = [
        {"date": "1", "constraints": rows(0.6, 0.4, binds=True)},
        {"date": "2", "constraints": rows(0.5, 0.5), "constraints_before": rows(0.62, 0.15)},
        {"date": "3"},
        {"date": "4", "constraints": rows(0.5, 0.5), "constraints_before": rows(0.55, 0.45)},
        {"date": "5", "constraints": rows(0.5, 0.5), "constraints_before": rows(0.61, 0.39)},
    ]
    assert constraint_drift(rebalances) == [Drift("country", 1, 4, 2, 3, "1.00%", "5.00%", "2, GB")]


def test_each_constraint_has_one_line_and_a_long_one_is_shortened():
    positions = [record("position", n / 100, None, 0.19, f"S{n}", n == 19) for n in range(21)]
    exposures = [record("exposure", 1234.5, high=1234.5, binds=True), record("size", 2, 1, 3)]
    rows = constraint_rows([*exposures, *positions])
    assert [row.record["subject"] for row in main_rows(rows)["position"]] == ["S20", "S19"]
    assert constraint_lines(rows) == {
        "exposure": "1,234 (index 0), at most 1,234, binds",
        "size": "2.000 (index 0.500), 1.000 to 3.000",
        "position": "outside: S20 20.00% (index 50.00%); binds: S19 19.00% (index 50.00%)",
    }


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
@pytest.mark.parametrize(("cap", "verdict"), [(0.01, "did not keep"), (0.5, "kept")])
def test_the_page_says_whether_the_run_kept_to_its_cap(tmp_path, cap, verdict):
    perf, rows = tracked().copy(), [record("<b>esg", 0.7, high=0.6)]
    perf[RUN_COLUMN] = perf[RUN_COLUMN].map(
        lambda run: run | {"settings": run["settings"] | {"max_tracking_error": cap}}
    )
    perf[REBALANCE_COLUMN] = perf[REBALANCE_COLUMN].map(
        lambda each: each | {"constraints": rows, "constraints_before": rows}
    )
    result = read_result(perf)
    periods = tables.by_rebalance(result)
    outcome = tables.cap_outcome(result, periods)
    assert outcome["periods_above"] == sum(period["realised"] > cap for period in periods)
    assert (outcome["predictions"], outcome["predictions_above"]) == (7, 7 * (cap < 0.03))
    metrics = write_outputs(perf, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"The backtest {verdict} to its cap of {cap:.2%}" in page
    assert f"it realised {metrics['tracking_error']:.2%}" in page
    assert "&lt;b&gt;esg" in page
    assert "<b>" not in page
