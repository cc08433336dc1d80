"""A real account while it is being reconciled, and the ``Account`` that it becomes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.orders.restating import ByDay, CorporateActions, HeldLot
from zipline_sparsetrack.trading.account import Account


@dataclass(frozen=True)
class ReconciledAccount:
    """An account in the folder's symbols and currency, with the evidence for checking it.

    Each step of the reconciliation takes one and returns it corrected.
    """

    shares: pd.Series
    cash: float
    prices: pd.Series  # to trade at, or for a holding that is not traded, to value it at
    quotes: pd.Series  # the broker's price of each holding that has one
    date: pd.Timestamp | None  # of the broker's export
    lots: Mapping[str, tuple[HeldLot, ...]]  # those that have a date, in the same units as shares
    actions: CorporateActions
    splits_since: pd.Timestamp  # an export is taken to reflect any earlier split
    keep: frozenset[str] = frozenset()  # the user has said never to trade these
    frozen: Mapping[str, str] = field(default_factory=dict)  # symbol -> why it is not traded today
    findings: tuple[Finding, ...] = ()

    @property
    def unquoted(self) -> pd.Index:
        """The holdings with no broker's price, so that nothing confirms their share counts."""
        return self.shares.index.difference(self.quotes.index)

    def recent_splits(self, symbol: str) -> ByDay:
        """Return the splits that the export may be from before, with any after the last close."""
        splits = self.actions.splits(symbol) if symbol in self.prices.index else {}
        return {day: ratio for day, ratio in splits.items() if day >= self.splits_since}

    def with_findings(self, *findings: Finding) -> "ReconciledAccount":
        return replace(self, findings=(*self.findings, *findings))

    def with_frozen(self, reasons: Mapping[str, str]) -> "ReconciledAccount":
        """Return the account with more stocks frozen. A stock keeps its first reason."""
        return replace(self, frozen={**reasons, **self.frozen})


def to_account(
    reconciled: ReconciledAccount,
    priced: pd.Index,
    foreign: Iterable[str],
    fractional: bool,
    limit: float | None,
) -> Account:
    """Return the account for the decision, in which stocks of a ``foreign`` currency are frozen.

    A holding that is not ``priced`` in the folder, nor by the broker, is left out.
    """
    shares, prices = reconciled.shares, reconciled.prices
    return Account(
        shares[shares.index.isin(priced.union(prices.index))],
        reconciled.cash,
        prices,
        keep=reconciled.keep,
        frozen=frozenset(reconciled.frozen).union(foreign),
        fractional=fractional,
        margin=0.0 if limit is None else _margin(prices.to_numpy(float), limit),
    )


def limit_prices(closes: Floats, sides: Floats | int, limit: float) -> Floats:
    """Return the limits of purchases (side 1) and sales (side -1), each in whole ticks.

    Exchanges take whole cents, or hundredths of one below a dollar. A limit is rounded towards the
    close, but never past it, since the order might then not fill.
    """
    prices = closes * (1 + sides * limit)
    ticks = sides * np.where(prices >= 1, 100, 10_000)
    farthest, nearest = np.floor((prices * ticks).round(6)), np.ceil((closes * ticks).round(2))
    return np.maximum(farthest, nearest) / ticks


def _margin(closes: Floats, limit: float) -> float:
    """Return how far from its close any limit can be. A tick may be larger than ``limit``."""
    gaps = (np.abs(limit_prices(closes, side, limit) / closes - 1) for side in (1, -1))
    return max(limit, *(round(each.max(initial=0.0), 12) for each in gaps))
