"""Whether the cash that a run is told to add has already reached the export."""

import math
from collections.abc import Iterator

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.history.periods import Period
from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.orders.cash_flow import SMALL_DEPOSIT

_SAME_AMOUNT = 0.25  # interest and the prices of the fills blur a deposit by this part
_FILL_ERROR = 0.005  # of the value traded; a smaller amount may be only the fills' prices


def check_deposit(period: Period, costs: TradingCosts) -> Iterator[Finding]:
    """Warn if the export's cash has changed by about ``--cash``, and nothing else explains it."""
    last, today = period.runs[-1], period.end
    deposit, rise = today.deposit, today.cash - last.cash
    if abs(deposit) < SMALL_DEPOSIT:
        return
    # The same amount as last time is that deposit again if the money still lies in the account.
    changes = [rise] if deposit == last.deposit and last.has_export else []
    spent = list(_spent(period, costs))
    if abs(deposit) > _FILL_ERROR * sum(map(abs, spent)):
        changes.append(rise + sum(spent) - _dividends(period) - period.followed[0].deposit)
    for change in changes:
        if abs(change - deposit) <= _SAME_AMOUNT * abs(deposit):
            text = (
                f"Is --cash {deposit:,.2f} already in the export? Its cash shows "
                f"{'a deposit' if change > 0 else 'a withdrawal'} of about {abs(change):,.0f} "
                "since the last run. If that is the same money, these orders count it twice: run "
                "again without --cash."
            )
            yield Finding("warning", "deposit", text)
            return


def _spent(period: Period, costs: TradingCosts) -> Iterator[float]:
    """Yield the cash that each trade took, which is negative for a sale, or NaN if not known."""
    actions = period.actions
    for trade in period.trades:
        if math.isfinite(trade.paid) or not actions.has_prices(trade.symbol):
            yield trade.paid
        else:
            value = trade.shares * actions.closes(trade.symbol).asof(trade.day)
            yield value + costs.commission(trade.shares, value)


def _dividends(period: Period) -> float:
    """Return about what the present holdings have paid since the last run."""
    days, total = slice(period.runs[-1].day + pd.Timedelta(days=1), period.end.day), 0.0
    for symbol, shares in period.end.shares.items():
        if period.actions.has_prices(symbol):
            bars = period.actions.symbols.prices.bars[symbol]
            yields = (bars.dividend / bars.close).loc[days]
            total += shares * (yields * period.actions.closes(symbol).loc[days]).sum()
    return total
