"""The user's mandate on one day. Settings such as ``max_weight`` are constraints like any other."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.options import Tag
from zipline_sparsetrack.constraints import Constraint, GroupLimit, PositionLimit, named_subjects
from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits, Part
from zipline_sparsetrack.optimize.constraints.linear import (
    AbsoluteBounds,
    LinearConstraint,
    absolute_bounds,
    linear_constraint,
)
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.settings import Settings

# A weight of 0 is no holding. So without min_weight, this is the least weight of a stock that is
# in ``include``, or that counts towards ``min_names``.
SMALLEST_WEIGHT = 0.001


def check_inputs(
    settings: Settings,
    *,
    has_weights: bool,
    has_sectors: bool,
    has_constraints: bool = False,
    alpha_name: str | None = None,
) -> None:
    """Refuse settings that need data which is not there, and data that they cannot use.

    ``alpha_name`` is the argument that gives the values to maximise, if one does.
    """
    if settings.method_object.needs_index_weights and not has_weights:
        raise SettingError(
            f"method={settings.method} needs the index's weights or market caps, and none are "
            "known. Add weights.csv to the market folder (or pass index_weights), or use another "
            "method."
        )
    for name in ("sector_band", "exclude_sectors"):
        if getattr(settings, name) not in (None, ()) and not has_sectors:
            raise SettingError(
                f"{name} needs each stock's sector, and there are none. Add sectors.csv to the "
                f"market folder (or pass sectors), or drop {name}."
            )
    if alpha_name:
        settings.require(Tag.TRADE_OFF, alpha_name)
    if has_constraints:
        settings.require(Tag.LIMIT, "constraints")
    if alpha_name and settings.max_tracking_error is None:
        raise SettingError(
            f"{alpha_name} needs max_tracking_error, which says how far the portfolio may be from "
            "the index. Give one, such as 0.03."
        )


def sector_of(symbols: Iterable[str], sectors: pd.Series | None) -> pd.Series:
    """Return each symbol's sector. Stocks without one form a sector of their own."""
    known = pd.Series(dtype=object) if sectors is None else sectors.astype(object)
    own = known.reindex(symbols)
    labels = np.where(pd.isna(own.to_numpy()), UNKNOWN_SECTOR, own.to_numpy())
    return pd.Series(list(map(str, labels)), own.index, object, own.name)


def sector_totals(weights: pd.Series, sectors: pd.Series | None) -> pd.Series:
    """Return the sum of ``weights`` in each sector."""
    return weights.groupby(sector_of(weights.index, sectors)).sum()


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


@dataclass(frozen=True)
class Mandate:
    """All that limits the choice among ``symbols``."""

    settings: Settings
    symbols: pd.Index
    constraints: tuple[LinearConstraint | PositionConstraint, ...] = ()

    def limits(self, holdings: pd.Series | None, frozen: pd.Series | None = None) -> Limits:
        """Return the limits on the candidates. ``holdings`` are the account's weights, cash aside.

        ``frozen`` are further holdings, on the same scale, that cannot be traded but count towards
        the limits. The candidates' limits are then what those holdings leave.
        """
        settings, symbols = self.settings, self.symbols
        frozen = pd.Series(dtype=float) if frozen is None else frozen
        limits = Limits.long_only(len(symbols), settings.k)
        if holdings is not None and holdings.any():
            held = holdings.reindex(symbols, fill_value=0.0).to_numpy(float)
            limits = replace(limits, holdings=held)
            if settings.max_turnover is not None:
                # Turnover is the mean of buys and sales, and sales are buys less the cash spent.
                most = settings.max_turnover * (1 + frozen.sum()) + (1 - holdings.sum()) / 2
                limits = replace(limits, max_buys=float(most))
        limits = limits.within(each.part(symbols, frozen) for each in self.constraints)
        return limits.within(self._include_and_min_names(limits))

    def _include_and_min_names(self, limits: Limits) -> Iterator[Part]:
        settings, stocks = self.settings, len(self.symbols)
        smallest = 0.0 if settings.min_weight else min(SMALLEST_WEIGHT, 1 / settings.k)
        lower = np.where(limits.upper > 0, np.minimum(smallest, limits.upper), smallest)
        if settings.include:
            required, label = self.symbols.isin(settings.include), abbreviate(settings.include)
            yield Part.of(
                "include", f"include={label}", stocks, lower=lower * required, required=required
            )
        if (fewest := settings.min_names) > 1:
            yield Part.of("min_names", f"min_names={fewest}", stocks, lower=lower, min_names=fewest)


def user_constraints(settings: Settings, universe: Universe) -> dict[str, Constraint]:
    """Return each constraint by its label in messages. No two have the same name."""
    found = dict[str, Constraint]()
    if (most := settings.max_weight) is not None:
        found[f"max_weight={most:g}"] = PositionLimit(max=most, name="max_weight")
    if least := settings.min_weight:
        found[f"min_weight={least:g}"] = PositionLimit(min=least, name="min_weight")
    if (band := settings.sector_band) is not None and universe.sectors is not None:
        # A fund's own label is no sector. Without it, the fund counts as its stocks.
        sectors = universe.sectors.drop(list(universe.funds), errors="ignore").dropna().map(str)
        found[f"sector_band={band:g}"] = GroupLimit(
            sectors,
            min=-band,
            max=band,
            relative="difference",
            missing=UNKNOWN_SECTOR,
            name="sector_band",
        )
    uses = Counter(limit.name for limit in found.values())
    for limit in universe.constraints:
        uses[limit.name] += 1
        if uses[limit.name] > 1:
            limit = replace(limit, name=f"{limit.name} {uses[limit.name]}")
        found[_label(limit)] = limit
    return found


def make_constraints(
    limits: Mapping[str, Constraint],
    candidates: pd.Index,
    index_weights: pd.Series,
    priced: pd.Index,
    funds: pd.DataFrame,
    untraded: pd.Index,
) -> Iterator[LinearConstraint | PositionConstraint]:
    """Yield the constraints with the index's values worked out."""
    for label, limit in limits.items():
        if isinstance(limit, PositionLimit):
            yield PositionConstraint(str(limit.name), label, limit, index_weights, untraded)
        else:
            yield linear_constraint(limit, label, candidates, index_weights, priced, funds)


def _label(limit: Constraint) -> str:
    """Return a constraint's name and bounds, as in ``carbon (max=0.5, relative=ratio)``."""
    words = []
    for side in ("min", "max"):
        if isinstance(bound := getattr(limit, side), Mapping):
            words += [f"{side} of {subject}={value:g}" for subject, value in bound.items()]
        elif bound is not None:
            words.append(f"{side}={bound:g}")
    relative = f", relative={limit.relative}" if limit.relative else ""
    return f"{limit.name} ({abbreviate(words, 3)}{relative})"
