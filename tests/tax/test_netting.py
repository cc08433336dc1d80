"""A year's netting, against answers worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.netting import TaxPosition, net_years, tax_beside_other_gains

RATES = Rates(0.4, 0.2)


@pytest.mark.parametrize(
    ("gains", "expected"),
    [
        ([(-7000, 0), (0, 0), (0, 5000)], [(-1200, 4000, 0), (-1200, 1000, 0), (800, 0, 0)]),
        ([(-2000, -5000), (4500, 0)], [(-1200, 0, 4000), (200, 0, 0)]),
        ([(-1000, 5000)], [(800, 0, 0)]),
        ([(1000, 2000), (1000, -6000)], [(800, 0, 0), (-1200, 0, 2000)]),
    ],
)
def test_netting_deducts_3000_and_carries_the_rest_by_term(gains, expected):
    netted = net_years(pd.DataFrame(gains, columns=["short", "long"], dtype=float), RATES)
    np.testing.assert_allclose(netted[["tax", "carried_short", "carried_long"]], expected)


def test_beside_other_gains_each_term_has_its_own_rate():
    gains = pd.DataFrame({"short": [-1000.0], "long": [5000.0]})
    assert tax_beside_other_gains(gains, RATES).tolist() == [-400 + 1000]


@pytest.mark.parametrize(
    ("stated", "tax", "carried"),
    [
        ((5000, 4000, 0), 2000 + 800, 0),
        ((5000, 4000, 6000), 0.4 * 3000, 0),  # the loss meets the long-term gain first
        ((None, None, 12_000), -1200, 9000),
        ((-2000, None, 0), -800, 0),
    ],
)
def test_a_stated_position_by_hand(stated, tax, carried):
    position = TaxPosition.stated(*stated, 3000)
    assert (position.tax(RATES), position.carried) == pytest.approx((tax, carried))


def test_someone_who_files_separately_deducts_half_as_much():
    position = TaxPosition.stated(None, None, 7000, 1500)
    assert (position.deducted, position.carried, position.next_year().carried) == (1500, 5500, 4000)


def test_a_further_loss_is_worth_half_for_each_five_years_until_its_deduction():
    shares = [TaxPosition(0, -loss).marginal_share for loss in (-9000, 3000, 18_000, 33_000)]
    assert shares == pytest.approx([1, 1, 0.5, 0.25])


def test_no_loss_is_made_or_lost_over_the_years():
    random = np.random.default_rng(0)
    for _ in range(50):
        gains = pd.DataFrame(random.normal(0, 8000, (6, 2)), columns=["short", "long"])
        netted = net_years(gains, Rates(0.3, 0.3), TaxPosition.stated(None, None, 10_000, 3000))
        left = netted.carried_short.iloc[-1] + netted.carried_long.iloc[-1]
        assert netted.tax.sum() / 0.3 - left == pytest.approx(gains.to_numpy().sum() - 10_000)
