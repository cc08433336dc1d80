"""The trades that successive exports show, added to the household's for taxes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack.account.history.account_history import AccountHistory
from zipline_sparsetrack.account.history.periods import ShownTrade
from zipline_sparsetrack.account.history.restating import ShareBasis
from zipline_sparsetrack.account.past_trades import (
    LOTS_TOLERANCE,
    SHOWN_ACCOUNT,
    in_todays_shares,
    own_accounts,
)
from zipline_sparsetrack.broker.model import account_table
from zipline_sparsetrack.broker.trades.history import EVENT_COLUMNS, TRADE_KINDS
from zipline_sparsetrack.broker.trades.household import Household, HouseholdAccount
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.payouts import large_payouts
from zipline_sparsetrack.tax.wash import WINDOW, first_free_day

_BELOW_THE_CLOSE = 0.05  # a sale may have filled this far under the lowest close of its days
_PLACE = "The account's history"


@dataclass(frozen=True)
class _Sale:
    """A shown sale with what is known of one share. NaN is not known."""

    trade: ShownTrade
    price: float  # on its likeliest day
    cost: float
    highest_cost: float
    may_be_a_loss: bool


def with_shown_trades(
    household: Household | None,
    history: AccountHistory,
    name: str,
    day: pd.Timestamp,
    settings: Settings,
) -> tuple[Household | None, list[Finding]]:
    """Return the household with the trades that matter on ``day`` and that no file lists.

    Its events are as ``in_todays_shares`` returns them. ``name`` is that of the account.
    """
    basis, since = history.basis, min(pd.Timestamp(day.year, 1, 1), day - WINDOW)
    # The open lots already count for wash sales, so a purchase that has a lot is left out.
    trades = [t for t in history.trades if t.shown_by >= since and (t.shares < 0 or not t.lots)]
    if not trades:
        return household, []
    if household is None:
        empty = in_todays_shares(account_table(EVENT_COLUMNS).astype({"account": int}), {})
        household = Household(empty, {}, (), empty)
    events = household.events.copy()
    own = events[events.account.isin(own_accounts(household.accounts, name))]
    own = own[own.kind.isin(TRADE_KINDS)].sort_values("date", kind="stable")
    unmatched, rows, assumed = own.shares.copy(), [], []
    for trade in trades:
        listed = _take_listed(trade, own, unmatched)
        rest = abs(trade.shares) - listed.sum()
        if trade.shares > 0:
            if rest > LOTS_TOLERANCE:
                rows.append((trade.latest, trade.symbol, rest, math.nan, math.nan, pd.NaT))
            continue
        sale = _sale(trade, basis)
        _fill_in_gains(events, listed, sale, own)
        if rest > LOTS_TOLERANCE:
            fee = settings.trading_costs.commission(rest, np.nan_to_num(rest * sale.price))
            gain = rest * (sale.price - sale.cost) - fee
            loss_by = trade.latest if sale.may_be_a_loss else pd.NaT
            rows.append((_tax_day(trade, gain), trade.symbol, -rest, sale.price, gain, loss_by))
            assumed.append(sale)
    if rows:
        shown = pd.DataFrame(rows, columns=["date", "symbol", "shares", "price", "gain", "loss_by"])
        shown = shown.assign(
            fee=0.0, account=SHOWN_ACCOUNT, kind="trade", source=_PLACE, place=_PLACE
        )
        shown = shown.assign(table=0.0, unlisted_splits=1.0).astype({"loss_by": "datetime64[ns]"})
        events = pd.concat([events, shown] if len(events) else [shown], ignore_index=True)
    accounts = {**household.accounts, SHOWN_ACCOUNT: HouseholdAccount(_PLACE, "taxable", "")}
    findings = [*_assumptions(assumed, day, settings.stated_gains is not None)]
    return replace(household, events=events, accounts=accounts), findings


def _take_listed(trade: ShownTrade, own: pd.DataFrame, unmatched: pd.Series) -> pd.Series:
    """Return the shares of each row of the files that are this trade, and take them off."""
    taken, left, sign = {}, abs(trade.shares), math.copysign(1, trade.shares)
    # A file may date a trade later than was assumed for it.
    rows = own[(own.symbol == trade.symbol) & own.date.between(trade.earliest, trade.shown_by)]
    for row in rows.index:
        if (shares := min(left, sign * unmatched[row])) > 0:
            taken[row] = shares
            unmatched[row] -= sign * shares
            left -= shares
    return pd.Series(taken, dtype=float)


def _sale(trade: ShownTrade, basis: ShareBasis) -> _Sale:
    costs = [lot.basis / lot.shares for lot in trade.lots] or [math.nan]
    shares = sum(lot.shares for lot in trade.lots)
    cost = sum(lot.basis for lot in trade.lots) / shares if shares else math.nan
    highest = math.nan if math.isnan(cost) else max(costs)
    if (bars := basis.bars(trade.symbol)) is None:
        return _Sale(trade, math.nan, cost, highest, True)
    closes = basis.closes(trade.symbol)
    days = slice(trade.earliest, trade.latest)
    lows = (closes * (bars.low / bars.close).clip(upper=1 - _BELOW_THE_CLOSE)).loc[days]
    price = closes.asof(trade.day)
    lowest = min([price * (1 - _BELOW_THE_CLOSE), *lows])
    payouts = large_payouts(bars.loc[trade.earliest + pd.Timedelta(days=1) : trade.day])
    kept = math.prod(1 - part for part in payouts.values())
    return _Sale(trade, price, cost * kept, highest * kept, not lowest > highest)


def _fill_in_gains(events: pd.DataFrame, listed: pd.Series, sale: _Sale, own: pd.DataFrame) -> None:
    """Give a file's sale the basis of the lots that went, if the file lacks their purchases."""
    bought = set(own.date[(own.symbol == sale.trade.symbol) & (own.shares > 0)])
    if math.isnan(sale.cost) or bought.issuperset(lot.acquired for lot in sale.trade.lots):
        return
    for row, shares in listed.items():
        event = events.loc[row]
        if math.isnan(event.gain) and shares >= -event.shares - LOTS_TOLERANCE:
            events.loc[row, "gain"] = shares * (event.price - sale.cost) - event.fee
            if not event.price - event.fee / shares > sale.highest_cost:
                events.loc[row, "loss_by"] = event.date


