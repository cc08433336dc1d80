"""The tracker's part of a Zipline account, in the terms that the one decision takes."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.plugin.accounting.positions import OwnBook
from zipline_sparsetrack.plugin.accounting.sleeve import Purse
from zipline_sparsetrack.plugin.accounting.tax_lots import TaxBook
from zipline_sparsetrack.plugin.data.feed import Feed
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.execution.controls import Controls
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.snapshot import Snapshot

# Position limits are filled only this far, which leaves the optimiser some choice of weights.
_CAPS_FILLED = 0.95


@dataclass(frozen=True)
class Situation:
    """Puts together the market, the tracker's own book and the algorithm's controls."""

    catalog: IndexData
    feed: Feed
    book: OwnBook
    controls: Controls
    purse: Purse
    taxes: TaxBook | None

    def account(self, day: pd.Timestamp, prices: pd.Series | None = None) -> Account:
        """Return its shares and cash. A restricted holding is frozen."""
        listing, being_taken = self.catalog.listing, self.book.being_taken()
        # A delisted stock only waits for Zipline to close it, and takes none of the K places.
        held = {
            asset: count - being_taken.get(asset, 0)
            for asset, count in self.book.shares.items()
            if asset.sid in listing.symbols and day <= asset.end_date
        }
        shares = pd.Series({listing.symbols[a.sid]: n for a, n in held.items() if n}, dtype=float)
        prices = self.feed.prices(shares.index, day) if prices is None else prices
        frozen = [listing.symbols[asset.sid] for asset in self.controls.restricted(held)]
        return Account(
            shares.sort_index(),
            self.purse.cash(),
            prices,
            self._most_shares(prices),
            frozen=frozenset(frozen),
            tax=self.taxes.standing(day) if self.taxes else None,
        )

    def for_rebalance(
        self, day: pd.Timestamp, settings: Settings
    ) -> tuple[Snapshot, Account, Settings]:
        """Return what ``decide`` needs today."""
        settings = self.catalog.settings_on(day, settings)
        held = self.account(day)
        # Other holdings are sold if they have left the index, so their risk does not matter.
        may_stay = held.shares.index if settings.plans_for_tax else held.frozen
        snapshot, prices = self.feed.snapshot(day, settings, may_stay)
        account = self.account(day, prices)
        barred = self._barred(snapshot, account, settings)
        # What the algorithm forbids comes before what the tracker was asked to include.
        settings = replace(settings, include=tuple(s for s in settings.include if s not in barred))
        snapshot = replace(snapshot, left_out=snapshot.left_out | barred)
        return *_within_caps(snapshot, account, settings.k), settings

    def _barred(self, snapshot: Snapshot, account: Account, settings: Settings) -> dict[str, str]:
        """Return the stocks that the algorithm's own doings rule out, with the reasons."""
        listing, book = self.catalog.listing, self.book
        universe = snapshot.universe
        offered = universe.investable.index[universe.investable.to_numpy()].union(
            account.shares.index
        )
        barred = {}
        # Mixing its shares with the user's would let order_target() sell them, so it avoids that.
        for asset in (*book.users, *(order.asset for order in book.open_orders(own=False))):
            symbol = listing.symbols.get(asset.sid)
            wanted = symbol in settings.include and book.users.get(asset, 0) > 0
            if symbol and symbol not in account.shares and not wanted:
                barred[symbol] = "held by the algorithm itself"
        if account.most_shares is not None:
            full = account.most_shares.index[account.most_shares < 1].intersection(offered)
            barred |= dict.fromkeys(full, "the position limit allows no share")
        restricted = self.controls.restricted(listing.assets[symbol] for symbol in offered)
        return barred | {listing.symbols[asset.sid]: "restricted" for asset in sorted(restricted)}

    def _most_shares(self, prices: pd.Series) -> pd.Series | None:
        if not self.controls.caps_positions:
            return None
        most = {}
        for symbol, price in prices.items():
            asset = self.catalog.listing.assets[symbol]
            allowed = self.controls.largest_position(asset, price) - self.book.users.get(asset, 0)
            most[symbol] = max(allowed, 0)
        return pd.Series(most, dtype=float)


def _within_caps(snapshot: Snapshot, account: Account, k: int) -> tuple[Snapshot, Account]:
    """Set aside the cash that ``k`` positions cannot take under the position limits."""
    if account.most_shares is None:
        return snapshot, account
    offered = snapshot.universe.investable
    offered = offered.index[offered.to_numpy()].difference(list(snapshot.left_out))
    caps = np.sort((account.most_shares * account.prices).reindex(offered).dropna())[::-1]
    if not len(caps):
        return snapshot, account
    # Half the stocks have a cap at least this high, so there are enough to choose from.
    names = min(k, len(caps))
    most = _CAPS_FILLED * names * caps[max(names, len(caps) // 2) - 1]
    if most >= account.value:
        return snapshot, account
    warning = (
        f"The position limit leaves part of the account in cash, since k={k} stocks cannot take "
        "it all. Raise k or the limit."
    )
    return (
        replace(snapshot, warnings=(*snapshot.warnings, warning)),
        replace(account, cash=account.cash - (account.value - most)),
    )
