"""A lot, its term, and the order in which a stock's lots are sold."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple

import pandas as pd

SHARE_TOLERANCE = 1e-9  # fewer shares than this are rounding error, and no holding
ROUNDING = 0.01  # shares by which two of a broker's files may differ, since they round fractions
_DAY = pd.Timedelta(days=1)
_MANY_DAYS = 2**14  # the size of the caches below, since arithmetic on timestamps is slow


class Rates(NamedTuple):
    """The tax on a short-term and on a long-term gain, as fractions."""

    short: float
    long: float


# The top federal rates, with the tax on investment income. They order lots when none are given.
TOP_RATES = Rates(0.408, 0.238)


@dataclass(frozen=True)
class Lot:
    """Shares with one date and one cost. A wash sale can split a purchase into several lots."""

    shares: float
    basis: float  # of all its shares, with the fee and any loss washed into them; NaN if unknown
    acquired: pd.Timestamp
    held_since: pd.Timestamp  # the holding period's start, which a wash sale moves earlier
    purchase: int  # the same for all the lots of one purchase
    is_replacement: bool = False  # of a wash sale; a share can be a replacement only once
    account: Hashable = None
    is_stated: bool = False  # the basis is the broker's, which has its own account's wash sales

    @property
    def cost(self) -> float:
        """The basis of one share."""
        return self.basis / self.shares

    @property
    def long_term_from(self) -> pd.Timestamp:
        """The first day on which a sale of the lot is long-term."""
        return _long_term_from(self.held_since)

    def is_long(self, day: pd.Timestamp) -> bool:
        return is_long_term(self.held_since, day)

    def rate(self, day: pd.Timestamp, rates: Rates) -> float:
        """Return the tax rate on a sale on this day."""
        return rates.long if is_long_term(self.held_since, day) else rates.short

    def after_spin_off(self, part: float) -> "Lot":
        """Return the lot once a spin-off has taken this part of its basis."""
        return replace(self, basis=self.basis * (1 - part))

    def part(self, shares: float) -> "Lot":
        """Return a lot of this many of its shares, with their part of the basis."""
        return replace(self, shares=shares, basis=self.cost * shares)


def is_long_term(bought: pd.Timestamp, sold: pd.Timestamp) -> bool:
    """Tell whether a sale is more than one calendar year after the purchase.

    The holding period begins on the day after it. So a purchase on a month's last day needs twelve
    whole months, even where the last of them has a leap day.
    """
    return (sold.year - 1, sold.month, sold.day) >= _day_after(bought)


@lru_cache(maxsize=_MANY_DAYS)
def _day_after(day: pd.Timestamp) -> tuple[int, int, int]:
    after = day + _DAY
    return after.year, after.month, after.day


@lru_cache(maxsize=_MANY_DAYS)
def _long_term_from(bought: pd.Timestamp) -> pd.Timestamp:
    day = bought + pd.DateOffset(years=1) + _DAY
    return day if is_long_term(bought, day) else day + _DAY  # a leap day can add one more


def oldest_first(lots: Iterable[Lot]) -> list[Lot]:
    """Return the lots in the order of their purchase."""
    return sorted(lots, key=attrgetter("acquired", "purchase"))


def sale_order(
    lots: Iterable[Lot], price: float, day: pd.Timestamp, lot_method: str, rates: Rates
) -> list[Lot]:
    """Return the lots in the order of their sale: the oldest first, or the least tax a share."""
    if lot_method == "fifo":
        return oldest_first(lots)
    return sorted(oldest_first(lots), key=lambda lot: (price - lot.cost) * lot.rate(day, rates))


def take(lots: Iterable[Lot], shares: float) -> tuple[list[Lot], list[Lot]]:
    """Return the first ``shares`` of these lots, and the rest."""
    taken, rest = [], []
    for lot in lots:
        if shares <= SHARE_TOLERANCE:
            rest.append(lot)
        elif lot.shares <= shares + SHARE_TOLERANCE:
            taken.append(lot)
        else:
            taken.append(lot.part(shares))
            rest.append(lot.part(lot.shares - shares))
        shares -= lot.shares
    return taken, rest
