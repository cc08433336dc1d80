"""What an account's lots and its record mean for today's decision: its tax, and what not to buy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack._base.findings import Finding, FindingLog, abbreviate
from zipline_sparsetrack._base.sessions import calendar_name
from zipline_sparsetrack.account import past_trades
from zipline_sparsetrack.account.coverage import check_coverage
from zipline_sparsetrack.account.past_sales import past_sales
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.account.tax_position import with_year
from zipline_sparsetrack.account.trade_day import trade_day
from zipline_sparsetrack.broker.accounts import tax_status
from zipline_sparsetrack.broker.positions import export_date
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest
from zipline_sparsetrack.orders.restating import HeldLot, Holding
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import ROUNDING, TOP_RATES, Rates
from zipline_sparsetrack.tax.state import TaxState, foreign_tax_warnings


def with_taxes(
    prepared: PreparedAccount, request: RebalanceRequest, view: MarketView, record: AccountRecord
) -> tuple[PreparedAccount, list[Finding]]:
    """Return the account with its tax state, and the findings about that.

    With trades but no tax rates, it has only the stocks that must not be bought.
    """
    settings, household, account = request.settings, request.household, prepared.account
    is_taxed = settings.tax_rates is not None
    if not is_taxed and household is None and not record.others:
        return prepared, []
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates or TOP_RATES))
    sales, adjustments = past_sales(record, settings)
    about_lots = _enter_lots(ledger, prepared, adjustments) if is_taxed else ()
    events = household.events if household else None
    day, findings = trade_day(prepared.positions, events, view.day, view.calendar)
    findings += about_lots
    uses_gains = is_taxed and settings.stated_gains is None
    sold = past_trades.sold_at_a_loss(record, sales)
    tax = TaxState(ledger, day, past_trades.bought_elsewhere(record), sold)
    findings += [
        *check_coverage(record, day, uses_gains),
        *past_trades.report_sales(record, sales, day, uses_gains),
    ]
    if is_taxed:
        findings += _check_taxable(
            prepared.positions.holdings.account, request.receipts, view.calendar
        )
        tax, about_year = with_year(tax, sales, request, record, view.currency.code)
        account, findings = replace(account, tax=tax), findings + about_year
    else:
        findings += _report_barred(tax)
    if not settings.plans_for_tax:
        account = replace(account, no_buy=frozenset(tax.not_before))
    return replace(prepared, account=account), findings


def reinvested(
    prepared: PreparedAccount, request: RebalanceRequest, record: AccountRecord
) -> tuple[set[str], set[str]]:
    """Return the stocks whose dividends are reinvested: in this account, and by others' trades."""
    here, elsewhere = past_trades.reinvested_by_record(record, own_too=not request.fractional)
    stated, held = prepared.positions.reinvests, prepared.account.shares.index
    return {symbol for symbol in held if stated.get(symbol, symbol in here)}, elsewhere


def _report_barred(tax: TaxState) -> Iterator[Finding]:
    if barred := tax.not_before:
        named = abbreviate([f"{symbol} before {day:%Y-%m-%d}" for symbol, day in barred.items()])
        text = f"Do not buy, since the household may have sold them at a loss: {named}."
        yield Finding("note", "wash-sales", text, tuple(barred))


def lacking_lots(prepared: PreparedAccount) -> list[str]:
    """Return the stocks that may be sold, and whose lots do not add up to their shares."""
    account, lots = prepared.account, _complete_lots(prepared)
    listed = {symbol: sum(lot.shares for lot in own) for symbol, own in lots.items()}
    return [
        symbol
        for symbol in account.tradable.values.index
        if not listed.get(symbol) or abs(account.shares[symbol] - listed[symbol]) > ROUNDING
    ]


def _complete_lots(prepared: PreparedAccount) -> dict[str, list[HeldLot]]:
    lots, held = prepared.reconciled.lots, prepared.account.shares.index
    return {s: [lot for lot in lots[s] if lot.basis >= 0] for s in held if s in lots}


def _enter_lots(
    ledger: Ledger, prepared: PreparedAccount, adjustments: Mapping[str, Sequence[HeldLot]]
) -> tuple[Finding, ...]:
    """Enter today's lots, or refuse them if a stock that may be sold lacks some."""
    positions, account, log = prepared.positions, prepared.account, FindingLog()
    if lacking := lacking_lots(prepared):
        causes = "".join(f"\n- {f.message}" for f in positions.findings if f.kind == "dates")
        raise DataError(
            f"Taxes need lots, and some shares of {abbreviate(lacking)} lack a date or a basis. "
            "Give --positions the broker's files of lots too, or a file of symbol,shares,acquired,"
            f"basis. Or name those stocks in --keep.{causes}"
        )
    entries, exported, tradable = [], export_date(positions), account.tradable.values.index
    actions = prepared.reconciled.actions
    for symbol, lots in _complete_lots(prepared).items():
        # The lots are rounded, and must hold all the shares that an order may sell.
        scale = (
            account.shares[symbol] / sum(lot.shares for lot in lots) if symbol in tradable else 1
        )
        own = [
            HeldLot(lot.acquired, lot.shares * scale, actions.basis(symbol, lot, exported, log))
            for lot in lots
        ]
        own = _adjusted(own, adjustments.get(symbol, ()))
        entries += [(lot.acquired, symbol, lot.shares, lot.basis) for lot in own]
    for entry in sorted(entries, key=lambda entry: entry[0]):
        ledger.buy(*entry)
    return log.findings()


def _adjusted(lots: list[HeldLot], adjustments: Sequence[HeldLot]) -> list[HeldLot]:
    """Return the lots with the wash sales between accounts, of which no broker knows."""
    exported, added = (Holding(lots=tuple(each)).lots_by_day for each in (lots, adjustments))
    days = {
        day
        for day in exported.keys() & added.keys()
        if abs(exported[day].shares - added[day].shares) <= ROUNDING
    }
    result = [lot for lot in lots if lot.acquired not in days]
    for day, shares, more in (each for each in adjustments if each.acquired in days):
        part = exported[day].part(shares * exported[day].shares / added[day].shares)
        result.append(part._replace(basis=part.basis + more))
    return result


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
        text += " Keep --trades, so that it does not buy what the household sold at a loss."
        yield Finding("warning", "tax", text, names)
