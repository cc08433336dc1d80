"""From a user's positions and trades to the account that the decision sees."""

from dataclasses import dataclass, replace

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.account.history.account_history import AccountHistory, account_history
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.tax_inputs import tax_state
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade.overrides import Override
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount, to_account
from zipline_sparsetrack.orders.reconcile.steps import reconcile
from zipline_sparsetrack.orders.reconcile.tickers import match_positions
from zipline_sparsetrack.orders.request import RebalanceRequest
from zipline_sparsetrack.trading.account import Account


@dataclass(frozen=True)
class PreparedAccount:
    """A real account, ready for a decision, with what was found on the way."""

    positions: Positions  # as exported, but in the folder's symbols
    reconciled: ReconciledAccount
    account: Account  # with its tax state, if there are tax rates
    findings: tuple[Finding, ...]
    override: Override
    history: AccountHistory | None = None  # of a saved account


def prepare_account(request: RebalanceRequest, view: MarketView) -> PreparedAccount:
    """Reconcile the account and add its tax state. A stop raises ``UnsafeOrdersError``."""
    prepared = prepare_untaxed(request, view)
    positions, account, history = prepared.positions, prepared.account, prepared.history
    tax, findings = tax_state(
        positions, request.household, request.receipts, account, view, history
    )
    findings = [*prepared.findings, *(compare_with_history(history) if history else ()), *findings]
    prepared.override.refuse_stops(findings)
    return replace(prepared, account=replace(account, tax=tax), findings=tuple(findings))


def prepare_untaxed(request: RebalanceRequest, view: MarketView) -> PreparedAccount:
    """Reconcile the account with the market data, and read its history."""
    positions, renamed = match_positions(request.positions, view)
    override = Override.of(request.force, positions.shares.index, view)
    reconciled = reconcile(positions, view, request.deposit, request.keep, request.fractional)
    findings = [*request.findings, *view.findings, *renamed, *reconciled.findings]
    override.refuse_stops(findings)
    history = None
    if request.options is not None and request.options.config is not None:
        history = account_history(request.options.config, request, positions, reconciled, view)
    account = to_account(reconciled, view, request.fractional, request.limit)
    return PreparedAccount(positions, reconciled, account, tuple(findings), override, history)
