"""Turn the user's mandate (the settings) into ``Limits``, and explain limits that conflict."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.constraints.feasibility import min_buys
from zipline_sparsetrack.optimize.constraints.limits import TOLERANCE, Limits, Sectors
from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.settings import Settings

# The least weight of a stock in ``include`` without min_weight, since a weight of 0 is no holding.
INCLUDED_WEIGHT = 0.001


def check_inputs(settings: Settings, *, has_weights: bool, has_sectors: bool) -> None:
    """Refuse settings that need data which is not there."""
    if settings.method == "largest" and not has_weights:
        raise SettingError(
            "method=largest needs the index's weights or market caps, and none are known. Add "
            "weights.csv to the market folder (or pass index_weights), or use another method."
        )
    if settings.sector_band is not None and not has_sectors:
        raise SettingError(
            "sector_band needs each stock's sector, and there are none. Add sectors.csv to the "
            "market folder (or pass sectors), or drop sector_band."
        )


def sector_of(symbols: Iterable[str], sectors: pd.Series | None) -> pd.Series:
    """Return each symbol's sector. Stocks without one form a sector of their own."""
    known = pd.Series(dtype=object) if sectors is None else sectors.astype(object)
    return known.reindex(symbols).where(pd.notna, UNKNOWN_SECTOR).map(str)


def sector_totals(weights: pd.Series, sectors: pd.Series | None) -> pd.Series:
    """Return the sum of ``weights`` in each sector."""
    return weights.groupby(sector_of(weights.index, sectors)).sum()


def make_limits(
    settings: Settings,
    symbols: pd.Index,
    holdings: pd.Series | None,
    frozen: pd.Series | None,
    sectors: pd.Series | None,
    index_sectors: pd.Series | None,
) -> Limits:
    """Return the limits on the candidates. ``holdings`` are weights of the account, cash aside.

    ``frozen`` are further holdings, on the same scale, that cannot be traded but count towards
    the limits. The candidates' limits are then what those holdings leave. ``index_sectors`` are the
    index's sector weights, which only ``sector_band`` needs.
    """
    frozen = pd.Series(dtype=float) if frozen is None else frozen
    scale = 1 + float(frozen.sum())
    required = symbols.isin(settings.include)
    upper = np.full(len(symbols), min((settings.max_weight or 1.0) * scale, 1.0))
    least = min((settings.min_weight or 0.0) * scale, 1.0)
    lower = np.where(required, least or min(INCLUDED_WEIGHT, upper[0], 1 / settings.k), least)
    held, max_buys = np.zeros(len(symbols)), None
    if holdings is not None and holdings.any():
        held = holdings.reindex(symbols, fill_value=0.0).to_numpy(float)
        if settings.max_turnover is not None:
            # Turnover is the mean of buys and sales, and sales are buys less the cash spent.
            max_buys = settings.max_turnover * scale + (1 - holdings.sum()) / 2
    bands = None
    if (band := settings.sector_band) is not None and index_sectors is not None:
        labels = sector_of(symbols, sectors)
        index = index_sectors.reindex(index_sectors.index.union(labels.unique()), fill_value=0.0)
        frozen_by_sector = sector_totals(frozen, sectors)
        centre = (index * scale - frozen_by_sector.reindex(index.index, fill_value=0.0)).to_numpy()
        low, high = np.maximum(centre - band * scale, 0), np.maximum(centre + band * scale, 0)
        bands = Sectors(tuple(index.index), index.index.get_indexer(labels), low, high)
    return Limits(settings.k, lower, upper, required, held, bands, max_buys)


def infeasibility_error(limits: Limits, settings: Settings) -> MandateError:
    """Return the error that says why no portfolio meets ``limits``."""
    stocks, high = len(limits.upper), limits.upper.max()
    if min(stocks, limits.k) * high < 1 - TOLERANCE:
        return MandateError(
            f"Only {min(stocks, limits.k)} stocks can be held, and at max_weight={high:g} they "
            f"invest only {min(stocks, limits.k) * high:.1%}. Raise max_weight, or exclude fewer."
        )
    needed = min_buys(limits)
    if np.isfinite(needed) and limits.max_buys is not None and settings.max_turnover is not None:
        turnover = settings.max_turnover + needed - limits.max_buys
        return MandateError(
            f"max_turnover={settings.max_turnover:g} is too low: forced sales and the other limits "
            f"need a turnover of {turnover:.4g}. Raise max_turnover."
        )
    if limits.sectors and (reason := _sector_conflict(limits, limits.sectors)):
        return MandateError(f"sector_band={settings.sector_band:g} {reason}")
    given = [
        f"{name}={value if name != 'include' else ','.join(value)}"
        for name in ("k", "min_weight", "max_weight", "sector_band", "include")
        if (value := getattr(settings, name)) not in (None, ())
    ]
    return MandateError(f"No portfolio meets {' and '.join(given)} at once. Loosen one of them.")


def _sector_conflict(limits: Limits, sectors: Sectors) -> str | None:
    high = limits.upper.max()
    fewest = np.ceil(sectors.lower / high - TOLERANCE).astype(int)
    for sector, label in enumerate(sectors.labels):
        inside = sectors.of_stock == sector
        if inside.sum() < fewest[sector]:
            return (
                f"needs {sectors.lower[sector]:.1%} in {label}, where {inside.sum()} stocks can be "
                f"held at up to {high:.1%} each. Widen the band, or exclude fewer."
            )
        fewest[sector] = max(fewest[sector], limits.required[inside].sum())
        if fewest[sector] and fewest[sector] * limits.lower[inside].min() > sectors.upper[sector]:
            return (
                f"allows {sectors.upper[sector]:.1%} in {label}, which is too little for its "
                f"{fewest[sector]} stocks at min_weight. Widen the band, or lower min_weight."
            )
    if fewest.sum() > limits.k:
        return f"needs at least {fewest.sum()} stocks but k={limits.k}. Raise k, or widen the band."
    return None
