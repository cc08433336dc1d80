"""What a tracker does in each bar: update the sleeve, choose how to trade, and place the orders."""

from typing import Any

import pandas as pd

from zipline_sparsetrack.plugin._compat import simulation
from zipline_sparsetrack.plugin._compat.adjustments import CorporateActions
from zipline_sparsetrack.plugin._compat.controls import TradingControls
from zipline_sparsetrack.plugin.accounting.positions import Activity
from zipline_sparsetrack.plugin.accounting.sleeve import Sleeve
from zipline_sparsetrack.plugin.accounting.tax_lots import TaxLots
from zipline_sparsetrack.plugin.cost_models import volume_limit
from zipline_sparsetrack.plugin.data.inputs import UserRequests
from zipline_sparsetrack.plugin.execution import OrderDispatcher
from zipline_sparsetrack.plugin.market_data import MarketData
from zipline_sparsetrack.plugin.recorder import Recorder
from zipline_sparsetrack.plugin.trader import Trader, has_nothing_to_invest, needs_cash_sweep
from zipline_sparsetrack.settings import Settings

# A week ends on Saturday, since some exchanges trade from Sunday to Thursday.
_PERIODS = {"weekly": "W-SAT", "monthly": "M", "quarterly": "Q", "yearly": "Y"}
_USER_SELLS = (
    "The algorithm sells shares that the tracker bought, and the tracker will invest the cash "
    "again. To leave them alone, loop over tracker.other_positions and not portfolio.positions. "
    "To stop the tracker, call pause() on it, or lower its allocation."
)
_CANCELLED = (
    "Orders of the tracker were cancelled or rejected before they had filled, as by cancel_order() "
    "or EODCancel. It will go on ordering what is missing, within its cash and k. Cancel only the "
    "orders that your own code placed, or call pause() on the tracker to stop it."
)
_NO_MONEY = (
    "The algorithm's own positions and orders leave the tracker no money, so it holds nothing "
    "until there is some."
)
_NO_SESSION = "the bundle's exchange is closed on the days of the run. Run on other days."
_TOO_SHORT = (
    "the run ends at the close of its first decision, before any order can fill. End later."
)
_NO_ORDERS = (
    "no order could be placed. Loosen the algorithm's trading controls, and check that the bundle "
    "has prices in its {bars} bars on these days."
)
_NO_FILLS = (
    "Zipline filled none of its orders. Check the slippage model, and that the bundle has volume "
    "in its {bars} bars on these days."
)


def period_ends(sessions: pd.DatetimeIndex, schedule: str) -> set[pd.Timestamp]:
    """Return the last session of each week, month, quarter or year."""
    period = sessions.to_period(_PERIODS[schedule])
    return set(sessions[:-1][period[:-1] != period[1:]])


