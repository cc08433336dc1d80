import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import mse, quick_track, simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.optimize.risk.calibration import volatility_ratio


def test_the_volatility_ratio_matches_a_sum_by_hand_whatever_the_stocks_sizes():
    size = np.where(np.arange(600) < 580, 1.0, 2.0)
    active = np.outer(size * np.resize([1, -1], 600), [0.01, 0.03, 0.002])
    now, slow, fast = (
        np.average(size**2, weights=0.5 ** (np.arange(600)[::-1] / days)) for days in (10, 500, 60)
    )
    assert volatility_ratio(active) == pytest.approx(np.sqrt(2 * now / (slow + fast)))
    assert volatility_ratio(active[:580]) == pytest.approx(1)


def test_one_takeover_or_a_dead_stock_does_not_move_the_volatility_ratio():
    active = np.random.default_rng(0).normal(0, 0.01, (750, 300))
    calm = volatility_ratio(active)
    active[-1, 0], active[:, 1], active[-200:, 2] = 0.8, 0.0, np.nan
    assert volatility_ratio(active) == pytest.approx(calm, abs=0.02)


@pytest.mark.slow
def test_the_forecast_reacts_faster_than_the_model():
    returns, index, weights = simulate(60, 400)
    volatile, volatile_index = returns.copy(), index.copy()
    volatile.iloc[-15:] *= 2
    volatile_index.iloc[-15:] *= 2
    before, after = (
        track(*data, k=8, index_weights=weights)
        for data in ((returns, index), (volatile, volatile_index))
    )
    rise = after.tracking_error / before.tracking_error
    assert rise > 1.1 * after.fitted_tracking_error / before.fitted_tracking_error


@pytest.mark.slow
def test_the_likely_range_holds_most_next_quarters_but_not_a_change_of_regime():
    ranges, realised = [], []
    for seed in range(10):
        returns, index, _ = simulate(60, 463, seed)
        portfolio = track(returns[:400], index[:400], k=10)
        ranges.append(portfolio.tracking_error_range)
        realised.append(np.sqrt(252 * mse(returns[400:], index[400:], portfolio.weights)))
    (low, high), realised = np.transpose(ranges), np.array(realised)

    def share_inside(errors):
        return np.mean((low < errors) & (errors < high))

    assert share_inside(realised) >= 0.8
    assert share_inside(realised * 0.6) <= 0.2
    assert share_inside(realised * 1.7) <= 0.2


def test_risk_contributions_match_the_true_covariance_and_count_stocks_not_held():
    random, industry = np.random.default_rng(0), np.arange(60) % 4
    covariance = 0.01**2 * (1 + 2 * (industry[:, None] == industry) + np.eye(60))
    returns = pd.DataFrame(random.normal(size=(750, 60)) @ np.linalg.cholesky(covariance).T)
    weights = pd.Series(random.dirichlet(np.full(60, 5)))
    index = np.log(np.exp(returns) @ weights)
    # With a whole industry excluded, most of the risk comes from correlations.
    excluded = [str(stock) for stock in range(0, 60, 4)]
    portfolio = track(returns, index, k=12, index_weights=weights, exclude=excluded)

    active = portfolio.weights.sub(weights, fill_value=0)
    variances = 252 * active * (covariance @ active)
    expected = variances / np.sqrt(variances.sum())
    found = portfolio.risk_contributions[expected.index]
    assert (found - expected).abs().sum() < 0.25 * expected.sum()


def test_a_notebook_shows_a_table_with_text_as_text():
    returns, index, _ = simulate(10)
    portfolio = quick_track(returns.add_prefix("<b>"), index, k=3)
    page = portfolio._repr_html_()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 3
    assert f"{portfolio.weights.iloc[0]:.2%}" in page
    assert f"{portfolio.tracking_error_range[1]:.2%}" in page
