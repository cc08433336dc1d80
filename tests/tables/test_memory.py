"""Input that would not fit in memory, or in Python's stack, is refused with its name."""

import subprocess
import sys

import pandas as pd
import pytest

from tests.samples import write
from zipline_sparsetrack import read_prices, read_weights
from zipline_sparsetrack._base.files import MAX_DEPTH
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.market.prices import histories
from zipline_sparsetrack.tables import size_limits


@pytest.fixture
def two_gigabytes(monkeypatch):
    monkeypatch.setattr(size_limits, "usable_memory", lambda: 2e9)


def sparse_file(path, size):
    with path.open("wb") as file:
        file.truncate(size)
    return path


@pytest.mark.slow
def test_weights_whose_grid_would_not_fit(two_gigabytes, tmp_path):
    days = pd.date_range("1950-01-01", periods=8000).strftime("%Y-%m-%d")
    rows = " | ".join(f"{day},S{number},1" for number, day in enumerate(days))
    with pytest.raises(DataError, match=r"w\.csv: reading 64,000,000 dates times symbols"):
        read_weights(write(tmp_path, "w.csv", f"date,symbol,weight | {rows}"))


def test_a_file_or_a_folder_that_would_not_fit(two_gigabytes, tmp_path):
    for name in "ABCD":
        sparse_file(tmp_path / f"{name}.csv", 3 * 10**8)
    for path in (tmp_path, sparse_file(tmp_path / "E.csv", 10**9)):
        with pytest.raises(DataError, match=r"GB of memory, and 2\.0 GB is left"):
            read_prices(path)


@pytest.mark.parametrize("read", [read_prices, read_market])
def test_running_out_of_memory_all_the_same(read, tmp_path, monkeypatch):
    def allocate(*args):
        raise MemoryError

    monkeypatch.setattr(histories, "make_history", allocate)
    write(tmp_path, "A.csv", "date,close | 2024-03-11,10")
    with pytest.raises(DataError, match="too large for the memory that is left"):
        read(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce this limit")
def test_the_memory_left_follows_ulimit():
    code = (
        "import resource; from zipline_sparsetrack._base.machine import usable_memory; "
        "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)); print(usable_memory())"
    )
    left = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert 0.5e9 < float(left) < 1e9


@pytest.mark.parametrize("read", [read_prices, read_weights, read_market])
def test_a_very_deep_folder(read, tmp_path):
    write(tmp_path.joinpath(*"d" * (MAX_DEPTH + 1)), "A.csv", "date,close | 2024-03-11,10")
    with pytest.raises(DataError, match="at most 50 levels of folders"):
        read(tmp_path)
