"""Shares, cash and prices, and the arithmetic of trading them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.optimize.arrays import Floats
from zipline_sparsetrack.optimize.limits import Limits
from zipline_sparsetrack.settings import Settings

# Less idle cash than this adds nothing measurable to tracking error.
_IDLE_SHARE = 0.01
# Nor is cash worth an order until it is this many fees.
_IDLE_FEES = 20


@dataclass(frozen=True)
class Account:
    """What is held, and today's closes. A stock with no close cannot be traded or counted."""

    shares: pd.Series  # symbol -> whole shares, above zero
    cash: float
    prices: pd.Series
    most_shares: pd.Series | None = None  # symbol -> the largest position that is allowed

    @property
    def values(self) -> pd.Series:
        return (self.shares * self.prices.reindex(self.shares.index)).dropna()

    @property
    def value(self) -> float:
        return float(self.values.sum() + self.cash)

    def capped(self, limits: Limits, symbols: pd.Index, value: float) -> Limits:
        """Return limits on ``symbols``, as weights of ``value``, that obey ``most_shares`` too."""
        if self.most_shares is None:
            return limits
        caps = (self.most_shares * self.prices).reindex(symbols).fillna(np.inf).to_numpy(float)
        upper = np.minimum(limits.upper, caps / value)
        return replace(limits, lower=np.minimum(limits.lower, upper), upper=upper)

    def after(self, orders: pd.Series, fee: float) -> "Account":
        """Return the account once ``orders`` have filled at today's closes."""
        shares = self.shares.add(orders, fill_value=0)
        spent = float(orders @ self.prices[orders.index]) + fee * len(orders)
        return replace(self, shares=shares[shares > 0], cash=self.cash - spent)


@dataclass(frozen=True)
class Book:
    """An account as arrays over the candidate stocks, with every other holding already sold."""

    shares: Floats
    prices: Floats
    cash: float
    settings: Settings

    @property
    def value(self) -> float:
        return float(self.shares @ self.prices + self.cash)

    def cash_at(self, shares: Floats) -> float:
        """Return the cash left after trading to ``shares``, with fees and slippage paid."""
        trades = (shares - self.shares) * self.prices
        return float(self.cash - trades.sum() - trading_cost(trades, self.settings))


def trading_cost(trades: Floats, settings: Settings) -> float:
    """Return the fees and slippage of trades given by value."""
    return float(settings.fee * np.count_nonzero(trades) + settings.slippage * np.abs(trades).sum())


def idle_limit(value: float, fee: float) -> float:
    """Return the most cash that an account of ``value`` leaves uninvested."""
    return max(_IDLE_SHARE * value, _IDLE_FEES * fee)
