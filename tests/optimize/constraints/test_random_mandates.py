"""Seeded random mandates, against cvxpy on every set of names or on the names that were chosen."""

import cvxpy as cp
import numpy as np
import pytest

from tests.optimize.constraints.mandates import random_mandate
from tests.optimize.markets import simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import InfeasibleError, TrackingErrorCapError

pytestmark = [
    pytest.mark.slow,
    # cvxpy gives these warnings for the sets of names that cannot meet a mandate.
    pytest.mark.filterwarnings("ignore:Solution may be inaccurate:UserWarning"),
    pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:cvxpy"),
]


def case(seed, stocks, k, tightness=1.0):
    """Return a daily covariance, the yearly error as cvxpy has it, a mandate and some scores."""
    random, (returns, _, index) = np.random.default_rng(seed), simulate(stocks, 250, seed)
    root = np.linalg.cholesky(252 * returns.cov().to_numpy()).T
    mandate = random_mandate(random, index, k, tightness)

    def error(weights):
        return cp.norm(root @ (weights - index.to_numpy()))

    return returns.cov(), error, mandate, random.normal(0, 1, stocks)


def small_case(seed, stocks=9, k=4):
    """Return our error over the enumerated optimum, or None if both find no portfolio."""
    covariance, error, mandate, _ = case(seed, stocks, k, tightness=0.7)
    best = mandate.least(error)
    try:
        portfolio = track(covariance=covariance, **mandate.arguments)
    except InfeasibleError as raised:
        refusal = raised
    else:
        assert mandate.breach(portfolio.weights) < 1e-6, seed
        return portfolio.tracking_error / best
    assert (best, refusal.proved) == (np.inf, True), seed
    if "there is another" not in str(refusal):
        # Each relaxation that is advised must be enough, and a tenth less must not be.
        for name, amount in refusal.relaxations.items():
            track(covariance=covariance, **mandate.relaxed(name, amount))
            with pytest.raises(InfeasibleError):
                track(covariance=covariance, **mandate.relaxed(name, 0.9 * amount))
    return None


def small_alpha_case(seed, stocks=9, k=4):
    """Return the share of the best possible gain in alpha, over the index's, that is missed."""
    covariance, error, mandate, scores = case(seed, stocks, k, tightness=0.5)
    if (lowest := mandate.least(error)) == np.inf:
        return None
    given = {"covariance": covariance, "alpha": scores, **mandate.arguments}
    with pytest.raises(TrackingErrorCapError) as refusal:
        track(max_tracking_error=0.98 * lowest, **given)
    assert refusal.value.lowest == pytest.approx(lowest, rel=0.01), seed
    cap = lowest * (1.05, 1.3, 2)[seed % 3]
    best = -mandate.least(lambda w: -scores @ w, lambda w: [error(w) <= cap])
    portfolio = track(max_tracking_error=cap, **given)
    weights = portfolio.weights.reindex(mandate.index.index, fill_value=0).to_numpy()
    assert max(mandate.breach(portfolio.weights), error(weights).value - cap) < 1e-6, seed
    return (best - scores @ weights) / abs(best - scores @ mandate.index)


def large_case(seed, stocks=120):
    """Return our error over cvxpy's on the same names, or None if the mandate was refused."""
    covariance, error, mandate, _ = case(seed, stocks, k=(12, 25, 70)[seed % 3])
    try:
        portfolio = track(covariance=covariance, **mandate.arguments)
    except InfeasibleError as refusal:
        if "k" not in refusal.conflict and "min_names" not in mandate.options:
            assert mandate.least(error, among=[range(stocks)]) == np.inf, seed
        return None
    assert mandate.breach(portfolio.weights) < 1e-6, seed
    names = mandate.index.index.get_indexer(portfolio.weights.index)
    return portfolio.tracking_error / mandate.least(error, among=[names])


def test_small_mandates_are_within_a_hundredth_of_the_best_or_proved_impossible():
    ratios = [small_case(seed) for seed in range(10)]
    met = [ratio for ratio in ratios if ratio is not None]
    assert 3 < len(met) < len(ratios)
    assert met == pytest.approx([1.005] * len(met), abs=0.0051)


def test_small_alphas_are_within_a_hundredth_of_the_best():
    missed = [share for share in map(small_alpha_case, range(6)) if share is not None]
    assert len(missed) > 2
    assert missed == pytest.approx([0.005] * len(missed), abs=0.0051)


def test_large_mandates_are_met_with_the_best_weights_for_their_names():
    ratios = [ratio for ratio in map(large_case, range(9)) if ratio is not None]
    assert len(ratios) > 5
    assert ratios == pytest.approx([1] * len(ratios), abs=1e-4)
