"""A quant's usual mistakes in the inputs of ``track``, and returns that are not daily."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import errors, quick_track, simulate
from zipline_sparsetrack import track
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.optimize.frequency import infer_periods_per_year
from zipline_sparsetrack.optimize.inputs import make_universe
from zipline_sparsetrack.optimize.risk.calibration import volatility_ratio

SESSIONS = sessions_between("XNYS", pd.Timestamp("2019-01-02"), pd.Timestamp("2023-12-29"))


def last_sessions(period):
    return pd.DatetimeIndex(SESSIONS.to_series().groupby(SESSIONS.to_period(period)).last())


@pytest.mark.parametrize(
    ("labels", "periods"),
    [
        (SESSIONS, 252),
        (SESSIONS[10:15], 252),
        (SESSIONS.delete(slice(100, 600)), 252),
        (SESSIONS.tz_localize("America/New_York"), 252),
        (pd.RangeIndex(100), 252),
        (pd.Index(list("abcdef")), 252),
        (last_sessions("W"), 52),
        (last_sessions("W").delete(slice(20, 90)), 52),
        (last_sessions("W")[::-1].strftime("%Y-%m-%d"), 52),
        (pd.Index(last_sessions("W").date), 52),
        (last_sessions("W")[::2], 26),
        (last_sessions("M"), 12),
        (pd.period_range("2020-01", periods=6, freq="M"), 12),
        (last_sessions("Q"), 4),
    ],
)
def test_the_frequency_is_inferred_from_the_dates(labels, periods):
    assert infer_periods_per_year(labels) == periods


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "periods"), [("W", 52), ("ME", 12)])
def test_weekly_and_monthly_returns_are_annualised_as_such(rule, periods):
    daily, daily_index, weights = simulate(40, 1500)
    returns, index = daily.resample(rule).sum(), daily_index.resample(rule).sum()
    fitted = quick_track(returns, index, 8, method="backward")
    by_hand = np.sqrt(periods * np.mean(errors(returns, index, fitted.weights) ** 2))
    assert fitted.fitted_tracking_error == pytest.approx(by_hand)

    portfolio = quick_track(returns, index, 8, index_weights=weights)
    of_daily = quick_track(daily, daily_index, 8, index_weights=weights)
    assert portfolio.tracking_error == pytest.approx(of_daily.tracking_error, rel=0.3)
    arrays = (each.to_numpy() for each in (returns, index))
    plain = quick_track(*arrays, 8, index_weights=weights.to_numpy(), periods_per_year=periods)
    assert plain.tracking_error == pytest.approx(portfolio.tracking_error)


def test_half_lives_are_lengths_of_time():
    """Volatility that doubled a month ago looks the same in daily and in weekly rows."""
    ratios = [
        volatility_ratio(np.r_[np.ones(35 * month), np.full(month, 2.0)][:, None], 12 * month)
        for month in (21, 4)
    ]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, i: (r, i * 100), "they seem to be in percent"),
        (lambda r, i: (r * 100, i), "the stocks' seem to be in percent"),
        (lambda r, i: (r, np.exp(i)), "levels or gross returns"),
        (lambda r, i: (r, i.shift()), r"a day late.*shift\(-1\)"),
        (lambda r, i: (r.to_numpy()[1:], i.to_numpy()[:-1]), "a day late"),
        (lambda r, i: (r, i.shift(-1).fillna(0)), r"a day early.*shift\(1\)"),
        (lambda r, i: (r.cov(), i), "covariance or correlation matrix"),
        (lambda r, i: (r.corr().to_numpy(), i[:5]), "covariance or correlation matrix"),
        (lambda r, i: (pd.concat({"Close": r, "Open": r}, axis=1), i), r"returns\['Close'\]"),
        (lambda r, i: (r.stack(), i), "unstack"),
        (
            lambda r, i: (r.set_axis(pd.date_range("2020", periods=250, freq="h")), i.to_numpy()),
            "several rows a day",
        ),
    ],
)
def test_each_mistake_is_named(change, message):
    with pytest.raises(DataError, match=message):
        track(*change(*simulate(5)[:2]))


@pytest.mark.parametrize("seed", range(30))
def test_clean_data_of_any_shape_is_accepted(seed):
    random = np.random.default_rng(seed)
    stocks = int(random.integers(2, 60))
    returns, index, _ = simulate(stocks, random.choice([stocks, 45, 400]), seed, noise=0.003)
    assert make_universe(returns, index, None, None, None).periods_per_year == 252


@pytest.mark.parametrize("value", [0, -52, "52", True, np.nan])
def test_periods_per_year_must_be_a_positive_number(value):
    with pytest.raises(SettingError, match="periods_per_year: expected a number above 0"):
        track(*simulate(5)[:2], periods_per_year=value)


@pytest.mark.parametrize("levels", [(0, 1), (1, 0)])
def test_a_level_of_the_columns_that_never_varies_is_dropped(levels):
    returns, index, _ = simulate(8)
    nested = pd.concat({"Close": returns}, axis=1).reorder_levels(levels, axis=1)
    weights = track(nested, index, 3, method="forward").weights
    assert weights.equals(track(returns, index, 3, method="forward").weights)


@pytest.mark.slow
def test_weights_that_are_not_tracked_warn_and_the_remedy_tracks_them():
    returns, index, _ = simulate(20)
    wanted = pd.Series({"S001": 0.5, "S002": 0.3, "S003": 0.2})
    with pytest.warns(SparseTrackWarning, match=r"track\(returns, index_weights=weights\)"):
        quick_track(returns, index, 3, index_weights=wanted)
    portfolio = quick_track(returns, k=3, index_weights=wanted)
    assert portfolio.weights.to_dict() == pytest.approx(wanted.to_dict(), abs=1e-6)
    with pytest.raises(SettingError, match="no index to follow"):
        track(returns)


@pytest.mark.slow
def test_a_ticker_whose_returns_have_ended_is_not_held_and_excluding_it_warns():
    returns, index, weights = simulate(12)
    big = weights.idxmax()
    returns = returns.assign(OLD=returns[big][:-100], **{big: returns[big][-100:]})
    assert quick_track(returns, index, 5, exclude=big).left_out["OLD"] == "its returns have ended"
    with pytest.warns(SparseTrackWarning, match="exclude names OLD, whose prices have ended"):
        assert big in quick_track(returns, index, 5, exclude="OLD").weights
