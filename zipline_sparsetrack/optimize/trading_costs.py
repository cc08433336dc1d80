"""Add the costs of trading to a problem, in the unit of its objective."""

from dataclasses import replace

from zipline_sparsetrack.optimize.problem import Problem
from zipline_sparsetrack.optimize.selection.costs import Costs
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.optimize.tracking_model import Model


def with_trading_costs(
    model: Model, problem: Problem, stock_costs: StockCosts, capital: float
) -> tuple[Problem, Costs | None]:
    """Return the problem with its variable costs added, and the ``Costs`` for the search.

    If the method ignores costs, the problem is unchanged and the ``Costs`` are None.
    """
    if not model.settings.weighs_costs:
        return problem, None
    if model.universe.alpha_is_return:
        costs = Costs.in_return(stock_costs, capital, model.settings)
        return replace(problem, variable_costs=costs.variable), costs
    # The traded part is priced as an account of its own. Otherwise the risk of a large fixed
    # holding, which no trade can remove, would make every trade look too small to matter.
    # Likewise, the part that stays in funds adds little error, so the rest can aim at a lower one.
    in_stocks = max(1 - problem.limits.holdings[model.held_funds].sum(), 0.0)
    variance, scale = in_stocks**2 * model.typical_variance, model.cost_scale
    is_first = not problem.limits.holdings.any()
    costs = Costs.in_variance(stock_costs, capital, model.settings, variance, scale, is_first)
    return replace(problem, variable_costs=costs.variable), costs
