"""How much of an account's cash is the tracker's to use, and how its part of the account fares."""

import math
from typing import Any

from zipline.assets import Equity

from zipline_sparsetrack.plugin.accounting.positions import OwnBook, Settled
from zipline_sparsetrack.plugin.execution.controls import Controls
from zipline_sparsetrack.records import PartRecord

# Under a leverage limit, the account must survive prices moving this far before orders fill.
# Single stocks seldom move more in a day, and whole markets hardly ever.
PRICE_MOVE = 0.1


class Purse:
    """The tracker's cash. Call ``update`` at every close, once the book is settled."""

    def __init__(self, context: Any, book: OwnBook, controls: Controls) -> None:
        self.shared = False  # whether the account has ever had anything but the tracker in it
        self.allocation: float | None = None
        self._context, self._book, self._controls = context, book, controls
        self._allotted = 0.0  # its cash, under an allocation
        self._deposits = 0.0  # the sum of those seen so far
        self._stocks = 0.0  # what its stocks were worth at the last close
        self._value = self._at_work = 0.0  # see ``record``

    def update(self, settled: Settled, allocation: float | None) -> None:
        """Take in the day's own cash, its share of any deposit, and a new allocation."""
        book = self._book
        self.shared |= allocation is not None or book.user_has_traded
        self.shared |= bool(book.users or book.open_orders(own=False))
        deposits = sum(self._context.capital_change_deltas.values())
        self._allotted += settled.cash + (allocation or 0) * (deposits - self._deposits)
        self._deposits = deposits
        if allocation != self.allocation:
            self.allocation = allocation
            self.reallocate()

    def reallocate(self) -> None:
        """Bring the part back to its allocation. In between it drifts, like any holding."""
        if self.allocation is not None:
            self._allotted = self.allocation * self.account_value() - self._book.value()

    def account_value(self) -> float:
        """Return the whole account's value at today's prices."""
        return self._context.portfolio.portfolio_value

    def cash(self) -> float:
        """Return what the tracker may spend. Below zero, it has to raise that much."""
        free = min(self._context.portfolio.cash - self._users_claims(), self.room())
        if free < 0:
            # The user's sales will pay for the user's purchases, but are not ours to spend yet.
            free = min(free + self._users_proceeds(), 0.0)
        return min(free, math.inf if self.allocation is None else self._allotted)

    def shortfall(self) -> float:
        """Return how much of its allocation the tracker cannot have."""
        return 0.0 if self.allocation is None else self._allotted - self.cash()

    def glance(self) -> tuple[float, float]:
        """Return its cash, and its value with the stocks."""
        if self.shared or self._controls.max_leverage is not None:
            cash = self.cash()
            return cash, cash + self._book.value()
        # Yesterday's closes are near enough, and spare reading every price twice a day.
        portfolio = self._context.metrics_tracker.portfolio
        return portfolio.cash, portfolio.portfolio_value

    def room(self) -> float:
        """Return how much more stock the account may hold under its leverage limit.

        The limit is ``longs + shorts <= limit * equity``. A move in prices changes both sides,
        which the two factors allow for. At a limit of 1 and with no shorts, the room is the cash.
        """
        limit = self._controls.max_leverage
        if limit is None:
            return math.inf
        portfolio = self._context.portfolio
        exposures = [
            position.amount * position.last_sale_price * asset.price_multiplier
            for asset, position in portfolio.positions.items()
        ]
        exposures += [value * (1 + PRICE_MOVE) for value in self._users_new_exposures()]
        longs, shorts = sum(e for e in exposures if e > 0), -sum(e for e in exposures if e < 0)
        per_long, per_short = 1 + PRICE_MOVE * abs(1 - limit), 1 + PRICE_MOVE * (1 + limit)
        return (limit * portfolio.portfolio_value - per_short * shorts) / per_long - longs

    def record(self, settled: Settled) -> PartRecord:
        """Return the day's record of the tracker's part. Call it before the day's orders count.

        Money that comes or goes counts from the close at which its orders fill. Counted earlier,
        it would look like a day of idle cash or of borrowing.
        """
        value_now = self.cash() + (stocks := self._book.value())
        profit = stocks - self._stocks + settled.cash
        # Minute orders fill in the morning, and so count for the whole of that day.
        minutes = self._context.sim_params.data_frequency == "minute"
        base = self._value if minutes else self._at_work
        gain = profit / base if self._stocks > 0 and base > 0 else None
        self._at_work = self._value + profit if self._stocks > 0 else value_now
        self._stocks, self._value = stocks, value_now
        shares = {asset.sid: count for asset, count in self._book.shares.items()}
        return PartRecord(value=self._at_work, gain=gain, shares=shares, filled=settled.filled)

    def _users_claims(self) -> float:
        """Return the proceeds of the user's shorts, and what the user's open purchases need."""
        positions, claims = self._context.portfolio.positions, {}
        for asset, count in self._book.users.items():
            if count < 0 and isinstance(asset, Equity):
                basis = positions[asset].cost_basis if asset in positions else self._price(asset)
                claims[asset] = -count * basis
        purchases: dict[Any, float] = {}
        for order in self._book.open_orders(own=False):
            if order.open_amount > 0 and isinstance(order.asset, Equity):
                price = order.limit or order.stop or self._price(order.asset)
                purchases[order.asset] = purchases.get(order.asset, 0) + order.open_amount * price
        # A purchase that covers a short is paid from that short's proceeds first.
        return sum(max(claims.get(a, 0), purchases.get(a, 0)) for a in claims | purchases)

    def _users_proceeds(self) -> float:
        """Return what the user's open market orders will bring from the user's own stocks."""
        sales: dict[Any, float] = {}
        for order in self._book.open_orders(own=False):
            at_market = order.limit is None and order.stop is None
            if order.open_amount < 0 and at_market and isinstance(order.asset, Equity):
                sales[order.asset] = sales.get(order.asset, 0) - order.open_amount
        return sum(
            min(count, max(self._book.users.get(asset, 0), 0)) * self._price(asset)
            for asset, count in sales.items()
        )

    def _users_new_exposures(self) -> list[float]:
        """Return what each of the user's open orders would add to a long or a short position."""
        exposures, positions = [], self._context.portfolio.positions
        for order in self._book.open_orders(own=False):
            held = positions[order.asset].amount if order.asset in positions else 0
            added = max(abs(held + order.open_amount) - abs(held), 0)
            value = added * self._price(order.asset) * order.asset.price_multiplier
            exposures.append(math.copysign(value, order.open_amount))
        return exposures

    def _price(self, asset: Any) -> float:
        context = self._context
        price = context.data_portal.get_spot_value(
            asset, "price", context.datetime, context.sim_params.data_frequency
        )
        return 0.0 if math.isnan(price) else price
