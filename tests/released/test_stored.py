"""Whatever a release stored opens, whole, in this version."""

import datetime
import json
import pickle
import shutil
from pathlib import Path

import pandas as pd
import pytest
from zipline.data import bundles

from tests.released.commands import HOUSEHOLD
from tests.released.surface import bundle_contents, household, plain, public_values, saved_account
from tools.public import NAMES, described, public
from zipline_sparsetrack import rebalance, rebalance_household, to_pyfolio
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.market.download.price_files import PriceFiles
from zipline_sparsetrack.plugin.bundle.metadata import read_stored_attributes
from zipline_sparsetrack.plugin.bundle.sources import read_source
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.records import REBALANCE_COLUMN
from zipline_sparsetrack.report.result import read_result
from zipline_sparsetrack.study.outcome import load_outcome

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*"))
PICKLES = sorted(
    file
    for folder in (*RELEASES, *Path(__file__).parent.glob("additions/*"))
    for file in folder.glob("*.pkl")
)
# Saved accounts and attributes came with 0.3.0.
WITH_SAVED_ACCOUNTS = [release for release in RELEASES if (release / "account.toml").exists()]
# Households came with 0.4.0.
WITH_HOUSEHOLDS = [release for release in RELEASES if (release / HOUSEHOLD).exists()]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def contents(request, tmp_path, monkeypatch):
    """Work in a copy of a release's files, and return what that release read in them."""
    monkeypatch.chdir(shutil.copytree(request.param, tmp_path / "copy"))
    monkeypatch.setenv("ZIPLINE_ROOT", str(Path("zipline").resolve()))
    return json.loads(Path("contents.json").read_text())


def assert_holds(now, released):
    """Later versions may add fields, but every released one keeps its value."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(now[key], value)
    elif isinstance(released, list):
        for each, value in zip(now, released, strict=True):
            assert_holds(each, value)
    else:
        assert now == released


def assert_is_the_bundle(released):
    now = bundle_contents(open_bundle("tiny"))
    assert_holds(now.pop("side"), released.pop("side"))
    assert now == released


def test_a_bundle_has_its_bars_events_and_side_files(contents):
    assert all(contents["bundle"]["side"][part] for part in ("weights", "sectors", "scales"))
    assert_is_the_bundle(contents["bundle"])


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
def test_a_bundle_can_be_tracked(contents):
    flags = "-b tiny --window 20 --k 3 --capital 100000 --sector-band 0.3 --out again"
    assert main(["backtest", *flags.split()]) == 0
    record = pd.read_pickle("again/perf.pkl")[REBALANCE_COLUMN].iloc[-1]
    assert len(record["weights"]) == 3
    assert set(record["index_sectors"]) == set(contents["bundle"]["side"]["sectors"].values())


@pytest.mark.slow
def test_the_registry_rebuilds_the_same_bundle(contents):
    assert read_source("tiny").reading == {"dayfirst": False}
    open_bundle("tiny")  # registers it
    shutil.rmtree("zipline/data/tiny")
    bundles.ingest("tiny")
    assert_is_the_bundle(contents["bundle"])


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts")
def test_a_result_reports_the_same_figures_and_tables(contents):
    for file in Path("out").glob("*/perf.pkl"):
        folders = file.parent, Path("again", file.parent)
        assert main(["report", str(file), "--out", str(folders[1])]) == 0
        then, now = (json.loads((folder / "metrics.json").read_text()) for folder in folders)
        del then["format"]
        assert {name: now[name] for name in then} == pytest.approx(then)
        for table in file.parent.glob("*.csv"):
            then, now = (pd.read_csv(folder / table.name) for folder in folders)
            pd.testing.assert_frame_equal(now[then.columns], then)

        perf = pd.read_pickle(file)
        result = read_result(perf)
        assert_holds(result.rebalances[-1], perf[REBALANCE_COLUMN].iloc[-1])
        assert result.run["settings"]["k"] == 3
        assert len(to_pyfolio(perf)[2]) == perf.transactions.map(len).sum()
    assert Path("again/out/backtest/holdings.csv").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("without_charts", "without_workers")
def test_a_studys_runs_open_and_a_new_study_leaves_them(contents):
    (path,) = Path("out/study/runs").iterdir()
    flags = "-b tiny --window 20 --k 3 --method backward --jobs 1 --out out/study"
    assert main(["compare", *flags.split()]) == 0
    outcome = load_outcome(path)
    assert_holds(plain(outcome), contents["study_run"])
    error = outcome.active_returns.std() * 252**0.5
    assert error == pytest.approx(outcome.metrics["tracking_error"])


def test_a_download_resumes_without_fetching_again(contents):
    no_yahoo = None
    store = PriceFiles.open(Path("download"), no_yahoo, None, datetime.date(2023, 2, 7))
    assert store.start == datetime.date(2023, 2, 1)
    assert not store.update("index.csv", ["^X"])
    assert not store.update("prices/BRKB.csv", ["BRKB", "BRK-B"])
    assert len(read_market("download").prices.bars["BRKB"]) == 5
    assert_holds(plain(store.record), contents.get("download_record", {}))


@pytest.mark.slow
@pytest.mark.parametrize("contents", WITH_SAVED_ACCOUNTS, ids=lambda r: r.name, indirect=True)
def test_a_saved_account_has_its_options_and_its_history_and_goes_on(contents):
    config = Path("account.toml")
    assert len(contents["saved_account"]["runs"]) == 1
    assert_holds(saved_account(config), contents["saved_account"])
    rebalance(config=config)
    first, second = saved_account(config)["runs"]
    assert second["series"] == first["series"]


@pytest.mark.slow
@pytest.mark.parametrize("contents", WITH_SAVED_ACCOUNTS, ids=lambda r: r.name, indirect=True)
def test_a_stored_history_still_guards_its_wash_sales(contents):
    rows = Path("lots.csv").read_text().splitlines(keepends=True)
    Path("lots.csv").write_text("".join(row for row in rows if "HEA003" not in row))  # at a loss
    result = rebalance(config="account.toml", cash=40_000)
    assert "HEA003" in result.taxes.not_before
    assert "HEA003" not in set(result.orders.symbol)


@pytest.mark.slow
@pytest.mark.parametrize("contents", WITH_HOUSEHOLDS, ids=lambda r: r.name, indirect=True)
def test_a_household_has_its_options_and_its_histories_and_goes_on(contents):
    assert_holds(household(HOUSEHOLD), contents["household"])
    assert set(rebalance_household(HOUSEHOLD, cash={"roth": 20_000}).accounts) == {"joint", "roth"}
    for name in ("joint", "roth"):
        first, second = household(HOUSEHOLD)[name]["runs"]
        assert second["series"] == first["series"]


@pytest.mark.parametrize("contents", WITH_SAVED_ACCOUNTS, ids=lambda r: r.name, indirect=True)
def test_a_bundle_has_its_attributes(contents):
    stored = read_stored_attributes(open_bundle("tiny").data.asset_finder)
    assert_holds(plain(stored), contents["attributes"])


@pytest.mark.parametrize("file", PICKLES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_every_pickle_opens_with_all_its_values(file):
    released = json.loads(file.with_name("contents.json").read_text())[file.stem]
    result = pickle.loads(file.read_bytes())
    assert type(result) in map(public, NAMES)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert_holds(public_values(each), released)
        assert all(hasattr(each, name) for name in described(type(each), "Attributes"))
        assert repr(each) + repr(vars(each))  # These read every field, new ones too.
