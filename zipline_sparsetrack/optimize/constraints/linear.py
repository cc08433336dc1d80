"""``ExposureLimit`` and ``GroupLimit`` on one day: each stock's value, and the absolute bounds."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.constraints import (
    EXCLUDE,
    Constraint,
    ExposureLimit,
    GroupLimit,
    bound_of,
    named_subjects,
)
from zipline_sparsetrack.errors import DataError, MandateError, SettingError
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.constraints.limits import Part, Rows

# The columns of ``Portfolio.constraints``.
COLUMNS = ("constraint", "subject", "portfolio", "index", "min", "max", "binds", "is_weight")
AT_BOUND = 1e-6  # of a weight, or of a standard deviation of the values
# These two are in median absolute deviations. Values beyond the first do not set a row's scale. A
# stock beyond the second could have a weight of no more than about 0.01% within a bound.
_WINSORISED, _OUTLYING = 100, 1e6
_MIN_DISTINCT = 3  # with fewer values, none can be told from the rest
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


@dataclass(frozen=True)
class Coefficients:
    """The coefficients of a linear constraint: a row for each group, or one row of numbers."""

    name: str
    given: pd.Series  # by symbol
    missing: float | str | None  # as in ``ExposureLimit`` and ``GroupLimit``
    remedy: str  # how to set ``missing``
    funds: pd.DataFrame  # funds x symbols: the stocks that each fund stands for
    groups: pd.Index | None = None  # None for numbers
    bounds: tuple[float, ...] = ()  # on the numbers, unless they are relative to the index

    def of(self, symbols: pd.Index) -> Floats:
        """Return rows x symbols, with NaN for a stock that has no value.

        A fund that has none of its own gets the average of its stocks.
        """
        matrix = self._of_stocks(symbols)
        for fund, stocks in self.funds.iterrows():
            if fund in symbols and pd.isna(self.given.get(fund)):
                matrix[:, symbols.get_loc(fund)] = self.average(stocks, of_stocks=True)
        return matrix

    def average(self, weights: pd.Series, *, of_stocks: bool = False) -> Floats:
        """Return each row's weighted average over the stocks that have a value."""
        matrix = (self._of_stocks if of_stocks else self.of)(weights.index)
        known = np.where(np.isnan(matrix[0]), 0.0, weights.to_numpy(float))
        total = known.sum()
        return np.nan_to_num(matrix) @ known / total if total > 0 else np.full(len(matrix), np.nan)

    def check(self, symbols: pd.Index) -> None:
        """Refuse the stocks that have no value, unless they are to be excluded."""
        lacking = symbols[np.isnan(self.of(symbols)[0])]
        if len(lacking) and self.missing != EXCLUDE:
            kind = "value" if self.groups is None else "label"
            raise DataError(
                f"{self.name}: there is no {kind} for {abbreviate(list(lacking))}. Give one, or "
                f"set {self.remedy}."
            )

    def usual_range(self, deviations: float) -> tuple[float, float]:
        """Return the range within this many median absolute deviations of the median value.

        Each distinct value counts once, so that neither many zeros nor many placeholders decide it.
        If the bounds are far from the median too, the user means the large values, so it is wider.
        """
        median, deviation = self._median_and_deviation
        return median - deviations * deviation, median + deviations * deviation

    @property
    def outliers(self) -> pd.Series:
        """The values that are so far from the rest that they are likely to be placeholders."""
        if self.groups is not None:
            return pd.Series(dtype=float)
        numbers, (low, high) = self.given.astype(float), self.usual_range(_OUTLYING)
        return numbers[(numbers < low) | (numbers > high)]

    @cached_property
    def _median_and_deviation(self) -> tuple[float, float]:
        distinct = self.given.dropna().astype(float).unique()
        if len(distinct) < _MIN_DISTINCT:
            return 0.0, np.inf
        median = np.median(distinct)
        to_bound = min((abs(bound - median) for bound in self.bounds), default=0.0)
        return float(median), float(max(np.median(abs(distinct - median)), to_bound / _WINSORISED))

    def _of_stocks(self, symbols: pd.Index) -> Floats:
        fill = np.nan if self.missing in (None, EXCLUDE) else self.missing
        if self.groups is None:
            return np.array([self.given.reindex(symbols).astype(float).fillna(fill)])
        labels = self.given.astype(object).reindex(symbols).where(pd.notna, fill)
        belongs = self.groups.get_indexer(labels) == np.arange(len(self.groups))[:, None]
        return np.where(labels.notna().to_numpy(), belongs, np.nan)


