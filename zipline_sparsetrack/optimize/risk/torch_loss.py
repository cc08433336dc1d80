"""A measure that is a torch function of the daily errors: the two built in, or the user's own."""

import datetime
import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from zipline_sparsetrack._base.user_code import UserCode
from zipline_sparsetrack.optimize.arrays import Floats

_TAIL = 0.05  # the share of days that ``cvar`` counts
_TRIALS = 16  # portfolios on which a loss is checked before the search


def absolute(errors: Tensor) -> Tensor:
    """Return the mean absolute error."""
    return errors.abs().mean(-1)


def cvar(errors: Tensor) -> Tensor:
    """Return the mean shortfall on the worst days: the conditional value at risk."""
    days = math.ceil(round(_TAIL * errors.shape[-1], 6))
    return (-errors).topk(days, sorted=False).values.mean(-1)


_BUILT_IN = {"absolute": absolute, "cvar": cvar}


@dataclass(frozen=True)
class TorchLoss:
    """A loss whose every answer is checked. Errors are portfolios x days, in double precision."""

    code: UserCode
    day: datetime.date | None

    @classmethod
    def of(cls, measure: str | UserCode, day: datetime.date | None) -> "TorchLoss":
        """Return the loss that the setting ``measure`` stands for."""
        if isinstance(measure, str):
            measure = UserCode("measure", measure, given=_BUILT_IN[measure])
        return cls(measure, day)

    def values(self, errors: Floats) -> Floats:
        """Return each portfolio's loss."""
        return self._losses(torch.from_numpy(errors).requires_grad_()).detach().double().numpy()

    def with_gradients(self, errors: Floats) -> tuple[Floats, Floats]:
        """Return each portfolio's loss, and its gradient with respect to each day's error."""
        given = torch.from_numpy(errors).requires_grad_()
        losses = self._losses(given)
        gradients = None
        if losses.requires_grad:
            (gradients,) = self.code.call(
                lambda: torch.autograd.grad(losses.sum(), given, allow_unused=True), day=self.day
            )
        if gradients is None:
            raise self._no_gradient()
        if not gradients.isfinite().all():
            raise self.code.error(
                "its gradient is NaN or infinite. Add a small number under any root or logarithm.",
                self.day,
            )
        return losses.detach().double().numpy(), gradients.numpy()

    def check(self, active: Floats) -> None:
        """Try the loss on a few single stocks, given days x stocks, and refuse what is wrong."""
        errors = np.ascontiguousarray(active.T[np.resize(active.std(0).argsort()[::-1], _TRIALS)])
        if len(active) == _TRIALS:  # A square batch would hide a sum over the wrong dimension.
            errors = errors[:-1]
        losses, gradients = self.with_gradients(errors)
        if not gradients.any():
            raise self._no_gradient()
        if not np.allclose(self.values(errors[-2:]), losses[-2:], rtol=1e-4, atol=0):
            raise self.code.error(
                "the loss of a portfolio depends on the others in its batch, or on chance. Give "
                "every sum, mean and cumulative sum the argument dim=-1.",
                self.day,
            )

    def _losses(self, errors: Tensor) -> Tensor:
        losses = self.code.call(self.code.target, errors.clone(), day=self.day)
        if not isinstance(losses, Tensor):
            raise self.code.error(
                f"it returned a {type(losses).__name__}, which has no gradient. Return a tensor: "
                "use amax for max, and avoid item() and NumPy.",
                self.day,
            )
        if losses.shape != errors.shape[:-1]:
            raise self.code.error(
                f"for errors of shape {tuple(errors.shape)}, expected a loss of shape "
                f"{tuple(errors.shape[:-1])}, got {tuple(losses.shape)}. Reduce the last "
                "dimension alone, as in errors.abs().mean(-1).",
                self.day,
            )
        if not losses.isfinite().all():
            raise self.code.error(
                "the loss is NaN or infinite. Make it finite for errors of either sign.", self.day
            )
        return losses

    def _no_gradient(self) -> Exception:
        return self.code.error(
            "the loss has no gradient. Compute it from the errors with torch's own functions, "
            "without detach(), rounding or counting.",
            self.day,
        )
