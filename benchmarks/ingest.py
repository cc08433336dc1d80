"""Time ingestion beside Zipline's csvdir on the same rows, and on ten times the rows.

Usage: SPARSETRACK_DATA=... python benchmarks/ingest.py [FOLDER]

The folder has prices/TICKER.csv with date, close, volume, dividend and split, and an index.csv,
weights.csv and sectors.csv. Each ingest runs in a new process, and is timed after its imports.
"""

import multiprocessing
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
from zipline.data import bundles
from zipline.data.bundles.csvdir import csvdir_equities

from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.plugin.bundle.ingest import ingest_folder

COPIES = 10
AT_MOST_BESIDE_CSVDIR = 2
AT_MOST_FOR_COPIES = 12


def as_csvdir(folder: Path, target: Path) -> int:
    """Write the same bars as csvdir needs them, with no session missing. Return their number."""
    (target / "daily").mkdir(parents=True)
    sessions, rows = sessions_between("XNYS", "1990-01-01", pd.Timestamp.today()), 0
    for path in sorted(folder.glob("prices/*.csv")):
        bars = pd.read_csv(path, index_col="date", parse_dates=True)
        rows += len(bars)
        bars = bars.reindex(sessions[(sessions >= bars.index[0]) & (sessions <= bars.index[-1])])
        bars = bars.fillna({"close": 0, "volume": 0, "dividend": 0, "split": 1})
        bars = bars.assign(open=bars.close, high=bars.close, low=bars.close)
        name = path.stem.replace(".", "-")  # csvdir cannot read BRK.B.csv
        bars.to_csv(target / "daily" / f"{name}.csv", index_label="date")
    return rows


def multiplied(folder: Path, target: Path) -> None:
    """Write a market in which each stock stands ``COPIES`` times, under new symbols."""
    (target / "prices").mkdir(parents=True)
    shutil.copy(folder / "index.csv", target)
    for path in folder.glob("prices/*.csv"):
        for copy in range(COPIES):
            shutil.copy(path, target / "prices" / f"C{copy}{path.name}")
    for name in ("weights.csv", "sectors.csv"):
        table = pd.read_csv(folder / name, keep_default_na=False)
        copies = [table.assign(symbol=f"C{copy}" + table.symbol) for copy in range(COPIES)]
        pd.concat(copies).to_csv(target / name, index=False)


def ours(folder: Path) -> None:
    """Read, check and store a market folder."""
    ingest_folder(folder, "ours")


def csvdir(folder: Path) -> None:
    """Store a folder with Zipline's own reader."""
    warnings.simplefilter("ignore")
    bundles.register("theirs", csvdir_equities(["daily"], str(folder)))
    bundles.ingest("theirs")


def timed(ingest: Callable[[Path], None], folder: Path) -> tuple[float, float]:
    """Return the wall and CPU seconds of one ingest."""
    wall, cpu = time.perf_counter(), time.process_time()
    ingest(folder)
    return time.perf_counter() - wall, time.process_time() - cpu


def main() -> int:
    """Print the times and their ratios. The exit status is 1 if a ratio is past its limit."""
    if len(sys.argv) < 2 and not os.environ.get("SPARSETRACK_DATA"):
        print("Skipped: give a market folder, or set SPARSETRACK_DATA.")
        return 0
    folder = Path(sys.argv[1]) if sys.argv[1:] else Path(os.environ["SPARSETRACK_DATA"], "sp500")
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["ZIPLINE_ROOT"] = str(Path(scratch, "zipline"))
        rows = as_csvdir(folder, Path(scratch, "csvdir"))
        multiplied(folder, Path(scratch, "large"))
        seconds = []
        for name, ingest, source, count in [
            ("csvdir", csvdir, Path(scratch, "csvdir"), rows),
            ("sparsetrack", ours, folder, rows),
            ("sparsetrack", ours, Path(scratch, "large"), rows * COPIES),
        ]:
            with ProcessPoolExecutor(1, spawn) as process:
                wall, cpu = process.submit(timed, ingest, source).result()
            print(f"{name:<12}{count:>12,} rows {wall:6.1f} s ({cpu:.1f} s of CPU)", flush=True)
            seconds.append(wall)
    beside, growth = seconds[1] / seconds[0], seconds[2] / seconds[1]
    print(f"Beside csvdir: {beside:.2f}x its time (limit {AT_MOST_BESIDE_CSVDIR}x)")
    print(f"{COPIES}x the rows: {growth:.1f}x the time (limit {AT_MOST_FOR_COPIES}x)")
    return int(beside > AT_MOST_BESIDE_CSVDIR or growth > AT_MOST_FOR_COPIES)


if __name__ == "__main__":
    sys.exit(main())
