"""The strategy files through Zipline's own command."""

from pathlib import Path

import pandas as pd
import pytest

from tests.plugin.bundling import zipline_command
from tests.plugin.forks import Python
from tests.plugin.trackers import small_market
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.plugin.bundle.ingest import add_to_extension, ingest_folder
from zipline_sparsetrack.records import PART_COLUMN, REBALANCE_COLUMN, RUN_COLUMN
from zipline_sparsetrack.report.metrics import evaluate

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
QUICK = {"window": 250} | SHORT_SEARCH


@pytest.fixture(autouse=True)
def _work_in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_a_new_process(*words):
    return Python("-m", "zipline", *words).finish()


def zipline_run(strategy, bundle, first, last, command=zipline_command, **keys):
    flags = [word for key, value in keys.items() for word in ("-x", f"sparsetrack.{key}={value}")]
    file = ROOT / "strategies" / strategy
    period = ["-s", first, "-e", last, "--capital-base", "100000"]
    return command(*flags, "run", "-f", file, "-b", bundle, *period, "-o", "p.pkl")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(tmp_path_factory.mktemp("root")))
        last = ingest_folder(ROOT / "bundles" / "example", "example").last
        add_to_extension()
        yield "example", f"{last - pd.Timedelta(days=45):%Y-%m-%d}", f"{last:%Y-%m-%d}"


@pytest.mark.parametrize(
    ("strategy", "method"),
    [("sparse_tracker.py", "hybrid"), ("paper.py", "stochastic"), ("own_universe.py", "hybrid")],
)
def test_a_strategy_runs_with_no_benchmark_flag(example, strategy, method):
    status, output = zipline_run(strategy, *example, k=5, window=250)
    assert status == 0, output
    perf = pd.read_pickle("p.pkl")
    assert len(perf.positions.iloc[-1]) == 5
    assert perf[RUN_COLUMN].iloc[0]["settings"]["method"] == method
    assert perf.benchmark_period_return.any()


def test_the_sleeve_and_its_algorithm_keep_to_their_own_shares(example):
    status, output = zipline_run("sleeve.py", "example", "2023-06-01", example[2], k=12, **QUICK)
    assert status == 0, output
    last = pd.read_pickle("p.pkl").iloc[-1]
    assert last[RUN_COLUMN]["events"] == []  # A sale of the tracker's shares would be one.
    part = last[PART_COLUMN]
    assert part["value"] / last.portfolio_value == pytest.approx(0.7, abs=0.03)
    assert sum(p["amount"] > part["shares"].get(p["sid"].sid, 0) for p in last.positions) == 3


def test_the_tilt_is_tracked_and_not_the_bundles_index(example):
    status, output = zipline_run("momentum_tilt.py", *example, k=20, **QUICK)
    assert status == 0, output
    perf = pd.read_pickle("p.pkl")
    assert perf[RUN_COLUMN].iloc[-1]["index"] == "weights"
    assert evaluate(perf).metrics["tracking_error"] < 0.02


def test_the_low_carbon_tracker_halves_its_simulated_carbon_with_no_bet_on_styles(example):
    status, output = zipline_run("low_carbon.py", *example, k=12, **QUICK)
    assert status == 0, output
    last = pd.read_pickle("p.pkl")[REBALANCE_COLUMN].iloc[-1]
    table = pd.DataFrame(last["constraints"]).set_index("constraint")
    carbon, styles = table.loc["simulated carbon"], table.loc[["size", "momentum", "volatility"]]
    assert carbon.portfolio / carbon["index"] < 0.51
    assert (styles.portfolio - styles["index"]).abs().max() < 0.11


def test_the_enhanced_index_expects_more_than_the_index_within_its_cap(example):
    status, output = zipline_run("enhanced_index.py", *example, k=12, **QUICK)
    assert status == 0, output
    last = pd.read_pickle("p.pkl")[REBALANCE_COLUMN].iloc[-1]
    forecast, cap = last["constraints"]
    assert forecast["portfolio"] > forecast["index"]
    assert cap["portfolio"] <= 0.04


@pytest.mark.usefixtures("without_charts", "without_workers")
@pytest.mark.filterwarnings("ignore:.*The new portfolio misses sector")  # by a share's worth
def test_keys_and_flags_give_the_same_inputs(example):
    folder = ROOT / "bundles" / "example"
    inputs = {"index_weights": folder / "weights.csv", "sectors": folder / "sectors.csv"}
    inputs |= {"constraints": "limits.toml", "attributes": "scores.csv", "alpha": "score"}
    inputs |= {"max_tracking_error": 0.12}
    Path("limits.toml").write_text('[[group]]\nlabels = "sector"\nmax = 0.3\n')
    scores = pd.read_csv(folder / "sectors.csv")[["symbol"]].assign(date="2022-01-03")
    scores.assign(score=scores.index).to_csv("scores.csv", index=False)
    inputs |= {"index": "weights", "allocation": 0.5, "k": 5, **QUICK}
    assert zipline_run("sparse_tracker.py", *example, **inputs)[0] == 0
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in inputs.items()]
    flags += ["-b", "example", "--start", example[1], "--capital", "100000"]
    assert main(["backtest", *flags, "--out", "one"]) == 0
    assert main(["compare", *flags, "--method", "hybrid", "--jobs", "1", "--out", "many"]) == 0
    by_keys = evaluate(pd.read_pickle("p.pkl")).metrics
    names = {
        row["constraint"]
        for row in pd.read_pickle("p.pkl")[REBALANCE_COLUMN].iloc[-1]["constraints"]
    }
    assert names == {"sector", "alpha", "max_tracking_error"}
    assert by_keys["shared_from"] == by_keys["start"]
    assert by_keys == evaluate(pd.read_pickle("one/perf.pkl")).metrics
    assert pd.read_csv("many/results.csv").mse[0] == pytest.approx(by_keys["mse"])


def test_an_unknown_key_is_one_line_with_no_traceback(example):
    status, output = zipline_run("sparse_tracker.py", *example, in_a_new_process, metod="forward")
    assert status == 1
    assert "Unknown setting sparsetrack.metod. Did you mean method" in output
    assert "Traceback" not in output


def test_a_stock_csvdir_bundle(tmp_path, monkeypatch):
    root, market = tmp_path, small_market()
    monkeypatch.setenv("ZIPLINE_ROOT", str(root))
    (root / "csv" / "daily").mkdir(parents=True)
    for symbol, bars in market.prices.bars.items():
        if len(bars) == len(market.index) and symbol.isalnum():
            bars.to_csv(root / "csv" / "daily" / f"{symbol}.csv", index_label="date")
    fund = pd.DataFrame(dict.fromkeys(["open", "high", "low", "close"], market.index))
    fund.assign(volume=1e6).to_csv(root / "csv" / "daily" / "FUND.csv", index_label="date")
    (root / "extension.py").write_text(
        "from zipline.data.bundles import register, csvdir\n"
        "register('stock', csvdir.csvdir_equities(['daily'], 'csv'))\n"
    )
    assert in_a_new_process("ingest", "-b", "stock")[0] == 0
    keys = {"k": 5, "window": 60, "index": "FUND", "command": in_a_new_process}
    status, output = zipline_run("sparse_tracker.py", "stock", "2019-06-03", "2019-07-31", **keys)
    assert status == 0, output
    assert "no pay date" in output
    last = pd.read_pickle("p.pkl").iloc[-1]
    assert len(last.positions) == 5
    assert "FUND" not in last[REBALANCE_COLUMN]["weights"]
