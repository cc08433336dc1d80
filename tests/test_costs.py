"""``TradingCosts`` as a user states it, and what ``track`` does with costs and expected returns."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.cost_cases import Case
from tests.optimize.markets import quick_track, simulate
from zipline_sparsetrack import SparseTrackWarning, TradingCosts
from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.settings import Settings

RETURNS, INDEX, WEIGHTS = simulate(44, 120)
PRICES, VOLUMES = pd.Series(50.0, RETURNS.columns), pd.Series(1e6, RETURNS.columns)
KINDS = {
    "spreads": {},
    "wide spreads": {"spread": 0.02, "impact": 2},
    "fee": {"per_order": 3000, "impact": 0.5},
    "minimum": {"per_share": 0.02, "per_value": 0.0002, "minimum": 2000, "impact": 0.5},
}


def weights(**options):
    return quick_track(RETURNS, INDEX, 8, index_weights=WEIGHTS, **options).weights


def test_the_commission_agrees_with_sums_by_hand():
    costs = TradingCosts(per_order=1, per_share=0.01, minimum=3, per_value=0.001)
    shares, values = np.array([0, 10, -1000]), np.array([0, 500, -20_000])
    assert list(costs.commission(shares, values)) == [0, 3, 1 + 10 + 20]


@pytest.mark.parametrize(
    "given",
    [
        "per_share=0.005, minimum = 1,half_spread=3e-4",
        {"per_share": 0.005, "minimum": 1, "half_spread": "0.0003", "impact": None},
        TradingCosts(0, 0.005, np.int64(1), half_spread=np.float64(0.0003)),
    ],
)
def test_every_form_states_the_same_costs(given):
    assert Settings(costs=given).trading_costs == TradingCosts(0, 0.005, 1, 0, 0.0003)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": "per_shares=1"}, "^costs: unknown key per_shares. Did you mean per_share"),
        ({"costs": "impact=1,impact=2"}, "each name once"),
        ({"costs": "per_share=0,005"}, "pairs such as"),
        ({"costs": 5}, "a TradingCosts"),
        (
            {"costs": {"per_order": -1}},
            "^costs: per_order: expected a number of 0 or more, got -1.$",
        ),
        ({"costs": {"impact": float("nan")}}, "impact: expected a number"),
        ({"costs": {"half_spread": 5}}, "5 basis points are 0.0005"),
        ({"costs": {"half_spread": "5bp"}}, "5 basis points are 0.0005"),
        ({"costs": TradingCosts(), "fee": 5}, "fee and costs are both given"),
        ({"costs": TradingCosts(), "slippage": 0}, "slippage and costs are both given"),
    ],
)
def test_bad_costs_are_refused(options, message):
    with pytest.raises(SettingError, match=message):
        Settings.parse(options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"costs": "per_share=1"}, SettingError, "Pass prices to"),
        ({"costs": "impact=1", "prices": PRICES}, SettingError, "Pass volumes to"),
        ({"costs": "per_share=1", "prices": PRICES[1:]}, DataError, "above 0 for S000"),
        ({"costs": "impact=1", "prices": PRICES, "volumes": 0 * VOLUMES}, DataError, "any of the"),
        ({"costs": TradingCosts(half_spread=PRICES)}, DataError, "0.0005.* for S000, got 50"),
        ({"expected_returns": WEIGHTS}, SettingError, "expected_returns needs max_tracking_error"),
        ({"expected_returns": WEIGHTS, "alpha": WEIGHTS}, SettingError, "both given"),
        ({"expected_returns": -PRICES}, DataError, "lose more than 100%"),
        (
            {"expected_returns": WEIGHTS[1:], "max_tracking_error": 0.1},
            DataError,
            "expected_returns: there is no value for S000",
        ),
    ],
)
def test_what_the_costs_lack_is_named(options, error, message):
    with pytest.raises(error, match=message):
        weights(**options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 5, 7])
@pytest.mark.parametrize("kind", KINDS)
def test_the_return_less_costs_is_that_of_brute_force(kind, seed):
    case = Case(seed, held=seed > 0, stocks=7 + 2 * (seed == 7), **KINDS[kind])
    cap = (1.15, 1.4, 2)[seed // 3] * case.error(case.closest())
    ours = case.track(expected_returns=case.series(case.forecast), max_tracking_error=cap)
    gain, best = (case.forecast @ w - case.cost(w) for w in (ours, case.best(cap=cap)))
    assert case.error(ours) <= cap * (1 + 1e-6)
    assert gain == pytest.approx(best, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_first_purchase_weighs_costs_against_the_error_as_brute_force_does(seed):
    case = Case(seed, held=False, spread=0.02, impact=2)
    closest = case.closest()
    per_cost = case.error(closest)  # A basis point of cost is worth half of one of error.
    ours, best, blind = (
        case.error(w) ** 2 + per_cost * case.cost(w)
        for w in (case.track(), case.best(per_cost), closest)
    )
    assert ours == pytest.approx(best, rel=0.001)
    assert blind > 1.001 * best


@pytest.mark.slow
def test_shorthands_and_equal_spreads_give_the_same_portfolio():
    held = {"current_weights": WEIGHTS.nlargest(8) / WEIGHTS.nlargest(8).sum(), "capital": 1e5}
    short = weights(fee=20, slippage=0.003, **held)
    for costs in (TradingCosts(20, half_spread=0.003 + 0 * PRICES), "per_order=20,per_value=0.003"):
        pd.testing.assert_series_equal(weights(costs=costs, **held), short)


@pytest.mark.slow
def test_a_wide_spread_or_a_low_volume_keeps_a_stock_out_of_a_first_purchase():
    usual = weights()
    is_costly = PRICES.index == usual.index[-1]
    by_spread = weights(costs=TradingCosts(half_spread=0.1 * is_costly))
    by_volume = weights(costs="impact=1", prices=PRICES, volumes=VOLUMES.mask(is_costly, 10))
    for chosen in (by_spread, by_volume):
        assert chosen.get(usual.index[-1], 0) < usual.iloc[-1] / 10


@pytest.mark.slow
def test_a_stock_with_no_spread_gets_the_widest_and_a_warning():
    largest = weights().index[0]
    spreads = pd.Series(0.0, PRICES.index).mask(PRICES.index == "S000", 0.2)
    with pytest.warns(SparseTrackWarning, match=f"half_spread has no value for {largest}"):
        assumed = weights(costs=TradingCosts(half_spread=spreads.drop(largest)))
    spreads[largest] = 0.2
    pd.testing.assert_series_equal(assumed, weights(costs=TradingCosts(half_spread=spreads)))


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["squared", "downside"])
def test_more_impact_trades_less(measure):
    held = pd.Series(1 / 8, WEIGHTS.index[:8])
    options = {"prices": PRICES, "volumes": VOLUMES, "current_weights": held, "measure": measure}
    traded = [
        weights(costs="impact=1", capital=capital, **options).sub(held, fill_value=0).abs().sum()
        for capital in (1e6, 1e10, 1e12)
    ]
    assert traded[0] > traded[1] > traded[2]


@pytest.mark.slow
def test_a_forecast_is_traded_on_only_if_it_gains_more_than_it_costs():
    held, forecast = weights(), np.random.default_rng(0).normal(0, 0.001, 44)
    options = {"current_weights": held, "max_tracking_error": 0.1, "slippage": 0.005}
    kept = weights(expected_returns=forecast, **options)
    pd.testing.assert_series_equal(kept, held)
    # A signal that lasts ten periods has a tenth of the cost in each.
    assert set(weights(expected_returns=forecast, cost_aversion=0.1, **options).index) != set(
        kept.index
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["alpha", "expected_returns"])
def test_a_signal_with_no_value_is_warned_of_even_with_missing_alpha(name):
    with pytest.warns(SparseTrackWarning, match=f"^{name} has no value for any stock"):
        weights(**{name: np.nan * WEIGHTS}, missing_alpha=0, max_tracking_error=0.1)