def _tax_day(trade: ShownTrade, gain: float) -> pd.Timestamp:
    """Return a sale's day. If its year is in doubt, a gain is the new year's and a loss the old."""
    first = trade.earliest + pd.offsets.BDay()
    if trade.is_dated or first.year >= trade.latest.year:
        return trade.day
    return first if gain < 0 else trade.latest


def _assumptions(sales: list[_Sale], day: pd.Timestamp, stated: bool) -> Iterator[Finding]:
    barred = {
        sale.trade.symbol: sale.trade.latest
        for sale in sales
        if sale.may_be_a_loss and first_free_day(sale.trade.latest) > day
    }
    if barred:
        named = abbreviate([f"{symbol} by {latest:%Y-%m-%d}" for symbol, latest in barred.items()])
        text = (
            f"The exports show sales that may have been losses: {named}. The wash sale windows "
            "count from those last likely days, since no file in --trades gives the real ones."
        )
        yield Finding("note", "shown-trades", text, tuple(barred))
    symbols = tuple(dict.fromkeys(s.trade.symbol for s in sales if s.trade.latest.year == day.year))
    if symbols and not stated:
        text = (
            f"This year's gains include an estimate for the sales of {abbreviate(symbols)}, from "
            "the lots that left the exports and the close of the likeliest day."
        )
        yield Finding("note", "estimated-gains", text, symbols)
