"""Which of an account's shares and orders are the tracker's.

Zipline keeps one position for each asset. So the book follows the user's shares just as they would
have gone without the tracker, through fills, splits and stock dividends. In a stock that the
tracker has traded, the rest of the position is its own.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Literal, NamedTuple

import pandas as pd
from zipline.finance.transaction import Transaction

from zipline_sparsetrack.plugin._compat.internals import pay
from zipline_sparsetrack.plugin.data.corporate_actions import CorporateActions, day_key

_WHOLE = 1e-9  # a count of shares this close below a whole number is that number


class Change(NamedTuple):
    """One change in the tracker's shares."""

    day: pd.Timestamp
    kind: Literal["trade", "split", "spin-off"]
    asset: Any
    shares: float  # negative for a sale; for a split, new shares per old
    price: float = 0.0
    fee: float = 0.0
    parent: Any = None  # the stock that paid these shares as a dividend


@dataclass
class Settled:
    """What happened to the tracker's holdings since the last close."""

    changes: list[Change] = field(default_factory=list)
    dividends: float = 0.0
    users_fills: list[Any] = field(default_factory=list)
    filled: list[str] = field(default_factory=list)  # the ids of its orders that filled
    taken: list[Any] = field(default_factory=list)  # stocks of its own that the user sold
    received: list[Any] = field(default_factory=list)  # new stocks, paid as dividends
    written_off: list[Any] = field(default_factory=list)  # dead stocks that it closed itself

    @property
    def cash(self) -> float:
        """What its trades, fees, dividends and delistings brought in."""
        trades = (change for change in self.changes if change.kind == "trade")
        return self.dividends - sum(each.shares * each.price + each.fee for each in trades)


