"""A real account while it is being reconciled, and the ``Account`` that it becomes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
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
    splits: pd.DataFrame  # symbol, date, ratio: the recent ones, and any after the last close
    keep: frozenset[str] = frozenset()  # the user has said never to trade these
    frozen: Mapping[str, str] = field(default_factory=dict)  # symbol -> why it is not traded today
    findings: tuple[Finding, ...] = ()

    @property
    def unquoted(self) -> pd.Index:
        """The holdings with no broker's price, so that nothing confirms their share counts."""
        return self.shares.index.difference(self.quotes.index)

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
        margin=limit or 0.0,
    )
