"""Shares, cash and prices, and the arithmetic of trading them."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.optimize.arrays import Bounds, Floats
from zipline_sparsetrack.optimize.constraints.limits import Limits
from zipline_sparsetrack.optimize.stock_costs import StockCosts
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.state import TaxState

# Less idle cash than this adds nothing measurable to tracking error.
_IDLE_WEIGHT = 0.01
# Cash is also not worth an order until it amounts to this many fees.
_IDLE_FEES = 20
# Brokers that deal in fractions take shares to four decimals, and no order for less than a dollar.
SHARE_DECIMALS = 4
SMALLEST_ORDER = 1.0
# Sums of fractions miss their true value by far less than this many decimals show.
_EXACT_DECIMALS = 9


@dataclass(frozen=True)
class Account:
    """The account that a decision sees: its holdings and cash, and today's closes.

    A backtest makes one from the tracker's sleeve, and ``rebalance`` from a broker's export.

    A stock with no close cannot be traded or counted. Stocks in ``keep`` and ``frozen`` are neither
    bought nor sold, but count in the account's value and in its risk. Kept ones do not count
    towards K and the limits, which then apply to the rest of the account. Frozen ones do.
    """

    shares: pd.Series  # symbol -> shares, above zero
    cash: float
    prices: pd.Series
    most_shares: pd.Series | None = None  # symbol -> the largest position that is allowed
    keep: frozenset[str] = frozenset()
    frozen: frozenset[str] = frozenset()
    fractional: bool = False
    margin: float = 0.0  # how far limit prices are from the close; it has nothing to do with loans
    # Its lots and recent trades, before any of today's orders.
    tax: TaxState | None = field(default=None, repr=False)
    lot_size: int = 1
    max_traded: pd.Series | None = None  # symbol -> the most shares in one day's order
    no_buy: frozenset[str] = frozenset()  # a purchase would wash a loss, and no tax is planned for
    min_order: float = 0.0
    side: int = 0  # 1 allows only purchases, and -1 only sales
    # The value of each stock that the household's other accounts hold, which counts in the risk.
    others: pd.Series | None = field(default=None, repr=False)
    avoided: frozenset[str] = frozenset()  # not bought, since another account holds them

    def __getstate__(self) -> dict[str, object]:
        """An order list's pickle holds the account, but none of what was computed from it."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_order_limits(self, settings: Settings, volumes: pd.Series | None) -> "Account":
        """Return the account under the settings' limits on the size of an order."""
        account = replace(self, lot_size=settings.lot_size, min_order=settings.min_order)
        if (share := settings.max_participation) is None:
            return replace(account, max_traded=None)
        if volumes is None:
            raise SettingError("max_participation needs volumes. Add them to the prices.")
        # A stock whose volume is not known is not traded, which is the safe side.
        most = share * volumes.reindex(self.prices.index).astype(float).fillna(0.0)
        return replace(account, max_traded=most)

    @cached_property
    def values(self) -> pd.Series:
        return self._of_priced_holdings(self._shares * self._by_holding(self.prices))

    @cached_property
    def value(self) -> float:
        return float(self.values.sum() + self.cash)

    @property
    def untraded(self) -> frozenset[str]:
        return self.keep | self.frozen

    @property
    def tradable(self) -> "Account":
        """The account without the stocks that are kept or frozen."""
        if not self.untraded:
            return self
        shares, prices = (s[~s.index.isin(self.untraded)] for s in (self.shares, self.prices))
        return replace(self, shares=shares, prices=prices, keep=frozenset(), frozen=frozenset())

    @cached_property
    def stuck(self) -> pd.Index:
        """The holdings that count towards K, but cannot be traded today."""
        held = self.shares.index
        return held[
            (~held.isin(self.prices.index) | held.isin(self.frozen)) & ~held.isin(self.keep)
        ]

    @cached_property
    def steps(self) -> pd.Series:
        """Each stock's order increment, in shares. Only a full exit need not be a multiple."""
        if not self.fractional:
            return pd.Series(float(self.lot_size), self.prices.index)
        scale = 10**SHARE_DECIMALS
        return np.ceil(scale * SMALLEST_ORDER / (self.prices * (1 - self.margin))) / scale

    @cached_property
    def held_steps(self) -> pd.Series:
        """Each priced holding in order increments. Odd lots count, but fractions of a share not."""
        units = self._shares / (self._by_holding(self.steps) / self.lot_size)
        return self._of_priced_holdings(np.floor(units.round(_EXACT_DECIMALS)) / self.lot_size)

    @property
    def _shares(self) -> Floats:
        return self.shares.to_numpy(float)

    def _by_holding(self, values: pd.Series) -> Floats:
        return values_of(values, self.shares.index, np.nan)

    def _of_priced_holdings(self, values: Floats) -> pd.Series:
        is_priced = ~np.isnan(values)
        return pd.Series(values[is_priced], self.shares.index[is_priced])

    @property
    def max_steps(self) -> pd.Series:
        """The most order increments that each stock may trade today."""
        if self.max_traded is None:
            return pd.Series(np.inf, self.prices.index)
        return np.floor((self.max_traded[self.prices.index] / self.steps).round(_EXACT_DECIMALS))

    def exits(self, candidates: pd.Index, costs: TradingCosts) -> tuple[pd.Series, pd.Series]:
        """Return the shares to sell of the holdings that are no candidates, and those that remain.

        Shares remain where ``max_participation`` does not allow selling them all today.
        """
        symbols = self.worth_selling(costs).difference(candidates)
        shares = pd.Series(values_of(self.shares, symbols, 0.0), symbols)
        if self.max_traded is None:
            return shares, shares[:0]
        fits = shares <= self.max_traded.loc[shares.index]
        sold = shares.where(fits, (self.max_steps * self.steps).loc[shares.index])
        return sold[sold > 0], (shares - sold)[~fits]

    def positions(self, cash: float, model: Model) -> "PositionArrays":
        """Return the account as arrays over the candidates. One with no price cannot be traded."""
        symbols = model.symbols
        prices = values_of(self.prices, symbols, np.nan) * values_of(self.steps, symbols, np.nan)
        prices[np.isnan(prices)] = 1.0
        return PositionArrays(
            values_of(self.held_steps, symbols, 0.0),
            prices,
            cash,
            model.stock_costs(self.prices.reindex(symbols), self.margin),
            values_of(self.max_steps, symbols, 0.0),
            np.ceil((self.min_order / (prices * (1 - self.margin))).round(_EXACT_DECIMALS)),
            self.side,
        )

    def small_orders(self, orders: pd.Series) -> pd.Index:
        """Return the stocks whose order is under ``min_order``, and sells no whole holding."""
        values = orders.abs() * self.prices[orders.index] * (1 - self.margin)
        left = (orders + self.shares.reindex(orders.index, fill_value=0)).round(_EXACT_DECIMALS)
        return orders.index[(values.round(_EXACT_DECIMALS) < self.min_order) & (left > 0)]

    def in_shares(self, steps: Floats, symbols: pd.Index) -> pd.Series:
        """Return trades, given in order increments, in shares."""
        shares = steps * values_of(self.steps, symbols, 1.0)
        # An odd lot is no exact float, and in a large order that error would show.
        return pd.Series(shares if self.fractional else shares.round(), symbols)

    def worth_selling(self, costs: TradingCosts) -> pd.Index:
        """Return the priced holdings, except fractions that would sell for less than the fee."""
        proceeds = self.values.to_numpy() * (1 - self.margin)
        least = max(costs.least_commission, SMALLEST_ORDER)
        return self.values.index[(self.held_steps.to_numpy() > 0) | (proceeds >= least)]

    def commission(self, orders: pd.Series, costs: TradingCosts) -> float:
        """Return the commission of all the ``orders``, at today's closes."""
        shares = orders.to_numpy(float)
        return float(costs.commission(shares, shares * self.prices[orders.index].to_numpy()).sum())

    def capped(self, limits: Limits, symbols: pd.Index, value: float) -> Limits:
        """Return limits on ``symbols``, as weights of ``value``, that obey ``most_shares`` too."""
        if self.most_shares is None:
            return limits
        caps = (self.most_shares * self.prices).reindex(symbols).fillna(np.inf).to_numpy(float)
        return limits.capped(caps / value)

    def after(self, orders: pd.Series, costs: TradingCosts) -> "Account":
        """Return the account once ``orders`` have filled at today's closes, less the margin."""
        shares = self.shares.add(orders, fill_value=0).astype(float).round(_EXACT_DECIMALS)
        prices = self.prices[orders.index]
        spent = float(orders @ prices) + self.commission(orders, costs)
        spent += self.margin * float(orders.abs() @ prices)
        return replace(self, shares=shares[shares > 0], cash=self.cash - spent)


