"""Every constraint is met in the user's own units, or a warning gives the figures."""

import numpy as np
import pandas as pd
import pytest

from tests.optimize.markets import quick_track, simulate
from tests.study.studies import EXAMPLE
from zipline_sparsetrack import ExposureLimit, SparseTrackWarning, rebalance
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import read_market
from zipline_sparsetrack.optimize.constraints.linear import Coefficients

RETURNS, INDEX, WEIGHTS = simulate(50)
CARBON = pd.Series(np.random.default_rng(0).lognormal(4, 0.6, 50), RETURNS.columns)


def average(scores, **bounds):
    limit = ExposureLimit(scores, name="carbon", **bounds)
    weights = quick_track(RETURNS, INDEX, k=8, index_weights=WEIGHTS, constraints=limit).weights
    return weights @ scores[weights.index]


def with_placeholder(value, count=1):
    return CARBON.mask(CARBON.index.isin(WEIGHTS.nlargest(count).index), value)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:carbon.*placeholder")
@pytest.mark.parametrize("count", [1, 30])
@pytest.mark.parametrize("digits", [3, 5, 7, 9, 12, 30])
@pytest.mark.parametrize("sign", [1, -1])
def test_placeholders_of_any_size_and_sign_leave_a_bound_met(sign, digits, count):
    scores = with_placeholder(sign * (10.0**digits - 1), count)
    assert average(scores, max=40) <= 40.001
    assert average(scores, min=80) >= 79.999


def test_a_placeholder_is_named_and_may_not_set_the_indexs_value():
    scores, named = with_placeholder(999999999999), f"carbon: {WEIGHTS.idxmax()} has 999999999999"
    with pytest.warns(SparseTrackWarning, match=named):
        assert average(scores, max=40) == pytest.approx(40)
    with pytest.raises(DataError, match=named):
        average(scores, max=0.5, relative="ratio")


def test_a_huge_value_is_no_placeholder_if_the_bound_is_of_its_size():
    assert average(with_placeholder(1e12), min=3e11) == pytest.approx(3e11)


def test_an_answer_that_the_solver_wrongly_accepts_gets_a_warning(monkeypatch):
    monkeypatch.setattr(Coefficients, "usual_range", lambda *_: (-np.inf, np.inf))
    with pytest.warns(SparseTrackWarning, match=r"misses carbon \(.*should be at most 40\)"):
        average(with_placeholder(1e14), max=40.0)


@pytest.mark.slow
def test_orders_in_lots_are_warned_of_exactly_when_a_miss_shows():
    symbols, outcomes = read_market(EXAMPLE).prices.closes().columns, set()
    scores = pd.Series(np.random.default_rng(1).lognormal(3, 1.5, len(symbols)), symbols)
    for cash, lot_size in ((40_000, 100), (60_000, 100), (100_000, 100), (1e7, 1)):
        limit = ExposureLimit(scores, min=19.9, max=20, name="carbon")
        result = rebalance(
            EXAMPLE, cash=cash, k=6, window=100, lot_size=lot_size, constraints=limit
        )
        values = result.orders.set_index("symbol").value
        value = round(values @ scores[values.index] / values.sum(), 2)
        warnings = [text for text in result.warnings if "misses carbon" in text]
        assert len(warnings) == (not 19.9 <= value <= 20)
        assert all(f"({value:.2f}, and should be 19.90 to 20.00)" in text for text in warnings)
        outcomes.add(len(warnings))
    assert outcomes == {0, 1}
