"""The piecewise linear tax on sales, against answers worked out by hand."""

import numpy as np
import pytest

from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts


@pytest.mark.parametrize("growth", [1.0, 1.5])
def test_lots_are_sold_in_order_at_any_scale(growth):
    costs = SaleCosts.from_lots([[(0.1, -0.2), (0.3, 0.5)]]).scaled(growth)

    def tax_on_selling(weight):
        before, after = growth * np.array([[0.4], [0.4 - weight]])
        return (costs.total(after) - costs.total(before)) / growth

    assert tax_on_selling(0.05) == pytest.approx(0.05 * -0.2)
    assert tax_on_selling(0.3) == pytest.approx(0.1 * -0.2 + 0.2 * 0.5)
    assert tax_on_selling(-0.1) == 0
