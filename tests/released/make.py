"""Store what a release writes, so that every later version can be tested against it.

Run it once for each release, in a checkout of that release:

    python -m tests.released.make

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
from tests.released.commands import HOUSEHOLD, SMALL, TAXED, write_every_file
from zipline_sparsetrack.account.performance import Performance
from zipline_sparsetrack.cli import main
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.market.download.record import read_record
from zipline_sparsetrack.market.download.yahoo import Fetched
from zipline_sparsetrack.market.simulate import simulate_market
from zipline_sparsetrack.plugin.bundle.metadata import read_stored_attributes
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
    scores = pd.Series(np.arange(len(market.sectors)) + 1.5, market.sectors.index, name="carbon")
    scores.to_csv(folder / "attributes.csv", index_label="symbol")
    (folder / "SIMULATED").write_text("This market is made up.\n")


def write_account(market):
    """Write a broker's export with lots at a gain and at a loss, and a spouse's recent sale."""
    closes = market.prices.closes().iloc[-1].dropna()
    gain, loss, kept, sold = closes.index[-4:]
    rows = ["Account,Symbol,Quantity,Last Price,Date Acquired,Cost Basis,Currency"]
    for symbol, shares, day, cost in (
        (gain, 200, "2021-03-01", 0.8),
        (gain, 50.5, "2023-02-01", 0.9),
        (loss, 300, "2023-02-01", 1.5),
        (kept, 20, "2022-06-01", 1.0),
        ("ZZZ", 7, "2022-06-01", 1.0),
    ):
        price = closes.get(symbol, 10.0)
        rows.append(f"Joint,{symbol},{shares},{price},{day},{shares * price * cost:.2f},USD")
    rows += ["Joint,CASH,2500,,,,USD", "Joint,AAA230616C00100000,1,2.5,2023-02-01,250,USD"]
    Path("lots.csv").write_text("\n".join(rows) + "\n")
    Path("trades.csv").write_text(
        f"date,symbol,shares,price,account\n2023-04-03,{sold},-10,{closes[sold]},Spouse\n"
    )
    return kept


def save_account(kept):
    """Write an account's file with a constraint in it, and the history of one run."""
    flags = (
        f"--market market --positions lots.csv --trades trades.csv --keep {kept} {SMALL} {TAXED}"
    )
    assert main(["init", *flags.split()]) == 0
    with Path("account.toml").open("a") as file:
        file.write('\n[[exposure]]\nvalues = "carbon"\nmax = 1.5\nrelative = "ratio"\n')
    assert main(["rebalance", "--config", "account.toml", "--cash", "1000"]) == 0


def save_household():
    """Write a household of a taxable account and a sheltered one, and the history of one run."""
    files = {
        "household.toml": 'accounts = ["joint", "roth"]\nmarket = "../market"\nwindow = 20\nk = 3\n'
        "min_order = 100\n\n[costs]\nper_share = 0.005\nminimum = 1\n",
        "joint/account.toml": "tax_short = 0.4\ntax_long = 0.2\n",
        "roth/account.toml": "taxable = false\n",
    }
    for name, text in files.items():
        Path("household", name).parent.mkdir(parents=True, exist_ok=True)
        Path("household", name).write_text(text)
    # The result is from before there is an export, whose whole path would be in the findings.
    cash = {"joint": 50_000, "roth": 20_000}
    result = zipline_sparsetrack.rebalance_household(HOUSEHOLD, cash=cash, dry_run=True)
    with Path("household/joint/account.toml").open("a") as file:
        file.write('positions = "../../lots.csv"\n')
    assert main(["rebalance", "--config", str(HOUSEHOLD), "--cash", "roth=20000"]) == 0
    return result


