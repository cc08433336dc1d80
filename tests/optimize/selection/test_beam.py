from itertools import combinations

import numpy as np
import pytest

from benchmarks.wide import long_search, score, simulate_weeks
from tests.optimize.markets import simplex_fit
from tests.samples import SHORT_SEARCH
from zipline_sparsetrack import track
from zipline_sparsetrack.optimize.risk.quadratic import sample_risk
from zipline_sparsetrack.optimize.selection.hybrid import beam_search


@pytest.mark.parametrize("seed", range(6))
def test_the_beam_finds_what_brute_force_does(seed):
    active, k = np.random.default_rng(seed).normal(0, 0.02, (12, 16)), 1 + seed % 4

    def error(names):
        return np.sum((active[:, names] @ simplex_fit(active[:, names])) ** 2)

    best, *others = beam_search(sample_risk(active), k, 3)
    assert tuple(best) == min(combinations(range(16), k), key=error)
    assert len({tuple(names) for names in (best, *others)}) == 3


@pytest.mark.slow
def test_twins_a_perfect_tracker_and_too_many_names_do_no_harm():
    returns, index = simulate_weeks(0, stocks=40, weeks=12)
    twins = np.c_[returns, returns[:, :30]]
    assert track(twins, index, k=20, risk="sample", **SHORT_SEARCH).fitted_tracking_error < 1e-3
    with_fund = track(np.c_[twins, index], index, k=5, risk="sample", **SHORT_SEARCH)
    assert with_fund.fitted_tracking_error < 1e-4


@pytest.mark.slow
def test_a_wide_universe_ends_within_a_percent_of_a_long_tabu_search():
    returns, index = simulate_weeks(1, stocks=700, weeks=50)
    weights = track(returns, index, k=6, risk="sample", min_weight=0.01).weights
    assert score(returns, index, weights) <= 1.01 * long_search(returns, index, 6, walks=15)
