import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import (
    best_within,
    breach,
    errors,
    quick_track,
    random_mandate,
    sectors_of,
    simulate,
)
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import MandateError, SettingError, SparseTrackWarning


def data_for(mandate, index_weights, sectors, held):
    sectors = sectors if "sector_band" in mandate else None
    return {"index_weights": index_weights, "sectors": sectors, "current_weights": held}


def small_case(seed, stocks=8):
    """Return our error over the enumerated optimum, or None when both find no portfolio."""
    random = np.random.default_rng(seed)
    returns, index, weights = simulate(stocks, 80, seed, noise=0.001)
    sectors = sectors_of(returns.columns)
    held, mandate = random_mandate(random, returns.columns, int(random.integers(2, 5)))
    best = best_within(returns, index, weights, sectors, held, mandate)
    data = data_for(mandate, weights, sectors, held)
    try:
        found = track(returns, index, risk="sample", **data, **mandate).weights
    except MandateError:
        assert best == np.inf, f"refused a feasible mandate, seed {seed}"
        return None
    assert breach(found, weights, sectors, held, mandate) < 1e-6, seed
    return np.mean(errors(returns, index, found) ** 2) / best


@pytest.mark.slow
# cvxpy gives these warnings while it enumerates the sets of names that cannot meet a mandate.
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate:UserWarning")
@pytest.mark.filterwarnings("ignore:overflow encountered:RuntimeWarning:cvxpy")
def test_small_mandates_against_enumeration():
    outcomes = [small_case(seed) for seed in range(30)]
    ratios = np.array([ratio for ratio in outcomes if ratio is not None])
    assert 15 < len(ratios) < 30  # both outcomes were tried
    assert ratios.min() > 1 - 1e-4
    assert np.mean(ratios < 1.01) >= 0.95


@pytest.mark.slow
def test_large_random_mandates_are_met_or_refused():
    met = 0
    for seed in range(15):
        random = np.random.default_rng(seed)
        returns, index, weights = simulate(150, 120, seed)
        sectors = sectors_of(returns.columns, 8)
        held, mandate = random_mandate(random, returns.columns, int(random.integers(8, 25)))
        data = data_for(mandate, weights, sectors, held)
        measure = ("squared", "downside", "huber")[seed % 3]
        try:
            found = quick_track(returns, index, measure=measure, **data, **mandate).weights
        except MandateError:
            continue
        assert breach(found, weights, sectors, held, mandate) < 1e-6, seed
        met += 1
    assert met >= 10


@pytest.mark.parametrize(
    ("mandate", "message"),
    [
        ({"k": 10, "max_weight": 0.05}, "k=10 and max_weight=0.05 can invest only 50%"),
        ({"min_weight": 0.2, "max_weight": 0.1}, "min_weight=0.2 is above max_weight=0.1"),
        ({"min_weight": 0.4, "max_weight": 0.45}, "needs 3 stocks"),
        ({"k": 1, "include": "S000,S001"}, "include has 2 stocks but k=1"),
        ({"include": "S000", "exclude": "s000"}, "S000: in both"),
        ({"max_weight": 0.05}, "Only 12 stocks can be held"),
        ({"k": 2, "sector_band": 0.01}, "needs at least 3 stocks but k=2"),
        ({"sector_band": 0.01, "exclude": "S000,S003,S006,S009"}, "in sector 0, where 0 stocks"),
        ({"max_turnover": 0.1, "exclude": "S000"}, "need a turnover of 0.25"),
    ],
)
def test_a_conflict_is_named(mandate, message):
    returns, index, weights = simulate(12)
    held = {"S000": 0.25, "S001": 0.75}
    data = data_for(mandate, weights, sectors_of(returns.columns), held)
    with pytest.raises(MandateError, match=message):
        track(returns, index, **data, **mandate)


@pytest.mark.slow
def test_the_first_purchase_is_exempt_from_turnover():
    returns, index, _ = simulate(12)
    with pytest.warns(SparseTrackWarning, match="max_turnover is ignored"):
        limited = quick_track(returns, index, k=4, max_turnover=0.01).weights
    pd.testing.assert_series_equal(limited, quick_track(returns, index, k=4).weights)


def test_an_excluded_stock_stays_in_the_index():
    returns, index, weights = simulate(12)
    heaviest = weights.idxmax()
    portfolio = quick_track(returns, index, k=12, index_weights=weights, exclude=[heaviest])
    assert portfolio.left_out == {heaviest: "excluded"}
    assert portfolio.fitted_tracking_error > 0.01  # zero if it had left the index too


def test_tickers_come_from_a_file_in_any_spelling(tmp_path):
    returns, index, _ = simulate(4)
    returns.columns = ["BRK.B", "NA", "AAPL", "XOM"]
    (tmp_path / "no.txt").write_text("brk-b\r\nNA\r\n", encoding="utf-8-sig")
    assert set(quick_track(returns, index, exclude=tmp_path / "no.txt").weights.index) == {
        "AAPL",
        "XOM",
    }
    with pytest.raises(SettingError, match=r"APPL\. Did you mean AAPL"):
        quick_track(returns, index, exclude=["APPL"])


@pytest.mark.parametrize("method", ["stochastic", "forward", "backward", "largest"])
@pytest.mark.parametrize(
    "setting",
    [{"max_weight": 0.5}, {"include": "S000"}, {"max_turnover": 0.1}, {"measure": "huber"}],
)
def test_the_papers_methods_refuse_what_they_cannot_honour(method, setting):
    returns, index, _ = simulate(6)
    with pytest.raises(SettingError, match=f"cannot honour {next(iter(setting))}"):
        track(returns, index, method=method, **setting)


def loss(measure, error, threshold):
    if measure == "downside":
        return cp.sum_squares(cp.neg(error * 100))
    return cp.sum(cp.huber(error * 100, threshold * 100))


@pytest.mark.slow
@pytest.mark.parametrize("risk", ["sample", "factor"])
@pytest.mark.parametrize("measure", ["downside", "huber"])
def test_other_measures_beat_the_squared_answer_on_their_own_terms(measure, risk):
    returns, index, _ = simulate(30, 200, seed=1)
    returns += np.random.default_rng(0).standard_t(3, returns.shape) * 0.004
    squared = quick_track(returns, index, k=6, risk=risk)
    other = quick_track(returns, index, k=6, risk=risk, measure=measure)

    def score(portfolio):
        return loss(measure, errors(returns, index, portfolio.weights), other.huber_threshold).value

    assert score(other) < score(squared)
    if risk == "sample":
        weights = cp.Variable(len(other.weights), nonneg=True)
        error = returns[other.weights.index].to_numpy() @ weights - index.to_numpy()
        objective = cp.Minimize(loss(measure, error, other.huber_threshold))
        best = cp.Problem(objective, [cp.sum(weights) == 1]).solve(solver=cp.CLARABEL)
        assert score(other) == pytest.approx(best, rel=1e-4)
