"""Track the index at half its carbon intensity, with no bet on size, momentum or volatility.

The carbon scores here are simulated, and say nothing of any company. Replace ``SimulatedCarbon``
with a factor of your own data, or with the name of a column of the bundle's attributes.
"""

from typing import Any

import numpy as np
from zipline import TradingAlgorithm
from zipline.pipeline import CustomFactor
from zipline.pipeline.factors import AnnualizedVolatility, AverageDollarVolume, Returns

from zipline_sparsetrack import ExposureLimit, IndexMembers, SparseTracker

STYLE_BAND = 0.1  # standard deviations from the index's exposure


class SimulatedCarbon(CustomFactor):
    """A made-up score for each stock. As with real emissions, a few stocks have most of it."""

    inputs = ()
    window_length = 1

    def compute(self, today: Any, assets: Any, out: np.ndarray) -> None:
        out[:] = [np.random.default_rng(sid).lognormal(4, 1.2) for sid in assets]


def initialize(context: TradingAlgorithm) -> None:
    members = IndexMembers()
    styles = {
        "size": AverageDollarVolume(window_length=126).log1p(),
        "momentum": (1 + Returns(window_length=250)) / (1 + Returns(window_length=21)),
        "volatility": AnnualizedVolatility(window_length=126),
    }
    # A stock that was listed today has no score yet, and a young one counts as average in a style.
    carbon = ExposureLimit(
        SimulatedCarbon(), max=0.5, relative="ratio", missing="exclude", name="simulated carbon"
    )
    neutral = [
        ExposureLimit(
            style.zscore(mask=members).clip(-3, 3),
            min=-STYLE_BAND,
            max=STYLE_BAND,
            relative="difference",
            missing=0,
            name=name,
        )
        for name, style in styles.items()
    ]
    SparseTracker(k=40, constraints=[carbon, *neutral]).attach(context)
