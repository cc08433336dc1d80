"""Reducing the basis of lots for spin-offs, where the file has not done so already."""

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.tax.payouts import large_payouts

# A lot's cost is recognised if it is this near to the close of its day, with or without a payout.
_MAX_COST_GAP = 0.1


def adjust_for_payouts(
    lots: pd.DataFrame, exported: pd.Timestamp | None, prices: Prices
) -> tuple[pd.DataFrame, tuple[Finding, ...]]:
    """Return the lots with their basis reduced for large payouts, and what was done.

    A broker does that itself, but a list that was typed from old statements has the price paid. So
    each lot's cost is compared with the close on the day of its purchase. The lots' shares must be
    today's.
    """
    lots, log = lots.reset_index(drop=True), FindingLog()
    for symbol, own in lots[lots.symbol.isin(list(prices.bars))].groupby("symbol"):
        bars = prices.bars[symbol]
        payouts = pd.Series(large_payouts(bars), dtype=float)
        for lot in own.itertuples() if len(payouts) else ():
            kept = 1 - payouts[payouts.index > lot.acquired]
            if kept.empty:
                continue
            counted = _payouts_counted(lot.basis / lot.shares, lot.acquired, kept, bars)
            listed = len(kept) if exported is None else int((kept.index <= exported).sum())
            if counted is None and listed:
                text = (
                    f"the large payout of {kept.index[listed - 1]:%Y-%m-%d} may be a spin-off, "
                    "which lowers the basis. The lots' basis is taken to reflect it. If it is the "
                    "price that was paid, give the broker's figure instead."
                )
                log.add("warning", "spin-off", text, symbol)
            missing = kept.iloc[listed if counted is None else min(counted, listed) :]
            if len(missing):
                lots.loc[lot.Index, "basis"] *= missing.prod()
                text = (
                    f"the large payout of {missing.index[-1]:%Y-%m-%d} is taken for a spin-off, so "
                    f"the basis of earlier lots is lowered by {1 - missing.prod():.0%}. If it was "
                    "a cash dividend, the broker will report a smaller gain."
                )
                log.add("note", "spin-off", text, symbol)
    return lots, log.findings()


def _payouts_counted(
    cost: float, acquired: pd.Timestamp, kept: pd.Series, bars: pd.DataFrame
) -> int | None:
    """Return how many of the payouts a cost per share reflects, or None if that does not show.

    ``kept`` is the part of the basis that each payout since the purchase leaves.
    """
    if acquired < bars.index[0] or cost <= 0:
        return None
    paid = bars.close.asof(acquired) / bars.split[bars.index > acquired].prod()
    gaps = np.abs(np.log(cost / (paid * np.append(1.0, kept.cumprod()))))
    return int(gaps.argmin()) if gaps.min() < _MAX_COST_GAP else None
