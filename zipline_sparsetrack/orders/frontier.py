"""Tracking error and fees against the number of stocks, for one account."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.constraints import EXCLUDE, PositionLimit
from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.settings import PERIODS_A_YEAR, SESSIONS_A_YEAR
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.cap_fallback import decide_or_lowest_error
from zipline_sparsetrack.trading.decision import decide
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers

# Long enough for turnover to reach its normal level after the first purchase.
_REPLAYED_SESSIONS = 2 * SESSIONS_A_YEAR


@dataclass(frozen=True)
class FrontierPoint:
    """One K: the tracking error and fees of buying it today, and the fees of maintaining it."""

    k: int
    names: int
    tracking_error: float
    first_fees: float
    orders_a_year: float
    yearly_fees: float
    tracking_error_low: float  # about four quarters in five end between these two
    tracking_error_high: float


def frontier_point(view: MarketView, k: int, capital: float) -> FrontierPoint:
    """Buy ``k`` stocks today, and count the orders that the recent past would have taken."""
    settings = resolve_tickers(replace(view.settings, k=k), view.closes.columns)
    view = replace(view, settings=settings)
    account = Account(pd.Series(dtype=float), capital, view.closes.iloc[-1].dropna())
    decision = decide(view.snapshot(view.day), account, settings)
    names, orders = len(decision.orders), _orders_a_year(view, capital)
    error, likely = decision.portfolio.tracking_error, decision.portfolio.tracking_error_range
    return FrontierPoint(
        k, names, error, names * settings.fee, orders, orders * settings.fee, *likely
    )


def _orders_a_year(view: MarketView, capital: float) -> float:
    """Replay the latest scheduled rebalances, with dividends reinvested for free."""
    settings = replace(view.settings, certify=False)
    # Attributes often cover today's members alone, which must not stop the replay.
    inputs = view.constraint_inputs
    limits = tuple(
        replace(limit, missing=EXCLUDE)
        if not isinstance(limit, PositionLimit) and limit.missing is None
        else limit
        for limit in inputs.constraints
    )
    view = replace(view, constraint_inputs=replace(inputs, constraints=limits))
    if inputs.has_alpha and settings.missing_alpha is None:
        settings = replace(settings, missing_alpha=EXCLUDE)
    # At most a third of the history is replayed, which leaves the rest to learn from.
    span = min(_REPLAYED_SESSIONS, len(view.returns) // 3)
    step = min(SESSIONS_A_YEAR // PERIODS_A_YEAR[settings.schedule], span)
    days = view.returns.index[::-step][span // step :: -1]
    growth = np.exp(view.returns.fillna(0.0).cumsum())
    adjusted = growth / growth.iloc[-1] * view.closes.ffill().iloc[-1]
    account, orders = Account(pd.Series(dtype=float), capital, pd.Series(dtype=float)), 0
    for day in days:
        priced = view.closes.loc[day].dropna().index
        # A stock whose prices have ended turns into cash, as in a backtest.
        gone = account.shares.index.difference(priced)
        cash = account.cash + account.shares[gone] @ adjusted.loc[day, gone]
        account = Account(account.shares.drop(gone), cash, adjusted.loc[day, priced])
        try:
            decision, _ = decide_or_lowest_error(view.snapshot(day), account, settings)
        except SparseTrackError:  # Today's decision has shown that the inputs are sound.
            continue
        orders += len(decision.orders) * bool(len(account.shares))
        account = decision.account
    return orders * SESSIONS_A_YEAR / (step * (len(days) - 1))
