"""Zipline's blotter: open orders, fills, cost models and the cancel policy.

Relies on the algorithm's undocumented ``blotter``, and on its ``open_orders``,
``commission_models``, ``slippage_models`` and ``cancel_policy``. If one of them changes, every run
fails at once.

``FillListener`` wraps the blotter's ``get_transactions``. If Zipline stops filling orders through
that method, the tracker no longer recognises its own shares, and the tests of the sleeve fail.
"""

from collections import defaultdict
from itertools import chain
from typing import Any

from zipline.assets import Equity
from zipline.gens.sim_engine import SESSION_END


class FillListener:
    """Collects fills as the blotter makes them, since Zipline does not tell the algorithm."""

    def __init__(self, context: Any) -> None:
        self._fills: list[Any] = []
        self._fees: dict[str, float] = defaultdict(float)  # by order id
        self._get_transactions = context.blotter.get_transactions
        context.blotter.get_transactions = self._listen

    def take(self) -> list[tuple[Any, float]]:
        """Return each ``Transaction`` since the last call, with its commission.

        If an order filled several times, its first fill has the commission of them all.
        """
        fills, self._fills = self._fills, []
        return [(fill, self._fees.pop(fill.order_id, 0.0)) for fill in fills]

    def _listen(self, bar_data: Any) -> Any:
        fills, commissions, _ = result = self._get_transactions(bar_data)
        self._fills += fills
        for commission in commissions:
            self._fees[commission["order"].id] += commission["cost"]
        return result


def open_orders(context: Any) -> list[Any]:
    """Return the account's open orders. Unlike ``get_open_orders``, this does not copy them."""
    orders = chain.from_iterable(context.blotter.open_orders.values())
    return [order for order in orders if order.open]


def cost_models(context: Any) -> tuple[Any, Any]:
    """Return the commission model and the slippage model for equities."""
    return context.blotter.commission_models[Equity], context.blotter.slippage_models[Equity]


def cancels_at_close(context: Any) -> bool:
    """Tell whether the cancel policy cancels open orders at the end of each session."""
    return bool(context.blotter.cancel_policy.should_cancel(SESSION_END))
