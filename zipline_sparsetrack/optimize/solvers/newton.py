"""Minimise a quadratic plus a ``Loss`` by Newton's method, with a QP for each step.

The loss is an exact quadratic for as long as no day's error crosses one of its thresholds. So a
start near the answer often needs only one step.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.risk.losses import Loss
from zipline_sparsetrack.optimize.solvers.qp import Solution

# It takes M, m and a warm start, and minimises w'Mw - 2m'w, plus any tax, within the limits.
Solver = Callable[[Floats, Floats, Floats], Solution | None]

_MAX_STEPS = 20  # the method converges exactly on a piecewise quadratic, usually within five
_PRECISION = 1e-6  # a gain below this share of the objective is not worth another step


def minimise_loss(
    loss: Loss,
    matrix: Floats,
    linear: Floats,
    solver: Solver,
    tax: Callable[[Floats], float],
    start: Floats,
) -> Solution | None:
    """Minimise ``w'Mw - 2 linear'w + loss + tax``, or return None if no weights meet the limits.

    ``loss`` has only the stocks to be weighted. ``start`` need not meet the limits, and the closer
    it is to the answer the fewer steps are needed.
    """

    def value(weights: Floats) -> float:
        quadratic = weights @ (matrix @ weights - 2 * linear)
        return float(quadratic + loss.of_errors(weights @ loss.active) + tax(weights))

    best, least, weights = None, np.inf, start
    for _ in range(_MAX_STEPS):
        errors = weights @ loss.active
        squared, hessian = loss.is_squared(errors), matrix + loss.hessian(errors)
        slopes = np.where(squared, 0.0, errors.clip(loss.low, loss.high))
        found = solver(hessian, linear - loss.scale * (loss.active @ slopes), weights)
        if found is None:
            break
        for step in (1, 1 / 4, 1 / 16, 1 / 64):
            trial = found.weights if step == 1 else weights + step * (found.weights - weights)
            if (reached := value(trial)) < least:
                break
        else:
            break
        gain, least = least - reached, reached
        best, weights = replace(found, weights=trial), trial
        # If the step's quadratic is still right where the step ends, another would not move.
        errors = weights @ loss.active
        missed = errors.clip(loss.low, loss.high) - np.where(squared, errors, slopes)
        remaining = loss.scale * missed @ missed if step == 1 else np.inf
        if min(gain, remaining) <= _PRECISION * loss.of_errors(errors):
            break
    return best
