"""The limits that the algorithm's trading controls put on the tracker's orders.

Relies on the algorithm's undocumented ``trading_controls``, ``account_controls`` and
``restrictions``, and on the attributes in which each control keeps its limit and its count of
orders. If the former change, every run fails at once. If the latter do, a run with that control
fails on its first day.
"""

import math
from collections.abc import Iterable
from typing import Any

from zipline.finance.controls import MaxLeverage, MaxOrderCount, MaxOrderSize, MaxPositionSize

from zipline_sparsetrack.plugin._compat.ledger import cancels_at_close


class TradingControls:
    """The controls that were set in ``initialize``, whether they fail a run or only log."""

    def __init__(self, context: Any) -> None:
        def of_type(kind: type) -> list[Any]:
            controls = (*context.trading_controls, *context.account_controls)
            return [control for control in controls if isinstance(control, kind)]

        self._context = context
        self._order_sizes = of_type(MaxOrderSize)
        self._order_counts = of_type(MaxOrderCount)
        self._position_sizes = of_type(MaxPositionSize)
        self.limits_positions = bool(self._position_sizes)
        self.max_leverage: float | None = min(
            (control.max_leverage for control in of_type(MaxLeverage)), default=None
        )
        self.cancels_at_close = cancels_at_close(context)

    def restricted(self, assets: Iterable[Any]) -> set[Any]:
        """Return those of the assets that may be neither bought nor sold now."""
        restrictions, now = self._context.restrictions, self._context.datetime
        return {asset for asset in assets if restrictions.is_restricted(asset, now)}

    def max_position(self, asset: Any, price: float) -> float:
        """Return the most shares that the whole account may hold after an order."""
        return _max_shares(self._position_sizes, asset, price)

    def max_order(self, asset: Any, price: float) -> float:
        """Return the most shares that one order may have."""
        return _max_shares(self._order_sizes, asset, price)

    def orders_left(self) -> float:
        """Return how many more orders may be placed today."""
        today = self._context.datetime.date()
        left = (
            control.max_count - (control.orders_placed if control.current_date == today else 0)
            for control in self._order_counts
        )
        return min(left, default=math.inf)


def _max_shares(controls: list[Any], asset: Any, price: float) -> float:
    most = math.inf
    for control in controls:
        if control.asset is None or control.asset == asset:
            if control.max_shares is not None:
                most = min(most, math.floor(control.max_shares))
            if control.max_notional is not None:
                # Stay just under the limit, so that rounding cannot put the product over it.
                most = min(most, math.floor(control.max_notional / price * (1 - 1e-12)))
    return most
