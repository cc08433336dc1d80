"""Tracking the real S&P 500 after tax, and what planning for tax costs in time.

    python -m benchmarks.taxes [cases] [aversion] [schedules] [speed]

A run is five years through Zipline with $1,000,000, at the top US federal rates.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common import print_table, sp500_folder
from tests.plugin.bundling import ingest_market
from zipline_sparsetrack.market import Market, read_market
from zipline_sparsetrack.orders.market_view import view_market
from zipline_sparsetrack.plugin.runner import run_backtest
from zipline_sparsetrack.report.metrics import evaluate
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import TOP_RATES
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import decide

YEARS = (2008, 2010, 2012)  # a run starts on the last day of each
RATES: dict[str, Any] = {"tax_short": TOP_RATES.short, "tax_long": TOP_RATES.long}
CASES = {
    "K=40, quarterly": Settings(**RATES),
    "K=40, monthly": Settings(schedule="monthly", **RATES),
    "K=40, weekly": Settings(schedule="weekly", **RATES),
    "K=100, monthly": Settings(k=100, schedule="monthly", **RATES),
}
SHOWN = {
    "tax_saved": "+.2%",
    "tracking_error": ".2%",
    "tax_if_sold": ".1%",
    "washed": ".1%",
    "orders_per_year": ".0f",
}
HEADINGS = "Tax saved a year", "Tracking error", "Tax if all is sold", "Washed", "Orders a year"
LOTS = 500


@cache
def _market() -> Market:
    market = read_market(sp500_folder())
    ingest_market(market, "sp500")
    return market


@cache
def _runs(settings: Settings) -> pd.DataFrame:
    _market()
    figures = {}
    for year in YEARS:
        began = time.perf_counter()
        perf = run_backtest("sp500", settings, start=f"{year}-12-31", end=f"{year + 5}-12-31")
        figures[year] = {"seconds": time.perf_counter() - began} | evaluate(perf).metrics
    return pd.DataFrame(figures).T[[*SHOWN, "seconds"]].astype(float)


def _cells(figures: pd.Series) -> list[str]:
    return [format(figures[name], spec) for name, spec in SHOWN.items()]


def cases() -> Iterator[tuple[str, ...]]:
    """Each start, and their mean."""
    yield "Case", "From the end of", *HEADINGS
    for name, settings in CASES.items():
        for year, figures in _runs(settings).iterrows():
            yield name, str(year), *_cells(figures)
        yield name, "mean", *_cells(_runs(settings).mean())


def aversion() -> Iterator[tuple[str, ...]]:
    """The trade-off at K=40, quarterly, as means of the three starts."""
    yield "`tax_aversion`", *HEADINGS
    for value in (0, 0.5, 1, 2):
        yield f"{value:g}", *_cells(_runs(Settings(tax_aversion=value, **RATES)).mean())


def schedules() -> Iterator[tuple[str, ...]]:
    """The time of a weekly backtest beside a monthly one."""
    yield "From the end of", "Monthly", "Weekly", "Ratio"
    monthly, weekly = (_runs(CASES[f"K=40, {each}"]).seconds for each in ("monthly", "weekly"))
    for year, ratio in (weekly / monthly).items():
        yield str(year), f"{monthly[year]:.0f} s", f"{weekly[year]:.0f} s", f"{ratio:.1f}x"


def speed() -> Iterator[tuple[str, ...]]:
    """One decision for a portfolio bought half a year before, whose lots date from two years."""
    yield "Day", "Tax-blind", f"With {LOTS} lots", "Ratio"
    view, settings = view_market(_market(), Settings(), "XNYS", pd.Timestamp.now("UTC"))
    random, days = np.random.default_rng(0), view.returns.index
    for at in days.searchsorted(["2009-03-31", "2011-09-30", "2016-03-31"]):
        cash = Account(pd.Series(dtype=float), 1e6, view.closes.loc[days[at - 126]].dropna())
        prices, snapshot = view.closes.loc[days[at]].dropna(), view.snapshot(days[at], settings)
        shares = decide(view.snapshot(days[at - 126], settings), cash, settings).account.shares
        shares = shares[shares.index.isin(prices.index)]
        owners = np.resize(shares.index, LOTS)
        ledger = Ledger("least-tax")
        for symbol, age in zip(owners, np.sort(random.integers(1, 500, LOTS))[::-1], strict=True):
            count = shares[symbol] / np.count_nonzero(owners == symbol)
            cost = prices[symbol] / np.exp(view.returns[symbol].iloc[at - age : at].sum())
            ledger.buy(days[at - age], symbol, count, count * cost)
        account = Account(shares, 2000.0, prices)
        taxed = replace(account, tax=TaxState(ledger, days[at + 1]))
        blind = _seconds(snapshot, account, Settings())
        aware = _seconds(snapshot, taxed, Settings(**RATES))
        yield f"{days[at]:%Y-%m-%d}", f"{blind:.2f} s", f"{aware:.2f} s", f"{aware / blind:.1f}x"


def _seconds(*arguments: Any) -> float:
    """Return the least processor time of three decisions."""
    times = []
    for _ in range(3):
        began = time.process_time()
        decide(*arguments)
        times.append(time.process_time() - began)
    return min(times)


if __name__ == "__main__":
    sp500_folder()
    parts = {part.__name__: part for part in (cases, aversion, schedules, speed)}
    with tempfile.TemporaryDirectory() as root:
        os.environ["ZIPLINE_ROOT"] = root
        for name in sys.argv[1:] or parts:
            rows = parts[name]()
            print_table(next(rows), rows)