def download(market):
    """Run the downloader with simulated bars in place of Yahoo's, and a split after the last."""
    bars = next(iter(market.prices.bars.values())).rename_axis("date").head(5)
    splits = pd.Series([2.0], [bars.index[-1] + pd.Timedelta(days=1)])
    Path("holdings.csv").write_text("date,symbol,weight,sector\n2023-02-01,BRKB,1,Financials\n")

    def fetch(yfinance, symbols, start):
        return Fetched(symbols[-1], bars, "USD", 1, splits)

    package = "zipline_sparsetrack.market.download"
    with (
        patch(f"{package}.price_files.fetch_bars", fetch),
        patch(f"{package}.refresh.last_closed_session", return_value=bars.index[-1]),
        patch(f"{package}.yahoo.connect", nullcontext),
    ):
        flags = ["--index", "^X", "--start", "2023-02-01", "--out", "download"]
        assert main(["download", "holdings.csv", *flags]) == 0


def results_to_pickle(market, kept):
    """Return what each public function returns, with settings that reach every class in it."""
    options = {"window": 20, "k": 3, "tax_short": 0.4, "tax_long": 0.2, "sector_band": 0.9}
    options |= {"measure": "downside", "keep": [kept], "exclude": [market.sectors.index[0]]}
    capped = {"measure": "squared", "alpha": "carbon", "max_tracking_error": 0.5}
    capped |= {"constraints": zipline_sparsetrack.PositionLimit(max=0.9), "loss_carryforward": 500}
    crsp = "PERMNO,date,TICKER,PRC\n1,20230201,OLD,10\n1,20230202,NEW,11\n"
    Path("crsp.csv").write_text(crsp)
    trades = {
        "date": ["2023-02-01", "2023-03-01", "2023-03-10"],
        "symbol": "AAA",
        "shares": [10, -10, 4],
        "price": [50, 40, 41],
    }
    days, returns = market.index.index, ["portfolio", "index", "predicted"]
    return {
        "portfolio": zipline_sparsetrack.track(
            np.log1p(market.prices.returns()),
            np.log(market.index).diff(),
            k=3,
            exclude=[market.sectors.index[0]],
            certify=True,
        ),
        "order_list": zipline_sparsetrack.rebalance(
            "market", "lots.csv", trades="trades.csv", **options
        ),
        "capped_order_list": zipline_sparsetrack.rebalance(
            "market", "lots.csv", trades="trades.csv", **options | capped
        ),
        "positions": zipline_sparsetrack.read_positions("lots.csv"),
        "trade_history": zipline_sparsetrack.read_trades("trades.csv"),
        "prices": zipline_sparsetrack.read_prices("crsp.csv"),
        "market": read_market("download"),
        "performance": Performance(days[0], pd.DataFrame(0.01, days[1:3], returns), ("ZZZ",)),
        # A file that account.toml names would bring this machine's path into the findings.
        "status": zipline_sparsetrack.account_status(
            "account.toml", positions="lots.csv", trades="trades.csv"
        ),
        "tax_year": zipline_sparsetrack.account_taxes(
            "account.toml", year=2023, positions="lots.csv", trades="trades.csv"
        ),
        "ledger": zipline_sparsetrack.match_lots(trades),
    }


def make(target):
    market = simulate_market(6, "2023-02-01", "2023-04-14")
    write_market(market, Path("market"))
    kept = write_account(market)
    assert main(["ingest", "market", "-b", "tiny", "--no-register", "--monthfirst"]) == 0
    write_every_file()
    save_account(kept)
    download(market)
    results = results_to_pickle(market, kept) | {"household_orders": save_household()}
    for name, result in results.items():
        Path(f"{name}.pkl").write_bytes(pickle.dumps(result))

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
        "attributes": surface.plain(read_stored_attributes(open_bundle("tiny").data.asset_finder)),
        "study_run": surface.plain(load_outcome(run)),
        "download_record": surface.plain(read_record(Path("download"))),
        "saved_account": surface.saved_account(Path("account.toml")),
        "household": surface.household(HOUSEHOLD),
        **{name: surface.public_values(result) for name, result in results.items()},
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