@dataclass(frozen=True)
class LinearConstraint:
    """A row for each group that is bounded, or one row for an exposure."""

    name: str
    label: str
    values: Coefficients
    bounds: AbsoluteBounds

    def part(self, symbols: pd.Index, frozen: pd.Series) -> Part:
        """Return the limits on ``symbols``: what the ``frozen`` holdings leave of the bounds."""
        self.values.check(frozen.index)
        is_group, scale = self.values.groups is not None, 1 + float(frozen.sum())
        raw, index = self.values.of(symbols), self.bounds.index
        centre, spread = self._standardisation(raw)
        known = ~np.isnan(raw[0])
        if not is_group:
            # Any weight in a huge value would break an upper bound, so that stock is not held.
            # A tiny weight in it would meet a lower bound, so there its value is clipped. The
            # reverse holds for a hugely negative value.
            low, high = self.values.usual_range(_OUTLYING)
            known &= (raw[0] <= high) | np.isinf(self.bounds.upper[0])
            known &= (raw[0] >= low) | np.isinf(self.bounds.lower[0])
            edges = self.values.usual_range(_WINSORISED)
            raw = np.where((low <= raw) & (raw <= high), raw, raw.clip(*edges))
        matrix = np.where(known, (raw - centre) / spread, 0.0)
        # A frozen stock with no value can be neither excluded nor judged, so it counts as average.
        of_frozen = self.values.of(frozen.index)
        of_frozen = np.where(np.isnan(of_frozen), np.nan_to_num(index)[:, None], of_frozen)
        taken = (of_frozen - centre) / spread @ frozen.to_numpy(float)
        lower, upper = (
            (bound - centre) / spread * scale - taken
            for bound in (self.bounds.lower, self.bounds.upper)
        )
        if is_group:
            # Where the frozen holdings alone exceed a bound, no more is held in that group.
            upper = np.where(taken > 0, np.maximum(upper, 0), upper)
        return Part.of(
            self.name,
            self.label,
            len(symbols),
            self.bounds.unit / spread * scale,
            self.bounds.subjects,
            rows=Rows(matrix, lower, upper, np.full(len(matrix), is_group)),
            upper=known.astype(float),
        )

    def table(self, weights: pd.Series, unit_weights: pd.Series) -> pd.DataFrame:
        """Return the rows of ``Portfolio.constraints``. ``unit_weights`` are those of one share."""
        raw = self.values.of(unit_weights.index)
        centre, spread = self._standardisation(raw)
        # This is the most that one share moves each row.
        slack = (np.nan_to_num(abs(raw - centre)) * unit_weights.to_numpy()).max(axis=1)
        is_weight = self.values.groups is not None
        return self.bounds.table(
            self.name, self.values.average(weights), slack, is_weight=is_weight, spread=spread
        )

    def _standardisation(self, raw: Floats) -> tuple[float, float]:
        """Return what to subtract from the values, and what to divide them by."""
        known = raw[~np.isnan(raw)]
        if self.values.groups is not None or not len(known):
            return 0.0, 1.0
        # One huge value would make the solver's tolerance larger than the differences of the rest.
        low, high = self.values.usual_range(_WINSORISED)
        known, index = known.clip(low, high), self.bounds.index[0]
        centre = index if np.isfinite(index) and low <= index <= high else known.mean()
        return float(centre), float(known.std() or abs(centre) or 1.0)


