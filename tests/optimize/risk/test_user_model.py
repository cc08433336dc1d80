"""A user's own risk model, against sums by hand and brute force."""

import tracemalloc
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import OAS, LedoitWolf

from tests.optimize.markets import quick_track, simplex_fit, simulate
from zipline_sparsetrack import ExposureLimit, FactorModel, track
from zipline_sparsetrack.errors import SettingError, UserCodeError

RETURNS, INDEX, WEIGHTS = simulate(9)
SYMBOLS, DAY = RETURNS.columns, f"{RETURNS.index[-1]:%Y-%m-%d}"
RANDOM = np.random.default_rng(0)
LOADINGS = pd.DataFrame(RANDOM.normal(1, 0.5, (9, 2)), SYMBOLS, ["market", "value"])
FACTORS = pd.DataFrame([[1e-4, -2e-5], [-2e-5, 3e-5]], LOADINGS.columns, LOADINGS.columns)
SPECIFIC = pd.Series(RANDOM.uniform(1e-5, 2e-4, 9), SYMBOLS)
SQUARE = LOADINGS @ FACTORS @ LOADINGS.T + np.diag(SPECIFIC)


def with_risk(risk, returns=RETURNS, **options):
    return quick_track(returns, INDEX, index_weights=WEIGHTS, risk=risk, **{"k": 3} | options)


def error(covariance, weights):
    active = weights.sub(WEIGHTS, fill_value=0).to_numpy()
    return np.sqrt(252 * active @ np.asarray(covariance) @ active)


def test_a_factor_model_gives_the_best_portfolio_and_its_own_figure():
    portfolio = track(
        RETURNS,
        INDEX,
        3,
        index_weights=WEIGHTS,
        risk=lambda _: FactorModel(LOADINGS, FACTORS, SPECIFIC),
    )
    root = np.linalg.cholesky(SQUARE)
    active = (root - WEIGHTS.to_numpy() @ root).T
    best = min(
        np.linalg.norm(active[:, names] @ simplex_fit(active[:, names]))
        for names in combinations(range(9), 3)
    )
    assert portfolio.tracking_error == pytest.approx(error(SQUARE, portfolio.weights))
    assert portfolio.tracking_error == pytest.approx(best * np.sqrt(252))
    assert portfolio.risk_contributions.sum() == pytest.approx(portfolio.tracking_error)


WIDER = SQUARE.reindex(index=["X", *SYMBOLS[::-1]], columns=[*SYMBOLS, "X"])


@pytest.mark.parametrize(
    "answer",
    [
        SQUARE.to_numpy(),
        WIDER,
        FactorModel(LOADINGS.to_numpy(), FACTORS.to_numpy(), SPECIFIC.to_numpy()),
        FactorModel(LOADINGS[::-1], FACTORS.iloc[::-1, ::-1], SPECIFIC.sort_values()),
    ],
    ids=["array", "further stocks", "arrays of factors", "factors in another order"],
)
def test_every_form_of_one_covariance_gives_the_portfolio_of_track_with_it(answer):
    expected = quick_track(covariance=SQUARE, index_weights=WEIGHTS, k=3)
    portfolio = with_risk(lambda _: answer)
    assert portfolio.weights.to_dict() == pytest.approx(expected.weights.to_dict())
    assert portfolio.tracking_error == pytest.approx(expected.tracking_error)


def test_track_takes_a_factor_model_as_its_covariance():
    model = FactorModel(LOADINGS, FACTORS, SPECIFIC)
    portfolio = quick_track(covariance=model, index_weights=WEIGHTS, k=3)
    assert portfolio.tracking_error == pytest.approx(error(SQUARE, portfolio.weights))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EmpiricalCovariance", "DenoiseCovariance", "EWCovariance"])
def test_skfolios_estimators_work_unchanged(name):
    cls = getattr(pytest.importorskip("skfolio.moments"), name)
    portfolio = with_risk(cls())
    assert portfolio.tracking_error == pytest.approx(
        error(cls().fit(RETURNS).covariance_, portfolio.weights)
    )


@pytest.mark.parametrize("risk", [LedoitWolf(), LedoitWolf, "sklearn.covariance:LedoitWolf"])
def test_scikit_learns_estimator_works_and_is_left_unfitted(risk):
    portfolio, expected = with_risk(risk), LedoitWolf().fit(RETURNS).covariance_
    assert portfolio.tracking_error == pytest.approx(error(expected, portfolio.weights))
    assert not hasattr(risk, "covariance_")


