"""What a download's missing stocks do to a backtest, on the real S&P 500.

    python -m benchmarks.download

The folder is served through the tests' stand-ins for iShares and Yahoo, without the stocks whose
prices end early. Backtests on the download, and on one from today's list alone, are set beside
those on the full folder.
"""

import io
import os
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

from benchmarks.common import END, START, print_table, sp500_folder
from tests.market.download.real_market import served
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.market.download.holdings_lists import LISTS_FOLDER

SIZES = (30, 40, 50)


def backtests(folders: dict[str, Path], scratch: Path) -> Iterator[list[str]]:
    """Yield a row for each folder."""
    for name, folder in folders.items():
        out = scratch / f"study-{folder.name}"
        flags = f"--start {START} --end {END} --method hybrid --k {','.join(map(str, SIZES))}"
        with redirect_stdout(io.StringIO()):
            assert main(["compare", str(folder), *flags.split(), "--out", str(out)]) == 0
        runs = pd.read_csv(out / "results.csv").sort_values("k")
        yield [
            name,
            " / ".join(f"{error:.2%}" for error in runs.tracking_error),
            " / ".join(f"{gap:+.2%}" for gap in runs.tracking_difference),
        ]


if __name__ == "__main__":
    full = sp500_folder()
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        os.environ["ZIPLINE_ROOT"] = str(scratch / "zipline")
        past, today = scratch / "past", scratch / "today"
        with served(read_market(full), scratch / "yfinance"):
            assert main(["download", "IVV", "--start", "2005-01-01", "--out", str(past)]) == 0
            latest = str(max((past / LISTS_FOLDER).iterdir()))
            flags = ["--start", "2005-01-01", "--index", "^SP500TR", "--out", str(today)]
            assert main(["download", latest, *flags]) == 0
        folders = {"The full folder": full, "`download IVV`": past, "Today's list alone": today}
        sizes = " / ".join(map(str, SIZES))
        header = ("Data", f"Tracking error, K={sizes}", "Tracking difference")
        print_table(header, backtests(folders, scratch))
