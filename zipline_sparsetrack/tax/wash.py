"""Wash sales: a loss moves into the shares that were bought within 30 days of it."""

from bisect import bisect_left
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from operator import attrgetter

import pandas as pd

from zipline_sparsetrack.tax.lots import SHARE_TOLERANCE, Lot, oldest_first, take

WINDOW = pd.Timedelta(days=30)  # before and after the sale, both ends included


@dataclass
class Sale:
    """The sale of one lot, or of part of one. A later purchase may yet disallow its loss."""

    symbol: str
    lot: Lot
    sold: pd.Timestamp
    proceeds: float
    unwashed: float = 1.0  # the fraction of its shares that no replacement has been matched to
    shares_now: float = 0.0  # its shares, restated for the splits since
    is_stated: bool = False  # the gain is the broker's, which has its own account's wash sales

    def __post_init__(self) -> None:
        self.shares_now = self.lot.shares

    @property
    def loss(self) -> float:
        """The loss before any wash sale. It is 0 for a gain, and if the basis is not known."""
        return self.lot.basis - self.proceeds if self.lot.basis > self.proceeds else 0.0

    @property
    def unmatched(self) -> float:
        """Its shares that no replacement has been matched to."""
        return self.unwashed * self.shares_now

    @property
    def disallowed(self) -> float:
        return self.loss * (1 - self.unwashed)

    @property
    def gain(self) -> float:
        """What counts for the year's tax. It is negative for a loss, and NaN if unknown."""
        return self.proceeds - self.lot.basis + self.disallowed

    @property
    def is_long(self) -> bool:
        return self.lot.is_long(self.sold)


def first_free_day(sold: pd.Timestamp) -> pd.Timestamp:
    """Return the first day on which a purchase no longer washes a loss."""
    return sold + WINDOW + pd.Timedelta(days=1)


def basis_includes_washes(lot: Lot, account: Hashable) -> bool:
    """Tell whether a lot's basis is a broker's, which includes the wash sales of that account."""
    return lot.is_stated and lot.account == account


def _replaces(lot: Lot, sale: Sale) -> bool:
    """Tell whether an open lot can take over a sale's loss."""
    if lot.is_replacement or (sale.is_stated and lot.account == sale.lot.account):
        return False
    return lot.purchase != sale.lot.purchase and abs(lot.acquired - sale.sold) <= WINDOW


def wash(sales: Iterable[Sale], lots: Iterable[Lot]) -> list[Lot]:
    """Move each loss into the lots that replace it, oldest first, and return all the lots."""
    lots = oldest_first(lots)
    for sale in (sale for sale in sales if sale.unmatched > SHARE_TOLERANCE):
        at = bisect_left(lots, sale.sold - WINDOW, key=attrgetter("acquired"))
        while at < len(lots) and sale.unmatched > SHARE_TOLERANCE:
            parts = _washed(sale, lots[at]) if _replaces(lots[at], sale) else [lots[at]]
            lots[at : at + 1] = parts
            at += len(parts)
    return lots


def _washed(sale: Sale, lot: Lot) -> list[Lot]:
    """Return the part of a lot that replaces a sale's shares, and any rest.

    Each replacement share gains one sold share's loss as basis, and its holding period too.
    """
    (matched,), rest = take([lot], sale.unmatched)
    fraction = min(matched.shares / sale.shares_now, sale.unwashed)
    sale.unwashed -= fraction
    is_counted = basis_includes_washes(lot, sale.lot.account)
    replacement = replace(
        matched,
        basis=matched.basis + (0.0 if is_counted else fraction * sale.loss),
        held_since=matched.held_since - (sale.sold - sale.lot.held_since),
        is_replacement=True,
    )
    return [replacement, *rest]
