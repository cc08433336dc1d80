"""The tracker's tax lots during a run, and their record."""

from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin.accounting.positions import Change, OwnBook, Settled
from zipline_sparsetrack.plugin.data.listing import Listing
from zipline_sparsetrack.records import TAX_COLUMN, TaxEntry, TaxRecord
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import TaxState


class TaxBook:
    """Enters each day's changes in a ledger. The algorithm's own trades count for wash sales."""

    def __init__(self, context: Any, listing: Listing, book: OwnBook, settings: Settings) -> None:
        assert settings.tax_rates is not None
        self._context, self._listing, self._book = context, listing, book
        self._ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
        self._users_purchases: dict[str, pd.Timestamp] = {}
        self._users_sales: dict[str, pd.Timestamp] = {}  # any of them may have been at a loss

    def update(self, day: pd.Timestamp, settled: Settled) -> None:
        """Take in the day, and record it if anything happened."""
        entries = []
        for change in settled.changes:
            entries.append(self._entry(change))
            self._ledger.enter(entries[-1:])
        for fill in settled.users_fills:
            latest = self._users_purchases if fill.amount > 0 else self._users_sales
            latest[self._symbol(fill.asset)] = day
        prices = {}
        if is_last := day == self._context.sim_params.end_session:
            prices = {self._symbol(asset): self._price(asset) for asset in self._book.shares}
        if entries or settled.dividends or is_last:
            record = TaxRecord(
                date=f"{day:%Y-%m-%d}", entries=entries, dividends=settled.dividends, prices=prices
            )
            self._context.record(TAX_COLUMN, record)

    def standing(self, day: pd.Timestamp) -> TaxState:
        """Return the standing for orders placed at this day's close, which fill a session later."""
        fill_day = self._context.trading_calendar.next_session(day)
        return TaxState(self._ledger, fill_day, self._users_purchases, self._users_sales)

    def _entry(self, change: Change) -> TaxEntry:
        kind, price, parent = change.kind, change.price, ""
        if kind == "spin-off":
            parent = self._symbol(change.parent)
            kept = self._ledger.shares(parent) * self._price(change.parent)
            new = change.shares * self._price(change.asset)
            # If the parent was sold before the pay date, its basis went with it.
            kind, price = ("spin-off", new / (new + kept)) if kept else ("trade", 0.0)
        return TaxEntry(
            date=f"{change.day:%Y-%m-%d}",
            kind=kind,
            symbol=self._symbol(change.asset),
            shares=float(change.shares),
            price=float(price),
            fee=float(change.fee),
            parent=parent,
        )

    def _price(self, asset: Any) -> float:
        return self._context.portfolio.positions[asset].last_sale_price

    def _symbol(self, asset: Any) -> str:
        return self._listing.symbols.get(asset.sid, asset.symbol)
