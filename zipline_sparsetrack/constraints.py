"""The linear constraints that a user can put on a portfolio.

These classes only describe a constraint. ``optimize/constraints`` turns them into arrays.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any, Final, Literal

from zipline_sparsetrack._base.options import is_number
from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack.errors import SettingError

if TYPE_CHECKING:  # These take seconds to import, and ``sparsetrack --help`` needs this module.
    import pandas as pd
    from numpy.typing import ArrayLike
    from zipline.pipeline import Classifier, Factor, Filter

EXCLUDE: Final = "exclude"  # as ``missing``: a stock with no value is not held
RELATIVE = ("difference", "ratio")

Bound = float | Mapping[str, float] | None


class BaseConstraint:
    """The base class of the three limits. Without it, mypy types a mixed list as ``object``."""


@dataclass(frozen=True, eq=False)
class ExposureLimit(BaseConstraint):
    """Bound the portfolio's weighted average of a value, ``values @ weights``.

    Args:
        values: A number for each stock: a Series by symbol, a table of dates x symbols, a Pipeline
            factor (in ``SparseTracker``), or the name of a column of ``attributes``.
        min: The lower bound.
        max: The upper bound.
        relative: With "difference" the bounds are on the portfolio's value less the index's, and
            with "ratio" on the portfolio's value over the index's.
        missing: A number for the stocks with no value, or "exclude" to hold none of them and to
            leave them out of the index's value. By default such a stock is an error.
        name: What reports call it. By default the name of ``values``.

    Raises:
        SettingError: There is no bound, a bound is out of range, or ``min`` is above ``max``.

    Examples:
        Hold at most half of the index's carbon score, which is a column of ``attributes``.

        >>> from zipline_sparsetrack import ExposureLimit
        >>> limit = ExposureLimit("carbon", max=0.5, relative="ratio")
        >>> limit.name, limit.max
        ('carbon', 0.5)
    """

    values: pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | Factor | Filter | str
    _: KW_ONLY
    min: float | None = None
    max: float | None = None
    relative: Literal["difference", "ratio"] | None = None
    missing: float | Literal["exclude"] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check(self, self.values, "exposure")
        if not (self.missing in (None, EXCLUDE) or is_number(self.missing)):
            raise SettingError(
                f'{self.name}: expected a number or "exclude" for missing, got {self.missing!r}.'
            )


@dataclass(frozen=True, eq=False)
class GroupLimit(BaseConstraint):
    """Bound the total weight of each group of stocks, such as a sector or a country.

    Args:
        labels: Each stock's group, in any form that ``ExposureLimit`` takes. "sector" means the
            known sectors, unless ``attributes`` has such a column.
        min: The lower bound of every group, or a mapping from some groups to theirs.
        max: The same for the upper bound.
        relative: "difference" or "ratio", to compare each group with its weight in the index.
        missing: The group of the stocks with no label, or "exclude" to hold none of them and to
            leave them out of the index's weights. By default such a stock is an error.
        name: What reports call it. By default the name of ``labels``.

    Raises:
        SettingError: There is no bound, a bound is out of range, or ``min`` is above ``max``.

    Examples:
        Keep every sector within 2% of the index, and one country under 10%.

        >>> from zipline_sparsetrack import GroupLimit
        >>> sectors = GroupLimit("sector", min=-0.02, max=0.02, relative="difference")
        >>> GroupLimit("country", max={"CN": 0.1}).max
        {'CN': 0.1}
    """

    labels: pd.Series | pd.DataFrame | Mapping[str, str] | ArrayLike | Classifier | Filter | str
    _: KW_ONLY
    min: float | Mapping[str, float] | pd.Series | None = None
    max: float | Mapping[str, float] | pd.Series | None = None
    relative: Literal["difference", "ratio"] | None = None
    missing: str | int | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check(self, self.labels, "group")
        if self.missing is not None:
            object.__setattr__(self, "missing", label_text(self.missing))


@dataclass(frozen=True, eq=False, kw_only=True)
class PositionLimit(BaseConstraint):
    """Bound each stock's weight.

    A plain number for ``min``, with no ``relative``, applies only to the stocks that are held. Any
    other lower bound above zero means that the stock must be held.

    Args:
        min: The lower bound of every stock, or a mapping from some symbols to theirs.
        max: The same for the upper bound.
        relative: "difference" or "ratio", to compare each stock with its weight in the index.
        name: What reports call it.

    Raises:
        SettingError: There is no bound, a bound is out of range, or ``min`` is above ``max``.

    Examples:
        Overweight no stock by more than 3%.

        >>> from zipline_sparsetrack import PositionLimit
        >>> PositionLimit(max=0.03, relative="difference")
        PositionLimit(min=None, max=0.03, relative='difference', name='position')
    """

    min: float | Mapping[str, float] | pd.Series | None = None
    max: float | Mapping[str, float] | pd.Series | None = None
    relative: Literal["difference", "ratio"] | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        _check(self, None, "position")


Constraint = ExposureLimit | GroupLimit | PositionLimit


def bound_of(bound: Bound, subject: str, default: float) -> float:
    """Return the bound on one group or stock, or ``default`` if it has none."""
    if isinstance(bound, Mapping):
        return bound.get(subject, default)
    return default if bound is None else bound


def named_subjects(limit: Constraint) -> list[str]:
    """Return the groups or stocks that have a bound of their own."""
    mappings = (bound for bound in (limit.min, limit.max) if isinstance(bound, Mapping))
    return list(dict.fromkeys(subject for mapping in mappings for subject in mapping))


def _check(limit: Constraint, data: Any, kind: str) -> None:
    """Give a limit its name and plain bounds, or refuse it."""
    own = data if isinstance(data, str) else getattr(data, "name", None)
    name = limit.name or (own if isinstance(own, str) and own else kind)
    object.__setattr__(limit, "name", str(name))
    if limit.relative is not None and limit.relative not in RELATIVE:
        raise SettingError(
            f'{name}: expected "difference" or "ratio" for relative, got {limit.relative!r}.'
        )
    for side in ("min", "max"):
        object.__setattr__(limit, side, _plain_bound(limit, side))
    if limit.min is None and limit.max is None:
        raise SettingError(f"{name}: the limit has no bound. Give min, max or both.")
    for subject in ("", *named_subjects(limit)):
        low, high = bound_of(limit.min, subject, -math.inf), bound_of(limit.max, subject, math.inf)
        if low > high:
            where = f" for {subject}" if subject else ""
            raise SettingError(f"{name}: min={low:g} is above max={high:g}{where}. Change one.")


def _plain_bound(limit: Constraint, side: str) -> Bound:
    """Return a bound as a float, or as a dict of floats. A Series counts as a mapping."""
    bound, of_weights = getattr(limit, side), not isinstance(limit, ExposureLimit)

    def number(value: Any, where: str) -> float:
        expected = None
        if not is_number(value):
            expected = "a number"
        elif limit.relative == "ratio" and value < 0:
            expected = "a ratio of 0 or more (half of the index's is 0.5)"
        elif of_weights and limit.relative is None and not 0 <= value <= 1:
            expected = "a fraction from 0 to 1 (5% is 0.05)"
        elif of_weights and limit.relative == "difference" and abs(value) > 1:
            expected = "a fraction from -1 to 1 (5% is 0.05)"
        if expected:
            got = repr(value) if isinstance(value, Real | str) else f"a {type(value).__name__}"
            raise SettingError(f"{limit.name}: expected {expected} for {where}, got {got}.")
        return float(value)

    def is_bound(value: Any) -> bool:
        unbounded = math.inf if side == "max" else -math.inf
        return value is not None and not (isinstance(value, Real) and value == unbounded)

    if not (of_weights and hasattr(bound, "items")):
        return number(bound, side) if is_bound(bound) else None
    pairs = ((label_text(key), value) for key, value in bound.items() if is_bound(value))
    return {key: number(value, f"{side} of {key}") for key, value in pairs} or None
