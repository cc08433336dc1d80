"""What any bundle offers a tracker: its index, its stocks by symbol, and the days it can serve."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError
from zipline_sparsetrack.optimize.mandate import check_inputs
from zipline_sparsetrack.plugin.bundle.side import SideData, read_side
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.symbols import match_symbols, retired_symbol, suggest
from zipline_sparsetrack.trading.snapshot import Composition
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers


@dataclass(frozen=True)
class Catalog:
    """A bundle as the tracker sees it."""

    index: Any  # Zipline's Equity
    assets: dict[str, Any]  # symbol -> Equity, without the index
    symbols: dict[int, str]  # sid -> symbol
    composition: Composition
    side: SideData | None

    def checked(self, settings: Settings) -> Settings:
        """Return the settings with their tickers resolved, or refuse what this bundle lacks."""
        check_inputs(
            settings,
            has_weights=self.composition.weights is not None,
            has_sectors=self.composition.sectors is not None,
        )
        return resolve_tickers(settings, self.assets)

    def span(self, sessions: pd.DatetimeIndex, window: int) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and last days on which a tracker can run."""
        first = max(self.index.start_date, min(a.start_date for a in self.assets.values()))
        last = min(self.index.end_date, max(a.end_date for a in self.assets.values()))
        if self.side and self.side.index_end and self.index.sid == self.side.index_sid:
            last = min(last, pd.Timestamp(self.side.index_end))
        days = sessions[(sessions >= first) & (sessions <= last)]
        if len(days) <= window + 1:
            raise DataError(
                f"Too little history: the stocks and the index share {len(days)} sessions, and "
                f"window={window} needs {window + 2}. Lower window, or add earlier prices."
            )
        usable = days[window:]
        if (known := self.composition.first_day) is not None:
            usable = usable[usable >= known]
        if usable.empty:
            raise DataError(
                f"The index's members are known only from {known:%Y-%m-%d}, after the last price. "
                "Add earlier weights, or ingest the folder without them."
            )
        return usable[0], usable[-1]

    def check_dates(
        self, sessions: pd.DatetimeIndex, window: int, start: pd.Timestamp, end: pd.Timestamp
    ) -> None:
        """Refuse a run that Zipline would silently pad with missing prices."""
        first, last = self.span(sessions, window)
        if start < first:
            need, remedy = f"window={window} needs that many earlier sessions", "lower window"
            if (known := self.composition.first_day) is not None and first - known < _HOLIDAYS:
                need, remedy = "the index's members are not known yet", "add earlier weights"
            raise DataError(
                f"Too little history before {start:%Y-%m-%d}: {need}. "
                f"Start on {first:%Y-%m-%d} or later, or {remedy}."
            )
        if end > last:
            raise DataError(
                f"The run ends on {end:%Y-%m-%d}, past the data. "
                f"End on {last:%Y-%m-%d} or earlier, or ingest newer prices."
            )


_HOLIDAYS = pd.Timedelta(days=5)  # a list dated on a weekend counts from the next session


def open_catalog(finder: Any, index: Any = None, fallback_index: Any = None) -> Catalog:
    """Read a bundle's catalog. The index is the one given, the bundle's own, or the fallback."""
    side = read_side(finder)
    equities = finder.retrieve_all(finder.equities_sids)
    # The present owner of a reused ticker keeps it, and earlier ones gain their last year.
    assets, taken = {}, Counter[str]()
    for asset in sorted(equities, key=lambda asset: asset.end_date, reverse=True):
        symbol = (
            retired_symbol(asset.symbol, asset.end_date.year)
            if taken[asset.symbol]
            else asset.symbol
        )
        assets[symbol if symbol not in assets else f"{symbol}.{asset.sid}"] = asset
        taken[asset.symbol] += 1
    own = side.index_sid if side else None
    index = _find_index(
        finder, assets, next(x for x in (index, own, fallback_index, "") if x is not None)
    )
    assets = {s: a for s, a in sorted(assets.items()) if a.sid not in (index.sid, own)}
    if not assets:
        raise DataError("The bundle holds nothing but the index. Ingest its stocks too.")
    symbols = {asset.sid: symbol for symbol, asset in assets.items()}
    return Catalog(index, assets, symbols, _composition(side, symbols), side)


def _find_index(finder: Any, assets: dict[str, Any], index: Any) -> Any:
    if not isinstance(index, str):
        return finder.retrieve_asset(int(index))
    if not index:
        raise SettingError(
            "The bundle has no index. Add index.csv to the market folder and ingest it again, or "
            "name one of its symbols: index='SPY', --index SPY or -x sparsetrack.index=SPY."
        )
    if match := match_symbols([index], assets):
        return assets[match[index]]
    raise SettingError(
        f"index: the bundle has no symbol {index}.{suggest(index, assets)} Name one that it has."
    )


def _composition(side: SideData | None, symbols: dict[int, str]) -> Composition:
    if side is None:
        return Composition()

    def by_symbol(table: pd.DataFrame | None) -> pd.DataFrame | None:
        return None if table is None else table[list(symbols)].rename(columns=symbols)

    sectors = {symbols[sid]: sector for sid, sector in side.sectors.items() if sid in symbols}
    return Composition(
        by_symbol(side.weights), by_symbol(side.members), pd.Series(sectors) if sectors else None
    )
