"""Turn any set of stocks into one that meets the limits, so that a search can start from it."""

from dataclasses import replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.feasibility import repair
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Rows
from zipline_sparsetrack.optimize.problem import Fit
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.selection.search import Search

# A broken constraint is penalised as a risk factor with this many times a stock's variance.
_PENALTIES = (1, 3, 10, 30, 100, 300, 1000)


def feasible_start(search: Search, names: Names, thorough: bool) -> Fit | None:
    """Fit ``names``, first changing as few as it takes to meet the limits."""
    problem, limits = search.problem, search.problem.limits
    allowed = len(names) <= limits.k and limits.required[names].sum() == limits.required.sum()
    if allowed and (fit := search.fit(names)):
        return fit
    if problem.cap is not None:
        fit = feasible_start(Search(problem.tracking_only()), names, thorough)
        return fit and search.fit(fit.names)
    if limits.rows:
        return _by_penalties(search, limits.rows, names, thorough)
    # Stocks that are close to the index on their own make the safest substitutes.
    wanted = -problem.risk.standalone_variances
    wanted[names] = 1 + limits.holdings[names] + problem.risk.target[names]
    for thorough_repair in dict.fromkeys([False, thorough]):
        repaired = repair(limits, wanted, thorough=thorough_repair)
        if repaired is not None and (fit := search.fit(repaired)):
            return fit
    return None


def _penalised(risk: Risk, matrix: Floats, targets: Floats, strength: float) -> Risk:
    """Return the risk plus a penalty on the squared distance of each row from its target."""
    # The weights sum to one, so a target can be taken from every stock's coefficient.
    return risk.with_factors(np.sqrt(strength * risk.unit) * (matrix.T - targets))


def _by_penalties(search: Search, rows: Rows, names: Names, thorough: bool) -> Fit | None:
    """Search with the broken rows as ever larger penalties, until the names can meet them all."""
    problem = replace(search.problem, loss=None, risk_share=1.0)
    relaxed = replace(problem, limits=replace(problem.limits, rows=None))
    fit = feasible_start(Search(relaxed), names, thorough)
    targets = np.full(len(rows), np.nan)
    for strength in _PENALTIES:
        if fit is None or search.fit(fit.names):
            break
        weights = fit.full_weights(len(problem))
        excess = rows.excess(weights)
        # A penalty leaves a part of the excess, so the target is that far inside the bound.
        inside = np.minimum(abs(excess), (rows.upper - rows.lower) / 2)
        aims = rows.matrix @ weights - excess - np.sign(excess) * inside
        targets = np.where(abs(excess) > TOLERANCE, aims, targets)
        broken = np.isfinite(targets)
        risk = _penalised(problem.risk, rows.matrix[broken], targets[broken], strength)
        softened = Search(replace(relaxed, risk=risk))
        fit = softened.descend(softened.fit(fit.names) or fit)
    return fit and search.fit(fit.names)
