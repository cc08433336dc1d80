"""How far the realised tracking error exceeds the prediction in a sudden crash.

    python -m benchmarks.crash

The S&P 500 folder ends in 2018. So this uses the 20 large US stocks that skfolio ships, from 1990
to 2022, and needs the ``benchmark`` extra. The index holds them equally at each quarter's start.
"""

from itertools import pairwise

import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

from benchmarks.common import print_table
from zipline_sparsetrack import track
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings

SIZES = (5, 10)


def quarters(closes: pd.DataFrame, k: int) -> pd.DataFrame:
    """Return the predicted and realised error of a new portfolio that is held for each quarter."""
    index = pd.Series(1 / closes.shape[1], closes.columns)
    ends = closes.index.to_series().resample("QE").last()
    ends, rows = ends[ends > closes.index[Settings.window]], {}
    for start, end in pairwise(ends):
        past = np.log(closes[:start]).diff().tail(Settings.window)
        portfolio = track(past, index_weights=index, k=k)
        growth = closes[start:end] / closes.loc[start]
        ours, theirs = ((growth[w.index] @ w).pct_change() for w in (portfolio.weights, index))
        realised = np.sqrt(SESSIONS_A_YEAR * ((ours - theirs) ** 2).mean())
        rows[end.to_period("Q")] = {"predicted": portfolio.tracking_error, "realised": realised}
    table = pd.DataFrame(rows).T
    return table.assign(ratio=table.realised / table.predicted)


if __name__ == "__main__":
    prices, worst = load_sp500_dataset(), []
    for size in SIZES:
        table = quarters(prices, size)
        print(f"K={size}: the median ratio of {len(table)} quarters is {table.ratio.median():.2f}.")
        worst += [
            (size, q.Index, f"{q.predicted:.2%}", f"{q.realised:.2%}", f"{q.ratio:.2f}")
            for q in table.nlargest(3, "ratio").itertuples()
        ]
    print_table(("K", "Quarter", "Predicted", "Realised", "Ratio"), worst)
