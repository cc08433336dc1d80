"""The gains on one stock's past sales, from the trades of all of a household's accounts.

A sale takes lots from its own account, but a purchase in any account can wash its loss. A history
may also begin after shares were bought, so some gains cannot be known. That is why this does not
use ``Ledger``, which knows every lot of one account.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from zipline_sparsetrack.tax.lots import Lot, Rates, oldest_first, sale_order
from zipline_sparsetrack.tax.wash import WINDOW, Sale, wash

_ROUNDING = 1e-3  # shares by which a sale may exceed the purchases, since files round fractions


@dataclass(frozen=True, eq=False)
class PastTrade:
    """A purchase or a sale. Its shares are counted as they are today, after every split."""

    day: pd.Timestamp
    account: Hashable
    shares: float  # negative for a sale
    amount: float  # paid with the fee, or received after it; NaN if it is not known
    gain: float = math.nan  # the broker's figure, which already reflects its own account's washes
    still_open: float = 0.0  # shares of a purchase that are known to be unsold
    taxable: bool = True


@dataclass(frozen=True)
class Realized:
    """What a sale came to."""

    gain: float  # after wash sales; NaN if its basis is not known
    may_be_a_loss: bool  # on any of its lots, before wash sales


def realized_gains(
    trades: Sequence[PastTrade],
    unknown_since: dict[Hashable, pd.Timestamp],
    lot_method: str,
    rates: Rates,
    payouts: Mapping[pd.Timestamp, float] | None = None,
) -> dict[PastTrade, Realized]:
    """Return what each sale came to.

    ``unknown_since`` gives, for an account, the day from which its purchases no longer explain its
    lots, as after a transfer. ``payouts`` has the part of the basis that each spin-off took.
    """
    ordered = sorted(trades, key=lambda trade: (trade.day, trade.shares < 0))
    unknown_since = unknown_since | dict.fromkeys(_with_earlier_shares(ordered), pd.Timestamp.min)
    lots = _Lots(lot_method, rates)
    sales: dict[PastTrade, list[Sale]] = {}
    to_come = sorted((payouts or {}).items())
    for day, of_day in groupby(ordered, lambda trade: trade.day):
        while to_come and to_come[0][0] <= day:
            lots.pay_out(to_come.pop(0)[1])
        for trade in of_day:
            if trade.shares > 0:
                lots.buy(trade)
                continue
            sold = lots.sell(trade)
            if not math.isnan(trade.gain):
                sold = [_as_stated(trade)]
            elif day >= unknown_since.get(trade.account, pd.Timestamp.max):
                sold = []
            sales[trade] = sold
            lots.losses += [(trade, sale) for sale in sold if trade.taxable and sale.loss > 0]
        lots.wash_losses(day)
    return {trade: _realized(own) for trade, own in sales.items()}


def _with_earlier_shares(ordered: Iterable[PastTrade]) -> set[Hashable]:
    """Return the accounts that sold more than the history shows them to have bought for sale."""
    held: dict[Hashable, float] = defaultdict(float)
    accounts = set()
    for trade in ordered:
        held[trade.account] += trade.shares - trade.still_open
        if held[trade.account] < -_ROUNDING:
            accounts.add(trade.account)
    return accounts


def _as_stated(trade: PastTrade) -> Sale:
    """Return a sale of one lot with the broker's gain. Only the gain matters, not the proceeds."""
    return Sale("", Lot(-trade.shares, -trade.gain, trade.day, trade.day, -1), trade.day, 0.0)


def _realized(sales: Sequence[Sale]) -> Realized:
    gains = [sale.proceeds - sale.lot.basis for sale in sales]
    if not sales or any(map(math.isnan, gains)):
        return Realized(math.nan, True)
    return Realized(sum(sale.gain for sale in sales), min(gains) < 0)


class _Lots:
    """The open lots of every account, and the losses that a purchase may yet wash."""

    def __init__(self, lot_method: str, rates: Rates) -> None:
        self._lot_method, self._rates = lot_method, rates
        self._open: list[Lot] = []
        self._accounts: list[Hashable] = []  # of each purchase
        self._for_sale: list[float] = []  # each purchase's shares that a sale may have taken
        self.losses: list[tuple[PastTrade, Sale]] = []

    def buy(self, trade: PastTrade) -> None:
        self._open.append(
            Lot(trade.shares, trade.amount, trade.day, trade.day, len(self._accounts))
        )
        self._accounts.append(trade.account)
        self._for_sale.append(trade.shares - trade.still_open)
        self.wash_losses(trade.day)

    def sell(self, trade: PastTrade) -> list[Sale]:
        price, left = trade.amount / -trade.shares, -trade.shares
        own = [lot for lot in self._open if self._accounts[lot.purchase] == trade.account]
        self._open = [lot for lot in self._open if self._accounts[lot.purchase] != trade.account]
        if math.isnan(price + sum(lot.basis for lot in own)):
            # Which lot went first depends on a cost that is not known, and so does the gain.
            own, price = oldest_first(own), price if self._lot_method == "fifo" else math.nan
        else:
            own = sale_order(own, price, trade.day, self._lot_method, self._rates)
        sales = []
        for lot in own:
            shares = min(left, lot.shares, self._for_sale[lot.purchase])
            if shares > _ROUNDING / 10:
                sales.append(Sale("", lot.part(shares), trade.day, shares * price))
                left -= shares
                self._for_sale[lot.purchase] -= shares
                lot = lot.part(lot.shares - shares)
            if lot.shares > _ROUNDING / 10:
                self._open.append(lot)
        return sales

    def pay_out(self, part: float) -> None:
        self._open = [lot.after_spin_off(part) for lot in self._open]

    def wash_losses(self, day: pd.Timestamp) -> None:
        """Move each recent loss into the lots that replace it."""
        self.losses = [
            (trade, sale)
            for trade, sale in self.losses
            if day - sale.sold <= WINDOW and sale.unwashed > 0
        ]
        for trade, sale in self.losses:
            is_stated = not math.isnan(trade.gain)
            is_own = [
                is_stated and self._accounts[lot.purchase] == trade.account for lot in self._open
            ]
            own, others = (
                [lot for lot, flag in zip(self._open, is_own, strict=True) if flag == f]
                for f in (True, False)
            )
            self._open = [*own, *wash(sale, others)]
