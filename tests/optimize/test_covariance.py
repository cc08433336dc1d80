"""A user's own covariance, against sums by hand and brute force."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import quick_track, simplex_fit, simulate
from zipline_sparsetrack import SparseTrackWarning, track
from zipline_sparsetrack.errors import DataError, SettingError

RETURNS, INDEX, WEIGHTS = simulate(10)
DAILY = RETURNS.cov()


def error(covariance, weights, periods=252):
    active = weights.sub(WEIGHTS, fill_value=0)
    return np.sqrt(periods * active @ covariance @ active)


def changed(row, column, value, both=False):
    table = DAILY.copy()
    table.loc[row, column] = value
    if both:
        table.loc[column, row] = value
    return table


@pytest.mark.slow
@pytest.mark.parametrize("days", [250, 8], ids=["definite", "singular"])
def test_the_portfolio_is_the_best_and_its_error_is_the_covariances(days):
    returns = RETURNS.head(days) - RETURNS.head(days).mean()
    portfolio = track(covariance=returns.cov(), index_weights=WEIGHTS, k=3)
    active = returns.sub(returns @ WEIGHTS, axis=0)
    best = min(
        error(returns.cov(), pd.Series(simplex_fit(active[list(names)].to_numpy()), names))
        for names in combinations(RETURNS.columns, 3)
    )
    assert portfolio.tracking_error == pytest.approx(error(returns.cov(), portfolio.weights))
    assert portfolio.tracking_error == pytest.approx(best)
    assert portfolio.risk_contributions.sum() == pytest.approx(best)


@pytest.mark.slow
def test_its_order_period_precision_and_labels_change_nothing():
    usual = quick_track(covariance=DAILY, index_weights=WEIGHTS, k=4)
    for given in (
        {"covariance": DAILY.iloc[::-1], "index_weights": WEIGHTS[::-1] * 1e9},
        {"covariance": DAILY * 252, "index_weights": WEIGHTS, "periods_per_year": 1},
        {"covariance": DAILY.astype("float32"), "index_weights": WEIGHTS.to_frame().T},
        {"covariance": DAILY.to_numpy(), "index_weights": WEIGHTS.to_numpy()},
    ):
        portfolio = quick_track(k=4, **given)
        assert portfolio.weights.to_list() == pytest.approx(usual.weights.to_list(), abs=1e-5)
        assert portfolio.tracking_error == pytest.approx(usual.tracking_error, rel=1e-5)


@pytest.mark.parametrize("method", ["forward", "backward", "largest"])
def test_the_baselines_use_it_too(method):
    portfolio = track(covariance=DAILY, index_weights=WEIGHTS, k=4, method=method)
    assert portfolio.tracking_error == pytest.approx(error(DAILY, portfolio.weights))


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (DAILY.iloc[1:], "9 rows and 10 columns"),
        (DAILY.reset_index(), "index_col=0"),
        (DAILY.rename(index={"S003": "X"}), "S003 has a column but no row, and X a row"),
        (DAILY.rename(index={"S003": "S004"}), "two rows are called S004"),
        (DAILY.iloc[1:, 1:], "it lacks S000, with"),
        (changed("S001", "S002", np.nan), "entry for S002 and S001 is missing"),
        (changed("S001", "S001", -1e-4), "variance above 0 for S001"),
        (changed("S001", "S002", 0.0), "not symmetric. Row S001 has 0 for S002"),
        (
            changed("S001", "S002", 1e-3, both=True),
            "negative eigenvalues.*chiefly S00[12], S00[12]",
        ),
        (RETURNS.corr(), "correlation matrix"),
        (DAILY * 252, "periods_per_year=1"),
    ],
)
def test_a_wrong_matrix_is_refused_with_the_reason(covariance, message):
    with pytest.raises(DataError, match=message):
        track(covariance=covariance, index_weights=WEIGHTS, k=4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"index_weights": None}, "Pass index_weights too"),
        ({"returns": RETURNS}, "takes the place of returns"),
        ({"measure": "downside"}, "needs each day's returns"),
        ({"covariance": None}, "Pass returns or covariance"),
    ],
)
def test_what_cannot_go_with_it_is_refused(given, message):
    with pytest.raises(SettingError, match=message):
        track(**{"covariance": DAILY, "index_weights": WEIGHTS} | given)


def test_the_settings_of_our_own_risk_model_are_said_to_be_ignored():
    with pytest.warns(SparseTrackWarning, match="risk, window are ignored"):
        quick_track(covariance=DAILY, index_weights=WEIGHTS, k=4, risk="sample", window=50)
