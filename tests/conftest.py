import gc
import os
from pathlib import Path

import pytest

from zipline_sparsetrack.market import read_market


@pytest.hookimpl(tryfirst=True)  # The marks must be there before -m selects by them.
def pytest_collection_modifyitems(items):
    for item in items:
        if "real_data" in item.fixturenames:
            item.add_marker("slow")


def pytest_collection_finish():
    """Keep the garbage collector from searching torch's and pandas' objects again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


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


@pytest.fixture
def without_charts(monkeypatch):
    """Write empty images. Drawing takes most of a report's time, and few tests look at it."""
    monkeypatch.setattr("zipline_sparsetrack.report.drawing.Chart.image", lambda *_: b"")
