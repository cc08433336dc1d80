"""Restate a run's fills so that pyfolio can match each sale with the purchases before it.

pyfolio matches whole shares, and knows nothing of corporate actions. Zipline records none in its
result either, but each shows there as a change in a position that no fill explains.
"""

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import later_splits
from zipline_sparsetrack.report.result import Result

_NO_PRICE = 1e-9  # for shares that came or went with no trade; pyfolio would divide by a price of 0
_LEAST_LOTS = 1000  # so that rounding a fill to whole lots moves its price by at most 0.1%


def consistent_fills(result: Result) -> pd.DataFrame:
    """Return the fills in each stock's latest shares. Each keeps its value.

    Shares that a spin-off brings, or that a reverse split takes whole, get a fill of no value.
    """
    days, fills = result.returns.index, result.fills.astype({"amount": float, "price": float})
    held = result.holdings.pivot(index="date", columns="symbol", values="shares")
    traded = fills.groupby(["date", "symbol"]).amount.sum().unstack()
    symbols = held.columns.union(traded.columns)
    held, traded = (
        t.reindex(days, columns=symbols).astype(float).fillna(0.0) for t in (held, traded)
    )
    # A corporate action comes before the day's fills.
    before, opening = held.shift(fill_value=0.0), held - traded
    is_split = before * opening > 0
    moved = (opening - before).where(~is_split & (opening != before)).stack().rename("amount")
    if len(moved):
        free = moved.rename_axis(["date", "symbol"]).reset_index()
        free = free.assign(dt=free.date.dt.tz_localize("UTC"), price=_NO_PRICE, commission=0.0)
        fills = pd.concat([free, fills])[fills.columns].sort_values("date", kind="stable")
        fills = fills.reset_index(drop=True)
    ratios = (opening / before).where(is_split, 1.0)
    factors = later_splits(ratios)
    for symbol in symbols[(ratios != 1).any().to_numpy()]:
        own = fills[fills.symbol == symbol]
        amounts = _whole_shares(own.amount.to_numpy(), factors[symbol][own.date].to_numpy())
        fills.loc[own.index, "price"] = own.price * own.amount / amounts
        fills.loc[own.index, "amount"] = amounts
    return fills


def in_large_lots(fills: pd.DataFrame) -> pd.DataFrame:
    """Return the fills with the same values, counted in lots where all of a stock's are large.

    pyfolio matches one share at a time, which takes minutes for an account of billions.
    """
    amounts = fills.groupby("symbol").amount.transform(
        lambda own: _whole_shares(own.to_numpy(), np.minimum(_LEAST_LOTS / own.abs().min(), 1))
    )
    return fills.assign(price=fills.price * (fills.amount / amounts), amount=amounts)


def _whole_shares(amounts: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the amounts times their factors, rounded by their running total."""
    whole = np.diff(np.floor(np.cumsum(amounts * factors) + 0.5), prepend=0.0)
    if whole.all():
        return whole
    # After a reverse split some fill would round to no shares, so all are counted in smaller ones.
    return _whole_shares(amounts, factors * max(1 / factors.min(), 2))
