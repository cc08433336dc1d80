"""The limits that a mandate gives, against answers worked out by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.settings import Settings

SYMBOLS = pd.Index(["A", "B", "C"])


def make_limits(settings, holdings=None, frozen=None, sectors=None):
    weights, members = pd.Series([0.4, 0.3, 0.3], SYMBOLS), pd.Series(True, SYMBOLS)
    universe = Universe(pd.DataFrame(columns=SYMBOLS), None, members, members, weights, sectors)
    return Model(universe, SYMBOLS, settings).limits(holdings, frozen)


def test_frozen_holdings_count_towards_each_limit():
    # The frozen stock is a fifth of the account, so 1% of the account is 1.25% of the rest.
    settings = Settings(k=3, max_weight=0.4, min_weight=0.08, sector_band=0.04)
    sectors = pd.Series({"A": "Energy", "B": "Tech", "C": "Tech", "FROZEN": "Energy"})
    frozen = pd.Series({"FROZEN": 0.25})
    limits = make_limits(settings, None, frozen, sectors)
    assert limits.upper == pytest.approx([0.5] * 3)
    assert limits.lower == pytest.approx([0.1] * 3)
    assert limits.rows.lower == pytest.approx([0.2, 0.7])
    assert limits.rows.upper == pytest.approx([0.3, 0.8])


def test_investing_cash_counts_half_towards_turnover():
    # Buying 0.3 with 0.2 of cash needs sales of 0.1, and the mean of the two is 0.2.
    holdings = pd.Series({"A": 0.5, "B": 0.3})
    limits = make_limits(Settings(max_turnover=0.2), holdings)
    assert limits.max_buys == pytest.approx(0.3)


def test_the_least_purchase_includes_raising_a_required_stock_to_its_floor():
    limits = replace(
        Limits.long_only(3, 3),
        lower=np.full(3, 0.1),
        required=np.array([False, False, True]),
        holdings=np.array([0.6, 0.37, 0.03]),
    )
    assert min_buys(limits) == pytest.approx(0.07)
