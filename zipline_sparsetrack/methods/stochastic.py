"""The paper's method: its selector picks the stocks, and a QP refits their weights."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from zipline_sparsetrack._base.options import check_argument, parse_number, parse_whole
from zipline_sparsetrack.methods.interface import Method
from zipline_sparsetrack.optimize.selection.helper_process import run_selector
from zipline_sparsetrack.optimize.selection.training import PAPER, Training

if TYPE_CHECKING:
    from zipline_sparsetrack.optimize.arrays import Floats
    from zipline_sparsetrack.optimize.problem import Problem
    from zipline_sparsetrack.optimize.selection.costs import Costs
    from zipline_sparsetrack.optimize.tracking_model import Model


@dataclass(frozen=True)
class Stochastic(Method):
    """The selector of Zheng, Chen, Hospedales and Yang (AAAI 2020), trained by Adam.

    ``nn.StochasticSelector`` states its equations.

    Attributes:
        steps: The most training steps. Training ends sooner if the bags have converged.
        score_rate: The learning rate of the bags' scores.
        weight_rate: The learning rate of the log weights.

    Raises:
        SettingError: An argument is out of range.

    Examples:
        >>> from zipline_sparsetrack import SparseTracker, methods
        >>> tracker = SparseTracker(k=40, method=methods.Stochastic(steps=5000))
    """

    steps: int = PAPER.steps
    score_rate: float = PAPER.score_rate
    weight_rate: float = PAPER.weight_rate

    is_random = uses_torch = fits_every_stock = True

    def __post_init__(self) -> None:
        parsers = {"steps": parse_whole, "score_rate": _parse_rate, "weight_rate": _parse_rate}
        for name, parse in parsers.items():
            object.__setattr__(self, name, check_argument(name, getattr(self, name), parse))

    def choose(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        from zipline_sparsetrack.optimize.solvers.conic import refit  # cvxpy takes a second to load

        settings, bags = model.settings, min(problem.limits.k, len(problem))
        training = Training(self.steps, self.score_rate, self.weight_rate)
        (names,) = run_selector(
            model.risk, bags, settings.seed, training=training, device=settings.device
        )
        return refit(model.risk, names)


def _parse_rate(value: object) -> float:
    return parse_number(value, "a number above 0", lambda rate: rate > 0)
