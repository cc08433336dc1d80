import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import quick_track, simulate
from tests.samples import short_search
from zipline_sparsetrack import track
from zipline_sparsetrack.errors import DataError, SettingError, SparseTrackWarning
from zipline_sparsetrack.settings import METHODS

pytestmark = pytest.mark.slow


def awkward(case):
    returns, index, _ = simulate(*{"more stocks than days": (60, 15)}.get(case, (8, 60)))
    if case == "duplicates":
        returns = returns.assign(A=returns.S000, B=returns.S000, C=returns.S001)
    elif case == "constant price":
        returns = returns.assign(S000=0.0)
    elif case == "all constant":
        returns, index = returns * 0, index * 0
    elif case == "the index itself":
        returns = returns.assign(S000=index)
    elif case == "empty column":
        returns = returns.assign(S000=np.nan)
    elif case == "one stock":
        returns = returns[["S000"]]
    return returns, index, {"k=1": 1, "k=N": 8, "k>N": 500}.get(case, 4)


@pytest.mark.parametrize("risk", ["factor", "sample"])
@pytest.mark.parametrize(
    "case",
    [
        *["duplicates", "constant price", "all constant", "the index itself", "empty column"],
        *["one stock", "more stocks than days", "k=1", "k=N", "k>N"],
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_awkward_markets_give_valid_portfolios(case, risk):
    returns, index, k = awkward(case)
    caps = pd.Series(1.0, returns.columns)
    for method in METHODS:
        given = {"index_weights": caps} if method == "largest" else {"certify": method == "hybrid"}
        portfolio = quick_track(returns, index, k, method=method, risk=risk, **given)
        assert 1 <= len(portfolio.weights) <= k, method
        assert portfolio.weights.min() > 0
        assert portfolio.weights.sum() == pytest.approx(1, abs=1e-12)
        assert (portfolio.lower_bound or 0) <= portfolio.fitted_tracking_error
        assert portfolio.fitted_tracking_error <= portfolio.tracking_error < np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["duplicates", "constant price", "the index itself", "empty column", "one stock", "k>N"]
)
def test_awkward_markets_give_valid_portfolios_with_a_users_code(case):
    returns, index, k = awkward(case)
    for options in (
        {"method": lambda problem: problem.returns.columns[: problem.k]},
        {"risk": pd.DataFrame.cov},
        {"measure": "cvar"},
    ):
        weights = quick_track(returns, index, k, **options).weights
        assert len(weights) <= k
        assert (weights.min() > 0, weights.sum()) == (True, pytest.approx(1))


def test_arrays_give_the_same_answer_by_position():
    returns, index, weights = simulate(20)
    labelled = quick_track(returns, index, 5, index_weights=weights).weights
    plain = quick_track(
        returns.to_numpy(), index.to_numpy(), 5, index_weights=weights.to_numpy()
    ).weights
    assert list(returns.columns[plain.index]) == list(labelled.index)
    np.testing.assert_allclose(plain, labelled)


def test_row_order_and_the_blank_first_row_do_not_matter():
    returns, index, _ = simulate(20)
    expected = quick_track(returns[1:], index[1:], 5).weights
    returns.iloc[0] = index.iloc[0] = np.nan
    pd.testing.assert_series_equal(quick_track(returns[::-1], index, 5).weights, expected)


def test_window_takes_the_last_rows():
    returns, index, _ = simulate(20)
    expected = quick_track(returns[-100:], index[-100:], 5).weights
    pd.testing.assert_series_equal(quick_track(returns, index, 5, window=100).weights, expected)


def test_percentages_are_not_taken_for_returns():
    returns, index, _ = simulate(20)
    with pytest.warns(SparseTrackWarning, match='Using risk="sample"'):
        weights = quick_track(returns * 100, index * 100, 5).weights
    pd.testing.assert_series_equal(weights, quick_track(returns, index, 5, risk="sample").weights)
    with pytest.raises(DataError, match="Rescale them"):
        quick_track(returns * 100, index * 100, 5, risk="factor")


def test_the_seed_decides_the_portfolio():
    returns, index, _ = simulate(80)
    first, again, other = (
        track(returns, index, 10, method="stochastic", seed=seed).weights for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_holdings_make_the_default_trade_less():
    returns, index, _ = simulate(100, 460)
    held = track(returns[:400], index[:400], 15).weights

    def traded(**options):
        weights = track(returns[60:], index[60:], 15, current_weights=held, **options).weights
        return (weights.sub(held, fill_value=0).abs() > 1e-8).sum()

    assert traded(capital=2000) < traded(fee=0) < traded(cost_aversion=0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r, i: (np.exp(r.cumsum()) * 50, i), "look like prices"),
        (lambda r, i: (r, np.exp(i.cumsum()) * 50), "look like levels"),
        (lambda r, i: (r, i.drop(i.index[5])), "no return on 2020-01-08"),
        (lambda r, i: (r.to_numpy(), i.to_numpy()[1:]), "one number for each of 250 days"),
        (lambda r, i: (r.assign(S001=-np.inf), i), "S001 is infinite on 2020-01-01"),
        (lambda r, i: (r.assign(S001="n/a"), i), "numbers"),
        (lambda r, i: (r.set_axis(list("AABCD"), axis=1), i), "two columns are called A"),
        (lambda r, i: (r[:1], i), "at least 2 days"),
    ],
)
def test_bad_returns_are_named(change, message):
    with pytest.raises(DataError, match=message):
        track(*change(*simulate(5)[:2]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k: expected a whole number of 1 or more, got 0"),
        ({"k": 2.5}, "k: expected a whole number"),
        ({"max_weight": 5}, "5% is 0.05"),
        ({"metod": "forward"}, "Did you mean method"),
        ({"sector_band": 0.1}, "needs each stock's sector"),
        ({"current_weights": {"S000": 60, "S001": 40}}, "sum to at most 1"),
        ({"index_weights": {"XYZ": 1.0}}, "none of its labels"),
        ({"index_weights": {"S000": -1.0}}, "0 or more for S000"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises((SettingError, DataError), match=message):
        track(*simulate(5)[:2], **options)


def test_the_users_process_is_left_as_found():
    script = """
import gc, logging, random, sys, warnings
import zipline_sparsetrack
assert not {"numpy", "pandas", "torch", "zipline", "cvxpy", "matplotlib"} & set(sys.modules)
import numpy as np, threadpoolctl, torch

def state():
    # On some systems one of cvxpy's solvers brings a BLAS that was built without threads.
    pools = [p for p in threadpoolctl.threadpool_info() if p.get("threading_layer") != "disabled"]
    return (
        list(warnings.filters), logging.root.level, list(logging.root.handlers), random.getstate(),
        np.random.get_state()[1].tobytes(), torch.get_rng_state().tolist(), torch.get_num_threads(),
        gc.isenabled(),
        torch.is_grad_enabled(), (torch.tensor(1e-30) * 1e-10).item(),
        min(pool["num_threads"] for pool in pools),
    )

returns = np.random.default_rng(0).normal(0, 0.01, (60, 8))
before = state()
for method in ("hybrid", "stochastic"):
    zipline_sparsetrack.track(returns, returns.mean(1), 3, method=method, certify=True)
assert state() == before
assert "zipline" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


HELD = {"current_weights": {"S000": 0.5, "S001": 0.3, "S002": 0.2}}


@pytest.mark.parametrize(
    ("context", "option"),
    [
        ({}, {"schedule": "monthly"}),
        ({}, {"max_turnover": 0.1}),
        ({}, {"sectors": list("AABBCCDD")}),
        ({"capital": 1e4}, {"slippage": 0.05}),
        ({"fee": 0, **HELD}, {"capital": 500}),
        ({"risk": "sample", **HELD}, {"schedule": "monthly"}),
        ({"cost_aversion": 0, **HELD}, {"fee": 900}),
        ({"cost_aversion": 0, **HELD}, {"capital": 500}),
        ({"method": "forward"}, {"seed": 1}),
        ({"method": "forward"}, {"slippage": 0.05}),
        ({"method": "forward"}, HELD),
    ],
)
def test_an_option_that_cannot_act_warns_and_changes_nothing(context, option):
    returns, index, _ = simulate(8)
    with pytest.warns(SparseTrackWarning, match=f"^{next(iter(option))} is ignored") as caught:
        weights = track(returns, index, 3, **short_search(context), **context, **option).weights
    assert [warning.filename for warning in caught] == [__file__]
    assert weights.equals(track(returns, index, 3, **short_search(context), **context).weights)


@pytest.mark.filterwarnings("error::zipline_sparsetrack.errors.SparseTrackWarning")
@pytest.mark.parametrize(
    "option",
    [
        {"schedule": "monthly"},
        {"fee": 5e4},
        {"slippage": 0.2},
        {"capital": 100},
        {"max_turnover": 0.01},
    ],
)
def test_cost_options_act_on_current_weights_without_a_warning(option):
    returns, index, _ = simulate(40)
    held = {"current_weights": pd.Series(0.1, returns.columns[:10])}
    usual = quick_track(returns, index, 10, **held).weights
    assert not quick_track(returns, index, 10, **held, **option).weights.equals(usual)
