"""The two kinds of frontier, as ``sparsetrack frontier`` prints and writes them."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from zipline_sparsetrack._base.files import write_whole
from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.preparing import todays_orders
from zipline_sparsetrack.cli.printing import print_findings, printable
from zipline_sparsetrack.errors import DataError, MandateError
from zipline_sparsetrack.orders.frontier import EVERYTHING, frontier_point, transition
from zipline_sparsetrack.orders.market_view import MarketView, recent_findings
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.report.frontier import (
    frontier_png,
    frontier_table,
    transition_csv,
    transition_lines,
    transition_png,
)
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account

FILES = ("frontier.csv", "frontier.png")


def show_sizes(
    view: MarketView,
    settings: Settings,
    capital: float,
    sizes: Sequence[int],
    usual: Sequence[int],
    out: Path,
) -> None:
    """Show tracking error and fees for each of ``sizes``, or else for the ``usual`` ones."""
    if capital <= 0:
        raise DataError(f"The account is worth {capital:,.2f}. Give an amount with --capital.")
    if not sizes:
        stocks = int(view.snapshot(view.day, settings).universe.investable.sum())
        sizes = sorted({min(k, stocks) for k in usual})
    points, refusals = [], []
    for k in tqdm(sizes, unit="K", leave=False, disable=None):
        try:
            points.append(frontier_point(view, settings, k, capital))
        except MandateError as error:
            refusals.append(f"K={k} is left out: {error}")
    if not points:
        raise MandateError(refusals[-1])
    table = pd.DataFrame(points)
    prices = _prices(view.day, view.market.simulated)
    costs = "its stated costs" if settings.costs else f"{settings.fee:g} an order"
    title = f"An account of {capital:,.0f} at {costs}, on {prices}"
    _write(out, table.to_csv(index=False).encode(), frontier_png(table, title))
    print(title, frontier_table(table, capital), sep="\n")
    _print_end(recent_findings(view, settings.window), out, refusals)


def show_transition(
    options: RunOptions, request: RebalanceRequest, view: MarketView, account: Account, out: Path
) -> None:
    """Show tracking error against tax, from selling none of the holdings to selling them all."""
    orders_for = partial(todays_orders, view=view, options=options)
    with tqdm(unit=" decisions", leave=False, disable=None) as progress:
        points, refusals = transition(request, view, account, orders_for, progress.update)
    prices = _prices(view.day, view.market.simulated)
    title = f"An account of {account.value:,.0f} at K={request.settings.k}, on {prices}"
    _write(out, transition_csv(points), transition_png(points, title))
    for receipt in request.receipts:
        print(printable(receipt.summary()))
    print(end="\n" * bool(request.receipts))
    print(title, *map(printable, transition_lines(points)), "", sep="\n")
    if points[-1].role == EVERYTHING:
        print("The last row starts again from cash, and buys back nothing sold at a loss.")
    if any(round(point.tax) < 0 for point in points):
        print("Tax below zero is a saving from losses, which is mostly tax deferred.")
    print(f"No order was made. This is not tax advice. Settings in full: {out / FILES[0]}")
    _print_end(recent_findings(view, request.settings.window), out, refusals)


def _prices(day: pd.Timestamp, simulated: bool) -> str:
    return f"{'simulated ' * simulated}prices of {day:%Y-%m-%d}"


def _write(out: Path, *contents: bytes) -> None:
    out.mkdir(parents=True, exist_ok=True)
    for name, content in zip(FILES, contents, strict=True):
        write_whole(out / name, content)


def _print_end(findings: Sequence[Finding], out: Path, refusals: Sequence[str]) -> None:
    print(f"Chart: {out / FILES[1]}")
    print_findings(findings, brief=True)
    for refusal in refusals:
        print(f"warning: {printable(refusal)}")
