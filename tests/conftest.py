import gc
import os
import pickle
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from tests.plugin.bundling import ingest_market
from zipline_sparsetrack.market import read_market, simulate


@pytest.hookimpl(tryfirst=True)  # The marks must be there before -m selects by them.
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker("slow")
    # The first tests all go to one worker, so only that one reads the real market.
    items.sort(key=lambda item: "real_market" not in item.fixturenames)


def pytest_collection_finish():
    """Keep the garbage collector from searching torch's and pandas' objects again and again."""
    gc.freeze()
    gc.set_threshold(50_000)
    threadpool_limits(1)  # Every core already has a worker, so more BLAS threads only compete.


@pytest.fixture(scope="session", autouse=True)
def _private_zipline_root(tmp_path_factory):
    """Keep every test, and every process that it starts, away from the user's ~/.zipline."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ZIPLINE_ROOT", str(tmp_path_factory.mktemp("zipline")))
        patch.setenv("MPLBACKEND", "Agg")
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of vendors' data, which is not ours to ship."""
    if not os.environ.get("SPARSETRACK_DATA"):
        pytest.skip("set SPARSETRACK_DATA to run the tests on real data")
    return Path(os.environ["SPARSETRACK_DATA"]).resolve()


@pytest.fixture(scope="session")
def real_market(real_data):
    """The real S&P 500, which takes seconds to read. Tests share it, so none may change it."""
    return read_market(real_data / "sp500")


@pytest.fixture(scope="session")
def real_bundle(real_market):
    """The name of a bundle of the real S&P 500."""
    ingest_market(real_market, "real")
    return "real"


@pytest.fixture
def without_workers(monkeypatch):
    """Make a study's runs in this process, since a worker takes seconds to start."""

    def in_this_process(work, runs, jobs):
        return ((run, work(pickle.loads(pickle.dumps(run)))) for run in runs)

    monkeypatch.setattr("zipline_sparsetrack.study.running.in_processes", in_this_process)


@pytest.fixture
def small_demo(monkeypatch):
    """Give the demo's market 60 stocks, and not 500."""
    _, *dates = simulate.simulate_market.__defaults__
    monkeypatch.setattr(simulate.simulate_market, "__defaults__", (60, *dates))


@pytest.fixture
def without_charts(monkeypatch):
    """Write empty images. Drawing takes most of a report's time, and few tests look at it."""
    monkeypatch.setattr("zipline_sparsetrack.report.drawing.Chart.image", lambda *_: b"")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
