"""Local search: make a set of names meet the limits, and improve it one move at a time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES, batch_size
from zipline_sparsetrack.optimize.constraints.feasibility import repair
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Rows
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.solvers.bordered import bordered_inverse
from zipline_sparsetrack.optimize.solvers.qp import RIDGE

# Steps for which a name that left may not return. One that entered stays for a third as long.
_TENURE = 10
# A step solves the QPs of this many moves. If none of them is usable, it tries up to the long list.
_SHORT_LIST = 4
_LONG_LIST = 40
# Differences below this share of a stock's variance are rounding.
_NOISE = 1e-11


# An entering stock is judged at no less than this share of an average weight. At zero, every
# unwanted stock would look alike.
_SMALLEST_ENTRY = 0.01


# A broken constraint is penalised as a risk factor with this many times a stock's variance.
_PENALTIES = (1, 3, 10, 30, 100, 300, 1000)


def greedy(risk: Risk, k: int) -> Names:
    """Add the name that cuts variance most, ``k`` times, by rank-one updates. Ignores limits."""
    # This is a pivoted Cholesky factorisation of the matrix G of ``Risk.gram_rows``.
    unexplained = risk.standalone_variances + _NOISE * risk.unit
    residual = np.ones(len(risk))
    factor = np.zeros((min(k, len(risk)), len(risk)))
    names: list[int] = []
    for step in range(len(factor)):
        gain = np.maximum(residual, 0) ** 2 / np.maximum(unexplained, _NOISE * risk.unit)
        gain[names] = 0
        name = int(gain.argmax())
        if gain[name] == 0:
            break
        names.append(name)
        row = risk.gram_rows(np.array([name]))[0]
        pivot = np.sqrt(max(unexplained[name], _NOISE * risk.unit))
        factor[step] = (row - factor[:step, name] @ factor[:step]) / pivot
        residual = residual - factor[step] * residual[name] / pivot
        unexplained = unexplained - factor[step] ** 2
    return np.array(sorted(names), np.intp)


class Search:
    """Local and tabu search on one problem, remembering each set of names that it has solved."""

    def __init__(self, problem: Problem, solved: dict[bytes, Fit | None] | None = None) -> None:
        self.problem = problem
        self._fits = {} if solved is None else solved
        self.noise = _NOISE * problem.risk.unit

    def fit(self, names: Names, near: Fit | None = None) -> Fit | None:
        """Return the best weights of ``names``, or None if none meet the limits."""
        names = np.sort(names)
        key = names.tobytes()
        if key not in self._fits:
            self._fits[key] = (self.problem.near(near) if near else self.problem).fit(names)
        return self._fits[key]

    def descend(self, fit: Fit) -> Fit:
        """Make the best move, or a batch of the best, until none helps."""
        size = batch_size(min(self.problem.limits.k, len(self.problem)))
        while True:
            moves, better = estimate_moves(self.problem, fit), None
            while better is None and size > 1:
                names, size = _batch(fit, moves, size, self.problem.limits.k), size // 2
                trial = None if names is None else self.fit(names, near=fit)
                if trial and trial.value < fit.value - self.noise:
                    better, size = trial, 2 * size + 1
            better = better or self._confirm(fit, moves, fit.value - self.noise, set())
            if better is None:
                return fit
            fit = better

    def tabu(self, fit: Fit, effort: int) -> Fit:
        """Return the best fit that tabu search finds in about ``effort`` QPs.

        Each step makes the best move that undoes no recent one, even if the objective rises.
        """
        best, visited = fit, {fit.names.tobytes()}
        stocks = len(self.problem)
        away = min(_TENURE, (stocks - len(fit.names)) // 3)
        stay = min(_TENURE, len(fit.names)) // 3
        free_at = np.zeros(stocks + 1, int)  # the last entry stands for no stock
        most_fits = len(self._fits) + effort
        for step in range(effort):
            moves = estimate_moves(self.problem, fit)
            is_tabu = free_at > step
            is_tabu = is_tabu[np.append(fit.names, stocks), None] | is_tabu
            moves[is_tabu & (moves >= best.value - fit.value - self.noise)] = np.inf
            after = self._confirm(fit, moves, np.inf, visited)
            if after is None or len(self._fits) > most_fits:
                break
            change = np.zeros(stocks + 1, int)
            change[after.names] += 1
            change[fit.names] -= 1
            free_at[change > 0], free_at[change < 0] = step + 1 + stay, step + 1 + away
            fit = after
            visited.add(fit.names.tobytes())
            if fit.value < best.value - self.noise:
                best = fit
        return self.descend(best)

    def neighbours(self, fit: Fit) -> Iterator[Fit]:
        """Yield the fits of the most promising moves, whether or not they help."""
        for estimate, names in _ranked(fit, estimate_moves(self.problem, fit)):
            if estimate < np.inf and (trial := self.fit(names, near=fit)):
                yield trial

    def _confirm(self, fit: Fit, moves: Floats, ceiling: float, visited: set[bytes]) -> Fit | None:
        """Solve the most promising moves, and return the best that ends below ``ceiling``."""
        # With a loss function the estimates are rough, and a large fit is too slow to try many.
        best = None
        short_list_only = self.problem.loss is not None and len(fit.names) >= MANY_NAMES
        for tried, (estimate, names) in enumerate(_ranked(fit, moves)):
            if fit.value + estimate >= ceiling or (
                (best or short_list_only) and tried >= _SHORT_LIST
            ):
                break
            trial = self.fit(names, near=fit)
            if trial and trial.value < ceiling and trial.names.tobytes() not in visited:
                # The margin spares a second QP when the estimate was exact.
                best, ceiling = trial, trial.value - self.noise
        return best


def _ranked(fit: Fit, moves: Floats) -> Iterator[tuple[float, Names]]:
    """Yield each move's estimate and names, best first. Overwrites ``moves``."""
    for _ in range(_LONG_LIST):
        out, into = divmod(int(moves.argmin()), moves.shape[1])
        estimate, moves[out, into] = moves[out, into], np.inf
        entering = np.array([into] if into < moves.shape[1] - 1 else [], np.intp)
        yield estimate, np.concatenate([fit.names[:out], fit.names[out + 1 :], entering])


