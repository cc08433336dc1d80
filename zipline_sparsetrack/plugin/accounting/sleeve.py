"""``Sleeve``: the tracker's sub-account, beside the user's own orders and short positions."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from zipline.assets import Equity

from zipline_sparsetrack.plugin._compat import ledger, simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.ledger import open_orders
from zipline_sparsetrack.plugin.accounting.positions import Activity, SleevePositions
from zipline_sparsetrack.records import PartRecord

# Under a leverage limit, the account must survive prices moving this far before orders fill.
# Single stocks seldom move more in a day, and whole markets hardly ever.
PRICE_MOVE = 0.1


class Sleeve:
    """The tracker's shares, orders and cash. Call ``close_day`` at every close.

    Attributes:
        allocation: Its share of the account, or None for all the free cash.
        is_shared: Whether the account has ever had an allocation, or anything but the sleeve.
        order_ids: The ids of all the orders that the tracker has placed.
        user_orders: The other open orders, as ``read_user_orders`` last found them.
    """

    def __init__(self, context: Any, actions: CorporateActions, max_leverage: float | None) -> None:
        self.allocation: float | None = None
        self.is_shared = False
        self.order_ids: set[str] = set()
        self.user_orders = UserOrders()
        self._context, self._max_leverage = context, max_leverage
        self._positions = SleevePositions(context, actions, self.order_ids)
        self._allocated_cash = 0.0  # its cash, under an allocation
        self._deposits = 0.0  # the sum of those seen so far
        # As ``daily_record`` found them at the last close:
        self._last_stock_value = 0.0
        self._last_value = 0.0  # of its stocks and cash
        self._last_invested = 0.0  # the same, without money whose orders had yet to fill

    @property
    def shares(self) -> dict[Any, float]:
        """The sleeve's shares by asset."""
        return self._positions.shares

    @property
    def user_shares(self) -> dict[Any, float]:
        """The rest of each of the account's positions. A short is negative."""
        return self._positions.user_shares

    def open_orders(self) -> list[Any]:
        """Return the tracker's open orders."""
        return [order for order in open_orders(self._context) if order.id in self.order_ids]

    def update_shares(self) -> None:
        """Bring the shares up to date between two closes."""
        self._positions.update(simulation.today(self._context))

    def read_user_orders(self) -> None:
        """Summarise the user's open orders. Call it once in each bar in which the tracker acts."""
        orders = [o for o in open_orders(self._context) if o.id not in self.order_ids]
        positions = ledger.positions(self._context)
        self.user_orders = summarize_user_orders(
            orders, self.user_shares, self.shares, positions, self._current_price
        )

    def close_day(self, day: pd.Timestamp, allocation: float | None) -> Activity:
        """Apply the day's activity, its share of any deposit and a new allocation.

        Returns what happened since the last close.
        """
        activity = self._positions.close_day(day)
        self.read_user_orders()
        self.is_shared |= allocation is not None or self._positions.user_has_traded
        self.is_shared |= bool(self.user_shares or self.user_orders.assets)
        deposits = ledger.net_deposits(self._context)
        self._allocated_cash += activity.cash_flow + (allocation or 0) * (deposits - self._deposits)
        self._deposits = deposits
        if allocation != self.allocation:
            self.allocation = allocation
            self.restore_allocation()
        return activity

    def restore_allocation(self) -> None:
        """Bring the sleeve back to its allocation. In between it drifts, like any holding."""
        if self.allocation is not None:
            self._allocated_cash = self.allocation * self.account_value() - self._positions.value()

    def account_value(self) -> float:
        """Return the whole account's value at today's prices."""
        return self._context.portfolio.portfolio_value

    def cash(self) -> float:
        """Return what the tracker may spend. Below zero, it has to raise that much."""
        unreserved = self._context.portfolio.cash - self.user_orders.reserved_cash
        free = min(unreserved, self.buying_power())
        if free < 0:
            # The user's sales will pay for the user's purchases, but are not ours to spend yet.
            free = min(free + self.user_orders.sale_proceeds, 0.0)
        return min(free, math.inf if self.allocation is None else self._allocated_cash)

    def cash_and_value(self) -> tuple[float, float]:
        """Return its cash, and its value including the stocks, for the daily checks."""
        if self.is_shared or self._max_leverage is not None:
            cash = self.cash()
            return cash, cash + self._positions.value()
        # Yesterday's closes are near enough, and save reading every price twice a day.
        return ledger.cash_and_value(self._context)

    def value_being_sold(self) -> float:
        """Return the value of its shares that the user's market orders are about to sell."""
        sales = self.user_orders.sleeve_sales
        return sum(count * self._positions.price(asset) for asset, count in sales.items())

    def shortfall(self) -> float:
        """Return how much of its allocation the account cannot provide."""
        return 0.0 if self.allocation is None else self._allocated_cash - self.cash()

    def buying_power(self) -> float:
        """Return how much more stock the account may hold under its leverage limit.

        The limit is ``longs + shorts <= limit * equity``. A move in prices changes both sides,
        which the two factors allow for. At a limit of 1 and with no shorts, this is the cash.
        """
        limit = self._max_leverage
        if limit is None:
            return math.inf
        portfolio = self._context.portfolio
        exposures = [
            position.amount * position.last_sale_price * asset.price_multiplier
            for asset, position in portfolio.positions.items()
        ]
        exposures += [value * (1 + PRICE_MOVE) for value in self.user_orders.new_exposures]
        longs, shorts = sum(e for e in exposures if e > 0), -sum(e for e in exposures if e < 0)
        per_long, per_short = 1 + PRICE_MOVE * abs(1 - limit), 1 + PRICE_MOVE * (1 + limit)
        return (limit * portfolio.portfolio_value - per_short * shorts) / per_long - longs

    def daily_record(self, activity: Activity) -> PartRecord:
        """Return the sleeve's value and return today. Call it once, before the day's orders.

        Money that comes or goes counts from the close at which its orders fill. Counted earlier,
        it would look like a day of idle cash or of borrowing.
        """
        cash = self.cash()  # This comes first because it makes Zipline read today's prices.
        stock_value = self._positions.value()
        profit = stock_value - self._last_stock_value + activity.cash_flow
        held_stocks = self._last_stock_value > 0
        # Minute orders fill in the morning, and so count for the whole of that day.
        base = self._last_value if simulation.is_minute_run(self._context) else self._last_invested
        self._last_invested = self._last_value + profit if held_stocks else cash + stock_value
        self._last_stock_value, self._last_value = stock_value, cash + stock_value
        return PartRecord(
            value=self._last_invested,
            gain=profit / base if held_stocks and base > 0 else None,
            shares={asset.sid: count for asset, count in self.shares.items()},
            filled=activity.filled_order_ids,
        )

    def _current_price(self, asset: Any) -> float:
        price = simulation.current_price(self._context, asset)
        return 0.0 if math.isnan(price) else price


