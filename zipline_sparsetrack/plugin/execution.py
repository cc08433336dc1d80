"""Placing the tracker's orders as Zipline's controls allow, and following them to their end.

Zipline tells nobody of a cancellation. After one, the purchases are fitted again to the cash and
to K.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.plugin._compat import ledger, simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.controls import TradingControls
from zipline_sparsetrack.plugin.accounting.sleeve import PRICE_MOVE, Sleeve
from zipline_sparsetrack.settings import Settings


@dataclass(frozen=True)
class PurchaseBudget:
    """What the sleeve can still buy. A purchase is an asset and its number of shares."""

    cash: float
    held: frozenset[Any]  # the stocks that count towards K
    k: int
    share_costs: Mapping[Any, float]  # the price of one share, with its variable costs
    fee: float

    def affordable(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases that can be made in full, taking the largest first."""
        cash, chosen = self.cash, {}
        for asset, shares in self._within_k(purchases).items():
            if (cost := shares * self.share_costs[asset] + self.fee) <= cash:
                chosen[asset] = shares
                cash -= cost
        return chosen

    def scaled(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases that K has room for, all reduced alike if the cash is too little."""
        purchases = self._within_k(purchases)
        cost = sum(shares * self.share_costs[asset] for asset, shares in purchases.items())
        cash = max(self.cash - self.fee * len(purchases), 0)
        if cost <= cash:
            return purchases
        return {asset: math.floor(shares * cash / cost) for asset, shares in purchases.items()}

    def _within_k(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases, largest first, without the new stocks that would exceed K."""
        assets = sorted(purchases, key=lambda asset: -purchases[asset] * self.share_costs[asset])
        new = [asset for asset in assets if asset not in self.held]
        excess = new[max(self.k - len(self.held), 0) :]
        return {asset: purchases[asset] for asset in assets if asset not in excess}


class OrderDispatcher:
    """Queues the trades that were decided until they can be ordered.

    With no trading controls, a trade is ordered in the bar in which it was decided. If its order
    is cancelled or rejected, the rest of it is queued again.
    """

    def __init__(
        self,
        context: Any,
        sleeve: Sleeve,
        controls: TradingControls,
        actions: CorporateActions,
        settings: Settings,
        warn: Callable[[str], None],
    ) -> None:
        self.queued: dict[Any, int] = {}  # asset -> shares, negative for a sale
        self.has_seen_cancellation = False  # of an order that the tracker still wanted
        self.liquidity: pd.DataFrame | None = None  # the last decision's, by sid
        self._context, self._sleeve, self._controls = context, sleeve, controls
        self._actions, self._warn = actions, warn
        self._k, self._costs = settings.k, settings.trading_costs
        self._fee = self._costs.least_commission
        self._lot_size = settings.lot_size
        self._split_day: pd.Timestamp | None = None  # the last whose splits were applied
        self._placed = PlacedOrders(context)
        self._deferred: set[Any] = set()  # the queued purchases that wait for the next close
        ledger.call_before_fills(context, self._before_fills)

    def submit(self, trades: Mapping[Any, int]) -> None:
        """Queue trades. Each replaces any that was queued in the same stock."""
        self.queued |= trades

    def pending_assets(self) -> set[Any]:
        """Return the stocks with a queued trade or an open order."""
        return {*self.queued, *(order.asset for order in self._sleeve.open_orders())}

    def has_fillable_trades(self) -> bool:
        """Tell whether a pending trade will still change the cash, because its stock trades."""
        return any(self._has_volume(asset) for asset in self.pending_assets())

    def cancel_all(self) -> None:
        """Cancel every pending trade."""
        self.queued.clear()
        for order in self._sleeve.open_orders():
            self._placed.cancel(order)

    def cancel_halted_purchases(self) -> None:
        """Cancel the purchases of stocks that did not trade today, to free their cash."""
        halted = []
        for order in self._sleeve.open_orders():
            if order.amount > 0 and not self._has_volume(order.asset):
                self._placed.cancel(order)
                halted.append(order.asset)
        if self.has_seen_cancellation:  # The order that did not fill may be back in the queue.
            halted += [a for a, n in self.queued.items() if n > 0 and not self._has_volume(a)]
            self.queued = {a: n for a, n in self.queued.items() if a not in halted}
        for asset in halted:
            self._warn(f"{asset.symbol} did not trade, so its purchase was dropped.")

    def requeue_cancelled(self, day: pd.Timestamp) -> set[Any]:
        """Queue the rest of each order that was cancelled or rejected, and return their stocks."""
        if not self.has_seen_cancellation and self._placed.cancelled():
            self._withdraw_purchases()  # These were ordered without ``limit_purchases``.
        cancelled = self._placed.cancelled()
        self._placed.forget_closed()
        for order in cancelled:
            shares = order.open_amount
            # Zipline has adjusted an order for today's split only if it was open this morning.
            if simulation.session_of(self._context, order.dt) < day:
                shares = math.trunc(shares / self._actions.splits_on(day).get(order.asset.sid, 1))
            self.queued[order.asset] = self.queued.get(order.asset, 0) + shares
            self.has_seen_cancellation = True
        return {order.asset for order in cancelled}

    def requeue_open(self, day: pd.Timestamp) -> set[Any]:
        """Do the same for the open orders, which the cancel policy is about to cancel."""
        for order in self._sleeve.open_orders():
            self._context.cancel_order(order.id)
        return self.requeue_cancelled(day)

    def limit_purchases(self) -> None:
        """After a cancellation, keep the queued purchases within the cash and K. Call at a close.

        A sale can no longer be counted on, so a purchase that needs one waits until it has filled.
        """
        if not self.has_seen_cancellation:
            return
        self._deferred = set()
        if not any(shares > 0 for shares in self.queued.values()):
            return
        prices = {a: simulation.current_price(self._context, a) for a in self.pending_assets()}
        purchases = {asset: n for asset, n in self.queued.items() if n > 0 and prices[asset] > 0}
        budget = self._budget(prices)
        sales = [asset for asset, shares in self.queued.items() if shares < 0]
        sales += [order.asset for order in self._sleeve.open_orders() if order.amount < 0]
        if any(map(self._has_volume, sales)):
            self._deferred = purchases.keys() - budget.affordable(purchases).keys()
        else:
            queued = self.queued | dict.fromkeys(purchases, 0) | budget.scaled(purchases)
            self.queued = {asset: shares for asset, shares in queued.items() if shares}

    def adjust_for_splits(self, day: pd.Timestamp) -> None:
        """Restate the queued trades in today's shares, as Zipline does for open orders."""
        if day != self._split_day:
            self._split_day, ratios = day, self._actions.splits_on(day)
            self.queued = {
                asset: math.trunc(shares / ratios.get(asset.sid, 1))
                for asset, shares in self.queued.items()
            }

    def cancel_stale(self, day: pd.Timestamp, sold_by_user: Iterable[Any]) -> None:
        """Cancel the pending trades that a restriction, a delisting or a user's sale rules out.

        A limit order that the price has left behind is queued again, for a limit at today's price.
        """
        sleeve, pending = self._sleeve, self.pending_assets()
        # Trading against the user's sale could leave the account short, or undo the user's short.
        user_shorts = (asset for asset, count in sleeve.user_shares.items() if count < 0)
        stale = {*sleeve.user_orders.selling, *user_shorts} - sleeve.shares.keys()
        stale |= {*sold_by_user, *sleeve.user_orders.sleeve_sales}
        stale |= self._controls.restricted(pending)
        stale |= {asset for asset in pending if asset.end_date < day}
        self.queued = {a: shares for a, shares in self.queued.items() if shares and a not in stale}
        for order in sleeve.open_orders():
            if order.asset in stale:
                self._placed.cancel(order)
            elif order.limit is not None and self._close(order.asset) > order.limit:
                self._placed.cancel(order)
                self.queued[order.asset] = self.queued.get(order.asset, 0) + order.open_amount

    def place_orders(self, data: Any) -> None:
        """Order the queued trades that can be ordered now, sales first."""
        prices = {a: data.current(a, "price") for a in self.queued if a not in self._deferred}
        ready = [asset for asset, price in prices.items() if price > 0]
        ready = [asset for asset in ready if not self._controls.restricted([asset])]
        for asset in [asset for asset in ready if self.queued[asset] < 0]:
            self._order(asset, prices[asset], None)
        purchases = [asset for asset in ready if self.queued.get(asset, 0) > 0]
        if self._controls.max_leverage is None:
            for asset in purchases:
                self._order(asset, prices[asset], None)
        elif purchases:
            self._buy_within_leverage({asset: prices[asset] for asset in purchases})

    def _before_fills(self) -> None:
        """If a sale was cancelled, keep the purchases that count on it from filling."""
        if not self.has_seen_cancellation and any(o.amount < 0 for o in self._placed.cancelled()):
            self._withdraw_purchases()

    def _withdraw_purchases(self) -> None:
        """Stop the purchases until the close, when they are queued as any cancelled order is."""
        self._deferred = {asset for asset, shares in self.queued.items() if shares > 0}
        for order in self._sleeve.open_orders():
            if order.amount > 0:
                self._context.cancel_order(order.id)

    def _budget(self, prices: Mapping[Any, float]) -> PurchaseBudget:
        """Return what the sleeve can buy beyond its open purchases, without any further sale."""
        sleeve, day = self._sleeve, simulation.today(self._context)
        costs = self._with_costs(prices)
        # As in a decision, K leaves out a stock that is delisted or that the user is selling.
        leaving = sleeve.user_orders.sleeve_sales
        held = {a for a, n in sleeve.shares.items() if n > leaving.get(a, 0) and day <= a.end_date}
        cash = sleeve.cash()
        for order in sleeve.open_orders():
            if order.amount > 0:
                cash -= order.open_amount * costs[order.asset] + self._fee
                held.add(order.asset)
        return PurchaseBudget(cash, frozenset(held), self._k, costs, self._fee)

    def _with_costs(self, prices: Mapping[Any, float]) -> dict[Any, float]:
        """Return each price with a share's part of the variable costs of its pending trade."""
        shares = {asset: self.queued.get(asset, 0) for asset in prices}
        for order in self._sleeve.open_orders():
            if order.asset in shares:
                shares[order.asset] += order.amount
        closes = pd.Series(list(prices.values()), [asset.sid for asset in prices], float)
        sizes = np.maximum(np.abs(list(shares.values())), 1)
        costs = StockCosts.of(self._costs, self.liquidity, closes).variable(
            sizes * closes.to_numpy()
        )
        return dict(zip(prices, closes.to_numpy() + costs / sizes, strict=True))

    def _buy_within_leverage(self, prices: dict[Any, float]) -> None:
        """Place limit orders that the account can pay for even if all fill at their limits.

        Sales may fill late or low, so their proceeds count only once they are in. If the buying
        power is still too small then, all purchases shrink alike, and the rest is invested later.
        """
        limits = {asset: round(price * (1 + PRICE_MOVE), 2) for asset, price in prices.items()}
        available, selling = self._sleeve.buying_power(), False
        for order in self._sleeve.open_orders():
            if order.amount > 0:
                each = order.limit and self._with_costs({order.asset: order.limit})[order.asset]
                available -= order.open_amount * (each or 0) + self._fee
            elif self._has_volume(order.asset):
                selling = True
        order_count = sum(self._orders_needed(asset, price) for asset, price in prices.items())
        available -= self._fee * order_count
        cost = sum(self.queued[asset] * each for asset, each in self._with_costs(limits).items())
        if cost > available and selling:
            return
        fraction = 1.0 if cost <= available else max(available, 0) / cost
        for asset, price in prices.items():
            self.queued[asset] = math.floor(self.queued[asset] * fraction)
            self._order(asset, price, limits[asset])

    def _orders_needed(self, asset: Any, price: float) -> int:
        """Return how many orders a queued trade needs under the limit on an order's size."""
        largest, lot = self._controls.max_order(asset, price), self._lot_size
        largest = max(largest - largest % lot if math.isfinite(largest) else largest, lot)
        return max(math.ceil(abs(self.queued[asset]) / largest), 1)

    def _order(self, asset: Any, price: float, limit: float | None) -> None:
        """Order a queued trade, in several orders if need be. What must wait stays queued."""
        controls, sleeve, lot = self._controls, self._sleeve, self._lot_size
        allowed = controls.max_position(asset, price) - ledger.shares_held(self._context, asset)
        ordered = sum(order.open_amount for order in sleeve.open_orders() if order.asset == asset)
        # Zipline refuses any order that ends above the position limit, even a sale.
        wanted = min(self.queued[asset], allowed - ordered)
        if self.queued[asset] > 0:
            wanted = max(wanted, 0) // lot * lot
        else:  # A sale must not go beyond the shares that the user's orders leave in the sleeve.
            own = sleeve.shares.get(asset, 0) - sleeve.user_orders.sleeve_sales.get(asset, 0)
            if wanted > -int(own + ordered):  # Only a full exit may be an odd lot.
                wanted = min(-(-wanted // lot), np.floor((allowed - ordered) / lot)) * lot
            wanted = min(max(wanted, -own - ordered), 0)
        self.queued[asset] = int(wanted)
        while self.queued[asset]:
            if self._must_wait(asset):
                return
            left = abs(self.queued[asset])
            size = math.ceil(left // self._orders_needed(asset, price) / lot) * lot
            shares = int(math.copysign(min(size, left), self.queued[asset]))
            if abs(shares) > controls.max_order(asset, price) or shares > allowed:
                self._warn(f"The limits on orders and positions allow no trade in {asset.symbol}.")
                break
            order_id = self._context.order(asset, shares, limit_price=limit)
            sleeve.order_ids.add(order_id)
            self._placed.add(order_id)
            self.queued[asset] -= shares
        del self.queued[asset]

    def _must_wait(self, asset: Any) -> bool:
        if self._controls.orders_left() < 1:
            return True
        # On daily bars, a cancel policy cancels the first of two open orders in a stock, whoever
        # placed it.
        return (
            self._controls.cancels_at_close
            and not simulation.is_minute_run(self._context)
            and bool(self._context.get_open_orders(asset))
        )

    def _close(self, asset: Any) -> float:
        return simulation.daily_value(self._context, asset, "close")

    def _has_volume(self, asset: Any) -> bool:
        return simulation.daily_value(self._context, asset, "volume") > 0


class PlacedOrders:
    """The tracker's orders that it still expects to fill."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._orders: dict[str, Any] = {}  # by id

    def add(self, order_id: str | None) -> None:
        """Follow a new order. Zipline gives no id for a stock that can no longer be ordered."""
        if order_id is not None:
            self._orders[order_id] = ledger.order(self._context, order_id)

    def cancel(self, order: Any) -> None:
        """Cancel an order that the tracker no longer wants."""
        del self._orders[order.id]
        self._context.cancel_order(order.id)

    def cancelled(self) -> list[Any]:
        """Return the orders that were cancelled or rejected while the tracker still wanted them.

        An order that is held is still open, and one for a delisted stock is no longer wanted.
        """
        return [
            order
            for order in self._orders.values()
            if order.open_amount
            and not order.open
            and not _is_delisted(order.asset, simulation.today(self._context))
        ]

    def forget_closed(self) -> None:
        """Stop following the orders that are no longer open."""
        self._orders = {order.id: order for order in self._orders.values() if order.open}


def _is_delisted(asset: Any, day: pd.Timestamp) -> bool:
    return min(asset.end_date, asset.auto_close_date or asset.end_date) < day
