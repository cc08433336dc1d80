"""How the pre-trade check tells a split from a crash, on the real S&P 500 of 2008 and 2011.

    python -m benchmarks.splits

An account of 40 stocks is exported a week after the folder's last close. It is checked as it is,
and with a split made up in one holding. There is a window each week, and one for each fall of 10%.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.common import print_table, sp500_folder
from tests.orders.accounts import NOTHING, export, until, view_of
from zipline_sparsetrack.account.preparing import todays_orders
from zipline_sparsetrack.market import Market, read_market
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.reconcile.steps import reconcile
from zipline_sparsetrack.settings import Settings

YEARS, WEEK = (2008, 2011), 5
SPLITS = {"10-for-1": 10, "2-for-1": 2, "3-for-2": 1.5}


def windows(market: Market) -> Iterator[tuple[MarketView, Settings, pd.Series, pd.Series]]:
    """Yield the view, the settings, the shares held, and the broker's prices of a week later."""
    closes, end = market.prices.closes(), pd.Timestamp(YEARS[-1] + 1, 1, 31)
    splits = pd.DataFrame({s: bars.split for s, bars in market.prices.bars.items()}).fillna(1)
    whole, settings = view_of(until(market, end), end, k=40, window=750)
    days, bought = closes.index, {}
    for at in np.flatnonzero(days.year.isin(YEARS)):
        day, later = days[at], days[at + WEEK]
        if at % WEEK and market.index[later] >= 0.9 * market.index[day]:
            continue
        known = until(market, day)
        view = replace(
            whole,
            returns=whole.returns[:day],
            index_returns=whole.index_returns[:day],
            closes=whole.closes[:day],
            market=known,
            composition=replace(whole.composition, weights=known.weights, members=known.members),
            findings=(),
        )
        if (quarter := day.to_period("Q")) not in bought:
            first = todays_orders(
                RebalanceRequest(export(NOTHING, 1e5), settings, force=True), view
            )
            bought[quarter] = first.decision.account.shares
        shares = bought[quarter]
        priced = closes.loc[[day, later], shares.index].notna().all()
        whole_shares = (splits.loc[days[at + 1] : later, shares.index] == 1).all()
        yield view, settings, shares[priced & whole_shares], closes.loc[later]


def main() -> None:
    """Print what became of the clean accounts, and of each split."""
    random, counts = np.random.default_rng(0), Counter[tuple[str, str] | str]()
    for view, settings, shares, prices in windows(read_market(sp500_folder())):
        clean = reconcile(export(shares, 0, prices, prices.name), view, settings, 0, (), False)
        stopped = any(finding.level == "stop" for finding in clean.findings)
        counts.update({"windows": 1, "stopped": int(stopped), "frozen": len(clean.frozen)})
        for name, ratio in SPLITS.items():
            symbol = random.choice(shares.index)
            quoted = prices.mask(prices.index == symbol, prices / ratio)
            found = reconcile(export(shares, 0, quoted, prices.name), view, settings, 0, (), False)
            if any(f.level == "stop" and symbol in f.subjects for f in found.findings):
                counts[name, "Stopped"] += 1
            else:
                counts[name, "Frozen" if symbol in found.frozen else "Missed"] += 1
    print(
        f"{counts['windows']} windows. Clean accounts: {counts['stopped']} stopped, and "
        f"{counts['frozen'] / counts['windows']:.1f} holdings frozen on average."
    )
    ends = "Stopped", "Frozen", "Missed"
    print_table(("Split", *ends), ((name, *(counts[name, end] for end in ends)) for name in SPLITS))


if __name__ == "__main__":
    main()
