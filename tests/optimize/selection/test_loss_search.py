"""Any differentiable loss, against cvxpy on every set of names."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks import losses
from tests.optimize.markets import best_mse, errors, simulate
from zipline_sparsetrack import ExposureLimit, GroupLimit, SparseTrackWarning, track
from zipline_sparsetrack.errors import SettingError, UserCodeError
from zipline_sparsetrack.optimize.risk.torch_loss import absolute, cvar
from zipline_sparsetrack.settings import Settings

RETURNS, INDEX, _ = simulate(8, days=120)
DAY = f"{RETURNS.index[-1]:%Y-%m-%d}"
SCORES = pd.Series(range(8), RETURNS.columns, float)
IN_CVXPY = {
    absolute: lambda e: cp.norm1(e) / 120,
    cvar: lambda e: cp.sum_largest(-e, 6) / 6,
    losses.largest_error: lambda e: cp.max(cp.hstack([e, -e])),
    losses.drawdown: lambda e: cp.sum(cp.cummax(cp.cumsum(e)) - cp.cumsum(e)) / 120,
}


def loss_of(loss, weights, returns=RETURNS, index=INDEX):
    return loss(torch.tensor(errors(returns, index, weights))).item()


def test_the_built_in_losses_by_hand():
    days = torch.tensor([-4.0, -2.0, 9.0] + [1.0] * 37)
    assert (absolute(days).item(), cvar(days).item()) == pytest.approx((1.3, 3))


@pytest.mark.slow
@pytest.mark.parametrize("is_limited", [False, True], ids=["free", "limited"])
@pytest.mark.parametrize("loss", IN_CVXPY, ids=lambda loss: loss.__name__)
def test_it_finds_the_best_of_every_set_of_names(loss, is_limited):
    weights, allowed = cp.Variable(8, nonneg=True), cp.Parameter(8)
    limits, options = [cp.sum(weights) == 1, weights <= allowed], {}
    if is_limited:
        limits += [weights <= 0.4, SCORES.to_numpy() @ weights <= 2.5]
        options = {"max_weight": 0.4, "constraints": ExposureLimit(SCORES, max=2.5)}
    active = RETURNS.sub(INDEX, axis=0).to_numpy()
    problem, best = cp.Problem(cp.Minimize(IN_CVXPY[loss](100 * active @ weights)), limits), np.inf
    for names in combinations(range(8), 3):
        allowed.value = np.isin(range(8), names) * 1.0
        best = min(best, problem.solve(cp.HIGHS) / 100)
    found = track(RETURNS, INDEX, k=3, measure=loss, **options).weights
    assert loss_of(loss, found) == pytest.approx(best, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_mean_square_in_any_unit_gives_the_least_squares_portfolio(unit):
    found = track(RETURNS, INDEX, k=3, measure=lambda e: unit * e.square().mean(-1)).weights
    assert np.mean(errors(RETURNS, INDEX, found) ** 2) == pytest.approx(best_mse(RETURNS, INDEX, 3))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "stocks"),
    [(lambda e: -e.mean(-1), 1), (lambda e: -e.square().mean(-1), 1), (lambda e: cvar(e) - 5, 3)],
    ids=["linear", "concave", "negative"],
)
def test_a_loss_need_not_be_curved_convex_or_positive(loss, stocks):
    found = track(RETURNS, INDEX, k=3, measure=loss).weights
    alone = min(loss_of(loss, pd.Series({symbol: 1.0})) for symbol in RETURNS)
    assert len(found) == stocks
    assert loss_of(loss, found) <= alone + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_limit_holds(seed):
    returns, index, _ = simulate(30, days=100, seed=seed)
    random, symbols = np.random.default_rng(seed), returns.columns
    groups, scores = (
        pd.Series(np.arange(30) % 3, symbols),
        pd.Series(random.normal(size=30), symbols),
    )
    held = pd.Series(1 / 6, symbols[:6])
    weights = track(
        returns,
        index,
        k=6,
        measure=[losses.drawdown, "cvar"][seed % 2],
        constraints=[GroupLimit(groups, max=0.4), ExposureLimit(scores, min=0.2)],
        min_weight=0.1,
        max_weight=0.22,
        include="S029",
        exclude="S001",
        current_weights=held,
        max_turnover=0.6,
        max_fits=3,
    ).weights
    assert len(weights) <= 6
    assert {"S029", "S001"} & set(weights.index) == {"S029"}
    assert weights.between(0.1 - 1e-6, 0.22 + 1e-6).all()
    assert weights.groupby(groups).sum().max() <= 0.4 + 1e-6
    assert weights @ scores[weights.index] >= 0.2 - 1e-6
    assert weights.sub(held, fill_value=0).abs().sum() / 2 <= 0.6 + 1e-6


@pytest.mark.slow
def test_the_callers_torch_settings_and_changes_to_the_errors_affect_nothing():
    def in_place(errors):
        return errors.abs_().mean(-1)

    expected, state = track(RETURNS, INDEX, k=3, measure="absolute").weights, torch.get_rng_state()
    with torch.inference_mode():
        assert track(RETURNS, INDEX, k=3, measure=in_place).weights.equals(expected)
        assert not torch.is_grad_enabled()
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize(
    ("loss", "fault"),
    [
        (lambda e: e.detach().abs().mean(-1), "no gradient"),
        (lambda e: (e < 0).double().mean(-1), "no gradient"),
        (lambda e: e.sign().mean(-1), "no gradient"),
        (lambda e: e.abs().mean().item(), "no gradient"),
        (lambda e: e.abs().mean(), r"expected a loss of shape \(16,\), got \(\)"),
        (lambda e: e.abs().mean(0), r"got \(120,\)"),
        (lambda e: e.cumsum(0).abs().mean(-1), "depends on the others in its batch"),
        (lambda e: e.log().mean(-1), "the loss is NaN"),
        (lambda e: (e - e.detach()).abs().sqrt().mean(-1), "its gradient is NaN"),
    ],
)
def test_a_wrong_loss_names_the_function_the_day_and_the_fault(loss, fault):
    with pytest.raises(UserCodeError, match=f"^measure=<lambda> on {DAY}: .*{fault}"):
        track(RETURNS, INDEX, k=3, measure=loss)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"risk": "factor"}, "risk=factor"),
        ({"cost_aversion": 2}, "cost_aversion"),
        ({"max_tracking_error": 0.05}, "max_tracking_error"),
        ({"tax_short": 0.4, "tax_long": 0.2}, "tax_short or tax_long"),
        ({"certify": True}, "certify"),
        ({"method": "backward"}, "method=backward"),
    ],
)
def test_what_it_cannot_be_combined_with_is_refused_by_name(options, named):
    with pytest.raises(SettingError, match=named) as raised:
        Settings(measure="cvar", **options)
    assert "measure" in str(raised.value)


@pytest.mark.slow
def test_an_alpha_is_refused_and_holdings_are_said_to_be_ignored():
    with pytest.raises(SettingError, match="measure=cvar cannot be combined with alpha"):
        track(RETURNS, INDEX, k=3, measure="cvar", alpha=SCORES)
    with pytest.warns(SparseTrackWarning, match="current_weights is ignored: measure=cvar weighs"):
        track(RETURNS, INDEX, k=3, measure="cvar", current_weights={"S000": 1})


def test_a_drawdown_on_the_real_index_is_under_half_of_the_squared_answers(real_market):
    past = np.log1p(real_market.prices.returns()).loc[:"2014-06-30"].tail(750).dropna(axis=1)
    index = np.log(real_market.index).diff()[past.index]
    plain, fitted = (
        loss_of(losses.drawdown, track(past, index, 20, **options).weights, past, index)
        for options in ({"risk": "sample", "max_fits": 30}, {"measure": losses.drawdown})
    )
    assert fitted < plain / 2
