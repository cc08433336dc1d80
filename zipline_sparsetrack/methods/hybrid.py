"""The default method, on the variance and on any differentiable loss."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from zipline_sparsetrack._base.options import Tag
from zipline_sparsetrack.errors import MandateError, TrackingErrorCapError
from zipline_sparsetrack.methods.interface import Method

if TYPE_CHECKING:
    from zipline_sparsetrack.optimize.arrays import Floats
    from zipline_sparsetrack.optimize.problem import Fit, Problem
    from zipline_sparsetrack.optimize.selection.costs import Costs
    from zipline_sparsetrack.optimize.tracking_model import Model


class Hybrid(Method):
    """The default: local search with proposals from the selector, weighing each trade's cost.

    Examples:
        >>> from zipline_sparsetrack import SparseTracker, methods
        >>> tracker = SparseTracker(k=40, method=methods.Hybrid())
    """

    honours = Tag.LIMIT | Tag.TRADE_OFF | Tag.SEARCH
    default_risk = "factor"
    is_random = uses_torch = reads_holdings = True

    def for_torch_loss(self) -> Method:
        return _TorchLossHybrid()

    def choose(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        return _best_fit(model, problem, costs).full_weights(len(problem))

    def improve(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        from zipline_sparsetrack.optimize.selection.hybrid import hybrid

        fit = hybrid(problem, model.greedy_names, model.settings, costs, explore=False)
        if fit is None:
            raise MandateError("No portfolio near the holdings meets the limits.")
        return fit.full_weights(len(problem))


class _TorchLossHybrid(Method):
    """The hybrid method for a torch loss. Costs, tax and alpha have no price in its units."""

    honours = Tag.LIMIT | Tag.SEARCH
    is_random = uses_torch = True

    def choose(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        from zipline_sparsetrack.optimize.risk.torch_loss import TorchLoss
        from zipline_sparsetrack.optimize.selection.loss_search import minimise_torch_loss
        from zipline_sparsetrack.optimize.selection.selector import torch_settings

        settings = model.settings
        with torch_settings():
            loss = TorchLoss.of(settings.measure, model.universe.day)
            loss.check(model.active)
            squared = _best_fit(model, problem, None)
            return minimise_torch_loss(loss, model.active, problem, squared, settings)


def _best_fit(model: Model, problem: Problem, costs: Costs | None) -> Fit:
    from zipline_sparsetrack.optimize.constraints.conflicts import infeasibility_error
    from zipline_sparsetrack.optimize.selection.hybrid import hybrid

    fit = hybrid(problem, model.greedy_names, model.settings, costs, explore=True)
    if fit is None and problem.cap is not None:
        fit = _from_lowest_error(model, problem, costs)
    if fit is None:
        raise infeasibility_error(problem.limits, model.settings)
    return fit


def _from_lowest_error(model: Model, problem: Problem, costs: Costs | None) -> Fit | None:
    """Search again from the portfolio that tracks best, or refuse a cap that even it exceeds."""
    from zipline_sparsetrack.optimize.problem import Problem
    from zipline_sparsetrack.optimize.selection.hybrid import hybrid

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