@dataclass(frozen=True)
class PositionArrays:
    """An account as arrays over the candidate stocks, with every other holding already sold.

    Here one "share" is one order increment (``Account.steps``), so every order is a whole number.
    A holding need not be one, since it may include an odd lot. That stays until all is sold.
    """

    shares: Floats
    prices: Floats
    cash: float
    costs: StockCosts
    max_trade: Floats  # the largest order in each stock, which may be infinite
    min_trade: Floats  # the smallest, unless it sells the whole holding
    side: int  # as ``Account.side``

    @property
    def value(self) -> float:
        return float(self.shares @ self.prices + self.cash)

    @cached_property
    def odd_lots(self) -> Floats:
        return self.shares % 1

    @property
    def smallest(self) -> Floats:
        """Each stock's smallest position above zero."""
        return np.where(self.odd_lots > 0, self.odd_lots, 1.0)

    @property
    def reach(self) -> Bounds:
        """The least and the most of each stock that today's orders can lead to."""
        least, most = np.maximum(self.shares - self.max_trade, 0), self.shares + self.max_trade
        return self.shares if self.side > 0 else least, self.shares if self.side < 0 else most

    def floor(self, shares: Floats) -> Floats:
        """Round down to positions that whole orders, or a full exit, lead to."""
        return np.maximum(np.floor(shares - self.odd_lots) + self.odd_lots, 0)

    def ceil(self, shares: Floats) -> Floats:
        """Round up likewise."""
        return np.where(shares > 0, np.ceil(shares - self.odd_lots) + self.odd_lots, 0)

    def cash_at(self, shares: Floats) -> float:
        """Return the cash left after trading to ``shares``, with fees and slippage paid."""
        trades = (shares - self.shares) * self.prices
        return float(self.cash - trades.sum() - self.costs.total(trades))

    @property
    def fee(self) -> float:
        """The commission of even the smallest order."""
        return self.costs.stated.least_commission


def values_of(values: pd.Series, symbols: pd.Index, missing: float) -> Floats:
    """Return the values of some stocks, in a fraction of the time that ``reindex`` takes."""
    return np.append(values.to_numpy(float), missing)[values.index.get_indexer(symbols)]


def as_orders(shares: pd.Series) -> pd.Series:
    """Return the changes that are not zero, as integers unless one of them is a fraction."""
    amounts = shares.to_numpy(float).round(_EXACT_DECIMALS)
    amounts, symbols = amounts[amounts != 0], shares.index[amounts != 0]
    is_whole = not (amounts % 1).any()
    return pd.Series(amounts.astype(int) if is_whole else amounts, symbols, name=shares.name)


def max_idle_cash(value: float, costs: TradingCosts) -> float:
    """Return the most cash that an account of ``value`` leaves uninvested."""
    return max(_IDLE_WEIGHT * value, _IDLE_FEES * costs.least_commission)
