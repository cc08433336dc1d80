import numpy as np
import pytest
import torch

from tests.optimize.markets import simplex_fit, simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.nn import StochasticSelector, temperature
from zipline_sparsetrack.optimize.risk.quadratic import Risk, sample_risk
from zipline_sparsetrack.optimize.selection.selector import (
    Adam,
    gradients,
    select,
    variance_gradient,
)
from zipline_sparsetrack.optimize.selection.training import Training


@pytest.mark.slow
@pytest.mark.parametrize("factors", [3, 30], ids=["thin", "dense"])
def test_closed_form_gradients_equal_autograds(factors):
    random = np.random.default_rng(0)
    loadings, specific = random.normal(0, 0.1, (9, factors)), random.uniform(0, 0.1, 9)
    risk = Risk(loadings, specific, random.dirichlet(np.ones(9)))
    scores = torch.tensor(random.normal(0, 0.05, (2, 6, 9)), requires_grad=True)
    log_weights = torch.tensor(random.normal(0, 1, (2, 9)), requires_grad=True)
    noise = torch.tensor(random.gumbel(size=(2, 6, 9)))
    parameters = {"scores": scores, "log_weights": log_weights}
    selector = StochasticSelector(9, 6, batch=2)
    for weights in torch.func.functional_call(selector, parameters, 25, {"noise": noise}):
        variance = (weights @ torch.tensor(loadings)).square().sum()
        variance += torch.tensor(specific) @ (weights - torch.tensor(risk.target)).square()
        (variance / risk.unit).backward(retain_graph=True)
    with torch.no_grad():
        slope = variance_gradient(risk, torch.device("cpu"), torch.float64)
        by_score, by_weight = gradients(scores, log_weights, noise, temperature(25), slope)
    torch.testing.assert_close(by_score, scores.grad)
    torch.testing.assert_close(by_weight, log_weights.grad)


@pytest.mark.slow
def test_adam_is_torchs_adam():
    ours = torch.zeros(5, dtype=torch.float64)
    theirs = ours.clone().requires_grad_()
    learner, reference = Adam(ours, 0.01), torch.optim.Adam([theirs], 0.01)
    for gradient in np.random.default_rng(0).normal(size=(20, 5)):
        theirs.grad = torch.tensor(gradient)
        reference.step()
        learner.step(torch.tensor(gradient))
    torch.testing.assert_close(ours, theirs.detach())


@pytest.mark.slow
def test_the_papers_toy_problem():
    for seed in range(10):
        random = np.random.default_rng(seed)
        sources = random.normal(size=(750, 5))
        group = np.repeat(range(5), random.integers(50, 201, 5))
        returns = sources[:, group] + random.normal(0, 0.05, (750, len(group)))
        index = sources.mean(1) + random.normal(0, 0.05, 750)
        weights = track(returns, index, k=5, method="stochastic", seed=seed).weights
        assert sorted(group[weights.index]) == [0, 1, 2, 3, 4], seed
        assert np.allclose(weights, 0.2, atol=0.01), seed


@pytest.mark.slow
def test_the_refit_is_the_least_squares_fit():
    returns, index, _ = simulate(30)
    weights = track(returns, index, k=6, method="stochastic").weights
    expected = simplex_fit(returns[weights.index].sub(index, axis=0).to_numpy())
    np.testing.assert_allclose(weights, expected, atol=1e-6)


def test_a_chain_starts_from_the_holdings():
    returns, index, _ = simulate(50)
    risk, held = sample_risk(returns.sub(index, axis=0).to_numpy()), np.array([3, 17, 41])
    warm, cold = select(risk, 3, 0, starts=[held, None], training=Training(3, 0.02, 0.05))
    assert list(warm) == list(held) != list(cold)


def test_an_unusable_device_is_named():
    with pytest.raises(SettingError, match="cannot use 'abacus'"):
        track(*simulate(5)[:2], k=2, device="abacus")
