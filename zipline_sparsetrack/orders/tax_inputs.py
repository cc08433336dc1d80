"""A real account's lots and the household's recent trades, turned into its ``TaxState``."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.broker.accounts import tax_status
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.household import Household
from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.past_trades import LOTS_TOLERANCE, past_trades
from zipline_sparsetrack.orders.reconcile.basis import adjust_for_payouts
from zipline_sparsetrack.orders.reconcile.export import export_date, stop_if_unreconciled
from zipline_sparsetrack.orders.reconcile.tickers import match_trades
from zipline_sparsetrack.orders.trade_day import trade_day
from zipline_sparsetrack.sessions import calendar_name
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import Rates
from zipline_sparsetrack.tax.state import TaxState, foreign_tax_warnings
from zipline_sparsetrack.trading.account import Account


def tax_state(
    positions: Positions,
    household: Household | None,
    receipts: Sequence[Receipt],
    account: Account,
    view: MarketView,
) -> tuple[TaxState | None, list[Finding]]:
    """Return the account's tax state, or None if taxes are off, and the findings about it.

    ``positions`` are in the folder's symbols.
    """
    settings = view.settings
    if settings.tax_rates is None:
        return None, []
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates))
    lots, adjusted = adjust_for_payouts(
        _checked_lots(positions.lots, positions.shares, account),
        export_date(positions),
        view.market.prices,
    )
    for lot in lots.sort_values("acquired", kind="stable").itertuples():
        ledger.buy(lot.acquired, lot.symbol, lot.shares, lot.basis)
    day, findings = trade_day(positions, household.events if household else None, view)
    findings += adjusted
    findings += _check_taxable(positions.holdings.account, receipts, view.calendar)
    if household is None:
        text = (
            "No trades were given, so a sale or purchase of the last 30 days, in any of the "
            "household's accounts, could make a wash sale, and this year's gains count as 0. "
            "Give each account's history with --trades."
        )
        return TaxState(ledger, day), [*findings, Finding("warning", "trades", text)]

    events, renamed = match_trades(household.events, view)
    household = replace(household, events=events)
    findings += renamed
    past = past_trades(household, positions.lots, day, view)
    findings += [stop_if_unreconciled(f) for f in household.findings if f.level != "info"]
    state = TaxState(ledger, day, past.bought_elsewhere, past.sold_at_a_loss, past.gains_this_year)
    return state, [*findings, *past.findings]


def _checked_lots(lots: pd.DataFrame, exported: pd.Series, account: Account) -> pd.DataFrame:
    """Return the lots in today's shares, or refuse them if a stock that may be sold lacks some.

    ``exported`` are the shares before any correction, which the lots must add up to.
    """
    tradable = account.tradable.values.index
    lots = lots[lots.acquired.notna() & (lots.basis >= 0) & (lots.shares > 0)]
    listed = lots.groupby("symbol").shares.sum()
    gaps = (exported - listed.reindex(exported.index, fill_value=0.0)).abs()
    if lacking := [s for s in tradable if gaps[s] > LOTS_TOLERANCE or s not in listed]:
        raise DataError(
            f"Taxes need lots, and {abbreviate(lacking)} lack a date or a basis for some shares. "
            "Give --positions the broker's files of lots too, or a file of symbol,shares,acquired,"
            "basis. Or name those stocks in --keep."
        )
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
