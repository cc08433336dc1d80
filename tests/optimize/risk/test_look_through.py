"""Funds and share classes in the risk model, against sums over the stocks that they stand for."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import errors, quick_track, sectors_of, simulate
from zipline_sparsetrack import ExposureLimit, track
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.optimize.classification import with_funds
from zipline_sparsetrack.optimize.inputs import identified, make_universe
from zipline_sparsetrack.optimize.risk.look_through import LookThrough
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.settings import Settings


def noise(size, seed=1):
    return np.random.default_rng(seed).normal(0, size, 500)


@pytest.fixture(scope="module")
def market():
    """Sixty stocks, a fund of their index, and a fund of one of their four groups."""
    returns, index, weights = simulate(60, 500)
    group = np.log1p(np.expm1(returns.iloc[:, ::4]).mean(axis=1))
    return returns.assign(FUND=index + noise(1e-4), GROUP=group + noise(1e-4, 2)), index, weights


@pytest.mark.parametrize("seed", range(5))
def test_the_quadratic_is_the_variance_of_the_exposures(seed):
    random = np.random.default_rng(seed)
    composites, stocks = np.array([7, 2]), [0, 1, 3, 4, 5, 6, 8]
    mixes = np.zeros((2, 10))
    mixes[0, stocks], mixes[0, 9], mixes[1, 4] = random.dirichlet(np.ones(7)), 1, 1
    loadings, specific = random.normal(0, 0.1, (10, 3)), random.uniform(0.01, 0.1, 10)
    loadings[[7, 2, 9]] = 0
    target = np.append(random.dirichlet(np.ones(9)), 1)
    candidates = random.permutation(9)[:5]
    weights, fixed = random.dirichlet(np.ones(5)), random.dirichlet(np.ones(9)) * 0.4

    account = np.append(fixed, 0)
    account[candidates] += 0.6 * weights
    spread = np.eye(10)
    spread[composites] += mixes
    active = (account - target) @ spread
    expected = active @ (loadings @ loadings.T + np.diag(specific)) @ active
    risk = LookThrough(loadings, specific, target, composites, mixes).risk_of(candidates, fixed)
    assert risk.variance(weights) == pytest.approx(expected)
    assert weights @ risk.gram_rows(np.arange(5)) @ weights == pytest.approx(expected)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("young", [False, True])
def test_the_funds_are_found_and_no_stock(market, weighted, young):
    returns, index, weights = market
    if young:
        returns = returns.assign(GROUP=returns.GROUP[-80:], FUND=returns.FUND[-30:])
    given = weights.drop(["S001", "S002"]) if weighted else None
    universe = with_funds(make_universe(returns, index, given, None, None))
    assert universe.funds == ("FUND", "GROUP")
    assert universe.members.sum() == 60


@pytest.mark.slow
@pytest.mark.parametrize("data", ["weights", "no weights", "half of the stocks"])
def test_a_fund_of_the_index_is_held_on_and_predicted_as_it_tracks(market, data):
    returns, index, weights = market
    returns = returns.iloc[:, ::2] if data == "half of the stocks" else returns
    given = {"index_weights": weights} if data == "weights" else {}
    portfolio = track(returns, index, 10, current_weights={"FUND": 1}, **given)
    assert portfolio.weights.to_dict() == {"FUND": pytest.approx(1)}
    assert portfolio.tracking_error == pytest.approx(1e-4 * np.sqrt(252), rel=0.25)
    assert portfolio.risk_contributions.to_dict() == {
        "FUND": pytest.approx(portfolio.tracking_error)
    }


@pytest.mark.slow
def test_a_fund_that_is_no_member_is_bought_only_if_included(market):
    returns, index, weights = market
    alone = track(returns, index, 10, index_weights=weights)
    assert alone.left_out.keys() == {"FUND", "GROUP"}
    half = track(returns, index, 11, index_weights=weights, current_weights={"FUND": 0.5})
    assert half.weights["FUND"] == pytest.approx(0.5)
    assert half.tracking_error == pytest.approx(alone.tracking_error / 2, rel=0.15)
    assert track(returns, index, 10, index_weights=weights, include="FUND").weights["FUND"] > 0.9


@pytest.mark.slow
def test_a_sector_fund_is_built_around(market):
    returns, index, weights = market
    only = track(returns, index, 1, index_weights=weights, include="GROUP")
    true_error = (returns.GROUP - index).std() * np.sqrt(252)
    assert only.tracking_error == pytest.approx(true_error, rel=0.2)
    around = track(returns, index, 12, index_weights=weights, include="GROUP")
    in_group = around.weights.index.isin(returns.columns[:60:4])
    assert around.weights[in_group].sum() < around.weights["GROUP"]
    realised = errors(returns, index, around.weights)[-120:].std() * np.sqrt(252)
    assert around.tracking_error == pytest.approx(realised, rel=0.3)


@pytest.mark.slow
def test_a_limit_that_cuts_a_fund_says_so(market):
    returns, index, weights = market
    with pytest.warns(SparseTrackWarning, match="one stock for max_weight, and is cut from 100.0%"):
        track(
            returns, index, 10, index_weights=weights, current_weights={"FUND": 1}, max_weight=0.2
        )


@pytest.mark.slow
def test_a_fund_has_the_sectors_and_values_of_its_stocks(market):
    returns, index, weights = market
    sectors = pd.concat([sectors_of(weights.index), pd.Series({"FUND": "ETF"})])
    score = pd.Series(np.arange(len(weights)), weights.index)
    portfolio = track(
        returns[[*weights.index, "FUND"]],
        index,
        10,
        index_weights=weights,
        current_weights={"FUND": 1},
        sectors=sectors,
        sector_band=0.01,
        constraints=[ExposureLimit(score, max=1.01, relative="ratio")],
    )
    assert portfolio.weights.to_dict() == {"FUND": 1}
    expected = [*weights.groupby(sectors).sum(), weights @ score]
    assert portfolio.constraints.portfolio.to_list() == pytest.approx(expected)


@pytest.mark.slow
def test_either_class_has_the_risk_of_the_company():
    returns, index, weights = simulate(30, 500)
    big = weights.idxmax()
    whole = quick_track(returns, index, 1, index_weights=weights, include=[big]).tracking_error
    halves = pd.concat([weights, pd.Series({"TWIN": weights[big]})])
    halves[[big, "TWIN"]] /= 2
    returns = returns.assign(TWIN=returns[big] + noise(2e-4))
    for name in (big, "TWIN"):
        portfolio = quick_track(returns, index, 1, index_weights=halves, include=[name])
        assert portfolio.tracking_error == pytest.approx(whole, rel=0.03)


def test_a_funds_weight_is_spread_over_its_stocks_with_each_class_once(market):
    returns, index, weights = market
    halves = pd.concat([weights, pd.Series({"TWIN": weights.S000})])
    halves[["S000", "TWIN"]] /= 2
    returns = returns.assign(TWIN=returns.S000 + noise(2e-4, 3))
    universe = identified(make_universe(returns, index, halves, None, None), (), ())
    model = Model(universe, returns.columns, Settings())
    spread = model.underlying_weights(pd.Series({"FUND": 0.5, "S001": 0.3, "BOND": 0.2}))
    expected = (halves / 2).add(pd.Series({"S001": 0.3, "BOND": 0.2}), fill_value=0)
    assert spread.to_dict() == pytest.approx(expected.to_dict())


@pytest.mark.slow
def test_a_leveraged_fund_has_the_risk_of_its_own_returns(market):
    returns, index, weights = market
    portfolio = track(
        returns.assign(TWICE=2 * index), index, 1, index_weights=weights, include="TWICE"
    )
    assert portfolio.tracking_error == pytest.approx(index.std() * np.sqrt(252), rel=0.3)
    assert portfolio.notes == ()