def test_an_estimator_gets_no_gap_and_no_price_that_never_moves():
    returns, seen = RETURNS.assign(EMPTY=np.nan, FLAT=0.0), []
    returns.iloc[:100, 0] = np.nan
    portfolio = with_risk(lambda r: seen.append(r) or OAS().fit(r).covariance_, returns)
    assert list(seen[0]) == list(SYMBOLS)
    assert seen[0].S000.to_list() == [*INDEX[:100], *RETURNS.S000[100:]]
    assert portfolio.left_out["S000"].startswith("short history")


def test_what_it_does_to_the_returns_changes_nothing():
    def vandal(returns):
        returns.to_numpy()[:] = 0
        returns.columns.to_numpy()[:] = "X"
        return SQUARE

    options = {"measure": "downside", "k": 4}
    assert with_risk(vandal, **options).weights.equals(
        with_risk(lambda _: SQUARE, **options).weights
    )


def test_limits_costs_and_a_cap_work_with_it():
    def model(_):
        return FactorModel(LOADINGS, FACTORS, SPECIFIC)

    limit, free = ExposureLimit(LOADINGS.value, max=0.6), with_risk(model)
    bound = with_risk(model, constraints=limit).weights
    assert bound @ LOADINGS.value[bound.index] == pytest.approx(0.6)
    held = free.weights + np.array([0.01, -0.01, 0])
    kept = with_risk(model, current_weights=held, capital=1000).weights
    assert kept.to_dict() == pytest.approx(held.to_dict())
    tilted = with_risk(model, alpha=SPECIFIC, max_tracking_error=1.5 * free.tracking_error)
    assert error(SQUARE, tilted.weights) == pytest.approx(1.5 * free.tracking_error, rel=1e-3)


@pytest.mark.parametrize(
    ("answer", "fault"),
    [
        (np.eye(8) * 1e-4, r"expected 9 rows, one for each stock, got shape \(8, 8\)"),
        (np.ones((9, 2)), "expected a square matrix"),
        (SQUARE.iloc[1:, 1:], "it lacks S000"),
        (SQUARE.mask(np.eye(9) > 0), "missing or infinite"),
        (SQUARE * 252, "times as volatile in it as in the returns"),
        (RETURNS.corr(), "times as volatile"),
        (None, "it gave no covariance"),
        (FactorModel(LOADINGS.T.to_numpy(), FACTORS, SPECIFIC), "loadings: expected 9 rows"),
        (FactorModel(LOADINGS[1:], FACTORS, SPECIFIC), "loadings: it lacks S000"),
        (FactorModel(LOADINGS.shift(), FACTORS, SPECIFIC), "loadings: one of S000 is missing"),
        (FactorModel(LOADINGS, np.eye(3), SPECIFIC), "factor_covariance: expected 2 x 2"),
        (FactorModel(LOADINGS, -FACTORS, SPECIFIC), "factor_covariance: .* negative eigenvalues"),
        (FactorModel(LOADINGS, FACTORS, -SPECIFIC), "specific_variance: expected 0 or more"),
        (FactorModel(LOADINGS, FACTORS, np.diag(SPECIFIC)), "Pass the diagonal alone"),
    ],
)
def test_a_wrong_answer_names_the_function_the_day_and_the_fault(answer, fault):
    def mine(returns):
        return answer

    with pytest.raises(UserCodeError, match=f"^risk=mine on {DAY}: .*{fault}"):
        with_risk(mine)


def test_a_matrix_in_place_of_a_function_is_refused():
    with pytest.raises(SettingError, match="or a function of the returns, got DataFrame"):
        with_risk(SQUARE)


@pytest.mark.slow
def test_a_factor_model_of_3000_stocks_is_never_a_square_matrix():
    returns, index, weights = simulate(3000, days=60)
    loadings = np.random.default_rng(0).normal(1, 0.3, (3000, 5))
    model = FactorModel(loadings, np.eye(5) * 2e-5, returns.var().to_numpy())
    data = {"returns": returns, "index_returns": index, "index_weights": weights, "k": 30}
    track(RETURNS, INDEX, 3)  # The libraries load before memory is counted.
    tracemalloc.start()
    try:
        portfolio = track(**data, risk=lambda _: model, max_weight=0.05)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(portfolio.weights) == 30
    assert peak < 4 * 3000**2  # a square matrix in single precision
    with pytest.raises(SettingError, match="method=backward would expand the factor model"):
        track(**data, risk=lambda _: model, method="backward")