class DailyCycle:
    """A tracker in one run. It is made at the first bar, when the controls and costs are final."""

    def __init__(
        self,
        context: Any,
        market: MarketData,
        actions: CorporateActions,
        recorder: Recorder,
        settings: Settings,
        requests: UserRequests,
    ) -> None:
        controls = TradingControls(context)
        self.sleeve = sleeve = Sleeve(context, actions, controls.max_leverage)
        self.market, self.recorder = market, recorder
        self._requests, self._costs = requests, settings.trading_costs
        self._tax_lots = None
        if settings.tax_rates:
            self._tax_lots = TaxLots(context, market.stocks.symbols, settings)
        self._dispatcher = OrderDispatcher(
            context, sleeve, controls, actions, settings, recorder.warn_once
        )
        self._trader = Trader(
            sleeve,
            market,
            controls,
            self._tax_lots,
            self._dispatcher,
            recorder,
            settings,
            volume_limit(context),
        )
        self._is_minute_run = simulation.is_minute_run(context)
        self._orders_expire = self._is_minute_run and controls.cancels_at_close
        self._period_ends = period_ends(simulation.calendar(context).sessions, settings.schedule)
        self._rebalance_due = True  # It stays due until the tracker is able to rebalance.
        self._last_day = simulation.sessions(context)[-1]
        self._has_traded = False

    @property
    def _orders_in_morning(self) -> bool:
        """Whether orders wait for the next morning, because they may be cancelled overnight."""
        seen = self._dispatcher.has_seen_cancellation
        return self._orders_expire or (self._is_minute_run and seen)

    def on_bar(self, context: Any, data: Any) -> None:
        """Do the day's work in its last bar, after the algorithm's own functions."""
        day = simulation.today(context)
        if simulation.is_last_bar(context, day):
            self._on_close(day)
            if not self._orders_in_morning and self.market.is_open(day):
                self._dispatcher.place_orders(data)
        elif self._orders_in_morning and self._dispatcher.queued and not self._requests.paused:
            self.sleeve.read_user_orders()
            self._dispatcher.adjust_for_splits(day)
            self._dispatcher.place_orders(data)

    def _on_close(self, day: pd.Timestamp) -> None:
        sleeve, requests = self.sleeve, self._requests
        activity = sleeve.close_day(day, requests.allocation)
        self.recorder.record_charges(day, activity.charges)
        if self._tax_lots:
            self._tax_lots.close_day(day, activity, sleeve.shares)
        self._dispatcher.adjust_for_splits(day)
        cancelled = self._dispatcher.requeue_cancelled(day)
        self._dispatcher.cancel_stale(day, activity.sold_by_user)
        self._handle_outside_changes(activity, cancelled)
        is_routine = not (self._rebalance_due or requests.rebalance or cancelled)
        if day in self._period_ends or requests.rebalance:
            self._rebalance_due, requests.rebalance = True, False
            self._trader.early_rebalances = 0
        if self._rebalance_due and not requests.paused:
            sleeve.restore_allocation()

        index_return = self.market.index_returns.advance(day)
        sleeve_record = sleeve.daily_record(activity) if sleeve.is_shared else None
        self.recorder.record_returns(index_return, sleeve_record)
        if requests.paused:
            self._dispatcher.cancel_all()
        if self.market.is_open(day):
            if not requests.paused:
                self._trade(day, cancelled, is_routine)
            value = sleeve_record["value"] if sleeve_record else None
            self.recorder.attribution.close_day(
                day, index_return, sleeve.shares, activity.changes, value
            )
        if self._orders_expire and self._dispatcher.requeue_open(day):
            self.recorder.warn_once(_CANCELLED)
        self._dispatcher.limit_purchases()
        self._has_traded |= bool(activity.filled_order_ids)
        if day == self._last_day and not self._has_traded and (reason := self._why_no_trade(day)):
            self.recorder.warn_once(f"The tracker made no trade, because {reason}")

    def _why_no_trade(self, last_day: pd.Timestamp) -> str | None:
        """Return why a run ends with no fill, or None if the user asked for that or was told."""
        if self._requests.paused or has_nothing_to_invest(self.sleeve):
            return None
        if not self.recorder.rebalances:
            return _NO_SESSION
        if pd.Timestamp(self.recorder.rebalances[0]["date"]) == last_day:
            return _TOO_SHORT
        if self._dispatcher.has_seen_cancellation and not self._orders_expire:
            return None
        reason = _NO_FILLS if self.sleeve.order_ids else _NO_ORDERS
        return reason.format(bars="minute" if self._is_minute_run else "daily")

    def _trade(self, day: pd.Timestamp, cancelled: set[Any], is_routine: bool) -> None:
        """Trade as needed. A rebalance ``is_routine`` if nothing but the schedule asks for it."""
        if has_nothing_to_invest(self.sleeve):
            if self.sleeve.allocation != 0 and not self.sleeve.user_orders.sleeve_sales:
                self.recorder.warn_once(_NO_MONEY)
            self._rebalance_due = True
            self._trader.sell_all(day)
        elif self._rebalance_due:
            self._rebalance_due = False
            if is_routine:
                self._trader.rebalance_on_schedule(day)
            else:
                self._trader.rebalance(day)
        elif self._trader.should_rebalance_again(cancelled):
            self._trader.rebalance_early(day, "orders of the last rebalance were cancelled")
        else:
            self._trader.sell_stock_dividends()
            if needs_cash_sweep(*self.sleeve.cash_and_value(), self._costs):
                self._dispatcher.cancel_halted_purchases()
                if not self._dispatcher.has_fillable_trades():
                    self._trader.sweep_cash(day)

    def _handle_outside_changes(self, activity: Activity, cancelled: set[Any]) -> None:
        """React to changes in the sleeve's shares and orders that the tracker did not make."""
        paused = self._requests.paused
        if cancelled and paused:
            self._rebalance_due |= self._trader.should_rebalance_again(cancelled)
        elif cancelled:
            self.recorder.warn_once(_CANCELLED)
        self._trader.stock_dividends += activity.received
        for asset in activity.closed_out:
            self.recorder.warn_once(
                f"{asset.symbol} ended on {asset.end_date:%Y-%m-%d} and has no auto_close_date, "
                "so the tracker closed its own shares at the last price."
            )
        if activity.sold_by_user:
            self._trader.early_rebalances = 0
            self._rebalance_due |= paused  # A full rebalance replaces them when it resumes.
        if (activity.sold_by_user or self.sleeve.user_orders.sleeve_sales) and not paused:
            self.recorder.warn_once(_USER_SELLS)
