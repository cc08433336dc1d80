"""The default method: the selector proposes, local search improves, a QP sets the weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES, batch_size
from zipline_sparsetrack.optimize.constraints.integer import find_names
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.selection.costs import Costs, filter_trades
from zipline_sparsetrack.optimize.selection.helper_process import run_selector
from zipline_sparsetrack.optimize.selection.search import Search, estimate_moves, feasible_start
from zipline_sparsetrack.optimize.selection.training import PROPOSALS
from zipline_sparsetrack.settings import Settings

_VALUE = attrgetter("value")
_SHORTLIST_PER_NAME = 4  # the shortlist has at least this many times K stocks
_FITS_WITH_ROWS = 4  # a linear constraint makes the estimates rougher, so each step needs more QPs
_SMALL = 40  # stocks; so few are always searched thoroughly, which then costs little
_TINY = 12  # stocks; with so few, even every fit with tax can be a thorough one


# The beam holds this many portfolios for each stock, if that is within the work allowed. The work
# is portfolios x stocks x K^2, and this much of it takes a few seconds.
_WIDTH_PER_STOCK = 4
_WORK = 10**9
_CHILDREN = 8  # of one portfolio, so that variants of the best few do not fill the beam
_CHUNK = 32  # portfolios at a time, whose arrays then stay in the processor's cache
_RIDGE = 1e-5  # of a stock's variance, which keeps duplicates apart in single precision

_Gram = NDArray[np.float32]


@dataclass(frozen=True)
class _Effort:
    """How widely and how long to search."""

    shortlist: int  # the selector and the searches see at least this many stocks
    chains: int  # of the selector; the first starts from the holdings
    steps: int  # of each chain
    fits: int  # QPs in each tabu search
    every_start: bool  # whether to search even from a proposal that is worse than the best so far
    beams: int = 0  # proposals from beam search


# The factor risk gets the quick search, because fitting a forecast more closely does not track any
# better afterwards. The sample risk gets the thorough one, because its users ask for the best fit.
_QUICK = _Effort(shortlist=120, chains=1, steps=50, fits=10, every_start=False)
# With constraints, tax, a cap or another measure, the estimates of moves are only approximate.
_MODERATE = _Effort(shortlist=120, chains=2, steps=PROPOSALS.steps, fits=30, every_start=False)
_THOROUGH = _Effort(shortlist=500, chains=3, steps=PROPOSALS.steps, fits=400, every_start=True)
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
    # The full search usually follows a quick one, whose QPs it would otherwise all solve again.
    # The costs are stored too, so that no other object can get their id.
    _, solved, filtered = problem.memo.setdefault(id(costs), (costs, {}, {}))
    if len(problem) <= _TINY:
        problem = _thorough(problem)
    with_costs = costs.with_fixed_costs(problem) if costs else problem
    search = Search(with_costs, solved)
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
    # With tax, a fit depends on the weights that it starts from.
    start = problem.sale_costs.start.tobytes() if problem.sale_costs else b""
    name_sets = {(fit.names.tobytes(), start): fit.names for fit in (best, fits[0])}
    for key in name_sets.keys() - filtered.keys():
        filtered[key] = filter_trades(problem, name_sets[key], costs)
    fits = [fit for key in name_sets if (fit := filtered[key])]
    if fits and costs.is_exact and costs.per_order and len(problem) <= _SMALL:
        return _search_with_fees(search, problem, costs, min(fits, key=_VALUE))
    return min(fits, key=_VALUE, default=best)


def _search_with_fees(search: Search, problem: Problem, costs: Costs, best: Fit) -> Fit:
    """Search locally again, with the trade filter after each move, which takes many more QPs.

    The search itself counts no fee for changing a holding's weight. So its value, with the fee of
    selling each holding added back, is a lower bound that rules out most moves.
    """
    sales = costs.per_order * np.count_nonzero(problem.limits.holdings)
    while fit := search.fit(best.names):
        before = best
        for trial in search.neighbours(fit):
            if trial.value + sales < best.value - search.noise:
                found = filter_trades(problem.near(trial), trial.names, costs)
                best = found if found and found.value < best.value - search.noise else best
        if best is before:
            break
    return best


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
    if not settings.forecasts_risk:
        wide = stocks > days and limits.k < MANY_NAMES
        return _WIDE if wide and not costly_to_move else _THOROUGH
    has_more_than_variance = limits.parts or problem.sale_costs or problem.cap or problem.loss
    effort = _MODERATE if has_more_than_variance else _QUICK
    # Among many names one swap hardly matters, so few are tried.
    fits = effort.fits // (batch_size(limits.k) if limits.k >= MANY_NAMES else 1)
    fits *= _FITS_WITH_ROWS if limits.rows else 1
    return replace(effort, chains=1 if costly_to_move else effort.chains, fits=fits)


def _explore(problem: Problem, fit: Fit, settings: Settings) -> Names:
    """Return the best names that the proposals and tabu search lead to."""
    effort, small = _effort(problem, settings), len(problem) <= _SMALL
    most_fits = min(effort.fits, settings.max_fits or effort.fits)
    shortlist = shortlist_of(problem, fit, effort.shortlist)
    search = Search(problem.take(shortlist))
    risk, limits = search.problem.risk, search.problem.limits
    held = np.argsort(-limits.holdings, kind="stable")[: np.count_nonzero(limits.holdings)]
    k, results = min(limits.k, len(shortlist)), list[Fit]()

    def search_from(starts: list[Names], ceiling: float = np.inf) -> None:
        fits = (
            start for names in starts if (start := feasible_start(search, names, thorough=small))
        )
        fits = (start for start in map(search.descend, fits) if start.value < ceiling)
        results.extend(search.tabu(start, most_fits) for start in fits)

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
            training=replace(PROPOSALS, steps=effort.steps),
            device=settings.device,
            meanwhile=search_without_selector,
        )
        search_from(proposals, np.inf if effort.every_start else fit.value - search.noise)
    else:
        search_without_selector()
    best = min(results, key=_VALUE, default=None)
    return shortlist[best.names] if best and best.value < fit.value else fit.names


def shortlist_of(problem: Problem, fit: Fit, least: int) -> Names:
    """Return the stocks held, and those that would be best to swap in."""
    change = estimate_moves(problem, fit)[:, :-1].min(0)
    change[fit.names] = change[problem.limits.holdings > 0] = -np.inf
    size = max(least, _SHORTLIST_PER_NAME * problem.limits.k, int(np.isneginf(change).sum()))
    return np.sort(np.argsort(change, kind="stable")[:size])


def beam_search(risk: Risk, k: int, count: int) -> list[Names]:
    """Return the ``count`` best sets of ``k`` names that the beam ends with.

    With more stocks than returns, the best fit is a chance combination that no run of single swaps
    leads to. Growing many portfolios side by side finds it in a fraction of tabu search's time.

    For weights that sum to one the variance is ``w'Gw``, and a set's minimum is ``1 / 1'G^-1 1``.
    With ``L`` the Cholesky factor of its block and ``z = L^-1 G[set, j]``, adding stock ``j``
    raises the sum ``1'G^-1 1`` by::

        (1 - z'L^-1 1)^2 / (G[j, j] - z'z)

    Like the selector it ignores the limits, so its answers are only proposals.
    """
    stocks = len(risk)
    width = max(min(_WIDTH_PER_STOCK * stocks, _WORK // (stocks * k**2)), 1)
    gram = (risk.gram_rows(np.arange(stocks)) / risk.unit).astype(np.float32)
    gram.flat[:: stocks + 1] += _RIDGE * (1 + gram.diagonal())
    sets = np.argsort(gram.diagonal(), kind="stable")[:width, None]
    for _ in range(1, min(k, stocks)):
        sets = _widened(gram, sets, width)
    # An early choice may have been overtaken by later ones, so each set may give up one name.
    if sets.shape[1] > 1:
        sets = _widened(gram, _narrowed(gram, sets, width), width)
    return list(sets[:count])


def _widened(gram: _Gram, sets: Names, width: int) -> Names:
    """Return the best sets that have one name more."""
    children = min(_CHILDREN, len(gram) - sets.shape[1])
    chunks = (sets[at : at + _CHUNK] for at in range(0, len(sets), _CHUNK))
    grown, sums = zip(*(_grow(gram, chunk, children) for chunk in chunks), strict=True)
    return _best(np.vstack(grown), np.concatenate(sums), width)


def _narrowed(gram: _Gram, sets: Names, width: int) -> Names:
    """Return the best sets that have one name fewer."""
    inverses, size = np.linalg.inv(_blocks(gram, sets)), sets.shape[1]
    weights = inverses.sum(axis=2)
    sums = weights.sum(axis=1, keepdims=True) - weights**2 / np.einsum("sii->si", inverses)
    others = np.nonzero(~np.eye(size, dtype=bool))[1]
    return _best(sets[:, others].reshape(-1, size - 1), sums.ravel(), width)


def _blocks(gram: _Gram, sets: Names) -> Floats:
    return gram[sets[:, :, None], sets[:, None]].astype(float)


def _grow(gram: _Gram, sets: Names, children: int) -> tuple[Names, Floats]:
    """Return each set with each of its best additions, and their ``1'G^-1 1``."""
    inverses = np.linalg.inv(np.linalg.cholesky(_blocks(gram, sets))).astype(gram.dtype)
    ones, shared = inverses.sum(axis=2), inverses @ gram[sets]
    residual = 1 - (ones[:, None] @ shared)[:, 0]
    unexplained = gram.diagonal() - np.einsum("sij,sij->sj", shared, shared)
    # A stock that would be sold short keeps its sign, and so comes last.
    gains = residual * np.abs(residual) / np.maximum(unexplained, _RIDGE)
    np.put_along_axis(gains, sets, -np.inf, axis=1)
    rows, before, grown, sums = np.arange(len(sets)), np.square(ones).sum(axis=1), [], []
    for _ in range(children):
        best = gains.argmax(axis=1)
        grown.append(np.column_stack([sets, best]))
        sums.append(before + gains[rows, best])
        gains[rows, best] = -np.inf
    return np.vstack(grown), np.concatenate(sums)


def _best(sets: Names, sums: Floats, width: int) -> Names:
    """Return the sets with the largest sums, each once in whatever order it was grown."""
    sets = np.sort(sets[np.argsort(-sums, kind="stable")])
    as_one = sets.view(np.dtype((np.void, sets[0].nbytes))).ravel()
    return sets[np.sort(np.unique(as_one, return_index=True)[1])[:width]]