def _batch(fit: Fit, moves: Floats, size: int, k: int) -> Names | None:
    """Return the names after up to ``size`` helpful moves, no two of which share a stock.

    Return None if there are not even two.
    """
    moves, (no_exit, no_entry) = moves.copy(), (side - 1 for side in moves.shape)
    best, leaving, entering = moves.min(axis=1), list[int](), list[int]()
    for made in range(size):
        # A row's best is brought up to date only when it comes first, which spares most rows.
        while best[out := int(best.argmin())] < (least := moves[out].min()):
            best[out] = least
        if least >= 0:
            if made < 2:
                return None
            break
        into = int(moves[out].argmin())
        if into != no_entry:
            entering.append(into)
            moves[:, into] = np.inf
        if out != no_exit:
            leaving.append(out)
        if out != no_exit or len(fit.names) + len(entering) - len(leaving) >= k:
            moves[out] = np.inf
    return np.append(np.delete(fit.names, leaving), entering).astype(np.intp)


def estimate_moves(problem: Problem, fit: Fit) -> Floats:
    """Return the change in the objective for each (held name out, stock in).

    An extra last row takes nothing out and an extra last column brings nothing in. A move that
    cannot be made is infinite.

    Let ``H`` be the inverse of the held names' matrix bordered by the budget row, and for a stock
    ``j`` let ``B_j`` be the mix of held names that best replicates it, ``d_j`` the variance that
    this mix leaves, and ``g_j`` half the gradient of the Lagrangian. Selling ``i`` outright, buying
    ``t`` of ``j`` and refitting the others changes the objective by::

        2 g_j t + d_j t^2 + (w_i - B_ij t)^2 / H_ii - 2 g_i w_i

    With no limit binding, that is exact. Otherwise the limits enter through their dual values,
    which is optimistic, so the search confirms a move by solving its QP.
    """
    risk, limits, names, weights = problem.risk, problem.limits, fit.names, fit.weights
    held, solution = len(names), fit.solution
    rows = risk.rows(names)
    gradient = problem.half_gradient(fit, rows) + solution.budget_dual
    scale, diagonal = problem.curvature(fit), risk.diagonal
    if limits.rows:
        active = np.flatnonzero(solution.row_duals)
        binding = limits.rows.matrix[active]
        gradient += solution.row_duals[active] @ binding
        # A refit must keep the binding rows where they are. Treating each as a risk factor with a
        # stock's variance imitates that, which makes the estimates less optimistic.
        rows = rows + risk.unit * binding[:, names].T @ binding
        diagonal = diagonal + risk.unit * np.einsum("ij,ij->j", binding, binding)

    outside = np.delete(np.arange(len(risk)), names)  # only these can come in
    if (costs := problem.variable_costs) is not None:
        # Impact is taken as the quadratic that has its slope at each stock's likely trade.
        trades = fit.full_weights(len(risk)) - limits.holdings
        impact = costs.curvatures(costs.first_sizes(trades, limits.k))
        rates = np.where(limits.holdings[outside] > 0, -1, 1) * costs.rates[outside]
        gradient += impact * trades
        gradient[outside] += rates / 2
        rows, diagonal = rows.copy(), diagonal + impact / scale
        rows[np.arange(held), names] += impact[names] / scale
    inverse, rows = bordered_inverse(rows[:, names], risk.unit), rows.take(outside, axis=1)
    replica = inverse[:, :held] @ rows + inverse[:, held:]
    residual = diagonal[outside] - np.einsum("ij,ij->j", rows, replica[:held]) - replica[held]
    residual = scale * np.maximum(residual, RIDGE * risk.unit)
    # This is 1 / H_ii. The extra last row sells nothing, so it has no weight or curvature.
    exit_curvature = scale / np.maximum(inverse.diagonal()[:held], RIDGE / risk.unit)
    exit_curvature = np.append(exit_curvature, 0)[:, None]
    sold = np.append(weights, 0)[:, None]

    entry_gradient = gradient + solution.turnover_dual * (limits.holdings == 0)
    coupling = replica * exit_curvature
    curvature = coupling * replica + residual
    marginal_gain = coupling * sold - entry_gradient[outside]
    bought = marginal_gain / curvature
    np.maximum(bought, np.maximum(limits.lower[outside], _SMALLEST_ENTRY / limits.k), out=bought)
    np.minimum(bought, limits.upper[outside], out=bought)

    moves = np.full((held + 1, len(risk) + 1), np.inf)
    moves[:, outside], moves[:held, -1] = bought * (curvature * bought - 2 * marginal_gain), 0
    leaving = (exit_curvature * sold**2)[:held, 0] - 2 * gradient[names] * weights
    leaving -= 2 * solution.turnover_dual * np.maximum(weights - limits.holdings[names], 0)
    if costs is not None:
        # The true costs of the two stocks that move take the place of those approximations.
        before, after = trades[outside], trades[outside] + bought
        own = costs.take(outside)
        moves[:, outside] += own.each(after) - own.each(before)
        moves[:, outside] -= rates * bought + impact[outside] * (after**2 - before**2)
        before, after = trades[names], limits.holdings[names]
        own = costs.take(names)
        leaving += own.each(after) - own.each(before) - impact[names] * (after**2 - before**2)
    if problem.fixed_costs is not None:
        leaving -= problem.fixed_costs[names]
        moves[:, :-1] += problem.fixed_costs
    if (sale_costs := problem.sale_costs) is not None:
        leaving -= sale_costs.per_stock(names, weights)
        # A holding that comes back is spared the tax on its sale.
        back = np.flatnonzero(limits.holdings)
        moves[:, back] += sale_costs.per_stock(back, limits.holdings[back])
    leaving[limits.required[names]] = np.inf
    moves[:held] += leaving[:, None]
    if held >= limits.k:
        moves[held] = np.inf
    if held <= limits.min_names:
        moves[:, -1] = np.inf
    moves[:, np.flatnonzero(limits.lower > limits.upper + TOLERANCE)] = np.inf
    if limits.max_buys is not None:
        _forbid_excess_sales(moves, limits.holdings, limits.max_buys, names)
    return moves


def _forbid_excess_sales(moves: Floats, holdings: Floats, most: float, names: Names) -> None:
    """Whatever is not kept has to be bought, so too little kept breaks the turnover limit."""
    kept = holdings[names].sum() - np.append(holdings[names], 0)[:, None] + np.append(holdings, 0)
    moves[1 - kept > most + TOLERANCE] = np.inf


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
