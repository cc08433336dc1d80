"""A real account's lots and the household's recent trades, turned into its ``TaxState``."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack.account.history.account_history import AccountHistory
from zipline_sparsetrack.account.history.comparison import check_stated_position
from zipline_sparsetrack.account.history.shown_trades import with_shown_trades
from zipline_sparsetrack.account.past_trades import (
    LOTS_TOLERANCE,
    in_todays_shares,
    past_trades,
)
from zipline_sparsetrack.account.tax_position import with_stated_position
from zipline_sparsetrack.account.trade_day import trade_day
from zipline_sparsetrack.broker.accounts import tax_status
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.reconcile.basis import adjust_for_payouts
from zipline_sparsetrack.orders.reconcile.export import stop_if_unreconciled
from zipline_sparsetrack.orders.reconcile.tickers import match_trades
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import TaxState, foreign_tax_warnings
from zipline_sparsetrack.tax.wash import WINDOW
from zipline_sparsetrack.trading.account import Account


def tax_state(
    request: RebalanceRequest,
    positions: Positions,
    account: Account,
    view: MarketView,
    history: AccountHistory | None = None,
) -> tuple[TaxState | None, list[Finding]]:
    """Return the account's tax state, or None if taxes are off, and the findings about it.

    ``positions`` are the request's, in the folder's symbols.
    """
    settings, household, bars = request.settings, request.household, view.market.prices.bars
    if settings.tax_rates is None:
        return None, []
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
    lots, adjusted = adjust_for_payouts(
        _checked_lots(positions, account),
        export_date(positions),
        view.market.prices,
    )
    for lot in lots.sort_values("acquired", kind="stable").itertuples():
        ledger.buy(lot.acquired, lot.symbol, lot.shares, lot.basis)
    events = household.events if household else None
    day, findings = trade_day(positions, events, view.day, view.calendar)
    findings += adjusted
    findings += _check_taxable(positions.holdings.account, request.receipts, view.calendar)
    if household is None:
        findings.append(_no_trades(history, day, settings.stated_gains is not None))
    else:
        events, renamed = match_trades(household.events, view.symbols)
        household = replace(household, events=in_todays_shares(events, bars))
        findings += renamed
        findings += [stop_if_unreconciled(f) for f in household.findings if f.level != "info"]
    if history is not None:
        name = next(filter(None, positions.lots.account), "")
        household, assumed = with_shown_trades(household, history, name, day, settings)
        findings += [*assumed, *check_stated_position(history, day)]
    state = TaxState(ledger, day)
    if household is not None:
        past = past_trades(household, positions.lots, day, settings, bars, view.currency.code)
        state = TaxState(
            ledger, day, past.bought_elsewhere, past.sold_at_a_loss, past.gains_this_year
        )
        findings += past.findings
    state, about_position = with_stated_position(state, settings)
    return state, [*findings, *about_position]


def _no_trades(history: AccountHistory | None, day: pd.Timestamp, stated: bool) -> Finding:
    """Say what cannot be known without the household's trades."""
    first = history.exports[0].exported_by if history and history.runs else day
    remedy = "Give each account's history with --trades."
    if history is None or first >= history.today.exported_by or first >= day:
        text = (
            "No trades were given, so a sale or purchase of the last 30 days, in any of the "
            "household's accounts, could make a wash sale"
            + ("" if stated else ", and this year's gains count as 0")
        )
        return Finding("warning", "trades", f"{text}. {remedy}")
    needed = day - WINDOW if stated else min(day - WINDOW, pd.Timestamp(day.year, 1, 1))
    # An account that began with cash has no earlier trades.
    lacks_earlier = first > needed and bool(history.exports[0].shares)
    text = (
        f"No trades were given, so only those that this account's exports show since "
        f"{first:%Y-%m-%d} count. {'Earlier ones or those' if lacks_earlier else 'Those'} of the "
        f"household's other accounts could make a wash sale{'' if stated else ' or add gains'}."
    )
    return Finding("warning" if lacks_earlier else "note", "trades", f"{text} {remedy}")


def lacking_lots(lots: pd.DataFrame, exported: pd.Series, account: Account) -> list[str]:
    """Return the stocks that may be sold, and whose lots miss the ``exported`` shares."""
    listed = _complete(lots).groupby("symbol").shares.sum()
    gaps = (exported - listed.reindex(exported.index, fill_value=0.0)).abs()
    return [s for s in account.tradable.values.index if gaps[s] > LOTS_TOLERANCE or s not in listed]


def _complete(lots: pd.DataFrame) -> pd.DataFrame:
    return lots[lots.acquired.notna() & (lots.basis >= 0) & (lots.shares > 0)]


def _checked_lots(positions: Positions, account: Account) -> pd.DataFrame:
    """Return the lots in today's shares, or refuse them if a stock that may be sold lacks some."""
    lots = positions.lots
    if lacking := lacking_lots(lots, positions.shares, account):
        causes = "".join(f"\n- {f.message}" for f in positions.findings if f.kind == "dates")
        raise DataError(
            f"Taxes need lots, and some shares of {abbreviate(lacking)} lack a date or a basis. "
            "Give --positions the broker's files of lots too, or a file of symbol,shares,acquired,"
            f"basis. Or name those stocks in --keep.{causes}"
        )
    lots, tradable = _complete(lots), account.tradable.values.index
    listed = lots.groupby("symbol").shares.sum()
    held = lots[lots.symbol.isin(account.shares.index)]
    # A position may have been restated for a split, which leaves each lot's basis unchanged.
    scales = account.shares[tradable] / listed[tradable]
    return held.assign(shares=held.shares * held.symbol.map(scales).astype(float).fillna(1.0))


def _check_taxable(
    accounts: pd.Series, receipts: Sequence[Receipt], calendar: str
) -> Iterator[Finding]:
    """Check that the holdings are of one account, to which US tax applies."""
    for text in foreign_tax_warnings(calendar_name(calendar)):
        yield Finding("warning", "tax", text)
    names = tuple(sorted(set(accounts) - {""}))
    if len(names) > 1:
        text = f"Lots of {len(names)} accounts cannot be sold as one. Pick one with --account."
        yield Finding("stop", "accounts", text, names)
    statuses = {name: tax_status(name) for name in names}
    statuses |= {n: s for r in receipts if r.kind == "positions" for n, s in r.accounts.items()}
    sheltered = [name for name, status in statuses.items() if status != "taxable"]
    if sheltered and len(names) < 2:
        name = sheltered[0] or "This"
        text = f"{name} seems to be an account that pays no tax. If so, drop the tax rates."
        yield Finding("warning", "tax", text, names)
