"""The constraints on a portfolio, as arrays over the candidate stocks."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from zipline_sparsetrack.optimize.arrays import Floats, Names

TOLERANCE = 1e-9  # a limit is met when it is missed by less


@dataclass(frozen=True)
class Rows:
    """Linear constraints, ``lower <= matrix @ weights <= upper``. A bound may be infinite.

    A group's row is each stock's share in the group. An exposure's row is in standard deviations
    from the index's value, so that a solver's tolerance suits it whatever its own unit.
    """

    matrix: Floats  # rows x stocks
    lower: Floats
    upper: Floats
    is_group: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.lower)

    def excess(self, weights: Floats) -> Floats:
        """Return how far each row is above its upper bound or, if negative, below its lower."""
        totals = self.matrix @ weights
        return totals - totals.clip(self.lower, self.upper)

    def only(self, rows: Names) -> "Rows":
        """Return some of the rows."""
        return Rows(self.matrix[rows], self.lower[rows], self.upper[rows], self.is_group[rows])


@dataclass(frozen=True)
class Limits:
    """The constraints on a portfolio's weights, and the holdings that it starts from."""

    k: int  # the most stocks to hold
    lower: Floats  # applies only to a stock that is held
    upper: Floats
    required: NDArray[np.bool_]  # must be held
    holdings: Floats  # the current weights; cash and stocks that must be sold make up the rest
    rows: Rows | None = None
    max_buys: float | None = None  # the turnover limit, as a bound on sum((w - holdings)+)
    min_names: int = 1
    parts: tuple["Part", ...] = ()  # the constraints that these limits were made from

    @classmethod
    def long_only(cls, stocks: int, k: int) -> "Limits":
        """Return the limits of the paper: long only, fully invested, at most ``k`` names."""
        zeros = np.zeros(stocks)
        return cls(k, zeros, np.ones(stocks), np.zeros(stocks, bool), zeros)

    def within(self, parts: Iterable["Part"]) -> "Limits":
        """Return the limits that also meet each of ``parts``."""
        parts = tuple(parts)
        each = [self, *(part.limits for part in parts)]
        blocks = [vars(limits.rows).values() for limits in each if limits.rows]
        caps = [limits.max_buys for limits in each if limits.max_buys is not None]
        return Limits(
            min(limits.k for limits in each),
            np.max([limits.lower for limits in each], axis=0),
            np.min([limits.upper for limits in each], axis=0),
            np.max([limits.required for limits in each], axis=0),
            self.holdings,
            Rows(*map(np.concatenate, zip(*blocks, strict=True))) if blocks else None,
            min(caps, default=None),
            max(limits.min_names for limits in each),
            (*self.parts, *parts),
        )

    def without_purchases(self, of: NDArray[np.bool_]) -> "Limits":
        """Return limits that add to none of these stocks. One below its least weight is sold."""
        held = np.where(self.holdings < self.lower, 0.0, self.holdings)
        return self.capped(np.where(of, held, np.inf))

    def capped(self, caps: Floats) -> "Limits":
        """Return limits with these upper bounds too. They come before a stock's lower bound."""
        upper = np.minimum(self.upper, caps)
        lower = np.where(upper < self.upper, np.minimum(self.lower, upper), self.lower)
        return replace(self, lower=lower, upper=upper)

    def take(self, names: Names) -> "Limits":
        """Return the same limits with only ``names`` to choose from."""
        return replace(
            self,
            lower=self.lower[names],
            upper=self.upper[names],
            required=self.required[names],
            holdings=self.holdings[names],
            rows=self.rows and replace(self.rows, matrix=self.rows.matrix[:, names]),
            parts=(),
        )


@dataclass(frozen=True)
class Part:
    """One of the user's constraints as limits of its own, so that a conflict can name it."""

    name: str
    label: str  # the name with the bounds, such as "sector_band=0.02"
    limits: Limits
    # How far each row's or stock's bounds move when the user's move by one. None if they are fixed.
    unit: Floats | None = None
    subjects: tuple[str, ...] = ()  # what each row is of

    @classmethod
    def of(
        cls,
        name: str,
        label: str,
        stocks: int,
        unit: Floats | None = None,
        subjects: Iterable[str] = (),
        **limits: Any,
    ) -> "Part":
        """Return a part that limits nothing but the fields of ``Limits`` that are given."""
        own = replace(Limits.long_only(stocks, sys.maxsize), **limits)
        return cls(name, label, own, unit, tuple(subjects))
