"""Dividing each of Zipline's positions between the sleeve and the user.

Zipline keeps one position for each asset. So the user's shares are followed just as they would
have gone without the tracker, through fills, splits and stock dividends. In a stock that the
tracker has traded, the rest of the position is the sleeve's.
"""

import math
from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd

from zipline_sparsetrack.plugin._compat import ledger, simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions, day_key
from zipline_sparsetrack.plugin._compat.ledger import FillListener

_SHARE_TOLERANCE = 1e-9  # a count of shares this close below a whole number is that number


class ShareChange(NamedTuple):
    """One change in the sleeve's shares."""

    day: pd.Timestamp
    kind: Literal["trade", "split", "spin-off"]
    asset: Any
    shares: float  # negative for a sale; for a split, new shares per old
    price: float = 0.0
    fee: float = 0.0
    parent: Any = None  # the stock that paid these shares as a dividend


@dataclass
class Activity:
    """The trades and corporate actions since the last close."""

    changes: list[ShareChange] = field(default_factory=list)
    dividends: float = 0.0  # in cash
    # The cash dividends of the sleeve's stocks that went ex today, by asset and for today's share.
    ex_dividends: dict[Any, float] = field(default_factory=lambda: defaultdict(float))
    filled_order_ids: list[str] = field(default_factory=list)  # of the tracker's orders
    # The asset, the commission and the slippage of each fill of those orders.
    charges: list[tuple[Any, float, float]] = field(default_factory=list)
    user_fills: list[Any] = field(default_factory=list)  # in the user's own shares
    sold_by_user: list[Any] = field(default_factory=list)  # the sleeve's stocks that the user sold
    received: list[Any] = field(default_factory=list)  # new stocks, paid as dividends
    closed_out: list[Any] = field(default_factory=list)  # delisted with no ``auto_close_date``

    @property
    def cash_flow(self) -> float:
        """The sleeve's net cash from trades, fees, dividends and delistings."""
        trades = (change for change in self.changes if change.kind == "trade")
        return self.dividends - sum(trade.shares * trade.price + trade.fee for trade in trades)


