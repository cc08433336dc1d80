"""From the accounts' files to their records and tax states, ready for a decision."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.config.household import errors_prefixed_with
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.opening import OpenAccount
from zipline_sparsetrack.account.record import AccountRecord, account_record, linked
from zipline_sparsetrack.account.tax_inputs import reinvested, with_taxes
from zipline_sparsetrack.orders.market_view import MarketView, recent_findings
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest, prepare_untaxed
from zipline_sparsetrack.orders.today import OrderList, orders_for


@dataclass(frozen=True, eq=False)
class RecordedAccount:
    """An account that is reconciled with the market. Its record links to the other accounts'."""

    options: RunOptions
    request: RebalanceRequest
    view: MarketView
    prepared: PreparedAccount  # with no tax state yet
    record: AccountRecord

    def with_taxes(self) -> PreparedAccount:
        """Return the account as the decision sees it. A stop raises ``UnsafeOrdersError``."""
        request, record = self.request, self.record
        prepared, about_taxes = with_taxes(self.prepared, request, self.view, record)
        changes = compare_with_history(record, request.settings.trading_costs)
        findings = (*prepared.findings, *record.findings, *changes, *about_taxes)
        prepared.override.refuse_stops(findings)
        return replace(prepared, findings=findings)


def with_records(opened: Sequence[OpenAccount], force: bool = False) -> list[RecordedAccount]:
    """Reconcile each account. A stop raises ``UnsafeOrdersError``, if the account is traded."""
    accounts = []
    for options, request, view in opened:
        with errors_prefixed_with(options.name):
            is_forced = force or not options.get("traded")
            prepared = prepare_untaxed(replace(request, force=is_forced or request.force), view)
            record = account_record(request, prepared, view, options)
        accounts.append(RecordedAccount(options, request, view, prepared, record))
    records = linked({each.options.name: each.record for each in accounts})
    found = [reinvested(e.prepared, e.request, records[e.options.name]) for e in accounts]
    for at, (each, (here, elsewhere)) in enumerate(zip(accounts, found, strict=True)):
        elsewhere = elsewhere.union(*(own for own, _ in found if own is not here))
        prepared = replace(each.prepared, reinvested=(here, elsewhere))
        accounts[at] = replace(each, prepared=prepared, record=records[each.options.name])
    return accounts


def data_findings(accounts: Sequence[RecordedAccount]) -> list[Finding]:
    """Check the market's data once, on the days that any of these accounts' decisions uses."""
    longest = max(accounts, key=lambda each: each.request.settings.window)
    return recent_findings(longest.view, longest.request.settings.window)


def prepare_account(
    request: RebalanceRequest, view: MarketView, options: RunOptions | None = None
) -> tuple[PreparedAccount, AccountRecord]:
    """Return one account with its tax state, and its record, whatever household it is in."""
    (account,) = with_records([OpenAccount(options or RunOptions({}), request, view)])
    return account.with_taxes(), account.record


def todays_orders(
    request: RebalanceRequest, view: MarketView, options: RunOptions | None = None
) -> OrderList:
    """Return the orders for one account, or raise ``UnsafeOrdersError`` if they might be wrong."""
    return orders_for(prepare_account(request, view, options)[0], request, view)
