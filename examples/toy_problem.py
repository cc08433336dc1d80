"""The paper's toy problem, on simulated returns: python examples/toy_problem.py [toy_problem.png]

Five series make up the index in equal parts, and each is offered as 50 to 200 noisy copies. The
best five stocks are one copy of each, at 20%. A fit with no limit on names spreads over dozens.
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from zipline_sparsetrack import track

GROUPS = 5
DAYS = 750
VOLATILITY = 0.01
NOISE = 0.0005  # small beside the series, and enough to tell the copies apart


def toy_problem(seed: int = 0) -> tuple[pd.DataFrame, pd.Series, np.ndarray]:
    """Return the stocks' returns, the index's, and the group of each stock."""
    rng = np.random.default_rng(seed)
    series = rng.normal(0, VOLATILITY, (DAYS, GROUPS))
    group = np.repeat(np.arange(GROUPS), rng.integers(50, 201, GROUPS))
    stocks = series[:, group] + rng.normal(0, NOISE, (DAYS, len(group)))
    index = series.mean(axis=1) + rng.normal(0, NOISE, DAYS)
    return pd.DataFrame(stocks), pd.Series(index), group


def main(path: str = "toy_problem.png") -> None:
    """Solve the problem with and without a limit on names, and draw the three panels."""
    stocks, index, group = toy_problem()
    unlimited = track(stocks, index, k=len(group), method="backward")  # drops nothing: the plain QP
    panels = {
        "One right answer": pd.Series(1 / GROUPS, np.searchsorted(group, range(GROUPS))),
        "No limit on names": unlimited.weights,
        "Stochastic selector": track(stocks, index, k=GROUPS, method="stochastic").weights,
    }

    figure = Figure(figsize=(11, 3.2), layout="constrained")
    for axes, (title, weights) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        held = weights.index.astype(int)
        axes.vlines(held, 0, weights, colors=[f"C{g}" for g in group[held]])
        axes.set(title=f"{title}: {len(held)} stocks", xlabel="Stock, coloured by group")
        axes.set(xlim=(-10, len(group) + 10), ylim=(0, None))
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        by_group = weights.groupby(group[held]).sum()
        print(f"{title}: {len(held)} stocks; by group", *by_group.map("{:.1%}".format))
    figure.supylabel("Weight", fontsize="medium")
    figure.savefig(path, dpi=120)
    print(f"Figure: {path}")


if __name__ == "__main__":
    main(*sys.argv[1:2])
