"""What a user asks for one account, and the account that the decision then sees."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.broker.accounts import TaxStatus
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.broker.trades.household import Household
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.pretrade.overrides import Override
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount, to_account
from zipline_sparsetrack.orders.reconcile.steps import reconcile
from zipline_sparsetrack.orders.reconcile.tickers import match_positions
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account


@dataclass(frozen=True)
class RebalanceRequest:
    """An account and the checked options for trading it."""

    positions: Positions
    settings: Settings  # with their tickers in the market folder's symbols
    deposit: float = 0.0  # cash to add; negative is a withdrawal
    household: Household | None = None  # the past trades of all its accounts
    keep: tuple[str, ...] = ()  # tickers, or files of them
    fractional: bool = False
    limit: float | None = None
    force: bool | tuple[str, ...] = False  # every stop, or these kinds and tickers
    receipts: tuple[Receipt, ...] = ()
    cash_buffer: float = 0.0  # cash left uninvested: below 1 a share of the account, else money
    findings: tuple[Finding, ...] = ()  # about the options and the choice of files
    states_carryforward: bool = False  # whether loss_carryforward was given, even as 0
    cash_only: bool = False
    tax_status: TaxStatus = "taxable"
    listed_by_others: frozenset[Path] = frozenset()  # histories that only other accounts list


@dataclass(frozen=True)
class PreparedAccount:
    """A real account, ready for a decision, with what was found on the way."""

    positions: Positions  # as exported, but in the folder's symbols
    reconciled: ReconciledAccount
    account: Account  # with its tax state, if there are tax rates
    findings: tuple[Finding, ...]
    override: Override
    # The stocks whose dividends are reinvested: in this account, and in the household's others.
    reinvested: tuple[Collection[str], Collection[str]] = ((), ())


def prepare_untaxed(request: RebalanceRequest, view: MarketView) -> PreparedAccount:
    """Reconcile the account with the market data. A stop raises ``UnsafeOrdersError``."""
    positions, renamed = match_positions(request.positions, view.symbols)
    override = Override.of(request.force, positions.shares.index, view.symbols)
    reconciled = reconcile(
        positions, view, request.settings, request.deposit, request.keep, request.fractional
    )
    findings = [*request.findings, *view.findings, *renamed, *reconciled.findings]
    override.refuse_stops(findings)
    priced, foreign = view.closes.columns, view.currency.foreign
    account = to_account(reconciled, priced, foreign, request.fractional, request.limit)
    if request.cash_only:
        if request.deposit > 0 > account.cash:
            raise DataError(
                f"The deposit leaves an overdraft of {-account.cash:,.2f}, which no purchase can "
                "repay. Deposit more, or drop cash_only."
            )
        account = replace(account, side=-1 if min(request.deposit, account.cash) < 0 else 1)
    return PreparedAccount(positions, reconciled, account, tuple(findings), override)
