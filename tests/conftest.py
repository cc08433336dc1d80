import os
from pathlib import Path

import pytest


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
