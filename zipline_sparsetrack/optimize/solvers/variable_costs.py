"""The trading costs that grow with a trade, as a part of the objective.

Spreads and commissions are piecewise linear in a stock's weight, as tax is, and are solved with it.
Impact is a power of the trade. A QP gets the quadratic that has the same slope at a trade of a
reference size, and is solved again with better sizes until they are those of its own trades.
"""

from dataclasses import dataclass, replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.solvers.sale_costs import SaleCosts
from zipline_sparsetrack.optimize.stock_costs import StockCosts

# The square-root law has infinite curvature at zero, so no reference size is below this share of an
# average position. The impact of such a trade is a thousandth of an average position's.
_SMALLEST_SIZE = 0.01


@dataclass(frozen=True)
class VariableCosts:
    """Each stock's cost in the objective's units, for a trade that is given as a weight."""

    costs: StockCosts
    capital: float
    worth: float  # of a cost of 100% of the account, in the objective
    common_rate: float  # a rate that all stocks have, which the trade filter weighs instead

    def take(self, names: Names) -> "VariableCosts":
        return replace(self, costs=self.costs.take(names))

    def each(self, trades: Floats) -> Floats:
        """Return the cost of each stock's trade."""
        money = self.costs.variable(trades * self.capital)
        return self.worth * (money / self.capital - self.common_rate * abs(trades))

    @property
    def rates(self) -> Floats:
        """The cost of each unit of weight in a small trade."""
        return self.worth * (self.costs.base_rates - self.common_rate)

    def pieces(self, holdings: Floats, tax: SaleCosts | None) -> SaleCosts | None:
        """Return the costs without their impact, added to any ``tax``. None means no costs."""
        rates, stated, held = self.rates, self.costs.stated, holdings[:, None]
        edges, slopes = held, np.c_[-rates, rates]
        if (prepaid := stated.minimum - stated.per_order) > 0:
            # The minimum commission has paid for a trade up to some size.
            marginal = self.costs.commission_rates
            sizes = prepaid / np.maximum(marginal * self.capital, TOLERANCE)[:, None]
            large = rates + self.worth * marginal
            edges, slopes = np.c_[held - sizes, held, held + sizes], np.c_[-large, slopes, large]
        if not slopes.any():
            return tax
        own = SaleCosts.from_pieces(edges, slopes, holdings)
        return own if tax is None else tax.plus(own)

    def curvatures(self, sizes: Floats) -> Floats:
        """Return the ``q`` for which ``q x^2`` has the impact's slope at trades of these sizes."""
        costs, trades = self.costs, sizes * self.capital
        # Past a day's limit, each further share costs what the average one did up to it.
        slopes = np.minimum(
            (1 + costs.power) * costs.impact_rates(trades),
            costs.impacts * np.minimum(costs.daily_limits, 1 / TOLERANCE**2) ** costs.power,
        )
        return self.worth * slopes / (2 * sizes)

    def first_sizes(self, trades: Floats, k: int) -> Floats:
        """Return reference sizes from a guess of the trades, which is NaN or 0 for none."""
        sizes = np.where(abs(trades) > TOLERANCE, abs(trades), 1 / k)
        return np.maximum(sizes, _SMALLEST_SIZE / k)

    def next_sizes(self, sizes: Floats, trades: Floats, k: int) -> tuple[Floats, float]:
        """Return better reference sizes, and about what share of the impact the last ones lost.

        The step is in logarithms. If the limits decide a trade, the exact step is the log of the
        trade over its reference size. If the impact decides it, that is divided by ``power``. This
        divides by the mean of 1 and ``power``, which cuts the error to a third in both cases.
        """
        is_traded = abs(trades) > TOLERANCE
        errors = np.log(np.maximum(abs(trades), _SMALLEST_SIZE / k) / sizes) * is_traded
        better = np.maximum(sizes * np.exp(2 * errors / (1 + self.costs.power)), _SMALLEST_SIZE / k)
        larger = np.maximum(abs(trades), better) * is_traded
        impacts = larger * self.costs.impact_rates(larger * self.capital)
        return better, float(impacts @ errors**2 / (impacts.sum() or 1.0))
