"""Run whichever method the settings name: hybrid, stochastic, or one of the baselines."""

import math
from dataclasses import replace

from zipline_sparsetrack.errors import MandateError, TrackingErrorCapError
from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.conflicts import infeasibility_error
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.selection import baselines
from zipline_sparsetrack.optimize.selection.costs import Costs
from zipline_sparsetrack.optimize.selection.helper_process import run_selector
from zipline_sparsetrack.optimize.selection.hybrid import hybrid
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.optimize.tracking_model import Model


def with_trading_costs(
    model: Model, problem: Problem, stock_costs: StockCosts, capital: float
) -> tuple[Problem, Costs | None]:
    """Return the problem with its variable costs added, and the ``Costs`` for the search.

    If the method ignores costs, the problem is unchanged and the ``Costs`` are None.
    """
    if model.settings.method != "hybrid" or not model.settings.cost_aversion:
        return problem, None
    if model.universe.alpha_is_return:
        costs = Costs.in_return(stock_costs, capital, model.settings)
        return replace(problem, variable_costs=costs.variable), costs
    # The traded part is priced as an account of its own. Otherwise the risk of a large fixed
    # holding, which no trade can remove, would make every trade look too small to matter.
    # Likewise, the part that stays in funds adds little error, so the rest can aim at a lower one.
    in_stocks = max(1 - problem.limits.holdings[model.held_funds].sum(), 0.0)
    variance, scale = in_stocks**2 * model.typical_variance, model.traded_share**2
    is_first = not problem.limits.holdings.any()
    costs = Costs.in_variance(stock_costs, capital, model.settings, variance, scale, is_first)
    return replace(problem, variable_costs=costs.variable), costs


def choose_weights(
    model: Model, problem: Problem, costs: Costs | None, *, explore: bool = True
) -> Floats:
    """Return a weight for each candidate, by the method in the model's settings.

    Without ``explore``, the hybrid method only searches locally from the holdings.
    """
    settings, limits = model.settings, problem.limits
    if settings.method == "stochastic":
        from zipline_sparsetrack.optimize.solvers.conic import refit  # cvxpy takes a second to load

        bags = min(limits.k, len(problem))
        (names,) = run_selector(model.risk, bags, settings.seed, device=settings.device)
        return refit(model.risk, names)
    if settings.method == "hybrid":
        fit = hybrid(problem, model.greedy_names, settings, costs, explore=explore)
        if fit is None and problem.cap is not None and explore:
            fit = _from_lowest_error(model, problem, costs)
    else:
        fit = problem.fit(_baseline_names(model, limits.k))
    if fit is not None:
        return fit.full_weights(len(problem))
    if not explore:
        raise MandateError("No portfolio near the holdings meets the limits.")
    raise infeasibility_error(limits, settings)


def _from_lowest_error(model: Model, problem: Problem, costs: Costs | None) -> Fit | None:
    """Search again from the portfolio that tracks best, or refuse a cap that even it exceeds."""
    settings, names = model.settings, model.greedy_names
    closest = hybrid(Problem(model.risk, problem.limits), names, settings, None, explore=True)
    if closest is None:
        return None
    if fit := hybrid(problem, names, settings, costs, explore=True, further_starts=[closest.names]):
        return fit
    lowest = model.predict(closest.full_weights(len(problem)))
    if lowest <= (settings.max_tracking_error or 0):
        return closest
    within = " within the other limits" if problem.limits.parts or settings.max_turnover else ""
    raise TrackingErrorCapError(
        f"max_tracking_error={settings.max_tracking_error:g} cannot be met: the lowest predicted "
        f"error found for k={settings.k}{within} is {lowest:.2%}. Raise max_tracking_error to "
        f"{math.ceil(lowest * 1e4) / 1e4:g} or more, or raise k.",
        lowest,
    )


def _baseline_names(model: Model, k: int) -> Names:
    if model.settings.method == "forward":
        return baselines.forward(model.risk, k)
    if model.settings.method == "backward":
        return baselines.backward(model.risk, k)
    return baselines.largest(model.index_weights.reindex(model.symbols, fill_value=0).to_numpy(), k)
