"""Local search: improve a set of names one swap, addition or removal at a time."""

from collections.abc import Iterator

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.batching import MANY_NAMES, batch_size
from zipline_sparsetrack.optimize.problem import Fit, Problem
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.optimize.selection.moves import estimate_moves

# Steps for which a name that left may not return. One that entered stays for a third as long.
_TENURE = 10
# A step solves the QPs of this many moves. If none of them is usable, it tries up to the long list.
_SHORT_LIST = 4
_LONG_LIST = 40
# Differences below this share of a stock's variance are rounding.
_NOISE = 1e-11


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

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._fits: dict[bytes, Fit | None] = {}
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
