import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import mse, quick_track, simulate
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import SparseTrackWarning
from zipline_sparsetrack.optimize.risk.target import GIVEN, IMPLIED, PARTIAL, find_target


def target_of(returns, index, given=None):
    everyone = np.ones(returns.shape[1], bool)
    return find_target(returns.to_numpy(), index.to_numpy(), everyone, given)


@pytest.mark.parametrize("dividends", [0, 0.02 / 252], ids=["total return", "price index"])
def test_implied_weights_are_the_true_ones(dividends):
    returns, index, weights = simulate(40, 500)
    target = target_of(returns, index - dividends)
    assert target.kind == IMPLIED
    assert np.abs(target.weights - weights).sum() < 0.05


def test_an_equal_weighted_index_is_recognised():
    returns, _, _ = simulate(40, 500)
    target = target_of(returns, np.log(np.exp(returns).mean(axis=1)))
    assert np.abs(target.weights - 1 / 40).sum() < 0.03


@pytest.mark.slow
def test_given_weights_are_used_only_if_they_explain_the_index():
    returns, index, weights = simulate(40, 500)
    assert quick_track(returns, index, k=8, index_weights=weights * 1e9).target == GIVEN
    with pytest.warns(SparseTrackWarning, match="do not explain"):
        wrong = quick_track(returns, index, k=8, index_weights=pd.Series(1.0, weights.index))
    assert wrong.target == IMPLIED
    assert "do not explain" in wrong.notes[0]


@pytest.mark.slow
def test_half_an_index_keeps_its_unexplained_part_and_matches_backward():
    # A market that never changes is the best case for backward, so a draw is what to expect.
    scores = []
    for seed in range(8):
        returns, index, _ = simulate(200, 500, seed)
        half, past, future = returns.iloc[:, ::2], slice(0, 400), slice(400, None)
        ours = track(half[past], index[past], k=20)
        theirs = track(half[past], index[past], k=20, method="backward")
        assert ours.target == PARTIAL
        scores.append([mse(half[future], index[future], p.weights) for p in (ours, theirs)])
    ours, theirs = np.sqrt(np.mean(scores, axis=0))
    assert ours < 1.02 * theirs


@pytest.mark.slow
def test_predicted_error_is_near_the_realised_one():
    predicted, realised = [], []
    for seed in range(8):
        returns, index, _ = simulate(150, 460, seed)
        portfolio = track(returns[:400], index[:400], k=15)
        predicted.append(portfolio.tracking_error**2)
        realised.append(252 * mse(returns[400:], index[400:], portfolio.weights))
    assert np.sqrt(np.mean(predicted) / np.mean(realised)) == pytest.approx(1, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("where", ["stock", "index"])
def test_one_bad_print_does_not_swing_the_portfolio(where):
    returns, index, weights = simulate(60, 500)
    clean = track(returns, index, k=10, index_weights=weights).weights
    spike = pd.Series([np.log(10), -np.log(10)], index.index[-6:-4])
    if where == "stock":
        returns[clean.index[0]] = returns[clean.index[0]].add(spike, fill_value=0)
    else:
        index = index.add(spike, fill_value=0)
    dirty = track(returns, index, k=10, index_weights=weights).weights
    assert clean.sub(dirty, fill_value=0).abs().sum() / 2 < 0.1


@pytest.mark.slow
def test_a_missed_split_does_not_evict_a_stock():
    returns, index, weights = simulate(60, 500)
    clean = track(returns, index, k=10, index_weights=weights).weights
    returns.loc[index.index[-100], clean.index[0]] -= np.log(2)
    dirty = track(returns, index, k=10, index_weights=weights).weights
    assert dirty[clean.index[0]] == pytest.approx(clean.iloc[0], rel=0.25)


@pytest.mark.slow
def test_a_young_stock_counts_in_the_index_and_is_held_after_a_quarter():
    returns, index, weights = simulate(30, 500)
    young = weights.idxmax()

    def listed_for(days, **settings):
        shorter = returns.assign(**{young: returns[young].tail(days)})
        return quick_track(shorter, index, k=30, index_weights=weights, **settings)

    assert listed_for(70).weights[young] == pytest.approx(weights[young], abs=1e-4)
    assert listed_for(30).left_out[young] == "short history: 30 of the 60 daily returns needed"
    assert listed_for(30).fitted_tracking_error > 0.01
    assert "of the 475" in listed_for(470, risk="sample").left_out[young]


@pytest.mark.slow
def test_a_table_of_weights_is_read_as_of_the_last_day():
    returns, index, weights = simulate(10)
    earlier = weights / np.exp(returns.tail(20).sum())
    later = pd.Timestamp("2030-01-01")
    table = pd.DataFrame({returns.index[-21]: earlier, later: pd.Series(1.0, weights.index)}).T
    undated = weights.to_frame(pd.NaT).T
    for zone, given in ((None, table), ("UTC", table), (None, undated)):
        found = quick_track(
            returns.tz_localize(zone), index.tz_localize(zone), 10, index_weights=given
        )
        np.testing.assert_allclose(found.weights[weights.index], weights, atol=1e-6)