def linear_constraint(
    limit: ExposureLimit | GroupLimit,
    label: str,
    candidates: pd.Index,
    index_weights: pd.Series,
    priced: pd.Index,
    funds: pd.DataFrame,
) -> LinearConstraint:
    """Return the constraint with the index's values worked out, or refuse its data.

    The index's members that are not ``priced`` need no value, since they are not tracked either.
    """
    name, given, is_group = str(limit.name), given_values(limit), isinstance(limit, GroupLimit)
    remedy = f'missing to a {"label" if is_group else "number"} or to "exclude"'
    values = Coefficients(name, given, limit.missing, remedy, funds)
    members = index_weights[index_weights > 0]
    if isinstance(limit, GroupLimit):
        labelled = cast(pd.Series, limit.labels).index  # By now the labels are the day's Series.
        stocks = candidates.difference(funds.index.difference(labelled))
        values = replace(values, groups=_groups(limit, stocks.union(members.index)))
    elif not limit.relative:
        values = replace(values, bounds=tuple(b for b in (limit.min, limit.max) if b is not None))
    values.check(candidates.union(members.index.intersection(priced) if limit.relative else []))
    if limit.relative and len(far := values.outliers.filter(members.index)):
        raise DataError(
            f"{name}: {describe_outliers(far)} The index's value, and so the bound, would depend "
            "on that alone. Correct it, or leave it empty and set missing."
        )
    index = values.average(members)
    if limit.relative and np.isnan(index).any():
        raise MandateError(f"{name}: no member of the index has a value. Check the tickers.")
    if limit.relative == "ratio" and not is_group and index[0] <= 0:
        raise SettingError(
            f"{name}: the index's value is {index[0]:.3g}, and a ratio needs one above 0. "
            'Use relative="difference".'
        )
    subjects = [""] if values.groups is None else values.groups
    return LinearConstraint(name, label, values, absolute_bounds(limit, subjects, index))


def describe_outliers(outliers: pd.Series) -> str:
    """Return a sentence that names some of ``Coefficients.outliers``."""
    named = abbreviate([f"{symbol} has {value:.12g}" for symbol, value in outliers.items()], 3)
    return f"{named}, which is so far from the other values that it looks like a placeholder."


def _groups(limit: GroupLimit, symbols: pd.Index) -> pd.Index:
    """Return the groups that have a bound, or refuse a named one that no stock is in."""
    labels, named = cast(pd.Series, limit.labels), named_subjects(limit)
    known = set(labels.cat.categories if labels.dtype == "category" else labels.dropna())
    present = set(labels.reindex(symbols).dropna())
    if limit.missing not in (None, EXCLUDE):
        known.add(limit.missing)
        present.update([limit.missing] if labels.reindex(symbols).hasnans else [])
    for group in named:
        if group not in known:
            raise SettingError(
                f"{limit.name}: no stock is in a group called {group}.{suggest(group, known)} "
                "Correct the name, or drop that bound."
            )
    on_every_group = any(isinstance(bound, float) for bound in (limit.min, limit.max))
    groups = present.union(named) if on_every_group else named
    if not groups:
        raise MandateError(f"{limit.name}: no stock has a label. Check the tickers.")
    return pd.Index(sorted(groups), dtype=object)


def absolute_bounds(limit: Constraint, subjects: Iterable[str], index: Floats) -> AbsoluteBounds:
    """Return the limit's bounds on ``subjects``, where the index has the values ``index``."""
    subjects = tuple(subjects)
    unit = index if limit.relative == "ratio" else np.ones(len(subjects))
    origin = index if limit.relative == "difference" else 0.0

    def absolute(side: str, none: float) -> Floats:
        given = np.array([bound_of(getattr(limit, side), each, np.nan) for each in subjects])
        return np.where(np.isnan(given), none, origin + unit * given)

    return AbsoluteBounds(subjects, index, absolute("min", -np.inf), absolute("max", np.inf), unit)


def given_values(limit: Constraint) -> pd.Series | None:
    """Return a constraint's values or labels by symbol. A limit on positions has none."""
    if isinstance(limit, ExposureLimit):
        return limit.values
    return limit.labels if isinstance(limit, GroupLimit) else None
