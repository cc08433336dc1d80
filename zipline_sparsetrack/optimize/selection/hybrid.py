"""The default method: the selector proposes, local search improves, a QP sets the weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np

from zipline_sparsetrack.optimize.arrays import Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES, batch_size
from zipline_sparsetrack.optimize.constraints.integer import find_names
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.selection.beam import beam_search
from zipline_sparsetrack.optimize.selection.costs import Costs
from zipline_sparsetrack.optimize.selection.helper_process import run_selector
from zipline_sparsetrack.optimize.selection.moves import estimate_moves
from zipline_sparsetrack.optimize.selection.search import Search
from zipline_sparsetrack.optimize.selection.starts import feasible_start
from zipline_sparsetrack.optimize.selection.trade_filter import filter_trades
from zipline_sparsetrack.optimize.selection.training import PROPOSALS
from zipline_sparsetrack.settings import Settings

_VALUE = attrgetter("value")
_SHORTLIST_PER_NAME = 4  # the shortlist has at least this many times K stocks
_FITS_WITH_ROWS = 4  # a linear constraint makes the estimates rougher, so each step needs more QPs
_SMALL = 40  # stocks; so few are always searched thoroughly, which then costs little
_TINY = 12  # stocks; with so few, even every fit with tax can be a thorough one


@dataclass(frozen=True)
class _Effort:
    """How widely and how long to search."""

    shortlist: int  # the selector and the searches see at least this many stocks
    chains: int  # of the selector; the first starts from the holdings
    fits: int  # QPs in each tabu search
    every_start: bool  # whether to search even from a proposal that is worse than the best so far
    beams: int = 0  # proposals from beam search


# The factor risk gets the quick search, because fitting a forecast more closely does not track any
# better afterwards. The sample risk gets the thorough one, because its users ask for the best fit.
_QUICK = _Effort(shortlist=120, chains=2, fits=30, every_start=False)
_THOROUGH = _Effort(shortlist=500, chains=3, fits=400, every_start=True)
# With more stocks than returns any stock may fit by chance. Their matrix must fit in memory.
_WIDE = replace(_THOROUGH, shortlist=3000, beams=4)


def hybrid(
    problem: Problem,
    greedy_names: Names,
    settings: Settings,
    costs: Costs | None,
    *,
    explore: bool,
    further_starts: Sequence[Names] = (),
    with_filter: bool = True,
) -> Fit | None:
    """Return the best portfolio found, or None if no start could be made to meet the limits.

    Without ``explore`` it only searches locally from the holdings. That is quick and not random.
    Without ``with_filter`` it keeps the trades that are not worth their cost.
    """
    holdings = problem.limits.holdings
    if len(problem) <= _TINY:
        problem = _thorough(problem)
    with_costs = costs.with_fixed_costs(problem) if costs else problem
    search = Search(with_costs)
    starts = [np.flatnonzero(holdings)] if holdings.any() else []
    if not (costs and starts):
        starts.append(greedy_names)
    starts += further_starts
    if problem.loss is not None and explore:
        # Starting from the squared answer guarantees doing no worse than it on the other measure.
        plain = replace(problem, loss=None, risk_share=1.0)
        squared = hybrid(plain, greedy_names, settings, costs, explore=True, with_filter=False)
        starts += [squared.names] if squared else []
    fits = [fit for names in starts if (fit := feasible_start(search, names, thorough=True))]
    if not fits and problem.cap is None and explore:
        found = find_names(problem.limits, starts[0]).names
        fits = [fit] if found is not None and (fit := search.fit(found)) else []
    if not fits:
        return None
    best = min(map(search.descend, fits), key=_VALUE)
    if explore:
        best = search.descend(search.fit(_explore(with_costs, best, settings)) or best)
    if problem.sale_costs is not None:
        best = _thorough(with_costs).fit(best.names) or best
        problem = problem.near(best)
    if costs is None or not (with_filter and holdings.any()):
        return best
    name_sets = {fit.names.tobytes(): fit.names for fit in (best, fits[0])}.values()
    filtered = [fit for names in name_sets if (fit := filter_trades(problem, names, costs))]
    return min(filtered, key=_VALUE, default=best)


def _thorough(problem: Problem) -> Problem:
    """Return the problem whose fits try each stock with a loss both as bought and as sold."""
    costs = problem.sale_costs
    return problem if costs is None else replace(problem, sale_costs=replace(costs, thorough=True))


def _effort(problem: Problem, settings: Settings) -> _Effort:
    limits, (stocks, days) = problem.limits, problem.risk.loadings.shape
    if stocks <= _SMALL:
        return _THOROUGH
    # When leaving the holdings has a cost, a proposal that starts from nothing is too far off.
    costly_to_move = problem.fixed_costs is not None and limits.holdings.any()
    if settings.risk_model == "sample":
        wide = stocks > days and limits.k < MANY_NAMES
        return _WIDE if wide and not costly_to_move else _THOROUGH
    # Among many names one swap hardly matters, so few are tried.
    fits = _QUICK.fits // (batch_size(limits.k) if limits.k >= MANY_NAMES else 1)
    fits *= _FITS_WITH_ROWS if limits.rows else 1
    return replace(_QUICK, chains=1 if costly_to_move else _QUICK.chains, fits=fits)


def _explore(problem: Problem, fit: Fit, settings: Settings) -> Names:
    """Return the best names that the proposals and tabu search lead to."""
    effort, small = _effort(problem, settings), len(problem) <= _SMALL
    shortlist = _shortlist(problem, fit, effort.shortlist)
    search = Search(problem.take(shortlist))
    risk, limits = search.problem.risk, search.problem.limits
    held = np.argsort(-limits.holdings, kind="stable")[: np.count_nonzero(limits.holdings)]
    k, results = min(limits.k, len(shortlist)), list[Fit]()

    def search_from(starts: list[Names], ceiling: float = np.inf) -> None:
        fits = (
            start for names in starts if (start := feasible_start(search, names, thorough=small))
        )
        fits = (start for start in map(search.descend, fits) if start.value < ceiling)
        results.extend(search.tabu(start, effort.fits) for start in fits)

    def search_without_selector() -> None:
        beams = beam_search(risk, k, effort.beams) if effort.beams else []
        search_from([np.searchsorted(shortlist, fit.names), *beams])

    # The selector ignores tax and alpha, so the search would spend its time undoing its proposals.
    if (problem.sale_costs is None and problem.alpha is None) or small:
        proposals = run_selector(
            risk,
            k,
            settings.seed,
            starts=[held] + [None] * (effort.chains - 1),
            training=PROPOSALS,
            device=settings.device,
            meanwhile=search_without_selector,
        )
        search_from(proposals, np.inf if effort.every_start else fit.value - search.noise)
    else:
        search_without_selector()
    best = min(results, key=_VALUE, default=None)
    return shortlist[best.names] if best and best.value < fit.value else fit.names


def _shortlist(problem: Problem, fit: Fit, least: int) -> Names:
    """Return the stocks held, and those that would be best to swap in."""
    change = estimate_moves(problem, fit)[:, :-1].min(0)
    change[fit.names] = change[problem.limits.holdings > 0] = -np.inf
    size = max(least, _SHORTLIST_PER_NAME * problem.limits.k, int(np.isneginf(change).sum()))
    return np.sort(np.argsort(change, kind="stable")[:size])
