"""Whether limits can be met, as a mixed-integer linear programme that HiGHS solves.

The tracking error plays no part here. This is the last resort for finding a first portfolio, and
the source of the proof that there is none. The variables are the weights ``w``, a binary ``z`` for
each stock that says whether it is held, the purchases ``u``, and one relaxation ``s``.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from zipline_sparsetrack.optimize.arrays import Floats, Names
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits, Part

_OPTIONS = {
    "output_flag": False,
    # The search is limited by nodes, not by seconds, so that its answer is the same on any machine.
    "mip_max_nodes": 100,
    "mip_feasibility_tolerance": 1e-8,  # or a stock that is not held could have a little weight
}


@dataclass(frozen=True)
class Outcome:
    """What the solver found. With no ``names``, ``proved`` tells impossible from not found."""

    names: Names | None
    value: float  # infinite if nothing was found
    proved: bool  # that nothing meets the limits, or that ``value`` is the least

    @property
    def impossible(self) -> bool:
        return self.names is None and self.proved


def find_names(limits: Limits, wanted: Names | None = None) -> Outcome:
    """Look for any stocks that meet the limits, preferring those that are ``wanted``."""
    programme = _Programme(limits)
    if wanted is not None:
        programme.cost["w"] += 1
        programme.cost["w"][wanted] = 0
    return programme.solve(gap=1.0)  # the first solution is enough


def min_buys(limits: Limits) -> Outcome:
    """Find the least that must be bought to meet the other limits."""
    programme = _Programme(replace(limits, max_buys=1.0))
    programme.cost["u"] += 1
    return programme.solve()


def min_names(limits: Limits) -> Outcome:
    """Find the fewest stocks that meet the other limits."""
    programme = _Programme(replace(limits, k=len(limits.upper)), counts_names=True)
    programme.cost["z"] += 1
    return programme.solve()


def min_relaxation(limits: Limits, part: Part) -> Outcome:
    """Find how far the bounds of ``part`` must be widened for it to be met within ``limits``."""
    assert part.unit is not None
    own, unit = part.limits, part.unit[:, None]
    if own.rows:
        programme = _Programme(limits.capped(own.upper))
        programme.add(own.rows.lower, np.inf, w=own.rows.matrix, s=unit)
        programme.add(-np.inf, own.rows.upper, w=own.rows.matrix, s=-unit)
    else:
        programme = _Programme(limits, counts_names=bool(own.lower[~own.required].any()))
        each, if_held = sparse.identity(len(unit)), sparse.diags(own.lower * ~own.required)
        programme.add(own.lower * own.required, np.inf, w=each, z=-if_held, s=unit)
        programme.add(-np.inf, own.upper, w=each, s=-unit)
    programme.cost["s"] += 1
    return programme.solve()


class _Programme:
    """The limits as a programme, to which a caller adds an objective."""

    def __init__(self, limits: Limits, *, counts_names: bool = False) -> None:
        self._limits, stocks = limits, len(limits.upper)
        self._sizes = {"w": stocks, "z": stocks, "u": stocks, "s": 1}
        self.cost = {name: np.zeros(size) for name, size in self._sizes.items()}
        self._rows: list[tuple[sparse.csr_matrix, Floats, Floats]] = []
        optional_floor = limits.lower[~limits.required].any()
        self._integer = counts_names or limits.k < stocks or limits.min_names > 1 or optional_floor

        each, total = sparse.identity(stocks), np.ones((1, stocks))
        self.add(1, 1, w=total)
        self.add(limits.min_names, limits.k, z=total)
        self.add(0, np.inf, w=each, z=-sparse.diags(limits.lower))
        self.add(-np.inf, 0, w=each, z=-sparse.diags(limits.upper))
        if rows := limits.rows:
            self.add(rows.lower, rows.upper, w=rows.matrix)
            # A group with a lower bound needs some number of stocks. This cut shortens the proof.
            bounded = rows.only(np.flatnonzero(rows.is_group & (rows.lower > TOLERANCE)))
            largest = np.maximum((bounded.matrix * limits.upper).max(axis=1), TOLERANCE)
            fewest = np.minimum(np.ceil(bounded.lower / largest - TOLERANCE), stocks + 1)
            self.add(fewest, np.inf, z=(bounded.matrix > 0).astype(float))
        if limits.max_buys is not None:
            self.add(-np.inf, limits.holdings, w=each, u=-each)
            self.add(-np.inf, limits.max_buys, u=total)

    def add(self, lower: Floats | float, upper: Floats | float, **blocks: Floats) -> None:
        """Add rows, given as the coefficients of each kind of variable that they have."""
        count = next(iter(blocks.values())).shape[0]
        matrix = sparse.hstack(
            [sparse.csr_matrix(blocks.get(name, (count, n))) for name, n in self._sizes.items()]
        )
        self._rows.append((matrix, np.zeros(count) + lower, np.zeros(count) + upper))

    def solve(self, gap: float = 0.01) -> Outcome:
        """Return the minimum, or a solution within the relative ``gap`` of it."""
        import highspy  # Most decisions never need it.

        stocks, cost = self._sizes["w"], np.concatenate(list(self.cost.values()))
        lower, upper, held = np.zeros(len(cost)), np.ones(len(cost)), stocks + np.arange(stocks)
        lower[held], upper[-1] = self._limits.required, np.inf
        blocks, floors, ceilings = zip(*self._rows, strict=True)
        rows = sparse.vstack(blocks, format="csr")
        rows.eliminate_zeros()
        solver = highspy.Highs()
        for name, value in (_OPTIONS | {"mip_rel_gap": gap}).items():
            solver.setOptionValue(name, value)
        solver.addVars(len(cost), lower, upper)
        solver.changeColsCost(len(cost), np.arange(len(cost)), cost)
        bounds = np.concatenate(floors), np.concatenate(ceilings)
        solver.addRows(rows.shape[0], *bounds, rows.nnz, rows.indptr, rows.indices, rows.data)
        solver.changeColsIntegrality(stocks, held, np.full(stocks, self._integer, np.uint8))
        solver.run()
        status = solver.getModelStatus()
        if solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome(None, np.inf, status == highspy.HighsModelStatus.kInfeasible)
        solution = np.array(solver.getSolution().col_value)
        chosen = (solution[:stocks] > TOLERANCE) | self._limits.required
        return Outcome(
            np.flatnonzero(chosen), cost @ solution, status == highspy.HighsModelStatus.kOptimal
        )
