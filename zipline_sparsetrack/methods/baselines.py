"""The three simple methods with which the paper compares its selector."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING

from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.methods.interface import Method

if TYPE_CHECKING:
    from zipline_sparsetrack.optimize.arrays import Floats, Names
    from zipline_sparsetrack.optimize.problem import Problem
    from zipline_sparsetrack.optimize.risk.quadratic import Risk
    from zipline_sparsetrack.optimize.selection.costs import Costs
    from zipline_sparsetrack.optimize.tracking_model import Model

# A user's factor model of more stocks than this is never expanded to a square matrix.
_MAX_SQUARE = 1000


class _Baseline(Method):
    """It selects names, and the QP sets their weights."""

    def choose(self, model: Model, problem: Problem, costs: Costs | None) -> Floats:
        from zipline_sparsetrack.optimize.constraints.conflicts import infeasibility_error

        if (fit := problem.fit(self._select(model, problem.limits.k))) is None:
            raise infeasibility_error(problem.limits, model.settings)
        return fit.full_weights(len(problem))

    @abstractmethod
    def _select(self, model: Model, k: int) -> Names: ...

    def _risk_to_expand(self, model: Model) -> Risk:
        """Return the risk, of which a fit of all the stocks at once needs the square matrix."""
        risk = model.risk
        if model.settings.own_risk and risk.specific.any() and len(risk) > _MAX_SQUARE:
            raise SettingError(
                f"method={self.name} would expand the factor model to a square matrix of "
                f"{len(risk):,} stocks, and the limit is {_MAX_SQUARE:,}. Use method=hybrid."
            )
        return risk


class Forward(_Baseline):
    """Fit all the stocks not yet chosen and take the one with the largest weight, K times.

    Examples:
        >>> from zipline_sparsetrack import SparseTracker, methods
        >>> tracker = SparseTracker(k=40, method=methods.Forward())
    """

    fits_every_stock = True

    def _select(self, model: Model, k: int) -> Names:
        from zipline_sparsetrack.optimize.selection.stepwise import forward

        return forward(self._risk_to_expand(model), k)


class Backward(_Baseline):
    """Fit the remaining stocks and drop the one with the smallest weight, until K remain.

    Examples:
        >>> from zipline_sparsetrack import SparseTracker, methods
        >>> tracker = SparseTracker(k=40, method=methods.Backward())
    """

    fits_every_stock = True

    def _select(self, model: Model, k: int) -> Names:
        from zipline_sparsetrack.optimize.selection.stepwise import backward

        return backward(self._risk_to_expand(model), k)


class Largest(_Baseline):
    """Take the K stocks with the largest weights in the index.

    Examples:
        >>> from zipline_sparsetrack import SparseTracker, methods
        >>> tracker = SparseTracker(k=40, method=methods.Largest())
    """

    needs_index_weights = True

    def _select(self, model: Model, k: int) -> Names:
        weights = model.index_weights.reindex(model.symbols, fill_value=0).to_numpy()
        names = (-weights).argsort(kind="stable")[:k]
        names.sort()
        return names
