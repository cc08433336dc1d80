"""Random mandates as plain numbers, and what cvxpy makes of them without the package."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd

from zipline_sparsetrack import ExposureLimit, GroupLimit, PositionLimit


@dataclass
class Mandate:
    """Each constraint as the user writes it, and as ``low <= rows @ weights <= high``."""

    index: pd.Series
    k: int
    constraints: list = field(default_factory=list)
    options: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)  # of (coefficients, low, high)
    held: pd.Series | None = None

    def add(self, limit, rows):
        self.constraints.append(limit)
        for coefficients, low, high in rows:
            own = coefficients @ self.index.to_numpy()
            origin, unit = {None: (0, 1), "difference": (own, 1), "ratio": (0, own)}[limit.relative]
            low, high = (-1e9 if low is None else low), (1e9 if high is None else high)
            self.rows.append((coefficients, origin + unit * low, origin + unit * high))

    @property
    def arguments(self):
        given = {"index_weights": self.index, "constraints": self.constraints}
        return given | self.options | {"k": self.k, "current_weights": self.held}

    def breach(self, weights, share=0.0):
        """How far past its worst limit a portfolio is, beyond one ``share`` of a stock held."""
        full = weights.reindex(self.index.index, fill_value=0).to_numpy()
        share = share * (full > 0)
        breaches = [len(weights) - self.k, self.options.get("min_names", 1) - len(weights)]
        for coefficients, low, high in self.rows:
            value = coefficients @ full
            slack = (np.maximum(abs(coefficients - value), abs(coefficients)) * share).max()
            breaches.append(max(low - value, value - high) - slack)
        if "max_turnover" in self.options:
            turnover = abs(full - self.held.to_numpy()).sum() / 2
            breaches.append(turnover - self.options["max_turnover"] - np.max(share))
        return max(breaches)

    def rules(self, weights):
        rules = [cp.sum(weights) == 1, weights >= 0]
        for coefficients, low, high in self.rows:
            size = abs(coefficients).max()
            rules += [coefficients / size @ weights >= max(low / size, -2)]
            rules += [coefficients / size @ weights <= min(high / size, 2)]
        if "max_turnover" in self.options:
            rules.append(
                cp.norm1(weights - self.held.to_numpy()) <= 2 * self.options["max_turnover"]
            )
        return rules

    def least(self, objective, further=lambda weights: [], among=None):
        """The least objective over every set of names, or over the sets ``among``."""
        stocks, fewest = len(self.index), self.options.get("min_names", 1)
        weights, chosen = cp.Variable(stocks), cp.Parameter(stocks)
        rules = [*self.rules(weights), *further(weights), weights <= chosen]
        rules += [weights >= 0.001 * chosen] if fewest > 1 else []
        problem, best = cp.Problem(cp.Minimize(objective(weights)), rules), np.inf
        sizes = range(fewest if fewest > 1 else self.k, self.k + 1)
        for names in among or (s for n in sizes for s in combinations(range(stocks), n)):
            chosen.value = np.isin(np.arange(stocks), names).astype(float)
            try:
                best = min(best, problem.solve(solver=cp.CLARABEL))
            except cp.SolverError:  # it gives up on some sets that are all but impossible
                best = min(best, problem.solve(solver=cp.SCS, eps=1e-9))
        return best

    def relaxed(self, name, amount):
        """The arguments of ``track`` with one constraint relaxed as an error advises."""
        arguments = self.arguments
        if name in arguments:
            return arguments | {name: type(arguments[name])(arguments[name] + amount)}

        def moved(bound, step, limit):
            if isinstance(bound, dict):
                return {key: moved(value, step, limit) for key, value in bound.items()}
            free = isinstance(limit, ExposureLimit) or limit.relative == "difference"
            return bound if bound is None else bound + step if free else max(bound + step, 0)

        return arguments | {
            "constraints": [
                replace(c, min=moved(c.min, -amount, c), max=moved(c.max, amount, c))
                if c.name == name
                else c
                for c in self.constraints
            ]
        }


def random_mandate(random, index, k, tightness=1.0):
    """A mix of every kind of constraint, tight enough that some cannot be met."""
    mandate, symbols, each = Mandate(index, k), index.index, np.eye(len(index))
    width = 1 / tightness

    def sometimes():
        return random.random() < 0.5

    if sometimes():
        carbon = random.lognormal(5, 1, len(index))
        most = random.uniform(0.3, 0.9) ** tightness
        limit = ExposureLimit(pd.Series(carbon, symbols, name="carbon"), max=most, relative="ratio")
        mandate.add(limit, [(carbon, None, most)])
    for name in ("size", "value"):
        if sometimes():
            scores, band = random.normal(0, 1, len(index)), width * random.uniform(0, 0.1)
            bounds = {"min": -band, "max": band, "relative": "difference", "name": name}
            mandate.add(
                ExposureLimit(pd.Series(scores, symbols), **bounds), [(scores, -band, band)]
            )
    if sometimes():
        labels = pd.Series(random.integers(0, k // 2 + 1, len(index)), symbols).map("G{}".format)
        band = width * random.uniform(0.02, 0.5) / k
        limit = GroupLimit(labels, min=-band, max=band, relative="difference", name="group")
        mandate.add(limit, [((labels == g).to_numpy(float), -band, band) for g in set(labels)])
    if sometimes():
        country = pd.Series(random.permutation(np.resize(["US", "CN", "JP"], len(index))), symbols)
        least, most = random.uniform(0.1, 0.5), random.uniform(0, 0.2)
        limit = GroupLimit(country, min={"JP": least}, max={"CN": most}, name="country")
        japan, china = ((country == name).to_numpy(float) for name in ("JP", "CN"))
        mandate.add(limit, [(japan, least, None), (china, None, most)])
    if sometimes():
        most = min(width * random.uniform(0.7, 1.5) / k, 1)
        limit = PositionLimit(min=-most, max=most, relative="difference", name="active")
        mandate.add(limit, [(row, -most, most) for row in each])
    if random.random() < 0.25:
        mandate.options["min_names"] = k
    if random.random() < 0.3:
        mandate.held = pd.Series(0.0, symbols)
        mandate.held.iloc[random.choice(len(index), k, replace=False)] = random.dirichlet([4] * k)
        mandate.options |= {"max_turnover": random.uniform(0.3, 0.8), "cost_aversion": 0}
    return mandate
