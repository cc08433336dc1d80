"""How much of the index has prices, and what the rest does to a backtest."""

import datetime
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

MAX_WEIGHTS_AGE = datetime.timedelta(days=92)  # a quarter, in which most indexes are reviewed
MAX_UNPRICED = 0.01  # of the index's weight, below which tracking is hardly affected
FULL_COVERAGE = 1 - MAX_UNPRICED
YEAR = pd.Timedelta(days=365)  # within which some member nearly always leaves
COVERAGE_EFFECT = (
    "A backtest cannot hold the rest, though the index does. Where those are the stocks that were "
    "later delisted, it has survivorship bias: its return is more often too high than too low, and "
    "its tracking error is less exact."
)

_WEEK = np.timedelta64(7, "D")  # by which a list may precede a stock's prices, or follow them
_MIN_DAYS = 250  # over which the effect on the return is worth giving


def coverage_by_year(
    weights: pd.DataFrame,
    lifetimes: Mapping[str, tuple[pd.Timestamp, pd.Timestamp]],
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> dict[int, float]:
    """Return each year's mean share of the weights that has prices, from ``start`` to ``end``.

    A row is judged on its own date, or on the nearest day of the period. ``lifetimes`` are the
    stocks' first and last days with prices.
    """
    rows = weights.iloc[max(0, weights.index.searchsorted(start, side="right") - 1) :]
    days = rows.index.to_numpy().clip(start.to_numpy(), end.to_numpy())
    priced = rows.columns.intersection(list(lifetimes))
    first, last = (
        pd.DatetimeIndex([lifetimes[symbol][side] for symbol in priced]).to_numpy()
        for side in (0, 1)
    )
    has_price = (days[:, None] >= first - _WEEK) & (days[:, None] <= last + _WEEK)
    shares = pd.Series((rows[priced].to_numpy() * has_price).sum(axis=1))
    means = shares.groupby(pd.DatetimeIndex(days).year.to_numpy()).mean()
    return {int(year): round(float(share), 6) for year, share in means.items()}


def backdated_until(
    weights: pd.DataFrame | None, members: pd.DataFrame | None
) -> pd.Timestamp | None:
    """Return the first date of the weights, if its stocks are the members for years before it.

    A download from one list of holdings is like that.
    """
    if weights is None or members is None:
        return None
    known, row = weights.index[0], weights.iloc[0]
    before = members[members.index < known]
    is_copy = len(before) == 1 and set(before.columns[before.iloc[0]]) == set(row.index[row > 0])
    return known if is_copy and known - before.index[0] > YEAR else None


def check_coverage(coverage: Mapping[int, float], active_returns: pd.Series) -> Iterator[Finding]:
    """Give the coverage by year.

    ``active_returns`` are the daily returns of the priced members at their weights, minus the
    returns of the index.
    """
    shares = ", ".join(f"{year} {share:.1%}" for year, share in coverage.items())
    text = f"Share of the index's weight that has prices: {shares}."
    years = tuple(str(year) for year, share in coverage.items() if share < FULL_COVERAGE)
    if not years:
        yield Finding("info", "price-coverage", text)
        return
    text += f" {COVERAGE_EFFECT}"
    if len(active_returns) >= _MIN_DAYS:
        mean = SESSIONS_A_YEAR * active_returns.mean()
        error = SESSIONS_A_YEAR**0.5 * active_returns.std()
        text += (
            f" Here, all the priced members at their weights return {mean:+.2%} a year against "
            f"the index, with a tracking error of {error:.2%}."
        )
    yield Finding("warning", "price-coverage", text, years)
