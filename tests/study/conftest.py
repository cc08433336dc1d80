import multiprocessing

import pytest

from tests.plugin.forks import Fork
from tests.study.studies import EXAMPLE, GRID, compare
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder


@pytest.fixture(scope="session")
def _studied():
    ingest_folder(EXAMPLE, "studied")


@pytest.fixture(scope="session")
def local(_studied, tmp_path_factory):
    out = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multiprocessing.get_context("spawn"), "Process", Fork)
        assert main(compare(out, *GRID, "--jobs", "2")) == 0
    return out
