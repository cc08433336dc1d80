import json
import pickle

import pandas as pd
import pytest

from tests.report import runs
from tests.report.browser import LAPTOP, PHONE, opened
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.report import tables
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.report.outputs import write_outputs
from zipline_sparsetrack.report.result import read_result


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    write_outputs(runs.tracked(), folder)
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("width", [LAPTOP, PHONE])
def test_the_page_opens_offline_with_every_figure_and_text_as_text(out, width):
    with opened(out / "report.html", width) as (page, figures):
        assert figures == [
            "Equity curve and percentage error",
            "Rolling tracking error",
            "Tracking error by year",
            "Drawdowns",
            "Sector weights",
            "Holdings over time",
            "Orders and fees",
        ]
        assert page.locator("b, i, script").count() == 0
        text = page.text_content("body")
        for words in ["<b>&", runs.INJECTED, "Simulated data", "Lower bound", "No portfolio met"]:
            assert words in text
        assert "Holdings kept on 2019-07-03" in text

        cards = page.locator(".cards")
        metrics = evaluate(runs.tracked()).metrics
        assert f"{metrics['tracking_error']:.2%}" in cards.inner_text()
        assert f"{5 * metrics['orders']:,.2f}" in cards.inner_text()
        assert cards.bounding_box()["y"] + cards.bounding_box()["height"] < 844


@pytest.mark.slow
def test_the_files_hold_the_metrics_and_the_holdings(out):
    perf = runs.tracked()
    assert json.loads((out / "metrics.json").read_text()) == evaluate(perf).metrics
    holdings = pd.read_csv(out / "holdings.csv")
    worth = holdings.groupby("date").value.sum()
    assert worth.to_numpy() == pytest.approx(perf.ending_value.iloc[1:], abs=0.1)
    assert "'=1+1" in set(holdings.symbol)


@pytest.mark.slow
def test_the_tables_add_up():
    perf = runs.tracked()
    result = read_result(perf)
    years, rebalances = tables.by_year(result), tables.by_rebalance(result)
    active = perf.returns - perf.sparsetrack_index_return

    assert years.fees.sum() == 5 * years.orders.sum() == evaluate(perf).metrics["fees"]
    assert years.tracking_error[2020] == pytest.approx(active["2020"].std() * 252**0.5)
    assert rebalances[1]["realised"] == pytest.approx(active.iloc[64:127].std() * 252**0.5)
    sectors = tables.sector_weights(result, result.rebalances[-1])
    assert sectors.sum().tolist() == pytest.approx([1, 1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "words", "figures"),
    [
        ({}, "did not use SparseTracker", 6),
        ({"benchmark": False}, "no benchmark", 4),
        ({"benchmark": False, "trades": False}, "made no trades", 2),
        ({"end": "2019-01-03"}, "n/a", 0),
    ],
)
def test_any_stock_result_gets_a_report(tmp_path, capsys, options, words, figures):
    runs.stock(**options).to_pickle(tmp_path / "perf.pkl")
    assert main(["report", str(tmp_path / "perf.pkl"), "--out", str(tmp_path / "a" / "b")]) == 0
    page = (tmp_path / "a" / "b" / "report.html").read_text(encoding="utf-8")
    assert words in page
    assert page.count("<figure>") == figures
    assert "report.html" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "pickled Zipline result"),
        (b"date,close\n", "pickled Zipline result"),
        (pickle.dumps(pd.DataFrame({"a": range(99)}))[:-40], "whole"),
        (pickle.dumps({"a": 1}), "got a dict"),
        (pickle.dumps(pd.DataFrame({"returns": [1]})), "columns portfolio_value"),
        (pickle.dumps(pd.DataFrame({"period_close": [1]})), "--metrics-set"),
    ],
    ids=["empty", "text", "cut short", "not a table", "another table", "no metrics"],
)
def test_other_files_are_refused(tmp_path, capsys, content, message):
    (tmp_path / "perf.pkl").write_bytes(content)
    assert main(["report", str(tmp_path / "perf.pkl"), "--out", str(tmp_path / "out")]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert "perf.pkl" in error
    assert not (tmp_path / "out").exists()
