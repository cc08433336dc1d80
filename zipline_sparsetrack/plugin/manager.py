"""A tracker's daily work in one run: rebalance on schedule, and mind the cash in between."""

import warnings
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import MandateError, SparseTrackWarning
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.plugin.catalog import Catalog
from zipline_sparsetrack.plugin.environment import plain_errors, unpaid_dividends, with_actual_costs
from zipline_sparsetrack.plugin.feed import Feed
from zipline_sparsetrack.plugin.journal import kept_record, rebalance_record, run_record
from zipline_sparsetrack.records import INDEX_COLUMN, REBALANCE_COLUMN, RUN_COLUMN, RebalanceRecord
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings
from zipline_sparsetrack.trading.account import Account, idle_limit
from zipline_sparsetrack.trading.decision import Decision, decide, sweep_orders

# Orders fill a day after they are sized, so a rebalance often overdraws by a hair. Dividends repay
# that much within weeks, and anything more is repaid at once.
_OVERDRAFT = 0.0025
# This much cash that the names held cannot take within their limits brings a rebalance forward.
_STRANDED = 0.05
# Past this many in a period the fault is in the data, such as no volume, and more would not help.
_MOST_EARLY = 2


def period_ends(sessions: pd.DatetimeIndex, schedule: str) -> set[pd.Timestamp]:
    """Return the last session of each month, quarter or year."""
    period = (sessions.year * 12 + sessions.month - 1) // (12 // PERIODS_A_YEAR[schedule])
    return set(sessions[:-1][period[:-1] != period[1:]])


class Manager:
    """Trades the account's cash, and the stocks that it has itself ordered."""

    def __init__(self, context: Any, catalog: Catalog, settings: Settings, universe: Any) -> None:
        self.rebalances: list[RebalanceRecord] = []
        self._context, self._catalog, self._settings = context, catalog, settings
        self._feed = Feed(context, catalog, settings.window, universe)
        self._due = period_ends(context.trading_calendar.sessions, settings.schedule)
        self._own: set[Any] = set()
        self._last: Decision | None = None
        self._cash_accepted = 0.0  # share of the account that the last rebalance could not invest
        self._early = 0  # rebalances brought forward in this period

    def on_close(self, context: Any, data: Any) -> None:
        """Do the day's work. Zipline calls this once a session."""
        day = context.trading_calendar.minute_to_session(context.get_datetime())
        context.record(INDEX_COLUMN, self._feed.index_return(day))
        with plain_errors():
            if not self.rebalances:
                self._begin()
            if day in self._due or not self.rebalances:
                self._early = 0
                self._rebalance(day, [])
            elif self._cash_has_drifted() and not self._orders_are_filling(day, data):
                self._mind_cash(day)

    def _begin(self) -> None:
        # Only now are the cost models final: the user may set theirs after attaching the tracker.
        self._settings = with_actual_costs(self._context, self._settings)
        problems = unpaid_dividends(self._context)
        for problem in problems:
            warnings.warn(problem, SparseTrackWarning, stacklevel=1)
        self._context.record(RUN_COLUMN, run_record(self._catalog, self._settings, problems))

    def _rebalance(self, day: pd.Timestamp, notes: list[str]) -> None:
        try:
            decision = self._decide(day)
        except MandateError as error:
            if not self.rebalances:
                raise MandateError(f"{day:%Y-%m-%d}: {error}") from None
            account = self._account(day)
            alerts: tuple[str, ...] = (f"Holdings kept. {error}",)
            record = kept_record(day, account, alerts[0])
        else:
            for order in self._open_orders():
                self._context.cancel_order(order)
            self._place(decision.orders)
            self._last, account = decision, decision.account
            record, alerts = rebalance_record(day, decision, notes), decision.warnings
        for alert in alerts:
            _warn(day, alert)
        self._cash_accepted = account.cash / account.value if account.value > 0 else 0.0
        self.rebalances.append(record)
        self._context.record(REBALANCE_COLUMN, record)

    def _decide(self, day: pd.Timestamp) -> Decision:
        with isolated():  # Pipeline makes thousands of objects, which the collector need not see
            snapshot, prices = self._feed.snapshot(day, self._settings)
        for asset in self._context.portfolio.positions:
            if asset not in self._own and (symbol := self._catalog.symbols.get(asset.sid)):
                snapshot.left_out[symbol] = "held by the algorithm itself"
        return decide(snapshot, self._account(day, prices), self._settings)

    def _cash_has_drifted(self) -> bool:
        # Valued at yesterday's closes, which is near enough and spares reading every price twice.
        portfolio = self._context.metrics_tracker.portfolio
        value = portfolio.portfolio_value
        return not -_OVERDRAFT * value <= portfolio.cash <= idle_limit(value, self._settings.fee)

    def _orders_are_filling(self, day: pd.Timestamp, data: Any) -> bool:
        """Say whether open orders will still move the cash. Drop purchases of halted stocks."""
        filling = False
        for order in self._open_orders():
            if data.current(order.sid, "volume") > 0:
                filling = True
            elif order.amount > 0:
                self._context.cancel_order(order)
                _warn(day, f"{order.sid.symbol} did not trade, so its purchase was dropped.")
        return filling

    def _mind_cash(self, day: pd.Timestamp) -> None:
        assert self._last is not None
        account = self._account(day)
        pending = [self._catalog.symbols[order.sid.sid] for order in self._open_orders()]
        free = Account(account.shares, account.cash, account.prices.drop(pending, errors="ignore"))
        orders = sweep_orders(self._last, free, self._catalog.composition.members_on(day))
        left = account.after(orders, self._settings.fee).cash
        stranded = left > (self._cash_accepted + _STRANDED) * account.value > 0
        if stranded and self._early < _MOST_EARLY:
            self._early += 1
            self._rebalance(day, ["Brought forward: the names held could not take the cash."])
        else:
            self._place(orders)

    def _account(self, day: pd.Timestamp, prices: pd.Series | None = None) -> Account:
        portfolio = self._context.portfolio
        shares = {
            self._catalog.symbols[asset.sid]: position.amount
            for asset, position in portfolio.positions.items()
            if asset in self._own and position.amount > 0
        }
        prices = self._feed.prices(shares, day) if prices is None else prices
        return Account(pd.Series(shares, dtype=float).sort_index(), portfolio.cash, prices)

    def _open_orders(self) -> list[Any]:
        by_asset = self._context.get_open_orders()
        return [order for asset in by_asset if asset in self._own for order in by_asset[asset]]

    def _place(self, orders: pd.Series) -> None:
        for symbol, shares in orders.items():
            asset = self._catalog.assets[symbol]
            self._own.add(asset)
            self._context.order(asset, shares)


def _warn(day: pd.Timestamp, text: str) -> None:
    warnings.warn(f"{day:%Y-%m-%d}: {text}", SparseTrackWarning, stacklevel=2)
