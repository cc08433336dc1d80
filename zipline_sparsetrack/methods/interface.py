"""What a method is given, and what the rest of the package may ask of it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, ClassVar

from zipline_sparsetrack._base.options import Tag

if TYPE_CHECKING:
    from collections.abc import Hashable

    import pandas as pd

    from zipline_sparsetrack.optimize.arrays import Floats
    from zipline_sparsetrack.optimize.problem import Problem
    from zipline_sparsetrack.optimize.selection.costs import Costs
    from zipline_sparsetrack.optimize.tracking_model import Model


@dataclass(frozen=True, eq=False)
class TrackingProblem:
    """One decision, as your own method sees it. It has nothing from after ``date``.

    A method is a function of this that returns at most ``k`` columns of ``returns``, for which a QP
    then sets the weights within the limits. It may instead return a Series of weights that sum to
    1. Those are taken as they are, and refused if they break a limit. The data is a copy, which
    the method may change.

    Attributes:
        returns: Log returns, days x the stocks that may be held. Gaps are filled.
        index_returns: The index's log returns on those days.
        index_weights: The index's weights as given, or else as implied by its returns. They sum
            to 1, and cover every column of ``returns`` and the members that may not be held.
        current_weights: The account's present weight in each column of ``returns``.
        k: The most stocks to return. A holding that cannot be traded today lowers it.
        seed: The seed for any random numbers.
        date: The day of the last row, or None if the rows have no dates.
        required: The stocks that must be held, such as those of ``include``. They count towards
            ``k``, and are added to a list of names that leaves room for them.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import track
        >>> def most_correlated(problem):
        ...     return problem.returns.corrwith(problem.index_returns).nlargest(problem.k).index
        >>> returns = np.random.default_rng(0).normal(0, 0.01, (250, 30))  # simulated
        >>> index = returns[:, [3, 7]].mean(axis=1)
        >>> sorted(track(returns, index, k=2, method=most_correlated).weights.index)
        [3, 7]
    """

    returns: pd.DataFrame
    index_returns: pd.Series
    index_weights: pd.Series
    current_weights: pd.Series
    k: int
    seed: int = 0
    date: pd.Timestamp | None = None
    required: tuple[Hashable, ...] = ()


@dataclass(frozen=True)
class Method(ABC):
    """A way to select stocks and weight them. Code asks these attributes, and never its name."""

    honours: ClassVar[Tag] = Tag(0)  # the kinds of setting that it can honour
    default_risk: ClassVar[str] = "sample"
    is_random: ClassVar[bool] = False  # whether the seed can change its answer
    uses_torch: ClassVar[bool] = False
    needs_index_weights: ClassVar[bool] = False
    reads_holdings: ClassVar[bool] = False  # whether they can change its answer
    # A stock under an agreed takeover is not offered to a method, unless the method's published
    # study fitted every stock that traded. A price that never changes is offered to none.
    fits_every_stock: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """Its name as a setting, with any arguments that are not the defaults."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        changed = ", ".join(f"{each.name}={v}" for each, v in values if v != each.default)
        return type(self).__name__.lower() + (f"({changed})" if changed else "")

    @property
    def can_weigh_costs(self) -> bool:
        """Whether it starts from the holdings, and weighs each trade against its cost and tax."""
        return Tag.TRADE_OFF in self.honours

    def for_torch_loss(self) -> Method:
        """Return the method that takes its place when the measure is a torch function."""
        return self

    @abstractmethod
    def choose(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        """Return a weight for each of the model's candidates, or raise ``MandateError``."""

    def improve(self, model: Model, problem: Problem, costs: Costs | None) -> Floats | None:
        """Return what a quick search from the holdings finds, or None if it has no such search."""
        return None
