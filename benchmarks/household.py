"""A household of two accounts against the same accounts run apart: python -m benchmarks.household

A taxable account of $150,000 and a Roth IRA of $100,000 each hold 40 stocks of the real S&P 500,
and are rebalanced every quarter for three years. A simulated broker, which shares no code with the
product, fills each order at the next close, and keeps the lots and the wash sales. The last table
times the command for a household of three.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import END, print_table, sp500_folder
from tests.account.history.household_broker import HouseholdBroker, books_of
from tests.orders.accounts import until
from zipline_sparsetrack import account_taxes, rebalance, rebalance_household
from zipline_sparsetrack.account import opening
from zipline_sparsetrack.market import Market, read_market
from zipline_sparsetrack.orders.market_view import view_market
from zipline_sparsetrack.orders.today import OrderList

CASH = {"joint": 150_000.0, "roth": 100_000.0}
QUARTERS = 12
# These are what `init` writes. The broker sells the oldest lots.
SHARED = 'k = 40\ncash_buffer = 0.005\nmin_order = 100\npositions = "export.csv"\n'
OWN = {
    "joint": 'tax_short = 0.35\ntax_long = 0.15\nlot_method = "fifo"\n',
    "roth": "taxable = false\n",
}
TRADES = {
    "A household": 'trades = "history.csv"\n',
    "Apart": 'trades = "history.csv"\n',
    "Apart, each with both histories": (
        'trades = ["Joint=../joint/history.csv", "Roth IRA=../roth/history.csv"]\n'
    ),
}


def write_files(folder: Path, setup: str) -> None:
    for name in CASH:
        (folder / name).mkdir(parents=True)
        text = f'market = "../market"\nout = "orders.csv"\n{SHARED}{OWN[name]}{TRADES[setup]}'
        (folder / name / "account.toml").write_text(text)
    if setup == "A household":
        (folder / "household.toml").write_text('accounts = ["joint", "roth"]\n')


def order_lists(folder: Path, **options: object) -> dict[str, OrderList]:
    if (folder / "household.toml").exists():
        return dict(rebalance_household(folder / "household.toml", **options).accounts)
    return {name: rebalance(config=folder / name / "account.toml", **options) for name in CASH}


def play(market: Market, folder: Path, end: str, seed: int, verbose: bool) -> Iterator[object]:
    """Yield the figures of one setup."""
    sessions = market.index[:end].index
    days = sessions[::-63][QUARTERS:0:-1]
    bars = {symbol: own[days[0] : end] for symbol, own in market.prices.bars.items()}
    broker = HouseholdBroker({s: b for s, b in bars.items() if len(b)}, days[0], CASH, (), set())
    values, said, quiet = {}, Counter[str](), 0
    for day in sessions[sessions >= days[0]]:
        broker.wait_until(day)
        for name in CASH:
            for symbol, shares in broker.shares(name).items():
                if bars[symbol].index[-1] < day:  # A takeover pays the last close.
                    broker.trade(name, symbol, -shares)
        if sessions[sessions.get_loc(day) - 1] in days:
            place(broker, folder)
        held = (each for name in CASH for each in broker.shares(name).items())
        values[day] = sum(broker.cash.values()) + sum(n * broker.close(s) for s, n in held)
        if day in days:
            # A first purchase moves with the whole market, so it needs a larger buffer.
            first = {"cash_buffer": 0.03} if day == days[0] else {}
            with as_of(market, broker, folder):
                lists = order_lists(folder, seed=seed, **first).values()
            found = {f for r in lists for f in (*r.alerts, *r.findings) if f.level == "warning"}
            said.update(finding.kind for finding in found)
            quiet += not found
            if verbose:
                print(
                    day.date(),
                    [len(r.orders) for r in lists],
                    *(f.message for f in found),
                    sep="\n  ",
                )
    active = (pd.Series(values).pct_change() - market.index.pct_change()).dropna().iloc[1:]
    books = books_of(broker.rows, ["roth"])
    if verbose and (folder / "household.toml").exists():
        check_taxes(market, broker, folder)
    yield f"{active.std() * np.sqrt(252):.2%}"
    yield len({sale for sale, _ in books.washes})
    yield f"{-sum(min(each.gain, 0) for each in books.closed):,.0f}"
    yield len([row for row in broker.rows if row.fee])
    yield f"{quiet} of {len(days)}"
    yield ", ".join(f"{count} {kind}" for kind, count in said.most_common()) or "none"


def as_of(market: Market, broker: HouseholdBroker, folder: Path) -> AbstractContextManager[object]:
    """Write the broker's files, and show the product the market as it was on the broker's day."""
    for name in CASH:
        broker.export(name).to_csv(folder / name / "export.csv", index=False)
        broker.history(name).to_csv(folder / name / "history.csv", index=False)
    evening = (broker.day + pd.Timedelta(hours=23)).tz_localize("UTC")
    view = partial(view_market, until(market, broker.day), calendar="XNYS", now=evening)
    return patch.object(opening, "read_folder", lambda *_: view)


def place(broker: HouseholdBroker, folder: Path) -> None:
    for name in CASH:
        held = broker.shares(name)
        for order in pd.read_csv(folder / name / "orders.csv").itertuples():
            sold = min(order.shares, held.get(order.symbol, 0.0))
            if shares := order.shares if order.side == "buy" else -sold:
                broker.trade(name, order.symbol, shares)


def check_taxes(market: Market, broker: HouseholdBroker, folder: Path) -> None:
    """Set a household's yearly gains, as ``taxes`` reports them, beside the broker's own."""
    books = books_of(broker.rows, ["roth"])
    for year in sorted({row.day.year for row in broker.rows}):
        with as_of(market, broker, folder):
            gain = account_taxes(folder / "household.toml", year).sales.gain.sum()
        print(f"{year}: gains of {gain:,.2f}, and by the broker {books.gains(year):,.2f}")


def timings(folder: Path) -> Iterator[list[object]]:
    """Time the command for three accounts of cash, apart and as a household."""

    def seconds(config: Path) -> float:
        start = time.perf_counter()
        command = [Path(sys.executable).with_name("sparsetrack"), "rebalance", "--config", config]
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - start

    accounts = {**CASH, "ira": 50_000.0}
    for name, cash in accounts.items():
        (folder / name).mkdir(parents=True)
        (folder / name / "export.csv").write_text(f"symbol,shares\nCASH,{cash}\n")
        text = f"market = '{sp500_folder()}'\nout = 'orders.csv'\n{SHARED}"
        (folder / name / "account.toml").write_text(text + OWN.get(name, OWN["roth"]))
    apart = sum(seconds(folder / name / "account.toml") for name in accounts)
    (folder / "household.toml").write_text(f"accounts = {list(accounts)}\n")
    together = seconds(folder / "household.toml")
    yield [f"{apart:.1f} s", f"{together:.1f} s", f"{together / apart:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--end", default=END, help="the last day of the three years")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="show each quarter's warnings")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    market = read_market(sp500_folder())
    header = ["Run as", "Tracking error", "Wash sales", "Losses harvested", "Orders"]
    with tempfile.TemporaryDirectory() as name:

        def rows() -> Iterator[list[object]]:
            for number, setup in enumerate(TRADES):
                write_files(folder := Path(name, str(number)), setup)
                yield [setup, *play(market, folder, args.end, args.seed, args.verbose)]

        print_table([*header, "Quarters with no warning", "Warnings"], rows())
        print_table(
            ["Three accounts apart", "As a household", "Ratio"], timings(Path(name, "three"))
        )


if __name__ == "__main__":
    main()
