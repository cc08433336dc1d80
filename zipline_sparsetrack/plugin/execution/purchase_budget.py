"""Fitting purchases to the cash and to K, after a cancellation has upset the trades decided."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class PurchaseBudget:
    """What the sleeve can still buy. A purchase is an asset and its number of shares."""

    cash: float
    held: frozenset[Any]  # the stocks that count towards K
    k: int
    share_costs: Mapping[Any, float]  # the price of one share, with slippage
    fee: float

    def affordable(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases that can be made in full, taking the largest first."""
        cash, chosen = self.cash, {}
        for asset, shares in self._within_k(purchases).items():
            if (cost := shares * self.share_costs[asset] + self.fee) <= cash:
                chosen[asset] = shares
                cash -= cost
        return chosen

    def scaled(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases that K has room for, all reduced alike if the cash is too little."""
        purchases = self._within_k(purchases)
        cost = sum(shares * self.share_costs[asset] for asset, shares in purchases.items())
        cash = max(self.cash - self.fee * len(purchases), 0)
        if cost <= cash:
            return purchases
        return {asset: math.floor(shares * cash / cost) for asset, shares in purchases.items()}

    def _within_k(self, purchases: Mapping[Any, int]) -> dict[Any, int]:
        """Return the purchases, largest first, without the new stocks that would exceed K."""
        assets = sorted(purchases, key=lambda asset: -purchases[asset] * self.share_costs[asset])
        new = [asset for asset in assets if asset not in self.held]
        excess = new[max(self.k - len(self.held), 0) :]
        return {asset: purchases[asset] for asset in assets if asset not in excess}
