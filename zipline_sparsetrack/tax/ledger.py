"""The ledger of a taxpayer's lots and sales. Backtests and real accounts both keep this one.

A sale takes lots from its own account, but a purchase in any account can wash its loss. A basis
that is not known is NaN, and so is every gain that depends on it.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from itertools import groupby
from operator import attrgetter

import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.records import TaxEntry
from zipline_sparsetrack.tax.lots import (
    ROUNDING,
    SHARE_TOLERANCE,
    TOP_RATES,
    Lot,
    Rates,
    oldest_first,
    sale_order,
    take,
)
from zipline_sparsetrack.tax.wash import WINDOW, Sale, wash

_REALIZED = [
    "symbol",
    "shares",
    "acquired",
    "sold",
    "proceeds",
    "basis",
    "disallowed",
    "gain",
    "term",
]
_LOTS = ["symbol", "shares", "acquired", "basis", "held_since"]
_OVERSALE_TOLERANCE = 1e-6  # shares; a sale of this many more than are held is only rounding


class Ledger:
    """Lots and realised gains under US rules, as ``match_lots`` returns them.

    Trades must be entered in order of date.

    Args:
        lot_method: Which lots a sale takes: "fifo" or "least-tax".
        rates: The short-term and long-term tax rates, which only "least-tax" uses.

    Examples:
        >>> from zipline_sparsetrack import match_lots
        >>> purchase = {"date": "2024-01-02", "symbol": "AAA", "shares": 10, "price": 50}
        >>> match_lots([purchase]).lots[["symbol", "shares", "basis"]]
          symbol  shares  basis
        0    AAA    10.0  500.0
    """

    def __init__(self, lot_method: str = "fifo", rates: Rates = TOP_RATES) -> None:
        self.lot_method, self.rates = lot_method, rates
        self._open: dict[str, list[Lot]] = defaultdict(list)
        self._sales: list[Sale] = []
        self._recent_losses: dict[str, list[Sale]] = defaultdict(list)
        # A day's losses are matched only when it is over, since shares sold later on the same day
        # replace nothing.
        self._todays_losses: list[Sale] = []
        self._purchases = 0

    def buy(
        self,
        day: pd.Timestamp,
        symbol: str,
        shares: float,
        cost: float,
        *,
        account: Hashable = None,
        is_stated: bool = False,
    ) -> None:
        """Enter a purchase. ``cost`` is all that was paid, with the fee, or NaN if it is unknown.

        With ``is_stated`` it is a broker's basis, which has its own account's wash sales already.
        """
        self._close_days_before(day)
        self._purchases += 1
        lot = Lot(shares, cost, day, day, self._purchases, False, account, is_stated)
        first = day - WINDOW
        losses = [sale for sale in self._recent_losses[symbol] if sale.sold >= first]
        self._recent_losses[symbol] = losses
        self._open[symbol] = [*self._open[symbol], *wash(losses, [lot])]

    def sell(
        self,
        day: pd.Timestamp,
        symbol: str,
        shares: float,
        proceeds: float,
        acquired: pd.Timestamp | None = None,
    ) -> list[Sale]:
        """Enter a sale, of the lots bought on ``acquired`` if that is given. Proceeds are net."""
        by_day = self.shares_by_day(symbol)
        among = None if acquired is None else {acquired: by_day.get(acquired, 0.0)}
        held = sum((among or by_day).values())
        if shares > held + _OVERSALE_TOLERANCE:
            which = "" if acquired is None else f" that were bought on {acquired:%Y-%m-%d}"
            raise DataError(
                f"{shares:g} shares of {symbol} are sold on {day:%Y-%m-%d}, but only {held:g} are "
                f"held{which}. Add the earlier purchases, and any splits."
            )
        price = proceeds / shares
        lots = self.remove(day, symbol, shares, price, among=among)
        return self.realize([Sale(symbol, lot, day, lot.shares * price) for lot in lots])

    def remove(
        self,
        day: pd.Timestamp,
        symbol: str,
        shares: float,
        price: float = math.nan,
        *,
        account: Hashable = None,
        among: Mapping[pd.Timestamp, float] | None = None,
    ) -> list[Lot]:
        """Take shares out of an account and return their lots, which may be too few.

        By itself this is a transfer, and realises nothing. ``among`` gives the most shares that
        may be taken of each day's purchases.
        """
        self._close_days_before(day)
        lots = [lot for lot in self._open[symbol] if lot.account == account]
        others = [lot for lot in self._open[symbol] if lot.account != account]
        is_known = not math.isnan(price + sum(lot.basis for lot in lots if _allowed(lot, among)))
        ordered = sale_order(lots, price, day, self.lot_method if is_known else "fifo", self.rates)
        candidates, left = [], dict(among or {})
        for lot in ordered:
            most = math.inf if among is None else left.get(lot.acquired, 0.0)
            left[lot.acquired] = most - lot.shares
            part, rest = take([lot], most)
            candidates += part
            others += rest
        has_choice = candidates[1:] and sum(lot.shares for lot in candidates) > shares + ROUNDING
        if has_choice and not is_known and self.lot_method != "fifo":
            # Which lots went depends on an unknown figure, so each one's basis is unknown too.
            candidates = [replace(lot, basis=math.nan) for lot in candidates]
        taken, rest = take(candidates, shares)
        self._open[symbol] = [*rest, *others]
        return taken

    def realize(self, sales: list[Sale]) -> list[Sale]:
        """Enter the sales of one order, whose lots have been removed, and return them."""
        self._sales += sales
        # The lots of an order are sold at once, so the oldest one's loss is washed first.
        losses = (sale for sale in sales if sale.loss)
        self._todays_losses += sorted(losses, key=lambda s: (s.lot.acquired, s.lot.purchase))
        return sales

    def split(self, symbol: str, new_per_old: float) -> None:
        """Enter a split, before that day's trades. Each lot keeps its basis and its dates."""
        self._close_days_before(pd.Timestamp.max)
        self._open[symbol] = [
            replace(lot, shares=lot.shares * new_per_old) for lot in self._open[symbol]
        ]
        for sale in self._recent_losses[symbol]:
            sale.shares_now *= new_per_old

    def spin_off(self, parent: str, child: str, shares: float, part_of_value: float) -> None:
        """Enter shares paid as a dividend. They take that part of each lot's basis, and its age.

        With no ``shares``, they were paid as cash, and that part of the basis leaves the ledger.
        """
        self._close_days_before(pd.Timestamp.max)
        lots, held = self._open[parent], self.shares(parent)
        self._open[parent] = [lot.after_spin_off(part_of_value) for lot in lots]
        if shares:
            new = [
                replace(lot, shares=shares * lot.shares / held, basis=lot.basis * part_of_value)
                for lot in lots
            ]
            self._open[child] = [*self._open[child], *new]

    def enter(self, entries: Iterable[TaxEntry]) -> None:
        """Enter a run's recorded trades, splits and spin-offs, which must be in order."""
        for entry in entries:
            day, symbol, shares = pd.Timestamp(entry["date"]), entry["symbol"], entry["shares"]
            paid = shares * entry["price"] + entry["fee"]
            if entry["kind"] == "split":
                self.split(symbol, shares)
            elif entry["kind"] == "spin-off":
                self.spin_off(entry["parent"], symbol, shares, entry["price"])
            elif shares > 0:
                self.buy(day, symbol, shares, paid)
            else:
                self.sell(day, symbol, -shares, -paid)

    def shares(self, symbol: str) -> float:
        """Return the shares that are held of a stock."""
        return sum(lot.shares for lot in self._open.get(symbol, ()))

    def shares_by_day(self, symbol: str, account: Hashable = None) -> dict[pd.Timestamp, float]:
        """Return an account's shares of a stock, by the day of their purchase."""
        shares: dict[pd.Timestamp, float] = defaultdict(float)
        for lot in self._open.get(symbol, ()):
            if lot.account == account:
                shares[lot.acquired] += lot.shares
        return dict(shares)

    def basis(self, symbol: str) -> float:
        """Return the basis of all of a stock's lots."""
        return sum(lot.basis for lot in self.open_lots().get(symbol, ()))

    def open_lots(self) -> dict[str, list[Lot]]:
        """Return the lots of each stock that is held."""
        self._close_days_before(pd.Timestamp.max)
        return {
            symbol: lots
            for symbol, lots in self._open.items()
            if self.shares(symbol) > SHARE_TOLERANCE
        }

    def sales(self) -> list[Sale]:
        """Return every lot that was sold, in order."""
        self._close_days_before(pd.Timestamp.max)
        return self._sales

    def without_history(self) -> "Ledger":
        """Return a copy that has the lots and no sales, on which trades can be tried."""
        other = Ledger(self.lot_method, self.rates)
        other._open.update(self.open_lots())
        other._purchases = self._purchases
        for symbol, losses in self._recent_losses.items():
            other._recent_losses[symbol] = [copy(sale) for sale in losses]
        return other

    @property
    def realized(self) -> pd.DataFrame:
        """A row for each lot sold.

        The columns are symbol, shares, acquired, sold, proceeds, basis, disallowed, gain and term.
        ``gain`` is ``proceeds - basis + disallowed``.
        """
        return realized_table(self.sales())

    @property
    def lots(self) -> pd.DataFrame:
        """A row for each open lot.

        The columns are symbol, shares, acquired, basis (the lot's total) and held_since, from which
        its term counts.
        """
        rows = [
            (symbol, lot.shares, lot.acquired, lot.basis, lot.held_since)
            for symbol, lots in sorted(self.open_lots().items())
            for lot in oldest_first(lots)
        ]
        return _typed(rows, _LOTS)

    def _close_days_before(self, day: pd.Timestamp) -> None:
        """Apply the wash sale rule to the losses of a day that is over."""
        if self._todays_losses and self._todays_losses[0].sold < day:
            for symbol, own in groupby(self._todays_losses, attrgetter("symbol")):
                losses = list(own)
                self._open[symbol] = wash(losses, self._open[symbol])
                self._recent_losses[symbol] += losses
            self._todays_losses = []


def _allowed(lot: Lot, among: Mapping[pd.Timestamp, float] | None) -> bool:
    return among is None or among.get(lot.acquired, 0.0) > SHARE_TOLERANCE


def realized_table(sales: list[Sale]) -> pd.DataFrame:
    """Return sales in the columns of ``Ledger.realized``."""
    rows = [
        (
            sale.symbol,
            sale.lot.shares,
            sale.lot.acquired,
            sale.sold,
            sale.proceeds,
            sale.lot.basis,
            sale.disallowed,
            sale.gain,
            "long" if sale.is_long else "short",
        )
        for sale in sales
    ]
    return _typed(rows, _REALIZED)


def _typed(rows: list, columns: list[str]) -> pd.DataFrame:
    """Give the columns their types, which pandas cannot tell when there are no rows."""
    kinds = dict.fromkeys(("acquired", "sold", "held_since"), "datetime64[ns]")
    kinds |= dict.fromkeys(("symbol", "term"), "object")
    return pd.DataFrame(rows, columns=columns).astype({c: kinds.get(c, "float") for c in columns})
