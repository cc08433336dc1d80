"""What other bundles, other inputs and a leverage limit cost in tracking the real S&P 500.

    python -m benchmarks.drop_in [bundles] [leverage]

Each figure is one whole Zipline run of the default, measured against the real index.
"""

import os
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from zipline import TradingAlgorithm, run_algorithm

from benchmarks.common import END, START, print_table, sp500_folder
from benchmarks.ingest import as_csvdir, csvdir
from tests.plugin.bundling import ingest_market
from zipline_sparsetrack import SparseTracker
from zipline_sparsetrack.market import Market, read_market
from zipline_sparsetrack.report.metrics import tracking_error
from zipline_sparsetrack.report.result import read_result

# The usual start, the eves of the crash's largest rise and fall, its low, and two ordinary days.
STARTS = (START, "2008-10-10", "2008-10-14", "2009-03-09", "2011-08-05", "2013-06-14")


@cache
def _market() -> Market:
    return read_market(sp500_folder())


@cache
def _bundle(*without: str) -> str:
    name = "-".join(["sp500", *without])
    ingest_market(replace(_market(), **dict.fromkeys(without)), name)
    return name


def _error(bundle: str, start: str = START, leverage: float | None = None, **inputs: Any) -> str:
    def initialize(context: TradingAlgorithm) -> None:
        if leverage:
            context.set_max_leverage(leverage)
        SparseTracker(**inputs).attach(context)

    perf = run_algorithm(pd.Timestamp(start), pd.Timestamp(END), initialize, 1e6, bundle=bundle)
    returns = read_result(perf).measured.portfolio
    return f"{tracking_error(returns - _market().index.pct_change()[returns.index]):.2%}"


def bundles() -> Iterator[tuple[str, ...]]:
    """The same market, stored and described in different ways."""
    folder = sp500_folder()
    files = {"index_weights": folder / "weights.csv", "sectors": folder / "sectors.csv"}
    yield "Bundle", "Given", "Tracking error"
    yield "Ours, with everything", "nothing", _error(_bundle())
    bare = _bundle("weights", "members", "sectors")
    yield "Ours, with prices and the index", "weights and sectors", _error(bare, **files)
    yield "Ours, without the index", "nothing", _error(_bundle("index"))
    copy = Path(os.environ["ZIPLINE_ROOT"], "csvdir")
    as_csvdir(folder, copy)
    csvdir(copy)
    yield "`csvdir`", "those and the index", _error("theirs", index=folder / "index.csv", **files)


def leverage() -> Iterator[tuple[str, ...]]:
    """A free run beside one under ``set_max_leverage(1.0)``."""
    yield "Start", "Free", "Leverage at most 1"
    for start in STARTS:
        yield start, _error(_bundle(), start), _error(_bundle(), start, leverage=1.0)


if __name__ == "__main__":
    sp500_folder()
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (bundles, leverage)}
    with tempfile.TemporaryDirectory() as root:
        os.environ["ZIPLINE_ROOT"] = root
        for name in sys.argv[1:] or parts:
            rows = parts[name]()
            print_table(next(rows), rows)
