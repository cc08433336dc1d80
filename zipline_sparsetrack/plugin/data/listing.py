"""A bundle's stocks, each under a symbol of its own, and the tickers that they have borne."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import pandas as pd

from zipline_sparsetrack.market.model import TickerPeriod
from zipline_sparsetrack.market.securities import Securities
from zipline_sparsetrack.symbols import former_ticker, retired_symbol


@dataclass(frozen=True)
class Listing:
    """Zipline's assets by symbol."""

    assets: dict[str, Any]  # symbol -> Equity
    symbols: dict[int, str]  # sid -> symbol
    spells: tuple[TickerPeriod, ...]  # the tickers that are not a stock's symbol

    @property
    def securities(self) -> Securities:
        """The stocks as the readers of weights and members match them."""
        lives = {name: (asset.start_date, asset.end_date) for name, asset in self.assets.items()}
        return Securities(lives, self.spells)

    def without(self, *sids: int | None) -> "Listing":
        """Return the listing with these assets left out."""
        assets = {name: asset for name, asset in self.assets.items() if asset.sid not in sids}
        spells = tuple(spell for spell in self.spells if spell.symbol in assets)
        return Listing(assets, {asset.sid: name for name, asset in assets.items()}, spells)

    def tickers(self) -> set[str]:
        """Return every symbol, and every ticker that a stock has had."""
        return {*self.assets, *(spell.ticker for spell in self.spells)}

    def bearers(self, ticker: str) -> list[str]:
        """Return every stock that has ever had this ticker."""
        others = [spell.symbol for spell in self.spells if spell.ticker == ticker]
        return [ticker, *others] if ticker in self.assets else others

    def bearer_on(self, ticker: str, day: pd.Timestamp) -> str:
        """Return the stock that this ticker means on a day."""
        for spell in self.spells:
            if spell.ticker == ticker and spell.first <= day <= spell.last:
                return spell.symbol
        return self.bearers(ticker)[0]


def list_stocks(finder: Any) -> Listing:
    """Name a bundle's equities. The last owner of a reused ticker keeps it."""
    assets, taken = {}, Counter[str]()
    equities = finder.retrieve_all(finder.equities_sids)
    for asset in sorted(equities, key=lambda asset: asset.end_date, reverse=True):
        symbol = asset.symbol
        if taken[asset.symbol]:
            symbol = retired_symbol(asset.symbol, asset.end_date.year)
        assets[symbol if symbol not in assets else f"{symbol}.{asset.sid}"] = asset
        taken[asset.symbol] += 1
    symbols = {asset.sid: symbol for symbol, asset in assets.items()}
    return Listing(dict(sorted(assets.items())), symbols, _spells(finder, assets, symbols))


def _spells(
    finder: Any, assets: dict[str, Any], symbols: dict[int, str]
) -> tuple[TickerPeriod, ...]:
    spells = []
    for periods in finder.symbol_ownership_map.values():
        for start, end, sid, text in periods:
            # Zipline lets a ticker's last owner keep it for ever, so the stock's own end counts.
            asset, ticker = assets[symbols[sid]], former_ticker(text) or text
            first, last = start.tz_localize(None), min(end.tz_localize(None), asset.end_date)
            if ticker != symbols[sid]:
                spells.append(TickerPeriod(ticker, symbols[sid], first, last))
    return tuple(sorted(spells))
