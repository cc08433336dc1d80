"""Following the tracker's orders to their end, since Zipline tells nobody of a cancellation."""

from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin._compat import ledger, simulation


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
