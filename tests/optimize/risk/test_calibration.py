import numpy as np
import pytest

from tests.optimize.markets import simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.optimize.risk.calibration import volatility_ratio


def test_stir_matches_a_sum_by_hand_whatever_the_stocks_sizes():
    size = np.where(np.arange(600) < 580, 1.0, 2.0)
    active = np.outer(size * np.resize([1, -1], 600), [0.01, 0.03, 0.002])
    now, slow, fast = (
        np.average(size**2, weights=0.5 ** (np.arange(600)[::-1] / days)) for days in (10, 500, 60)
    )
    assert volatility_ratio(active) == pytest.approx(np.sqrt(2 * now / (slow + fast)))
    assert volatility_ratio(active[:580]) == pytest.approx(1)


def test_one_takeover_or_a_dead_stock_does_not_stir_a_market():
    active = np.random.default_rng(0).normal(0, 0.01, (750, 300))
    calm = volatility_ratio(active)
    active[-1, 0], active[:, 1], active[-200:, 2] = 0.8, 0.0, np.nan
    assert volatility_ratio(active) == pytest.approx(calm, abs=0.02)


def test_the_forecast_reacts_faster_than_the_model():
    returns, index, weights = simulate(60, 400)
    stirred, stirred_index = returns.copy(), index.copy()
    stirred.iloc[-15:] *= 2
    stirred_index.iloc[-15:] *= 2
    calm, wild = (
        track(*data, k=8, index_weights=weights)
        for data in ((returns, index), (stirred, stirred_index))
    )
    rise = wild.tracking_error / calm.tracking_error
    assert rise > 1.1 * wild.fitted_tracking_error / calm.fitted_tracking_error
    low, high = wild.tracking_error_range
    assert low < wild.tracking_error < high


def test_risk_contributions_sum_to_the_forecast_and_count_stocks_not_held():
    returns, index, weights = simulate(30, 400)
    largest = weights.idxmax()
    portfolio = track(returns, index, k=8, index_weights=weights, exclude=[largest])
    assert portfolio.risk_contributions.sum() == pytest.approx(portfolio.tracking_error)
    assert portfolio.risk_contributions.idxmax() == largest


def test_a_notebook_shows_a_table_with_text_as_text():
    returns, index, _ = simulate(10)
    portfolio = track(returns.add_prefix("<b>"), index, k=3)
    page = portfolio._repr_html_()
    assert "<b>" not in page
    assert page.count("&lt;b&gt;") == 3
    assert f"{portfolio.weights.iloc[0]:.2%}" in page
    assert f"{portfolio.tracking_error_range[1]:.2%}" in page
