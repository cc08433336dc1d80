"""Store what a release writes, so that every later version can be tested against it.

Run it once for each release, from this repository, with that release's package first on the path:

    git worktree add ../release b37411a
    PYTHONPATH=../release:. python tests/released/make.py

It writes ``tests/released/VERSION``, which must never be edited afterwards. The data is simulated.
"""

import json
import os
import pickle
import shutil
import tempfile
from contextlib import chdir, nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import zipline_sparsetrack
from tests.released import surface
from tests.released.commands import write_every_file
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.registry import open_bundle
from zipline_sparsetrack.study.outcome import load_outcome


def write_market(market, folder):
    (folder / "prices").mkdir(parents=True)
    for number, (symbol, bars) in enumerate(market.prices.bars.items()):
        table = bars[["close", "volume", "dividend", "split"]].copy()
        if number == 0:  # a split
            table.iloc[30:, [0, 2]] /= 2
            table.iloc[30, 3] = 2
        if number == 1:  # prices so small that the bundle has to rescale them
            table[["close", "dividend"]] /= 7000
        table.to_csv(folder / "prices" / f"{symbol}.csv", index_label="date", float_format="%.9g")
    market.index.rename("close").to_csv(folder / "index.csv", index_label="date")
    weights = market.weights.stack().rename_axis(["date", "symbol"]).rename("weight")
    weights.to_csv(folder / "weights.csv", float_format="%.6f")
    market.sectors.rename("sector").to_csv(folder / "sectors.csv", index_label="symbol")
    (folder / "SIMULATED").write_text("This market is made up.\n")


def download(market):
    """Run the downloader with simulated bars in place of Yahoo's."""
    bars = next(iter(market.prices.bars.values())).rename_axis("date").head(5)
    Path("holdings.csv").write_text("date,symbol,weight,sector\n2023-02-01,BRKB,1,Financials\n")
    package = "zipline_sparsetrack.market.download"
    with (
        patch(f"{package}.store.fetch_bars", return_value=bars),
        patch(f"{package}.folder.last_closed_session", return_value=bars.index[-1]),
        patch(f"{package}.yahoo.connect", nullcontext),
    ):
        flags = ["--index", "^X", "--start", "2023-02-01", "--out", "download"]
        assert main(["download", "holdings.csv", *flags]) == 0


def make(target):
    market = simulate_market(6, "2023-02-01", "2023-04-14")
    write_market(market, Path("market"))
    assert main(["ingest", "market", "-b", "tiny", "--no-register", "--monthfirst"]) == 0
    write_every_file()
    download(market)
    portfolio = zipline_sparsetrack.track(
        np.log1p(market.prices.returns()),
        np.log(market.index).diff(),
        k=3,
        exclude=[market.sectors.index[0]],
        certify=True,
    )
    Path("portfolio.pkl").write_bytes(pickle.dumps(portfolio))

    perf = pd.read_pickle("out/backtest/perf.pkl")
    (run,) = Path("out/study/runs").iterdir()
    interface = {
        "names": surface.public_names(),
        "flags": surface.flags(),
        "columns": surface.columns(Path("out")),
        "result_columns": [name for name in perf if name.startswith("sparsetrack")],
    }
    contents = {
        "bundle": surface.bundle_contents(open_bundle("tiny")),
        "portfolio": surface.plain(portfolio),
        "study_run": surface.plain(load_outcome(run)),
    }
    for name, facts in (("interface", interface), ("contents", contents)):
        Path(f"{name}.json").write_text(json.dumps(facts, indent=1) + "\n")

    # The registry holds the folder's whole path, which would be wrong on any other machine.
    entry = Path("zipline/sparsetrack/tiny.json")
    entry.write_text(json.dumps(json.loads(entry.read_text()) | {"folder": "market"}, indent=1))
    never_read = shutil.ignore_patterns("*.html", "*.png", "*.lock")
    shutil.copytree(".", target, ignore=never_read)


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(zipline_sparsetrack.__version__)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        os.environ["ZIPLINE_ROOT"] = str(Path("zipline").resolve())
        make(target)
