"""``PositionLimit`` on one day: bounds on each stock's own weight."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import PositionLimit, named_subjects
from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.constraints.bounds import AbsoluteBounds, absolute_bounds
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Part


@dataclass(frozen=True)
class PositionConstraint:
    """A limit on positions, and the index that it may be relative to."""

    name: str
    label: str
    limit: PositionLimit
    index_weights: pd.Series
    untraded: pd.Index  # holdings that the decision cannot change, and so cannot bring within it

    def bounds(self, symbols: pd.Index) -> AbsoluteBounds:
        """Return the bounds on these stocks."""
        index = self.index_weights.reindex(symbols, fill_value=0.0).to_numpy(float)
        return absolute_bounds(self.limit, symbols, index)

    def part(self, symbols: pd.Index, frozen: pd.Series) -> Part:
        """Return the limits on ``symbols``, as shares of what the ``frozen`` holdings leave."""
        self._check_others(symbols.union(frozen.index))
        bounds, scale = self.bounds(symbols), 1 + float(frozen.sum())
        lower, upper = ((bound * scale).clip(0, 1) for bound in (bounds.lower, bounds.upper))
        required = (lower > TOLERANCE) & (not self._only_if_held)
        limits = {"lower": lower, "upper": upper, "required": required}
        return Part.of(self.name, self.label, len(symbols), bounds.unit * scale, **limits)

    def table(self, weights: pd.Series, unit_weights: pd.Series) -> pd.DataFrame:
        """Return rows for the stocks that are named, and for the one nearest a common bound."""
        named = named_subjects(self.limit)
        symbols = weights.index if self._only_if_held else self._subjects.union(weights.index)
        symbols = symbols.union(named).difference(self.untraded.difference(weights.index))
        held, slack = (
            s.reindex(symbols, fill_value=0.0).to_numpy() for s in (weights, unit_weights)
        )
        table = self.bounds(symbols).table(self.name, held, slack, is_weight=True)
        if self._only_if_held:
            table.loc[held == 0, ["min", "binds"]] = np.nan, False
        shown = table.subject.isin(named)
        gaps = table.portfolio - table["min"], (table["max"] - table.portfolio).where(held > 0)
        for bound, gap in zip((self.limit.min, self.limit.max), gaps, strict=True):
            if isinstance(bound, float) and gap.notna().any():
                shown[gap.idxmin()] = True
        return table[shown]

    @property
    def _only_if_held(self) -> bool:
        return isinstance(self.limit.min, float) and self.limit.relative is None

    @property
    def _subjects(self) -> pd.Index:
        return self.index_weights.index.union(named_subjects(self.limit))

    def _check_others(self, holdable: pd.Index) -> None:
        """Refuse a bound that no weight can meet, or that needs a stock which cannot be held."""
        symbols = self._subjects.union(holdable).difference(self.untraded)
        bounds = self.bounds(symbols)
        for symbol in symbols[bounds.upper < -TOLERANCE]:
            raise MandateError(f"{self.label} asks for a weight below 0 in {symbol}. Raise max.")
        lacking = (bounds.lower > TOLERANCE) & ~symbols.isin(holdable) & (not self._only_if_held)
        if lacking.any():
            worst = np.where(lacking, bounds.lower, 0).argmax()
            raise MandateError(
                f"{self.label} needs {bounds.lower[worst]:.2%} in {symbols[worst]}, which is "
                "excluded or cannot be bought. Lower that bound, or let it be held."
            )
