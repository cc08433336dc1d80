import numpy as np
import pytest

from tests.optimize.markets import simplex_fit, simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import SettingError


def by_the_book(method, active, index_weights, k):
    """The paper's recipes, one QP for every step."""
    remaining, chosen = list(range(active.shape[1])), []
    if method == "largest":
        return list(np.argsort(-index_weights)[:k])
    while len(chosen) < k if method == "forward" else len(remaining) > k:
        weights = simplex_fit(active[:, remaining])
        chosen.append(remaining.pop(weights.argmax() if method == "forward" else weights.argmin()))
    return chosen if method == "forward" else remaining


@pytest.mark.parametrize("method", ["forward", "backward", "largest"])
@pytest.mark.parametrize("seed", range(3))
def test_baselines_follow_the_papers_recipes(method, seed):
    returns, index, weights = simulate(40, seed=seed, noise=0.002)
    active = returns.sub(index, axis=0).to_numpy()
    names = by_the_book(method, active, weights.to_numpy(), 7)
    found = track(returns, index, k=7, method=method, index_weights=weights).weights
    assert set(found.index) <= set(returns.columns[names])
    found = found.reindex(returns.columns[names], fill_value=0)
    np.testing.assert_allclose(found, simplex_fit(active[:, names]), atol=1e-6)


def test_largest_needs_weights():
    with pytest.raises(SettingError, match="largest needs the index's weights"):
        track(*simulate(5)[:2], method="largest")
