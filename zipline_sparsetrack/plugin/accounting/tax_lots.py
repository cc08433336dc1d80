"""The sleeve's tax lots during a run, and their record."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin.accounting.positions import Activity, ShareChange
from zipline_sparsetrack.records import TAX_COLUMN, TaxEntry, TaxRecord
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.netting import TaxPosition, gains_by_year, positions_by_year
from zipline_sparsetrack.tax.payouts import part_paid_out
from zipline_sparsetrack.tax.state import DAYS_A_YEAR, TaxState


class TaxLots:
    """Enters each day's changes in a tax ledger. The user's own trades count for wash sales."""

    def __init__(self, context: Any, symbols: Mapping[int, str], settings: Settings) -> None:
        assert settings.tax_rates is not None
        self._context, self._symbols, self._settings = context, symbols, settings
        self._ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
        # The day of the user's latest trade in each stock. Any sale may have been at a loss.
        self._user_purchases: dict[str, pd.Timestamp] = {}
        self._user_sales: dict[str, pd.Timestamp] = {}

    def close_day(self, day: pd.Timestamp, activity: Activity, held: Iterable[Any]) -> None:
        """Enter the day's activity, and record it if there was any.

        The prices of the ``held`` assets are recorded on the run's last day.
        """
        entries = list(self._spin_offs_in_cash(day, activity.ex_dividends))
        self._ledger.enter(entries)
        for change in activity.changes:
            entries.append(self._entry(change))
            self._ledger.enter(entries[-1:])
        for fill in activity.user_fills:
            latest = self._user_purchases if fill.amount > 0 else self._user_sales
            latest[self._symbol(fill.asset)] = day
        prices = {}
        if is_last := day == simulation.sessions(self._context)[-1]:
            prices = {self._symbol(asset): self._price(asset) for asset in held}
        if entries or activity.dividends or is_last:
            record = TaxRecord(
                date=f"{day:%Y-%m-%d}", entries=entries, dividends=activity.dividends, prices=prices
            )
            self._context.record(TAX_COLUMN, record)

    def state(self, day: pd.Timestamp) -> TaxState:
        """Return the tax state for orders placed at a day's close, which fill a session later."""
        fill_day = simulation.calendar(self._context).next_session(day)
        settings, first_year = self._settings, simulation.sessions(self._context)[0].year
        # Unless the position is stated, gains elsewhere are taken to use each loss at once.
        position = None
        if stated := settings.stated_tax_position:
            gains = gains_by_year(self._ledger.realized, range(first_year, fill_day.year + 1))
            position = positions_by_year(gains, TaxPosition.stated(*stated))[-1]
        return TaxState(
            self._ledger,
            fill_day,
            self._user_purchases,
            self._user_sales,
            (settings.stated_gains or 0.0) if fill_day.year == first_year else 0.0,
            position,
            DAYS_A_YEAR / PERIODS_A_YEAR[settings.schedule],
        )

    def _spin_offs_in_cash(
        self, day: pd.Timestamp, dividends: Mapping[Any, float]
    ) -> Iterator[TaxEntry]:
        """Yield an entry for each dividend that is large enough to take a part of the basis."""
        for asset, amount in dividends.items():
            if part := part_paid_out(amount, simulation.daily_value(self._context, asset, "close")):
                yield TaxEntry(
                    date=f"{day:%Y-%m-%d}",
                    kind="spin-off",
                    symbol="",
                    shares=0.0,
                    price=float(part),
                    fee=0.0,
                    parent=self._symbol(asset),
                )

    def _entry(self, change: ShareChange) -> TaxEntry:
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
        return self._symbols.get(asset.sid, asset.symbol)
