"""The risk of holdings that are made of other stocks: funds, and a company's further share classes.

The factor model gives each column a specific risk that it shares with no other. That is wrong for
these *composite* holdings. Each is therefore taken as a mix of ordinary stocks, plus a small
residual of its own. An account's *exposures* are its weights with those mixes added.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.frequency import in_rows
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.risk.target import Target, find_target, robust_variance
from zipline_sparsetrack.settings import MIN_WINDOW, SESSIONS_A_YEAR

# A mix of the members explains all but this share of a fund's variance, and far less of a stock's.
MAX_UNEXPLAINED = 0.1
# A fund counts as the index itself unless a mix of stocks leaves under this share of what the
# index leaves unexplained. A fitted mix is always a little closer by chance.
_CLEARLY_CLOSER = 0.5
# A class is tied to another only if that explains at least this share of its active variance.
_MIN_SHARED = 0.5


@dataclass(frozen=True)
class LookThrough:
    """The factor model as a risk of exposures.

    There is an exposure for each column, which for a composite is to its residual alone. One more
    comes last: the part of the index that no stock explains, which only a fund of the index holds.
    """

    loadings: Floats  # exposures x factors
    specific: Floats
    target: Floats  # the index's weights, before any mix is added
    composites: Names
    mixes: Floats  # composites x exposures

    def exposures(self, weights: Floats) -> Floats:
        """Return the exposures of a weight for each of them."""
        return weights + weights[self.composites] @ self.mixes

    def contributions(self, weights: Floats) -> Floats:
        """Return each column's part of the variance of an account with these weights."""
        active = self.exposures(np.append(weights, 0.0) - self.target)
        return (active * (self.loadings @ (active @ self.loadings) + self.specific * active))[:-1]

    def risk_of(self, candidates: Names, fixed: Floats) -> Risk:
        """Return the risk of an account that holds ``fixed``, by the weights of its other part.

        With ``share = 1 - sum(fixed)``, the account's weights are ``fixed + share * w``. Since
        ``w`` sums to one, a constant can be added to every candidate's loadings.
        """
        share = 1 - float(fixed.sum())
        wanted = self.exposures(self.target - np.append(fixed, 0.0))
        is_candidate = np.isin(self.composites, candidates)
        mixes = self.mixes[is_candidate]
        rows = [np.flatnonzero(candidates == name)[0] for name in self.composites[is_candidate]]
        loadings = self.loadings[candidates]
        loadings[rows] = mixes @ self.loadings
        loadings *= share
        loadings -= wanted @ self.loadings

        # A specific risk that several candidates carry is not diagonal, so it becomes a factor.
        shared = mixes.any(axis=0)
        if shared.any():
            held = (candidates[:, None] == np.flatnonzero(shared)).astype(float)
            held[rows] = mixes[:, shared]
            sizes = np.sqrt(self.specific[shared])
            loadings = np.hstack([loadings, (share * held - wanted[shared]) * sizes])
        specific = np.where(shared, 0.0, self.specific)
        floor = np.delete(specific * wanted**2, candidates).sum()
        return Risk(loadings, share**2 * specific[candidates], wanted[candidates] / share, floor)


def look_through(
    risk: Risk,
    target: Target,
    returns: Floats,
    index: Floats,
    *,
    members: NDArray[np.bool_],
    funds: Names,
    companies: Iterable[Names],
    periods_per_year: float,
) -> LookThrough:
    """Return the factor ``risk`` of every column, with the ``funds`` and classes as composites."""
    year = max(round(in_rows(SESSIONS_A_YEAR, periods_per_year)), MIN_WINDOW)
    size = len(risk) + 1
    mixes, residuals = dict[int, Floats](), dict[int, float]()
    for name, first, variance in _tied_classes(
        returns[-year:], index[-year:], companies, target.weights
    ):
        mixes[name] = (np.arange(size) == first).astype(float)
        residuals[name] = periods_per_year * variance
    classes = dict(mixes)
    for name in funds:
        days = np.isfinite(returns[:, name])
        own = returns[days, name]
        fit = find_target(returns[days], own, members, target.weights, periods_per_year)
        miss = periods_per_year * robust_variance((own - index[days])[-year:])
        if min(miss, fit.unexplained) > MAX_UNEXPLAINED * periods_per_year * own.var():
            continue  # A leveraged fund is no mix of stocks.
        if fit.unexplained < _CLEARLY_CLOSER * miss:
            mix, residuals[name] = np.append(fit.weights, 0.0), fit.unexplained
        else:
            mix, residuals[name] = np.append(target.weights, 1.0), miss
        mixes[name] = mix + sum(mix[other] * tie for other, tie in classes.items())

    composites = np.array(list(mixes), np.intp)
    loadings = np.vstack([risk.loadings, np.zeros(risk.loadings.shape[1])])
    specific = np.append(risk.specific, target.unexplained)
    loadings[composites], specific[composites] = 0.0, list(residuals.values())
    table = np.reshape(list(mixes.values()), (len(mixes), size))
    return LookThrough(loadings, specific, np.append(target.weights, 1.0), composites, table)


def _tied_classes(
    returns: Floats, index: Floats, companies: Iterable[Names], weights: Floats
) -> Iterator[tuple[int, int, float]]:
    """Yield each further class, its company's first class, and the variance of their gap.

    The first class has the longest history or, among equals, the most weight in the index.
    """
    for classes in companies:
        counts = np.isfinite(returns[:, classes]).sum(axis=0)
        ranked = classes[np.lexsort((-weights[classes], -counts))].tolist()
        for name in ranked[1:]:
            gaps = returns[:, name] - returns[:, ranked[0]]
            days = np.isfinite(gaps)
            if days.sum() < MIN_WINDOW:
                continue
            variance = float(np.mean(gaps[days] ** 2))
            if variance < (1 - _MIN_SHARED) * np.mean((returns[:, name] - index)[days] ** 2):
                yield name, ranked[0], variance