class SleevePositions:
    """The share counts behind a ``Sleeve``, which is the only user of this class."""

    def __init__(self, context: Any, actions: CorporateActions, order_ids: Container[str]) -> None:
        self.shares: dict[Any, float] = {}
        self.user_shares: dict[Any, float] = {}
        self.user_has_traded = False
        self._context, self._actions = context, actions
        self._order_ids = order_ids  # of the tracker's orders; the sleeve adds to them
        self._fills = FillListener(context)
        self._prices: dict[Any, float] = {}  # of the sleeve's stocks, when it was last valued
        self._day: pd.Timestamp | None = None  # the last whose corporate actions were applied
        self._activity = Activity()
        # Dividends that are owed, by pay date. A stock dividend is the paying stock, the stock
        # that is paid, the user's shares of it and the sleeve's.
        self._cash_owed: dict[int, float] = defaultdict(float)
        self._shares_owed: dict[int, list[tuple[Any, Any, int, int]]] = defaultdict(list)

    def update(self, day: pd.Timestamp) -> None:
        """Apply all that has happened up to this moment, in the order in which Zipline did it."""
        if day != self._day:
            self._drop_delisted(day)
            self._day = day
            self._accrue_dividends(day)
            self._pay_dividends(day)
            self._apply_splits(day)
        self._apply_fills(day)
        self._reconcile()

    def close_day(self, day: pd.Timestamp) -> Activity:
        """Update the shares at a close, and return what happened since the close before."""
        self.update(day)
        self._close_out_delisted(day)
        activity, self._activity = self._activity, Activity()
        return activity

    def price(self, asset: Any) -> float:
        """Return the price at which Zipline last valued one of the sleeve's stocks."""
        position = ledger.positions(self._context).get(asset)
        return position.last_sale_price if position else self._prices.get(asset, 0.0)

    def value(self) -> float:
        """Return the value of the sleeve's stocks, at the prices that Zipline last read."""
        self._prices = {asset: self.price(asset) for asset in self.shares}
        return sum(count * self._prices[asset] for asset, count in self.shares.items())

    def _note_trade(
        self, day: pd.Timestamp, asset: Any, shares: float, price: float, fee: float = 0.0
    ) -> None:
        self._activity.changes.append(ShareChange(day, "trade", asset, shares, price, fee))

    def _drop_delisted(self, day: pd.Timestamp) -> None:
        """Remove the stocks that Zipline sold at their last price, after an earlier close."""
        for asset in [*self.shares, *self.user_shares]:
            if asset.auto_close_date is not None and asset.auto_close_date < day:
                self.user_shares.pop(asset, None)
                if own := self.shares.pop(asset, 0):
                    self._note_trade(self._day or day, asset, -own, self._final_price(asset))

    def _final_price(self, asset: Any) -> float:
        portal = simulation.data_portal(self._context)
        price = portal.get_spot_value(asset, "price", asset.end_date, "daily")
        return self._prices.get(asset, 0.0) if math.isnan(price) else price

    def _accrue_dividends(self, day: pd.Timestamp) -> None:
        """Note what is owed for the dividends whose ex-date is today."""
        today, find = day_key(day), simulation.asset_finder(self._context).retrieve_asset
        # An asset is equal to its sid, so a sid finds it in the dicts of shares.
        for sid, amount, pay_date in self._actions.dividends.get(today, ()):
            if sid in self.shares:
                self._cash_owed[pay_date] += self.shares[sid] * amount
                old_per_new = self._actions.splits_on(day).get(sid, 1)
                self._activity.ex_dividends[find(sid)] += amount * old_per_new
        for sid, paid_sid, ratio, pay_date in self._actions.stock_dividends.get(today, ()):
            users, own = self.user_shares.get(sid, 0), self.shares.get(sid, 0)
            to_user = _whole_shares(users * ratio)
            to_sleeve = _whole_shares((users + own) * ratio) - to_user
            self._shares_owed[pay_date].append((find(sid), find(paid_sid), to_user, to_sleeve))

    def _pay_dividends(self, day: pd.Timestamp) -> None:
        """Receive the dividends whose pay date is today, and pay those that Zipline never would."""
        today, activity = day_key(day), self._activity
        activity.dividends += self._cash_owed.pop(today, 0.0)
        for sid, amount in self._actions.unpaid_dividends.get(today, ()):
            if sid in self.shares:
                ledger.add_cash(self._context, self.shares[sid] * amount)
                activity.dividends += self.shares[sid] * amount
        for payer, paid, to_user, to_sleeve in self._shares_owed.pop(today, ()):
            self.user_shares[paid] = self.user_shares.get(paid, 0) + to_user
            if to_sleeve:
                if paid not in self.shares:
                    activity.received.append(paid)
                self.shares[paid] = self.shares.get(paid, 0) + to_sleeve
                activity.changes.append(ShareChange(day, "spin-off", paid, to_sleeve, parent=payer))

    def _apply_splits(self, day: pd.Timestamp) -> None:
        positions = ledger.positions(self._context)
        for sid, ratio in self._actions.splits_on(day).items():
            own, users = self.shares.get(sid, 0), self.user_shares.get(sid, 0)
            if users:
                self.user_shares[sid] = math.trunc(users / ratio)
            if own:
                asset = simulation.asset_finder(self._context).retrieve_asset(sid)
                self.shares[asset] = math.trunc((own + users) / ratio) - math.trunc(users / ratio)
                self._activity.changes.append(ShareChange(day, "split", asset, 1 / ratio))
                # Zipline pays cash for the fraction of a share that is left over, at its cost.
                if abs(fraction := own / ratio - self.shares[asset]) > _SHARE_TOLERANCE:
                    cost = positions[asset].cost_basis if asset in positions else 0.0
                    self._note_trade(day, asset, -fraction, cost)

    def _apply_fills(self, day: pd.Timestamp) -> None:
        for fill, fee, slippage in self._fills.take():
            if fill.order_id in self._order_ids:
                self.shares[fill.asset] = self.shares.get(fill.asset, 0) + fill.amount
                self._note_trade(day, fill.asset, fill.amount, fill.price, fee)
                self._activity.filled_order_ids.append(fill.order_id)
                self._activity.charges.append((fill.asset, fee, slippage))
            else:
                self._apply_user_fill(day, fill)

    def _apply_user_fill(self, day: pd.Timestamp, fill: Any) -> None:
        self.user_has_traded = True
        asset = fill.asset
        own, users = self.shares.get(asset, 0), self.user_shares.get(asset, 0)
        # A user who sells more than they hold sells the sleeve's shares before going short.
        from_sleeve = min(max(-fill.amount - max(users, 0), 0), max(own, 0))
        self.user_shares[asset] = users + fill.amount + from_sleeve
        if from_sleeve != -fill.amount:
            self._activity.user_fills.append(fill)
        if from_sleeve:
            self.shares[asset] = own - from_sleeve
            self._note_trade(day, asset, -from_sleeve, fill.price)
            self._activity.sold_by_user.append(asset)

    def _reconcile(self) -> None:
        """Make the two counts add up to Zipline's positions, so that no error can accumulate."""
        rest, own = ledger.all_shares(self._context), {}
        for asset in self.shares:
            users = self.user_shares.get(asset, 0)
            if (count := rest.get(asset, 0) - users) > 0:
                own[asset], rest[asset] = count, users
        self.shares = own
        self.user_shares = {asset: count for asset, count in rest.items() if count}

    def _close_out_delisted(self, day: pd.Timestamp) -> None:
        """Sell delisted stocks with no ``auto_close_date``, which Zipline would hold for ever."""
        for asset in [a for a in self.shares if a.auto_close_date is None and a.end_date < day]:
            count, price = self.shares.pop(asset), self.price(asset)
            ledger.close_position(self._context, asset, count, price)
            self._note_trade(day, asset, -count, price)
            self._activity.closed_out.append(asset)


def _whole_shares(shares: float) -> int:
    """Drop the fraction of a share, as Zipline does."""
    return math.trunc(shares + math.copysign(_SHARE_TOLERANCE, shares))