@dataclass(frozen=True)
class UserOrders:
    """A summary of the open orders that the tracker did not place.

    Attributes:
        assets: Every asset with such an order.
        selling: The assets with an open sale.
        sleeve_sales: The sleeve's shares that market orders are about to sell, by asset.
        reserved_cash: What the open purchases need, and the proceeds of the user's shorts.
        sale_proceeds: What market orders will bring in from the user's own shares.
        new_exposures: The value that each order would add to a long position or, below zero, to
            a short one.
    """

    assets: tuple[Any, ...] = ()
    selling: frozenset[Any] = frozenset()
    sleeve_sales: dict[Any, float] = field(default_factory=dict)
    reserved_cash: float = 0.0
    sale_proceeds: float = 0.0
    new_exposures: tuple[float, ...] = ()


def summarize_user_orders(
    orders: Iterable[Any],
    user_shares: Mapping[Any, float],
    sleeve_shares: Mapping[Any, float],
    positions: Mapping[Any, Any],
    price_of: Callable[[Any], float],
) -> UserOrders:
    """Summarise the user's open ``orders``. ``positions`` are those of the whole account."""
    assets, selling, exposures = [], set(), []
    purchase_costs: dict[Any, float] = defaultdict(float)
    market_sales: dict[Any, float] = defaultdict(float)  # in shares
    market_net: dict[Any, float] = defaultdict(float)  # shares bought, less shares sold
    for order in orders:
        asset, amount = order.asset, order.open_amount
        at_market = order.limit is None and order.stop is None
        assets.append(asset)
        if amount < 0:
            selling.add(asset)
        if at_market:
            market_net[asset] += amount
        # Only equities are paid for in cash. A future is not.
        if isinstance(asset, Equity) and amount > 0:
            purchase_costs[asset] += amount * (order.limit or order.stop or price_of(asset))
        elif isinstance(asset, Equity) and at_market:
            market_sales[asset] -= amount
        held = positions[asset].amount if asset in positions else 0
        if (added := abs(held + amount) - abs(held)) > 0:
            value = added * price_of(asset) * asset.price_multiplier
            exposures.append(math.copysign(value, amount))

    longs = {asset: count for asset, count in user_shares.items() if count > 0}
    shorts = _short_proceeds(user_shares, positions, price_of)
    return UserOrders(
        assets=tuple(assets),
        selling=frozenset(selling),
        sleeve_sales={
            asset: min(excess, sleeve_shares[asset])
            for asset, net in market_net.items()
            if asset in sleeve_shares and (excess := -net - longs.get(asset, 0)) > 0
        },
        # A purchase that covers a short is paid from that short's proceeds first.
        reserved_cash=sum(
            max(shorts.get(asset, 0), purchase_costs.get(asset, 0))
            for asset in shorts | purchase_costs
        ),
        sale_proceeds=sum(
            min(count, longs.get(asset, 0)) * price_of(asset)
            for asset, count in market_sales.items()
        ),
        new_exposures=tuple(exposures),
    )


def _short_proceeds(
    user_shares: Mapping[Any, float], positions: Mapping[Any, Any], price_of: Callable[[Any], float]
) -> dict[Any, float]:
    """Return the cash that each of the user's short sales of a stock brought in."""
    return {
        asset: -count * (positions[asset].cost_basis if asset in positions else price_of(asset))
        for asset, count in user_shares.items()
        if count < 0 and isinstance(asset, Equity)
    }
