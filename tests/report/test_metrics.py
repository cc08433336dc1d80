import json
import math
import statistics
from collections import namedtuple
from pathlib import Path

import pandas as pd
import pytest

from tests.report import runs
from zipline_sparsetrack import records
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.report.metrics import MEASURES, PAPER_MEASURES, evaluate, summary_table
from zipline_sparsetrack.report.result import read_result

Stock = namedtuple("Stock", "sid symbol")
OLD, NEW = Stock(1, "AAA"), Stock(2, "AAA")


@pytest.fixture
def perf():
    """Six days: one order filled over two, a second order, and a delisting's sale."""
    closes = pd.date_range("2021-03-01 21:00", periods=6, freq="B", tz="UTC")

    def fill(stock, amount, order):
        return [{"dt": None, "sid": stock, "amount": amount, "price": 10.0, "order_id": order}]

    def held(*stocks):
        return [{"sid": stock, "amount": 40, "last_sale_price": 10.0} for stock in stocks]

    def fee(order, so_far):
        return [{"id": order, "commission": so_far}]

    def decided(day, predicted):
        date = f"{closes[day]:%Y-%m-%d}"
        return {"date": date, "predicted_tracking_error": predicted, "lower_bound": None}

    columns = {
        "returns": [0, -0.5, 0.10, -0.20, 0.05, 0.01],
        records.INDEX_COLUMN: [0.3, 0.3, 0.08, -0.15, 0.05, 0.0],
        records.REBALANCE_COLUMN: [decided(0, 0.01)] * 4 + [decided(4, 0.05)] * 2,
        "portfolio_value": 1000.0,
        "ending_cash": [1000, 500, 10, -30, 0, 0],
        "positions": [[], held(OLD), held(OLD), held(OLD, NEW), held(OLD, NEW), held(NEW)],
        "orders": [fee("a", 0), fee("a", 5), fee("a", 7) + fee("b", 0), fee("b", 5), [], []],
        "transactions": [
            [],
            fill(OLD, 30, "a"),
            fill(OLD, 10, "a"),
            fill(NEW, 40, "b"),
            [],
            fill(OLD, -40, None),
        ],
    }
    return pd.DataFrame(columns, closes)


def test_metrics_agree_with_sums_by_hand(perf):
    ours, index, active = [0.10, -0.20, 0.05, 0.01], [0.08, -0.15, 0.05, 0], [0.02, -0.05, 0, 0.01]
    periods, root = [1.1 * 0.8 * 1.05 - 1, 0.01], math.sqrt(252)
    expected = {
        "tracking_error": statistics.stdev(active) * root,
        "tracking_difference": -0.005 * 252,
        "information_ratio": -0.005 / statistics.stdev(active) * root,
        "predicted_tracking_error": math.sqrt((3 * 0.01**2 + 0.05**2) / 4),
        "beta": statistics.linear_regression(index, ours).slope,
        "volatility": statistics.stdev(ours) * root,
        "sharpe": -0.01 / statistics.stdev(ours) * root,
        "max_drawdown": -0.20,
        "index_max_drawdown": -0.15,
        "turnover": (0.4 + 0.4) / 2 * 63,  # The first order's second fill is no turnover.
        "orders": 2,
        "orders_per_year": 63,
        "fees": 12,
        "fee_rate": 0.012 * 63,
        "median_names": 1.5,
        "idle_cash": 0.01,
        "mse": statistics.mean(math.log(x) ** 2 for x in (1.1 / 1.08, 0.8 / 0.85, 1, 1.01)),
        "period_volatility": statistics.stdev(periods),
        "period_sharpe": statistics.mean(periods) / statistics.stdev(periods),
        "period_max_drawdown": periods[0],
    }
    metrics = evaluate(perf).metrics
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)
    assert (metrics["format"], metrics["first_fill"]) == (1, "2021-03-02")


def test_each_fill_gets_its_fee_and_two_owners_of_a_ticker_stay_apart(perf):
    fills = read_result(perf).fills
    assert fills.commission.tolist() == [5, 2, 5, 0]
    assert fills.symbol.tolist() == ["AAA (1)", "AAA (1)", "AAA (2)", "AAA (1)"]


@pytest.mark.slow
def test_a_stock_run_is_measured_against_its_benchmark():
    perf = runs.stock()
    index = runs.market().index.pct_change().iloc[2 : len(perf)].to_numpy()
    expected = statistics.stdev(perf.returns.iloc[2:] - index) * math.sqrt(252)
    assert evaluate(perf).metrics["tracking_error"] == pytest.approx(expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [1, 2, 3])
def test_what_cannot_be_measured_is_null_and_said(perf, days):
    metrics = evaluate(perf.iloc[:days].drop(columns=records.INDEX_COLUMN)).metrics
    assert json.loads(json.dumps(metrics, allow_nan=False))["tracking_error"] is None
    assert "No tracking figures" in summary_table(metrics)


@pytest.mark.slow
def test_the_summary_shows_percentages_and_says_simulated():
    metrics = evaluate(runs.tracked()).metrics
    first, second, *_ = summary_table(metrics).splitlines()
    assert first == "2019-01-02 to 2020-12-31 (simulated data)"
    assert second.split()[2] == f"{metrics['tracking_error'] * 100:.2f}%"


def test_a_newer_result_is_refused(perf):
    with pytest.raises(DataError, match="Upgrade"):
        evaluate(perf.assign(**{records.RUN_COLUMN: [{"format": 2}] * 6}))


def test_the_manual_defines_each_measure_as_the_page_does():
    manual = (Path(__file__).parents[2] / "docs/reference/reports.md").read_text(encoding="utf-8")
    for name, measure in (MEASURES | PAPER_MEASURES).items():
        assert f"| `{name}` | {measure.unit} | {measure.definition} |" in manual
