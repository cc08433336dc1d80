"""A bundle's stocks, each under a unique symbol, and the tickers that they have had."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from zipline_sparsetrack._base.symbols import former_ticker, retired_symbol
from zipline_sparsetrack.market.model import TickerPeriod
from zipline_sparsetrack.market.securities import Securities
from zipline_sparsetrack.plugin._compat.bundles import symbol_ownership
from zipline_sparsetrack.plugin.bundle.metadata import BundleMetadata


@dataclass(frozen=True)
class SymbolMap:
    """Zipline's assets by symbol. Unlike a ticker, a symbol here belongs to one company only."""

    assets: dict[str, Any]  # symbol -> Equity
    symbols: dict[int, str]  # sid -> symbol
    ticker_periods: tuple[TickerPeriod, ...]  # the tickers of the stocks that have had several
    identifiers: pd.DataFrame  # symbol -> name and cusip, "" where not known

    @property
    def securities(self) -> Securities:
        """The stocks in the form that the readers of weights and members match tickers to."""
        lives = {name: (asset.start_date, asset.end_date) for name, asset in self.assets.items()}
        return Securities(lives, self.ticker_periods)

    def without(self, *sids: int | None) -> "SymbolMap":
        """Return the map with these assets left out."""
        assets = {name: asset for name, asset in self.assets.items() if asset.sid not in sids}
        periods = tuple(period for period in self.ticker_periods if period.symbol in assets)
        symbols = {asset.sid: name for name, asset in assets.items()}
        return replace(self, assets=assets, symbols=symbols, ticker_periods=periods)

    def tickers(self) -> set[str]:
        """Return every symbol, and every ticker that a stock has had."""
        return {*self.assets, *(period.ticker for period in self.ticker_periods)}

    def owners_on(self, ticker: str, day: pd.Timestamp) -> list[str]:
        """Return the stocks that a ticker may mean on a day, the one that has it then first.

        If none has it then, the first is the one that had it last, or that will have it first. The
        others are the stock of that very name, and earlier owners that have ended under it.
        """
        periods = [period for period in self.ticker_periods if period.ticker == ticker]
        if ticker in self.assets and not any(period.symbol == ticker for period in periods):
            asset = self.assets[ticker]
            periods.append(TickerPeriod(ticker, ticker, asset.start_date, asset.end_date))
        begun = [period for period in periods if period.first <= day]
        if begun:
            owner = max(begun, key=lambda period: min(period.last, day))
        else:
            owner = min(periods, key=lambda period: period.first)
        namesakes = (p.symbol for p in periods if ticker in (p.symbol, former_ticker(p.symbol)))
        return list(dict.fromkeys([owner.symbol, *namesakes]))


def read_symbol_map(finder: Any, metadata: BundleMetadata | None) -> SymbolMap:
    """Give each of a bundle's equities a symbol. The last owner of a reused ticker keeps it."""
    assets, taken = {}, Counter[str]()
    equities = finder.retrieve_all(finder.equities_sids)
    for asset in sorted(equities, key=lambda asset: asset.end_date, reverse=True):
        symbol = asset.symbol
        if taken[asset.symbol]:
            symbol = retired_symbol(asset.symbol, asset.end_date.year)
        assets[symbol if symbol not in assets else f"{symbol}.{asset.sid}"] = asset
        taken[asset.symbol] += 1
    symbols = {asset.sid: symbol for symbol, asset in assets.items()}
    periods = []
    for start, end, sid, text in symbol_ownership(finder):
        # Zipline lets a ticker's last owner keep it for ever, so the stock's own end date counts.
        asset, ticker = assets[symbols[sid]], former_ticker(text) or text
        first, last = start.tz_localize(None), min(end.tz_localize(None), asset.end_date)
        if ticker != symbols[sid]:
            periods.append(TickerPeriod(ticker, symbols[sid], first, last))
    identifiers = {sid: [assets[name].asset_name or "", ""] for sid, name in symbols.items()}
    if metadata:
        identifiers |= metadata.identifiers
        for sid, own in metadata.tickers.items():
            periods += [TickerPeriod(t, symbols[sid], *map(pd.Timestamp, days)) for t, *days in own]
    table = pd.DataFrame(identifiers, ["name", "cusip"]).T.rename(symbols)
    return SymbolMap(dict(sorted(assets.items())), symbols, tuple(sorted(periods)), table)
