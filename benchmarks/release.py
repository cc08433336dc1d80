"""The everyday work, timed in this checkout and in the previous release, in the same run.

    python -m benchmarks.release [--against COMMIT] [PART ...]

It needs a clone with that commit, and an otherwise idle machine. Each time is the best of several,
taken in turns and in fresh processes. The exit status is 1 if any work has become slower.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.common import END, START, print_table, sp500_folder
from benchmarks.large_account import write_lots, write_trades

PREVIOUS = "dea39a3"  # 0.3.0
_NOISE = 1.15  # two timings of the same code differ by up to this factor
_ROOT = Path(__file__).parents[1]
_SPARSETRACK = "import sys; from zipline_sparsetrack.cli import main; sys.exit(main())"
_LOADING = """
import pathlib, sys, pandas, torch
files = sorted(pathlib.Path(sys.argv[1], "prices").glob("*.csv"))
tables = [pandas.read_csv(file, parse_dates=["date"]) for file in files]
"""
_CPU_TIME = """
import pickle, sys, time
{setup}
began = time.process_time()
{call}
print(time.process_time() - began)
"""
_WINDOWS = """
import torch
from zipline_sparsetrack import track
windows = pickle.loads(open(sys.argv[1], "rb").read())
track(*windows[0][:2])
"""

Timer = Callable[[Path], float]  # takes the folder that holds one version of the package


@dataclass(frozen=True)
class Work:
    """One row of the table. Its peer runs with this checkout's package."""

    name: str
    timer: Timer
    peer_name: str = ""
    peer: Timer | None = None
    rounds: int = 3


def reading(scratch: Path) -> Iterator[Work]:
    setup = "from zipline_sparsetrack.market import read_market"
    yield Work("`read_market`", _call(setup, "read_market(sys.argv[1])", sp500_folder()))
    write_trades(trades := scratch / "trades.csv", 20_000)
    setup = "from zipline_sparsetrack import read_trades"
    yield Work("`read_trades`, 20,000 rows", _call(setup, "read_trades(sys.argv[1])", trades))


def tracking(scratch: Path) -> Iterator[Work]:
    from benchmarks.speed import windows

    data = [(each.returns, each.index_returns, each.index_weights) for each in windows()]
    (file := scratch / "windows.pkl").write_bytes(pickle.dumps(data))
    for name, weights in (("given", "weights"), ("implied", "None")):
        call = f"for *both, weights in windows: track(*both, index_weights={weights})"
        timer = _call(_WINDOWS, call, file, calls=len(data))
        yield Work(f"Default `track()`, index weights {name}", timer)


def rebalance(scratch: Path) -> Iterator[Work]:
    command = "-c", _SPARSETRACK, "rebalance", sp500_folder(), "--out", scratch / "orders.csv"
    loading = _process("-c", _LOADING, sp500_folder())
    for k in (40, 250, 450):
        timer = _process(*command, "--cash", 1_000_000, "--fee", 0, "--k", k)
        yield Work(f"`rebalance`, K={k}", timer, "loading", loading)
    for k, method in ((40, "least-tax"), (40, "fifo"), (250, "least-tax")):
        write_lots(lots := scratch / f"lots{k}.csv", sp500_folder(), 5_000, stocks=k)
        flags = "--positions", lots, "--k", k, "--tax-short", 0.4, "--tax-long", 0.2, "--force"
        timer = _process(*command, *flags, "--lot-method", method)
        yield Work(f"`rebalance`, 5,000 lots, K={k}, `{method}`", timer, rounds=2)


def backtest(scratch: Path) -> Iterator[Work]:
    _process("-c", _SPARSETRACK, "ingest", sp500_folder(), "-b", "sp500")(scratch / "previous")
    flags = "-b", "sp500", "-s", START, "-e", END, "--capital-base", 1e6, "-o", scratch / "perf.pkl"

    def zipline(script: str, *keys: str) -> Timer:
        extension = (word for key in keys for word in ("-x", key))
        return _process("-m", "zipline", *extension, "run", "-f", _ROOT / script, *flags)

    tracker = zipline("strategies/sparse_tracker.py", "sparsetrack.k=40")
    fixed = zipline("benchmarks/fixed_stocks.py", "count=40", "stocks=spread", "reads=preloaded")
    yield Work("Ten-year backtest, K=40", tracker, "fixed stocks", fixed)


def _python(package: Path, *arguments: object) -> str:
    """Run Python with the package in this folder, and return what it prints."""
    environment = os.environ | {"PYTHONPATH": str(package)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    words = [sys.executable, "-P", *map(str, arguments)]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"A timed command failed with the package in {package}:\n{done.stderr}")
    return done.stdout


def _call(setup: str, call: str, path: Path, calls: int = 1) -> Timer:
    """Return a timer of the CPU time of some code, without its imports."""
    program = _CPU_TIME.format(setup=setup, call=call)
    return lambda package: float(_python(package, "-c", program, path)) / calls


def _process(*arguments: object) -> Timer:
    """Return a timer of a whole process, by the clock."""

    def timer(package: Path) -> float:
        began = time.perf_counter()
        _python(package, *arguments)
        return time.perf_counter() - began

    return timer


def _row(work: Work, previous: Path, slower: list[str]) -> list[str]:
    runs = [(work.timer, _ROOT), (work.timer, previous)]
    runs += [(work.peer, _ROOT)] if work.peer else []
    rounds = [[timer(package) for timer, package in runs] for _ in range(work.rounds)]
    now, before, *peer = map(min, zip(*rounds, strict=True))
    if now > _NOISE * before:
        slower.append(work.name)
    beside = [f"{work.peer_name}, {peer[0]:.3g} s", f"{now / peer[0]:.2f}"] if peer else ["", ""]
    return [work.name, f"{now:.3g} s", f"{before:.3g} s", f"{now / before:.2f}", *beside]


def main() -> None:
    parts = {part.__name__: part for part in (reading, tracking, rebalance, backtest)}
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--against", default=PREVIOUS, metavar="COMMIT")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"no part is called {unknown.pop()}. They are {', '.join(parts)}.")
    sp500_folder()
    git = ["git", "-C", _ROOT, "archive", args.against, "zipline_sparsetrack"]
    archive = subprocess.run(git, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"This clone lacks the commit {args.against}. Fetch it, or pass --against.")
    slower: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        os.environ["ZIPLINE_ROOT"] = str(scratch / "zipline")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(scratch / "previous", filter="data")
        works = (work for name in args.parts or parts for work in parts[name](scratch))
        header = "Work", "Time", "Previous release", "Ratio", "Peer", "Ratio"
        print_table(header, (_row(work, scratch / "previous", slower) for work in works))
    if slower:
        sys.exit(f"Slower than {args.against}: {'; '.join(slower)}.")


if __name__ == "__main__":
    main()
