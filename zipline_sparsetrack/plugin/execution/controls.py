"""What the algorithm's trading controls leave the tracker free to do."""

import math
from collections.abc import Iterable
from typing import Any

from zipline.finance.controls import MaxLeverage, MaxOrderCount, MaxOrderSize, MaxPositionSize
from zipline.gens.sim_engine import SESSION_END


class Controls:
    """Reads the controls that were set in ``initialize``, whether they fail or only log."""

    def __init__(self, context: Any) -> None:
        def of(kind: type) -> list[Any]:
            controls = (*context.trading_controls, *context.account_controls)
            return [control for control in controls if isinstance(control, kind)]

        self._context = context
        self._sizes, self._counts = of(MaxOrderSize), of(MaxOrderCount)
        self._positions = of(MaxPositionSize)
        self.caps_positions = bool(self._positions)
        self.max_leverage: float | None = min(
            (c.max_leverage for c in of(MaxLeverage)), default=None
        )
        self.cancels_at_close = bool(context.blotter.cancel_policy.should_cancel(SESSION_END))

    def restricted(self, assets: Iterable[Any]) -> set[Any]:
        """Return those of the assets that may be neither bought nor sold now."""
        restrictions, now = self._context.restrictions, self._context.datetime
        return {asset for asset in assets if restrictions.is_restricted(asset, now)}

    def largest_position(self, asset: Any, price: float) -> float:
        """Return the most shares that the whole account may hold after an order."""
        return _most_shares(self._positions, asset, price)

    def largest_order(self, asset: Any, price: float) -> float:
        """Return the most shares that one order may have."""
        return _most_shares(self._sizes, asset, price)

    def orders_left(self) -> float:
        """Return how many more orders may be placed today."""
        today = self._context.datetime.date()
        left = (
            control.max_count - (control.orders_placed if control.current_date == today else 0)
            for control in self._counts
        )
        return min(left, default=math.inf)


def _most_shares(controls: list[Any], asset: Any, price: float) -> float:
    most = math.inf
    for control in controls:
        if control.asset is None or control.asset == asset:
            if control.max_shares is not None:
                most = min(most, math.floor(control.max_shares))
            if control.max_notional is not None:
                # A hair under, so that rounding cannot put the product over the limit.
                most = min(most, math.floor(control.max_notional / price * (1 - 1e-12)))
    return most