class OwnBook:
    """The tracker's shares and the ids of its orders. Call ``settle`` at every close."""

    def __init__(self, context: Any, actions: CorporateActions) -> None:
        self.shares: dict[Any, float] = {}
        self.order_ids: set[str] = set()
        self.users: dict[Any, float] = {}  # the user's shares
        self.user_has_traded = False
        self._context, self._actions = context, actions
        self._prices: dict[Any, float] = {}  # of the own shares, when last seen
        self._fills: list[Any] = []
        self._fees: dict[str, float] = defaultdict(float)  # by order
        self._day: pd.Timestamp | None = None  # the last whose dividends and splits were taken in
        self._settled = Settled()
        # By pay date: the tracker's cash, and stock dividends as (payer, paid, user's, own shares).
        self._cash_owed: dict[int, float] = defaultdict(float)
        self._shares_owed: dict[int, list[tuple[Any, Any, int, int]]] = defaultdict(list)
        self._watch(context.blotter)

    def _watch(self, blotter: Any) -> None:
        """See each fill as the blotter makes it. Zipline tells an algorithm nothing of fills."""
        get_transactions = blotter.get_transactions

        def watched(bar_data: Any) -> Any:
            fills, fees, _ = made = get_transactions(bar_data)
            self._fills += fills
            for fee in fees:
                self._fees[fee["order"].id] += fee["cost"]
            return made

        blotter.get_transactions = watched

    def open_orders(self, *, own: bool) -> list[Any]:
        """Return the tracker's open orders, or else the user's."""
        orders = chain.from_iterable(self._context.blotter.open_orders.values())
        return [order for order in orders if order.open and (order.id in self.order_ids) == own]

    def being_taken(self) -> dict[Any, float]:
        """Return the own shares that the user's open market orders are about to sell."""
        left = defaultdict(float, {asset: max(count, 0) for asset, count in self.users.items()})
        for order in self.open_orders(own=False):
            if order.stop is None and order.limit is None:
                left[order.asset] += order.open_amount
        return {
            asset: min(-count, self.shares[asset])
            for asset, count in left.items()
            if count < 0 and asset in self.shares
        }

    def splits_on(self, day: pd.Timestamp) -> dict[int, float]:
        """Return the day's splits: sid -> old shares per new."""
        return dict(self._actions.splits.get(day_key(day), ()))

    def catch_up(self, day: pd.Timestamp) -> None:
        """Bring the book up to this moment, in the order in which Zipline did things."""
        if day != self._day:
            self._drop_delisted(day, self._settled)
            self._day = day
            self._take_dividends(day, self._settled)
            self._split(day, self._settled)
        self._take_fills(day, self._settled)
        self._read_positions()

    def settle(self, day: pd.Timestamp) -> Settled:
        """Close the day, and return what happened in it."""
        self.catch_up(day)
        self._write_off_dead(day, self._settled)
        settled, self._settled = self._settled, Settled()
        return settled

    def _drop_delisted(self, day: pd.Timestamp, settled: Settled) -> None:
        """Zipline sold these at their last price, after an earlier close."""
        for asset in [*self.shares, *self.users]:
            if asset.auto_close_date is not None and asset.auto_close_date < day:
                self.users.pop(asset, None)
                if own := self.shares.pop(asset, 0):
                    price = self._last_price(asset)
                    settled.changes.append(Change(self._day or day, "trade", asset, -own, price))

    def _last_price(self, asset: Any) -> float:
        traded = self._context.data_portal.get_spot_value(asset, "price", asset.end_date, "daily")
        return self._prices.get(asset, 0.0) if math.isnan(traded) else traded

    def _take_dividends(self, day: pd.Timestamp, settled: Settled) -> None:
        today, find = day_key(day), self._context.asset_finder.retrieve_asset
        # An asset is equal to its sid, so a sid finds it in these dicts.
        for sid, amount, pay_date in self._actions.dividends.get(today, ()):
            if sid in self.shares:
                self._cash_owed[pay_date] += self.shares[sid] * amount
        for sid, paid_sid, ratio, pay_date in self._actions.stock_dividends.get(today, ()):
            users, own = self.users.get(sid, 0), self.shares.get(sid, 0)
            to_user = _whole(users * ratio)
            to_tracker = _whole((users + own) * ratio) - to_user
            self._shares_owed[pay_date].append((find(sid), find(paid_sid), to_user, to_tracker))
        settled.dividends += self._cash_owed.pop(today, 0.0)
        for sid, amount in self._actions.unpaid_dividends.get(today, ()):
            if sid in self.shares:
                pay(self._context.metrics_tracker, self.shares[sid] * amount)
                settled.dividends += self.shares[sid] * amount
        for payer, paid, to_user, to_tracker in self._shares_owed.pop(today, ()):
            self.users[paid] = self.users.get(paid, 0) + to_user
            if to_tracker:
                settled.received += [] if paid in self.shares else [paid]
                self.shares[paid] = self.shares.get(paid, 0) + to_tracker
                settled.changes.append(Change(day, "spin-off", paid, to_tracker, parent=payer))

    def _split(self, day: pd.Timestamp, settled: Settled) -> None:
        positions = self._context.metrics_tracker.positions
        for sid, ratio in self.splits_on(day).items():
            own, users = self.shares.get(sid, 0), self.users.get(sid, 0)
            if users:
                self.users[sid] = math.trunc(users / ratio)
            if own:
                asset = self._context.asset_finder.retrieve_asset(sid)
                self.shares[asset] = math.trunc((own + users) / ratio) - math.trunc(users / ratio)
                settled.changes.append(Change(day, "split", asset, 1 / ratio))
                # Zipline pays for the fraction of a share that is left over, at its cost.
                if abs(fraction := own / ratio - self.shares[asset]) > _WHOLE:
                    cost = positions[asset].cost_basis if asset in positions else 0.0
                    settled.changes.append(Change(day, "trade", asset, -fraction, cost))

    def _take_fills(self, day: pd.Timestamp, settled: Settled) -> None:
        fills, self._fills = self._fills, []
        for fill in fills:
            asset, own = fill.asset, self.shares.get(fill.asset, 0)
            fee = self._fees.pop(fill.order_id, 0.0)
            if fill.order_id in self.order_ids:
                self.shares[asset] = own + fill.amount
                settled.changes.append(Change(day, "trade", asset, fill.amount, fill.price, fee))
                settled.filled.append(fill.order_id)
                continue
            # A user who sells more than they hold sells the tracker's shares before going short.
            self.user_has_traded, users = True, self.users.get(asset, 0)
            taken = min(max(-fill.amount - max(users, 0), 0), max(own, 0))
            self.users[asset] = users + fill.amount + taken
            if taken != -fill.amount:
                settled.users_fills.append(fill)
            if taken:
                self.shares[asset] = own - taken
                settled.changes.append(Change(day, "trade", asset, -taken, fill.price))
                settled.taken.append(asset)

    def _read_positions(self) -> None:
        """Let the account have the last word, so that no error here can build up."""
        rest = {a: each.amount for a, each in self._context.metrics_tracker.positions.items()}
        own = {}
        for asset in self.shares:
            if (count := rest.get(asset, 0) - self.users.get(asset, 0)) > 0:
                own[asset], rest[asset] = count, self.users.get(asset, 0)
        self.shares, self.users = own, {asset: count for asset, count in rest.items() if count}

    def _write_off_dead(self, day: pd.Timestamp, settled: Settled) -> None:
        """Close own shares that Zipline would hold for ever, just as it closes a delisted stock."""
        tracker = self._context.metrics_tracker
        for asset in [a for a in self.shares if a.auto_close_date is None and a.end_date < day]:
            count, price = self.shares.pop(asset), self.price(asset)
            tracker.process_transaction(
                Transaction(asset, -count, self._context.datetime, price, order_id=None)
            )
            settled.changes.append(Change(day, "trade", asset, -count, price))
            settled.written_off.append(asset)

    def price(self, asset: Any) -> float:
        """Return the price at which Zipline last valued an asset of the book."""
        position = self._context.metrics_tracker.positions.get(asset)
        return position.last_sale_price if position else self._prices.get(asset, 0.0)

    def value(self) -> float:
        """Return what the own shares are worth at the prices that Zipline last read."""
        self._prices = {asset: self.price(asset) for asset in self.shares}
        return sum(count * self._prices[asset] for asset, count in self.shares.items())


def _whole(shares: float) -> int:
    """Drop the fraction of a share, as Zipline does."""
    return math.trunc(shares + math.copysign(_WHOLE, shares))
