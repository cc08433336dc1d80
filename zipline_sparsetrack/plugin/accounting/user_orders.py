"""What the user's own open orders and short positions mean for the sleeve."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from zipline.assets import Equity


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
