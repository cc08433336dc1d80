"""A constraint's bounds in absolute terms, and a portfolio's values beside them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import Constraint, bound_of
from zipline_sparsetrack.optimize.arrays import Floats

# The columns of ``Portfolio.constraints``.
COLUMNS = ("constraint", "subject", "portfolio", "index", "min", "max", "binds", "is_weight")
AT_BOUND = 1e-6  # of a weight, or of a standard deviation of the values
_MAX_SLACK = 0.1  # of the distance between a lower and an upper bound


@dataclass(frozen=True)
class AbsoluteBounds:
    """The bounds on each subject: a group, a stock, or "" for an exposure. Some are infinite."""

    subjects: tuple[str, ...]
    index: Floats  # the index's own values
    lower: Floats
    upper: Floats
    unit: Floats  # how far a bound moves when the user's moves by one

    def table(
        self, name: str, values: Floats, slack: Floats, *, is_weight: bool, spread: float = 1.0
    ) -> pd.DataFrame:
        """Return the portfolio's ``values`` as rows of ``Portfolio.constraints``.

        A bound binds if the value is within ``slack`` of it. ``spread`` is the values' scale.
        """
        # A large lot would otherwise make even the middle of a narrow band count as binding.
        slack = np.minimum(slack, _MAX_SLACK * (self.upper - self.lower))
        # No weight can be below zero, so such a bound is none.
        lower = np.where(is_weight & (self.lower <= 0), -np.inf, self.lower)
        binds = np.minimum(values - lower, self.upper - values) <= slack + AT_BOUND * spread
        bounds = (np.where(np.isinf(bound), np.nan, bound) for bound in (lower, self.upper))
        columns = name, self.subjects, values, self.index, *bounds, binds, is_weight
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def absolute_bounds(limit: Constraint, subjects: Iterable[str], index: Floats) -> AbsoluteBounds:
    """Return the limit's bounds on ``subjects``, where the index has the values ``index``."""
    subjects = tuple(subjects)
    unit = index if limit.relative == "ratio" else np.ones(len(subjects))
    origin = index if limit.relative == "difference" else 0.0

    def absolute(side: str, none: float) -> Floats:
        given = np.array([bound_of(getattr(limit, side), each, np.nan) for each in subjects])
        return np.where(np.isnan(given), none, origin + unit * given)

    return AbsoluteBounds(subjects, index, absolute("min", -np.inf), absolute("max", np.inf), unit)
