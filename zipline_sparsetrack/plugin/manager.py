"""A tracker's daily work in one run: rebalance on schedule, and mind the cash in between."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.plugin.accounting.attribution import Attributor
from zipline_sparsetrack.plugin.accounting.positions import OwnBook, Settled
from zipline_sparsetrack.plugin.accounting.sleeve import Purse
from zipline_sparsetrack.plugin.accounting.tax_lots import TaxBook
from zipline_sparsetrack.plugin.data.feed import Feed
from zipline_sparsetrack.plugin.data.index_data import IndexData
from zipline_sparsetrack.plugin.decision_inputs import Situation
from zipline_sparsetrack.plugin.environment import data_warnings, with_actual_costs
from zipline_sparsetrack.plugin.execution.controls import Controls
from zipline_sparsetrack.plugin.execution.dispatch import Dispatcher
from zipline_sparsetrack.plugin.journal import Journal
from zipline_sparsetrack.records import INDEX_COLUMN, PART_COLUMN
from zipline_sparsetrack.settings import PERIODS_A_YEAR, Settings
from zipline_sparsetrack.trading.account import Account, max_idle_cash
from zipline_sparsetrack.trading.decision import Decision, decide, sweep_orders

# Orders fill a day after they are sized, so a rebalance often overdraws by a hair. Dividends repay
# that much within weeks, and anything more is repaid at once.
_OVERDRAFT = 0.0025
# This much cash that the names held cannot take within their limits brings a rebalance forward.
_STRANDED = 0.05
# Past this many in a period the fault is in the data, such as no volume, and more would not help.
_MOST_EARLY = 2
# A part of a shared account that is under this share of it is only what the user left over.
_LEFTOVER = 0.01
_SHORT_OF_CASH = (
    "The tracker holds less than its allocation, because the rest of the account or its leverage "
    "limit leaves too little cash, and it never borrows."
)


def period_ends(sessions: pd.DatetimeIndex, schedule: str) -> set[pd.Timestamp]:
    """Return the last session of each month, quarter or year."""
    period = (sessions.year * 12 + sessions.month - 1) // (12 // PERIODS_A_YEAR[schedule])
    return set(sessions[:-1][period[:-1] != period[1:]])


@dataclass
class Requests:
    """What the algorithm has asked of its tracker. The manager looks at every close."""

    allocation: float | None = None
    paused: bool = False
    rebalance: bool = False


class Manager:
    """Made at the first bar, when the algorithm's costs and controls are final."""

    def __init__(
        self, context: Any, catalog: IndexData, feed: Feed, settings: Settings, requests: Requests
    ) -> None:
        actions = feed.stock_returns.actions
        self._context, self._catalog, self._feed, self._requests = context, catalog, feed, requests
        self._settings = settings = with_actual_costs(context, settings)
        self.journal = Journal(
            context, catalog, settings, data_warnings(context, catalog, settings, actions)
        )
        self._book, self._controls = OwnBook(context, actions), Controls(context)
        self._purse = Purse(context, self._book, self._controls)
        self._dispatcher = Dispatcher(
            context, self._book, self._controls, self._purse, settings, self.journal.warn_once
        )
        taxed = settings.tax_rates is not None
        self._taxes = TaxBook(context, catalog.listing, self._book, settings) if taxed else None
        self._situation = Situation(
            catalog, feed, self._book, self._controls, self._purse, self._taxes
        )
        self._attributor = Attributor(context, catalog, feed.stock_returns)
        self._period_ends = period_ends(context.trading_calendar.sessions, settings.schedule)
        self._due = True  # a rebalance is owed, and stays so until one can be made
        self._last: Decision | None = None
        self._cash_accepted = 0.0  # share of its value that the last rebalance could not invest
        self._early = 0  # rebalances brought forward in this period
        self._unwanted: list[Any] = []  # stocks that came as dividends, and are yet to be sold

    def on_bar(self, context: Any, data: Any) -> None:
        """Do the day's work at its last bar, after the algorithm's own functions."""
        day = self._today()
        minutes = context.sim_params.data_frequency == "minute"
        # Where the close would cancel them at once, orders wait for the next morning.
        mornings = minutes and self._controls.cancels_at_close
        if not minutes or context.datetime == context.trading_calendar.session_close(day):
            self._on_close(day)
            if not mornings and self._feed.is_open(day):
                self._dispatcher.work(data)
        elif mornings and self._dispatcher.waiting and not self._requests.paused:
            self._dispatcher.adjust_for_splits(day)
            self._dispatcher.work(data)

    def own_shares(self) -> dict[Any, float]:
        """Return the tracker's shares at this moment of the day."""
        self._book.catch_up(self._today())
        return dict(self._book.shares)

    def _today(self) -> pd.Timestamp:
        return self._context.trading_calendar.minute_to_session(self._context.datetime)

    def _on_close(self, day: pd.Timestamp) -> None:
        requests = self._requests
        settled = self._book.settle(day)
        if self._taxes:
            self._taxes.update(day, settled)
        self._purse.update(settled, requests.allocation)
        self._dispatcher.adjust_for_splits(day)
        self._dispatcher.review(day, settled)
        self._notice(settled)
        if day in self._period_ends or requests.rebalance:
            self._due, self._early, requests.rebalance = True, 0, False
        if self._due and not requests.paused:
            self._purse.reallocate()
        self._context.record(INDEX_COLUMN, index_return := self._feed.index_return(day))
        part = self._purse.record(settled) if self._purse.shared else None
        if part is not None:
            self._context.record(PART_COLUMN, part)
        self._act(day)
        if self._feed.is_open(day):
            value = None if part is None else part["value"]
            self._attributor.note(day, index_return, self._book.shares, settled.changes, value)

    def _act(self, day: pd.Timestamp) -> None:
        if self._requests.paused:
            self._dispatcher.cancel_all()
        elif not self._feed.is_open(day):
            return
        elif self._has_nothing_to_invest():
            self._sell_all(day)
        elif self._due:
            self._rebalance(day, [])
        else:
            self._sell_unwanted()
            if self._cash_has_drifted() and not self._dispatcher.is_busy():
                self._mind_cash(day)

    def _notice(self, settled: Settled) -> None:
        """Take note of what happened to its shares without its doing."""
        self._unwanted += settled.received
        for asset in settled.written_off:
            self.journal.warn_once(
                f"{asset.symbol} ended on {asset.end_date:%Y-%m-%d} and has no auto_close_date, "
                "so the tracker closed its own shares at the last price."
            )
        if settled.taken:
            self._early = 0
            self._due |= self._requests.paused  # to be bought back properly when it resumes
        if (settled.taken or self._book.being_taken()) and not self._requests.paused:
            self.journal.warn_once(
                "The algorithm sells shares that the tracker bought, and the tracker will invest "
                "the cash again. To stop it, call pause() on the tracker, or lower its allocation."
            )

    def _has_nothing_to_invest(self) -> bool:
        if not self._purse.shared:
            return False
        if self._purse.allocation is not None:
            return self._purse.allocation == 0 or self._purse.glance()[1] <= 0
        being_taken = self._book.being_taken()
        leaving = sum(count * self._book.price(asset) for asset, count in being_taken.items())
        return self._purse.glance()[1] - leaving < _LEFTOVER * self._purse.account_value()

    def _sell_all(self, day: pd.Timestamp) -> None:
        if self._purse.allocation != 0 and not self._book.being_taken():
            self.journal.warn_once(
                "The algorithm's own positions and orders leave the tracker no money, so it holds "
                "nothing until there is some."
            )
        self._due = True
        if any(order.amount > 0 for order in self._book.open_orders(own=True)):
            self._dispatcher.cancel_all()
        self._dispatcher.waiting.clear()
        account = self._tradable(self._situation.account(day)).tradable
        self._submit(-account.shares[account.values.index].astype(int))

    def _rebalance(self, day: pd.Timestamp, notes: list[str]) -> None:
        self._due = False
        try:
            with isolated():  # Pipeline makes thousands of objects; the collector need not see them
                snapshot, account, settings = self._situation.for_rebalance(day, self._settings)
            decision = decide(snapshot, account, settings)
        except MandateError as error:
            if not self.journal.rebalances:
                raise MandateError(f"{day:%Y-%m-%d}: {error}") from None
            account = self._situation.account(day)
            self.journal.kept(day, account, f"Holdings kept. {error}")
        else:
            self._dispatcher.cancel_all()
            self._submit(decision.orders)
            self._last, self._unwanted = decision, []
            self._attributor.follow(day, decision)
            set_aside = self._purse.cash() - account.cash
            account = replace(decision.account, cash=decision.account.cash + set_aside)
            short = self._purse.shortfall() > _STRANDED * self._purse.account_value()
            self.journal.rebalanced(day, decision, notes, [_SHORT_OF_CASH] if short else [])
        self._cash_accepted = account.cash / account.value if account.value > 0 else 0.0

    def _sell_unwanted(self) -> None:
        """Sell what came as a dividend in another stock, which would be one name too many."""
        if self._unwanted:
            shares, restricted = self._book.shares, self._controls.restricted(self._unwanted)
            free = [
                asset for asset in self._unwanted if asset in shares and asset not in restricted
            ]
            self._dispatcher.submit({asset: -int(shares[asset]) for asset in free})
            self._unwanted = list(restricted)

    def _cash_has_drifted(self) -> bool:
        cash, value = self._purse.glance()
        return not -_OVERDRAFT * value <= cash <= max_idle_cash(value, self._settings.fee)

    def _mind_cash(self, day: pd.Timestamp) -> None:
        account = self._situation.account(day)
        orders = pd.Series(dtype=int)
        on_offer = self._feed.on_offer(day) if account.cash > 0 else account.shares.index
        if self._last is not None:
            orders = sweep_orders(self._last, self._tradable(account), on_offer)
        if self._early < _MOST_EARLY and self._needs_other_names(account, orders, on_offer):
            self._early += 1
            self._rebalance(day, ["Brought forward: the names held could not take the cash."])
        else:
            self._submit(orders)
            if self._last and self._last.tax:
                for breach in self._last.tax.on_a_later_day(account).breaches(
                    orders, account.prices
                ):
                    self.journal.warn_once(breach.message)

    def _needs_other_names(self, account: Account, orders: pd.Series, on_offer: pd.Index) -> bool:
        """Say whether the names held cannot take the cash, or should not take so much of it."""
        if account.value <= 0:
            return False
        left = account.after(orders, self._settings.fee).cash / account.value
        spent = account.cash / account.value - left
        stranded = left > self._cash_accepted + _STRANDED
        # Those that may still be bought would grow out of all proportion to the others.
        lopsided = spent > _STRANDED and not account.shares.index.isin(on_offer).all()
        # A portfolio that was too small for K names is a poor one to double.
        outgrown = spent > 0.5 and len(account.shares) < self._settings.k
        return stranded or lopsided or outgrown

    def _tradable(self, account: Account) -> Account:
        """Take the price away from each stock with a trade under way, so that it is left alone."""
        under_way = [
            *self._dispatcher.waiting,
            *(o.asset for o in self._book.open_orders(own=True)),
        ]
        symbols = [self._catalog.listing.symbols.get(asset.sid) for asset in under_way]
        return replace(account, prices=account.prices.drop(symbols, errors="ignore"))

    def _submit(self, orders: pd.Series) -> None:
        assets = self._catalog.listing.assets
        self._dispatcher.submit({assets[symbol]: int(shares) for symbol, shares in orders.items()})
