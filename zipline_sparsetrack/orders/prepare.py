"""From a user's positions and trades to the account that the decision sees."""

from dataclasses import dataclass, replace

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade.overrides import Override
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount, to_account
from zipline_sparsetrack.orders.reconcile.steps import reconcile
from zipline_sparsetrack.orders.reconcile.tickers import match_positions
from zipline_sparsetrack.orders.request import RebalanceRequest
from zipline_sparsetrack.orders.tax_inputs import tax_state
from zipline_sparsetrack.orders.tax_position import with_stated_position
from zipline_sparsetrack.trading.account import Account


@dataclass(frozen=True)
class PreparedAccount:
    """A real account, ready for a decision, with what was found on the way."""

    positions: Positions  # as exported, but in the folder's symbols
    reconciled: ReconciledAccount
    account: Account  # with its tax state, if there are tax rates
    findings: tuple[Finding, ...]
    override: Override


def prepare_account(request: RebalanceRequest, view: MarketView) -> PreparedAccount:
    """Reconcile the account and add its tax state. A stop raises ``UnsafeOrdersError``."""
    positions, renamed = match_positions(request.positions, view)
    override = Override.of(request.force, positions.shares.index, view)
    reconciled = reconcile(positions, view, request.deposit, request.keep, request.fractional)
    findings = [*request.findings, *view.findings, *renamed, *reconciled.findings]
    override.refuse_stops(findings)

    account = to_account(reconciled, view, request.fractional, request.limit)
    tax, tax_findings = tax_state(positions, request.household, request.receipts, account, view)
    if tax is not None:
        tax, tax_findings = with_stated_position(tax, tax_findings, view.settings)
    findings += tax_findings
    override.refuse_stops(findings)
    account = replace(account, tax=tax)
    return PreparedAccount(positions, reconciled, account, tuple(findings), override)
