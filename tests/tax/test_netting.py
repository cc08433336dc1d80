"""A year's netting, against answers worked out by hand."""

import numpy as np
import pandas as pd
import pytest

from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.netting import net_years, tax_beside_other_gains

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
