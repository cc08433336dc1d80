import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.market.simulate import simulate_market


@pytest.fixture(scope="module")
def market():
    return simulate_market(60, "2016-01-04", "2019-12-31")


@pytest.mark.slow
def test_a_seed_gives_one_market_and_leaves_global_state_alone(market):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    again, other = (simulate_market(60, "2016-01-04", "2019-12-31", seed=seed) for seed in (0, 1))
    pd.testing.assert_frame_equal(again.prices.returns(), market.prices.returns())
    assert not other.index.equals(market.index)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_it_has_every_kind_of_event(market):
    bars, days = market.prices.bars.values(), market.index.index
    assert any((table.split == 2).any() for table in bars)
    assert any((table.dividend > 0).any() for table in bars)
    assert any(table.index[0] > days[0] for table in bars)
    assert any(table.index[-1] < days[-1] for table in bars)
    assert all((table.low <= table.close).all() and (table.low > 0).all() for table in bars)
    assert set(market.sectors.index) == set(market.prices.bars)


def test_members_are_priced_and_constant_in_number(market):
    closes = pd.DataFrame({symbol: table.close for symbol, table in market.prices.bars.items()})
    assert (market.members.sum(axis=1) == 60).all()
    assert not (market.members & closes.loc[market.members.index].isna()).any().any()


def test_the_index_is_the_weighted_total_return_of_its_members(market):
    returns = market.prices.returns()
    for date, weights in market.weights.iloc[:-1].iterrows():
        following = returns.index[returns.index > date][0]
        expected = (weights * returns.loc[following]).sum()
        assert market.index[following] / market.index[date] - 1 == pytest.approx(expected, abs=3e-6)


def test_too_small_a_market_is_refused():
    with pytest.raises(SettingError, match="at least 2 stocks"):
        simulate_market(1)
