"""The tax on selling each holding, as part of the objective, and the QP that includes it.

A holding is sold lot by lot, and each lot has its own tax for a unit of weight. So a stock's cost
is piecewise linear in its final weight: a piece for each lot, and a last, flat one for buying more.
With each stock confined to one piece the fit is an ordinary QP. Its dual values then show which
stocks would gain by crossing into the next piece, and the QP is solved again until none would.

That is exact where the cost is convex. A lot at a loss breaks convexity, since selling it earns
something and buying more costs nothing. So a thorough fit tries each such stock in each region
where its cost is convex.

Spreads and commissions add further pieces, for purchases too.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from zipline_sparsetrack.optimize.arrays import Bounds, Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE
from zipline_sparsetrack.optimize.solvers.qp import Solution

Solver = Callable[[Floats, Bounds], Solution | None]  # takes each weight's linear cost, and bounds

_UNREACHABLE = 10.0  # a weight that no stock can reach, at which the last piece ends
_NOISE = 1e-13  # a smaller gain in the objective is rounding
# With hundreds of lots, crossing one for each QP is too slow. So a longer step follows each of
# these rounds. Most fits have ended before them, and single steps after them ensure that all do.
_LONG_STEPS = range(2, 50)
_FEW_PIECES = 10  # with no more than this, single steps are as quick


@dataclass(frozen=True)
class SaleCosts:
    """Each stock's cost, relative to selling all of it. Rows are padded with empty pieces."""

    edges: Floats  # stocks x (pieces + 1): the weights at which the pieces begin and end
    slopes: Floats  # stocks x pieces
    start: Floats  # weights in the pieces that a fit tries first
    holdings: Floats  # the edge above which each stock is bought
    thorough: bool = False  # whether a fit also tries the other convex regions

    @classmethod
    def from_lots(cls, lots: Sequence[Sequence[tuple[float, float]]]) -> "SaleCosts":
        """Take each stock's lots in their order of sale, as (weight, cost of selling a unit)."""
        pieces = max(map(len, lots)) + 1
        edges = np.full((len(lots), pieces + 1), _UNREACHABLE)
        slopes = np.zeros((len(lots), pieces))
        edges[:, 0], start, holdings = 0.0, np.zeros(len(lots)), np.zeros(len(lots))
        for stock, own in enumerate(lots):
            if own:
                # The lot that is sold last is the first to be kept, and keeping it spares its cost.
                weights, costs = np.array(own[::-1]).T
                edges[stock, 1 : len(own) + 1], slopes[stock, : len(own)] = weights.cumsum(), -costs
                # A stock whose first lot is at a loss starts in the piece that sells that lot.
                start[stock] = weights.sum() - (weights[-1] / 2 if costs[-1] < 0 else -TOLERANCE)
                holdings[stock] = edges[stock, len(own)]
        return cls(edges, slopes, start, holdings)

    @classmethod
    def from_pieces(cls, inner_edges: Floats, slopes: Floats, holdings: Floats) -> "SaleCosts":
        """Take the rising edges between each stock's pieces. Empty pieces are dropped."""
        begins = np.c_[np.zeros(len(slopes)), inner_edges.clip(0, _UNREACHABLE)]
        last = np.full((len(slopes), 1), _UNREACHABLE)
        is_empty = np.diff(begins, append=last) <= TOLERANCE
        order = np.arange(len(slopes))[:, None], np.argsort(is_empty, axis=1, kind="stable")
        edges = np.c_[np.where(is_empty, _UNREACHABLE, begins)[order], last]
        edges[:, 0] = 0.0
        return cls(edges, np.where(is_empty, 0.0, slopes)[order], holdings, holdings)

    def plus(self, other: "SaleCosts") -> "SaleCosts":
        """Return the sum of two costs of the same stocks."""
        inner = np.sort(np.c_[self.edges[:, 1:-1], other.edges[:, 1:-1]])
        begins = np.c_[np.zeros(len(inner)), inner]
        slopes = self._slopes_above(begins) + other._slopes_above(begins)
        both = self.from_pieces(inner, slopes, self.holdings)
        return replace(both, start=self.start, thorough=self.thorough)

    def take(self, names: Names) -> "SaleCosts":
        edges, slopes = self.edges[names], self.slopes[names]
        return SaleCosts(edges, slopes, self.start[names], self.holdings[names], self.thorough)

    def scaled(self, growth: float) -> "SaleCosts":
        """Restate the costs for weights that are all larger by this factor."""
        edges = np.minimum(self.edges * growth, _UNREACHABLE)
        return replace(
            self, edges=edges, start=self.start * growth, holdings=self.holdings * growth
        )

    def per_stock(self, names: Names, weights: Floats) -> Floats:
        """Return the cost of each of these stocks at these weights."""
        edges = self.edges[names]
        kept = weights[:, None].clip(edges[:, :-1], edges[:, 1:]) - edges[:, :-1]
        return (kept * self.slopes[names]).sum(axis=1)

    def total(self, weights: Floats) -> float:
        """Return the cost of a weight for every stock."""
        names = np.flatnonzero(weights)
        return float(self.per_stock(names, weights[names]).sum())

    def solve(
        self,
        solver: Solver,
        value: Callable[[Floats], float],
        bounds: Bounds,
        curvature: Floats | None = None,
    ) -> Solution | None:
        """Return the weights that make ``value`` least. It includes these costs.

        ``curvature`` is the least that moving each weight adds to the risk, per squared move. With
        it, a thorough fit skips the regions whose tax saving cannot make up for that.
        """
        best = self._cross_pieces(solver, bounds, self.start)
        improved = self.thorough
        while best is not None and improved:
            improved, priced = False, self._with_turnover(best)
            for stock, region in self._other_regions(best.weights, bounds):
                if curvature is not None and not priced._may_improve(
                    stock, region, best, curvature
                ):
                    continue
                trial = self._cross_pieces(solver, region, best.weights)
                # With its own bounds again, the stock may move on past the end of that region.
                trial = trial and self._cross_pieces(solver, bounds, trial.weights)
                if trial and value(trial.weights) < value(best.weights) - _NOISE:
                    best, improved, priced = trial, True, self._with_turnover(trial)
        return best

    def _cross_pieces(self, solver: Solver, bounds: Bounds, start: Floats) -> Solution | None:
        """Move stocks from piece to piece for as long as that helps."""
        stocks, (lower, upper) = np.arange(len(start)), bounds
        piece, best, tried = self._piece_at(start.clip(lower, upper)), None, set[bytes]()
        while piece.tobytes() not in tried:
            tried.add(piece.tobytes())
            begin, end = self.edges[stocks, piece], self.edges[stocks, piece + 1]
            slope = self.slopes[stocks, piece]
            solution = solver(slope, (begin.clip(lower, upper), end.clip(lower, upper)))
            if solution is None and best is None and len(tried) == 1:
                # No weights in the first pieces meet the limits, so start from some that do.
                solution = solver(np.zeros(len(stocks)), bounds)
                piece = piece if solution is None else self._piece_at(solution.weights)
                continue
            if solution is None:
                break
            # What one more unit of each weight would save, before its tax and its turnover.
            marginal_gain, weights = slope + 2 * solution.bound_duals, solution.weights
            best = replace(solution, bound_duals=marginal_gain / 2)  # the duals include the tax
            slopes = self._with_turnover(solution).slopes
            above = slopes[stocks, np.minimum(piece + 1, slopes.shape[1] - 1)]
            below = slopes[stocks, np.maximum(piece - 1, 0)]
            at_end = (weights >= end - TOLERANCE) & (end < upper - TOLERANCE)
            at_begin = (weights <= begin + TOLERANCE) & (begin > lower + TOLERANCE)
            up = at_end & (marginal_gain > above + TOLERANCE)
            down = at_begin & (marginal_gain < below - TOLERANCE)
            direction = up.astype(int) - (down & ~up)
            piece = piece + direction
            if len(tried) in _LONG_STEPS and direction.any() and slopes.shape[1] > _FEW_PIECES:
                piece = self._long_step(solver, bounds, piece, direction, marginal_gain, slopes)
        return best

    def _long_step(
        self,
        solver: Solver,
        bounds: Bounds,
        piece: Names,
        direction: Names,
        gain: Floats,
        slopes: Floats,
    ) -> Names:
        """Return the pieces that one QP leads to, if each stock may cross several at once.

        ``direction`` is 1 for a weight that rises, -1 for one that falls, and otherwise 0. A stock
        may cross the pieces whose slopes are at most halfway from its own to its marginal ``gain``.
        It is charged the least favourable of them throughout, so the true objective can only fall.
        """
        stocks, moving = np.arange(len(piece)), np.flatnonzero(direction)
        signs, rows = direction[moving, None], moving[:, None]
        ahead = (piece[rows] + signs * np.arange(slopes.shape[1])).clip(0, slopes.shape[1] - 1)
        worst = np.maximum.accumulate(signs * slopes[rows, ahead], axis=1)
        is_open = worst <= np.maximum((worst[:, :1] + signs * gain[rows]) / 2, worst[:, :1])
        far, slope = piece.copy(), self.slopes[stocks, piece]
        far[moving] = ahead[np.arange(len(moving)), is_open.sum(axis=1) - 1]
        if (far == piece).all():
            return piece
        own = np.where(is_open, signs * self.slopes[rows, ahead], -np.inf)
        slope[moving] = direction[moving] * own.max(axis=1)
        first, last = np.minimum(piece, far), np.maximum(piece, far)
        begin, end = self.edges[stocks, first], self.edges[stocks, last + 1]
        solution = solver(slope, (begin.clip(*bounds), end.clip(*bounds)))
        return piece if solution is None else self._piece_at(solution.weights).clip(first, last)

    def _with_turnover(self, solution: Solution) -> "SaleCosts":
        """Return the costs with each purchase charged for its use of the turnover limit."""
        if not solution.turnover_dual:
            return self
        buying = self.edges[:, :-1] >= self.holdings[:, None] - TOLERANCE
        return replace(self, slopes=self.slopes + 2 * solution.turnover_dual * buying)

    def _may_improve(self, stock: int, region: Bounds, now: Solution, curvature: Floats) -> bool:
        """Tell whether moving one stock to this region would gain, if all others were free."""
        weight, marginal_gain = now.weights[stock], 2 * now.bound_duals[stock]
        edges = self.edges[stock].clip(region[0][stock], region[1][stock])
        unbounded = weight + (marginal_gain - self.slopes[stock]) / (2 * curvature[stock])
        moved = unbounded.clip(edges[:-1], edges[1:])
        at_edges = np.append(0, np.cumsum(np.diff(self.edges[stock]) * self.slopes[stock]))
        taxes = np.interp(np.append(moved, weight), self.edges[stock], at_edges)
        steps = moved - weight
        changes = taxes[:-1] - taxes[-1] - marginal_gain * steps + curvature[stock] * steps**2
        return bool(changes.min() < -_NOISE)

    def _slopes_above(self, weights: Floats) -> Floats:
        """Return the slopes just above several weights of each stock."""
        pieces = (self.edges[:, None, 1:-1] <= weights[:, :, None]).sum(axis=2)
        return np.take_along_axis(self.slopes, pieces, axis=1)

    def _piece_at(self, weights: Floats) -> Names:
        return (self.edges[:, 1:] <= weights[:, None]).sum(axis=1)

    def _other_regions(self, weights: Floats, bounds: Bounds) -> Iterator[tuple[int, Bounds]]:
        """Yield a stock, and bounds that confine it to a convex region that it is not in now."""
        lower, upper = bounds
        falls = (np.diff(self.slopes) < -TOLERANCE) & (self.edges[:, 1:-1] < _UNREACHABLE)
        for stock in np.flatnonzero(falls.any(axis=1)):
            cuts = np.r_[0, self.edges[stock, 1:-1][falls[stock]], _UNREACHABLE]
            for low, high in pairwise(cuts.clip(lower[stock], upper[stock])):
                if low < high and not low < weights[stock] < high:
                    narrow = lower.copy(), upper.copy()
                    narrow[0][stock], narrow[1][stock] = low, high
                    yield int(stock), narrow
