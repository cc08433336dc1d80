"""Payouts that are large enough to be spin-offs, which price files show as cash dividends."""

import numpy as np
import pandas as pd

# A payout of this share of a stock's value is taken for a spin-off. US tax law calls a dividend
# extraordinary from about the same size.
_MIN_SPIN_OFF = 0.1


def part_paid_out(payout: float, value_left: float) -> float:
    """Return the part of a holding's basis that a payout takes, which is 0 for a dividend.

    The basis is shared by the two values on the ex-date, so the fall in the price is no loss.
    """
    part = payout / (payout + value_left)
    return part if part >= _MIN_SPIN_OFF else 0.0


def large_payouts(bars: pd.DataFrame) -> dict[pd.Timestamp, float]:
    """Return the part of the basis that each of a stock's large payouts takes, by ex-date."""
    dividend, close, split = (bars[name].to_numpy() for name in ("dividend", "close", "split"))
    parts = {
        row: part_paid_out(dividend[row], close[row] * split[row])
        for row in np.flatnonzero(dividend > 0)
    }
    return {bars.index[row]: float(part) for row, part in parts.items() if part}
