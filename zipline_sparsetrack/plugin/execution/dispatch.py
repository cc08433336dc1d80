"""Placing the tracker's orders, in the sizes and at the pace that Zipline's controls allow."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin.accounting.positions import OwnBook, Settled
from zipline_sparsetrack.plugin.accounting.sleeve import PRICE_MOVE, Purse
from zipline_sparsetrack.plugin.execution.controls import Controls
from zipline_sparsetrack.settings import Settings


class Dispatcher:
    """Holds decided trades until they can be ordered. With no controls, none has to wait."""

    def __init__(
        self,
        context: Any,
        book: OwnBook,
        controls: Controls,
        purse: Purse,
        settings: Settings,
        warn: Callable[[str], None],
    ) -> None:
        self.waiting: dict[Any, int] = {}  # asset -> shares, negative for a sale
        self._context, self._book, self._controls, self._purse = context, book, controls, purse
        self._settings, self._warn = settings, warn
        self._split_day: pd.Timestamp | None = None  # the last whose splits were applied

    def submit(self, trades: Mapping[Any, int]) -> None:
        """Take trades to be ordered."""
        self.waiting |= trades

    def cancel_all(self) -> None:
        """Drop every trade of the tracker's that has not filled."""
        self.waiting.clear()
        for order in self._book.open_orders(own=True):
            self._context.cancel_order(order.id)

    def adjust_for_splits(self, day: pd.Timestamp) -> None:
        """Restate the waiting trades in today's shares, as Zipline does for open orders."""
        if day != self._split_day:
            self._split_day, ratios = day, self._book.splits_on(day)
            self.waiting = {
                a: math.trunc(n / ratios.get(a.sid, 1)) for a, n in self.waiting.items()
            }

    def review(self, day: pd.Timestamp, settled: Settled) -> None:
        """Drop the unfilled trades that a restriction, a delisting or the user has overtaken."""
        orders, being_taken = self._book.open_orders(own=True), self._book.being_taken()
        assets = {*self.waiting, *(order.asset for order in orders)}
        # Trading against the user's sale could leave the account short, or undo the user's short.
        contested = {*settled.taken, *being_taken, *self._users_shorts()}
        dropped = contested | self._controls.restricted(assets)
        dropped |= {asset for asset in assets if asset.end_date < day}
        self.waiting = {a: n for a, n in self.waiting.items() if n and a not in dropped}
        for order in orders:
            if order.asset in dropped:
                self._context.cancel_order(order.id)
            elif order.limit is not None and self._today(order.asset, "close") > order.limit:
                self._context.cancel_order(order.id)  # to be ordered again, at today's price
                self.waiting[order.asset] = self.waiting.get(order.asset, 0) + order.open_amount

    def is_busy(self) -> bool:
        """Say whether unfilled trades will still move the cash. Drop halted stocks' purchases."""
        busy = any(self._today(asset, "volume") > 0 for asset in self.waiting)
        for order in self._book.open_orders(own=True):
            if self._today(order.asset, "volume") > 0:
                busy = True
            elif order.amount > 0:
                self._context.cancel_order(order.id)
                self._warn(f"{order.asset.symbol} did not trade, so its purchase was dropped.")
        return busy

    def work(self, data: Any) -> None:
        """Order what can be ordered now, sales first."""
        prices = {asset: data.current(asset, "price") for asset in self.waiting}
        ready = [asset for asset, price in prices.items() if price > 0]
        ready = [asset for asset in ready if not self._controls.restricted([asset])]
        for asset in [asset for asset in ready if self.waiting[asset] < 0]:
            self._order(asset, prices[asset], None)
        purchases = [asset for asset in ready if self.waiting.get(asset, 0) > 0]
        if self._controls.max_leverage is None:
            for asset in purchases:
                self._order(asset, prices[asset], None)
        elif purchases:
            self._buy_within_leverage({asset: prices[asset] for asset in purchases})

    def _buy_within_leverage(self, prices: dict[Any, float]) -> None:
        """Place limit orders that the account can pay for even if all fill at their limits.

        Sales may fill late or low, so their proceeds count only once they are in. If the room is
        still too small then, every purchase shrinks alike, and the cash left is invested later.
        """
        limits = {asset: round(price * (1 + PRICE_MOVE), 2) for asset, price in prices.items()}
        markup, fee = 1 + self._settings.slippage, self._settings.fee
        room, selling = self._purse.room(), False
        for order in self._book.open_orders(own=True):
            if order.amount > 0:
                room -= order.open_amount * (order.limit or 0) * markup + fee
            elif self._today(order.asset, "volume") > 0:
                selling = True
        room -= fee * sum(self._pieces(asset, price) for asset, price in prices.items())
        cost = markup * sum(self.waiting[asset] * limit for asset, limit in limits.items())
        if cost > room and selling:
            return
        share = 1.0 if cost <= room else max(room, 0) / cost
        for asset, price in prices.items():
            self.waiting[asset] = math.floor(self.waiting[asset] * share)
            self._order(asset, price, limits[asset])

    def _pieces(self, asset: Any, price: float) -> int:
        """Return the number of orders that a waiting trade needs."""
        largest = max(self._controls.largest_order(asset, price), 1)
        return max(math.ceil(abs(self.waiting[asset]) / largest), 1)

    def _order(self, asset: Any, price: float, limit: float | None) -> None:
        """Order a waiting trade, in pieces if need be. What today has no place for waits on."""
        controls, positions = self._controls, self._context.metrics_tracker.positions
        held = positions[asset].amount if asset in positions else 0
        allowed = controls.largest_position(asset, price) - held
        ordered = sum(o.open_amount for o in self._book.open_orders(own=True) if o.asset == asset)
        # Zipline refuses any order that ends above the position limit, even a sale.
        wanted = min(self.waiting[asset], allowed - ordered)
        if self.waiting[asset] > 0:
            wanted = max(wanted, 0)
        else:
            wanted = max(wanted, -self._book.shares.get(asset, 0) - ordered)
        self.waiting[asset] = int(wanted)
        while self.waiting[asset]:
            if self._must_wait(asset):
                return
            piece = math.trunc(self.waiting[asset] / self._pieces(asset, price))
            if abs(piece) > controls.largest_order(asset, price) or piece > allowed:
                self._warn(f"The limits on orders and positions allow no trade in {asset.symbol}.")
                break
            self._book.order_ids.add(self._context.order(asset, piece, limit_price=limit))
            self.waiting[asset] -= piece
        del self.waiting[asset]

    def _must_wait(self, asset: Any) -> bool:
        if self._controls.orders_left() < 1:
            return True
        # On daily bars, a cancel policy cancels the first of two orders in a stock, whoever's.
        daily = self._context.sim_params.data_frequency == "daily"
        return (
            daily and self._controls.cancels_at_close and bool(self._context.get_open_orders(asset))
        )

    def _users_shorts(self) -> set[Any]:
        """Return the stocks that the tracker lacks and the user is short of, or is selling."""
        book = self._book
        selling = (o.asset for o in book.open_orders(own=False) if o.open_amount < 0)
        shorts = (asset for asset, count in book.users.items() if count < 0)
        return {*selling, *shorts} - book.shares.keys()

    def _today(self, asset: Any, field: str) -> float:
        portal = self._context.data_portal
        return portal.get_scalar_asset_spot_value(asset, field, self._context.datetime, "daily")
