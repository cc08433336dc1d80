"""The target weights: the index as a mix of the known stocks, given or implied by its returns.

A cap-weighted index holds a fixed number of shares. So if ``b`` are its weights today and
``a_ti`` is the index's growth since the start of day ``t`` over stock ``i``'s, then on every day::

    sum_i b_i a_ti (r_ti - y_t) = 0        (simple returns)

An index that is reset to fixed weights obeys the same with ``a = 1``. The residual is the
part of the index that these stocks do not explain.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from zipline_sparsetrack.optimize.arrays import Floats, zero_filled
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.factor_model import exponential_weights
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

GIVEN = "index weights"
IMPLIED = "implied weights"
PARTIAL = "implied weights and index returns"

_HALF_LIFE = 250  # days; members and share counts change, so old days mislead
_FITTED_DAYS = 3 * _HALF_LIFE
_CHECKED_DAYS = 60  # given weights are checked on days recent enough to have had the same members
_MIN_ROWS = 12  # weekly or monthly returns go further back than those days, to have this many rows
# Weights explain an index when they miss by under this share of a typical stock's own movement.
_EXPLAINED = 0.025
# The worse the weights fit, the more the objective uses the index's own returns, up to this share.
_MAX_SAMPLE_SHARE = 0.5
_LIGHT_RIDGE = 0.01  # of each stock's variance: enough to decide between near-duplicates
_MAX_DRIFT = 3.0  # cap on log growth, or a stock that has since collapsed would dominate the fit
_PIVOTS = 30  # most active-set rounds, which decide the stocks that get a weight above zero


@dataclass(frozen=True)
class Target:
    """Weights of stocks that replicate the index, and the variance that they do not explain."""

    weights: Floats
    kind: str  # GIVEN, IMPLIED or PARTIAL
    unexplained: float  # yearly variance, out of sample
    sample_share: float = 0.0  # the sample risk's share of the objective, for estimation error


def find_target(
    returns: Floats,
    index: Floats,
    members: NDArray[np.bool_],
    given: Floats | None,
    periods_per_year: float = SESSIONS_A_YEAR,
) -> Target:
    """Return the given weights if they explain the index, and otherwise the best-fitting ones."""
    fitted, checked = (
        max(round(in_rows(days, periods_per_year)), _MIN_ROWS)
        for days in (_FITTED_DAYS, _CHECKED_DAYS)
    )
    logs = zero_filled(returns[-fitted:].compress(members, axis=1) - index[-fitted:, None])
    typical = periods_per_year * np.median(logs.var(0)) + 1e-18
    tolerance = _EXPLAINED**2 * typical
    prior = np.zeros(members.sum())
    if given is not None:
        prior = given[members]
        active, drifts = _regressors(logs[-checked:], index)
        misses = (robust_variance(active * drift @ prior) for drift in drifts)
        if (unexplained := periods_per_year * min(misses)) <= tolerance:
            return Target(given, GIVEN, unexplained)

    active, drifts = _regressors(logs, index)
    fit_with = partial(_fit, active, prior=prior, periods_per_year=periods_per_year)
    drift = drifts[0]
    fit = fit_with(drift, _LIGHT_RIDGE)
    if fit.unexplained > tolerance:
        fixed = fit_with(drifts[1], _LIGHT_RIDGE)
        fit, drift = (fixed, drifts[1]) if fixed.unexplained < fit.unexplained else (fit, drift)
    if fit.unexplained > tolerance:
        # The noisier the fit, the more it is shrunk. This ridge equals a Gaussian prior whose
        # standard deviation is an average weight.
        ridge = np.clip(fit.unexplained / typical * len(prior) ** 2 / fitted, _LIGHT_RIDGE, 1)
        fit = min(fit, fit_with(drift, ridge), key=lambda fit: fit.unexplained)
    weights = np.zeros(len(members))
    weights[members] = fit.weights
    if fit.unexplained <= tolerance:
        return Target(weights, IMPLIED, fit.unexplained)
    sample_share = _MAX_SAMPLE_SHARE * (1 - tolerance / fit.unexplained)
    return Target(weights, PARTIAL, fit.unexplained, sample_share)


def _regressors(logs: Floats, index: Floats) -> tuple[Floats, tuple[Floats, Floats]]:
    """Return ``r - y``, and ``a`` for fixed shares and for fixed weights."""
    active = np.expm1(logs) * np.exp(index[-len(logs) :])[:, None]
    drift = np.exp(-logs[::-1].cumsum(0)[::-1].clip(-_MAX_DRIFT, _MAX_DRIFT))
    return active, (drift, np.ones((len(logs), 1)))


def robust_variance(errors: Floats) -> float:
    """Return a variance that one wrong day cannot decide."""
    sizes = np.abs(errors - np.median(errors))
    return float(np.mean(np.minimum(sizes, 5 * np.median(sizes)) ** 2))


def _fit(
    active: Floats, drift: Floats, ridge: float, prior: Floats, periods_per_year: float
) -> Target:
    days = exponential_weights(len(active), in_rows(_HALF_LIFE, periods_per_year))
    # It is the weights of an average day that sum to one. If today's did, the fit could shrink its
    # errors by favouring stocks that used to be small.
    typical = np.sqrt(days @ drift**2)
    regressors = active * (drift / typical)
    mix, unexplained = _on_simplex(regressors, days, prior * typical, ridge)
    return Target(mix / typical / (mix / typical).sum(), IMPLIED, periods_per_year * unexplained)


def _on_simplex(
    regressors: Floats, days: Floats, prior: Floats, ridge: float
) -> tuple[Floats, float]:
    """Return the mix nearest to zero on each day, and its leave-one-day-out variance."""
    # Taking out the mean lets a price index fit too, though it steadily lags by the dividends.
    design = (regressors - days @ regressors) * np.sqrt(days)[:, None]
    size = np.einsum("ij,ij->j", design, design)
    scale = np.sqrt(ridge * np.maximum(size, np.median(size) / 10 + 1e-18))
    design /= scale  # in these units the ridge is the identity

    free = np.ones(len(prior), bool)
    # Every round needs a block of the same matrix, which is formed once if it is small enough.
    products = design.T @ design if len(prior) <= len(design) else None
    for _ in range(_PIVOTS):
        solver = _Ridge(design, free, products)
        toward_prior, toward_budget = solver.solve(np.c_[prior * scale, 1 / scale][free]).T
        budget_dual = (1 - toward_prior @ (1 / scale[free])) / (toward_budget @ (1 / scale[free]))
        scaled = np.zeros(len(prior))
        scaled[free] = toward_prior + budget_dual * toward_budget
        errors = design @ scaled
        wanted = prior * scale + budget_dual / scale - errors @ design > 0
        if np.array_equal(wanted, free):
            break
        free = wanted
    mix = np.maximum(scaled, 0) / scale
    left_out = errors / np.maximum(1 - solver.leverage(), 1e-6)
    return mix / mix.sum(), float(left_out @ left_out)


class _Ridge:
    """Solves ``(X'X + I) b = c`` through the smaller of ``X'X`` and ``XX'``.

    ``X`` is the ``free`` columns of the design, and ``products`` is the whole design's ``X'X``.
    """

    def __init__(self, design: Floats, free: NDArray[np.bool_], products: Floats | None) -> None:
        self._design, self._free = design, free
        self._wide = free.sum() > len(design)
        if products is not None:
            gram = products[free].compress(free, axis=1)
        else:
            gram = self._x @ self._x.T if self._wide else self._x.T @ self._x
        gram.flat[:: len(gram) + 1] += 1
        self._factor = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)

    @cached_property
    def _x(self) -> Floats:
        return self._design.compress(self._free, axis=1)

    def solve(self, right: Floats) -> Floats:
        solve = partial(cho_solve, self._factor, check_finite=False)
        return right - self._x.T @ solve(self._x @ right) if self._wide else solve(right)

    def leverage(self) -> Floats:
        """Return each day's leverage: the diagonal of the hat matrix."""
        right = np.eye(len(self._design)) if self._wide else self._x.T
        # The ridge keeps a leverage well below one, so single precision is enough.
        factor, right = self._factor[0].astype(np.float32), right.astype(np.float32)
        solved = solve_triangular(factor, right, lower=True, overwrite_b=True, check_finite=False)
        lengths = np.einsum("ij,ij->j", solved, solved).astype(float)
        return 1 - lengths if self._wide else lengths
