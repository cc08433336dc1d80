"""``account_status()``: an account's or a household's performance, lots and decision today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Unpack

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.keywords import StatusOptions
from zipline_sparsetrack.account.config.household import (
    Scope,
    errors_prefixed_with,
    resolve_for_reading,
)
from zipline_sparsetrack.account.history.changes import OWN
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.household import (
    HouseholdOrders,
    about_untraded,
    household_orders,
    merged_findings,
    untraded_findings,
)
from zipline_sparsetrack.account.open_lots import lots_at_a_loss, turning_long_term
from zipline_sparsetrack.account.opening import open_accounts
from zipline_sparsetrack.account.past_sales import past_sales
from zipline_sparsetrack.account.performance import Performance, combined, performance
from zipline_sparsetrack.account.preparing import RecordedAccount, data_findings, with_records
from zipline_sparsetrack.account.realized import realized_lots
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.account.tax_inputs import lacking_lots, with_taxes
from zipline_sparsetrack.errors import SparseTrackError
from zipline_sparsetrack.orders.market_view import MarketView, downgrade_unheld
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import TOP_RATES, Rates
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.waiting import waiting_findings
from zipline_sparsetrack.trading.wash_guard import first_safe_days


@dataclass(frozen=True, eq=False)
class AccountStatus:
    """The status of a saved account or of a household, as ``account_status`` returns it.

    Attributes:
        day: The day of the closes.
        currency: The currency of the prices and the cash, or "" if it is not known.
        simulated: Whether the prices are simulated.
        value: The value of the priced holdings and the cash.
        cash: The cash, with any ``cash`` that was passed.
        stocks: The number of stocks held.
        runs: The number of runs in the history.
        performance: The returns since the first run, or None before a stock is held for a session.
        sheltered: Whether the account pays no tax, in which case no lot or date is given.
        has_rates: Whether tax rates were given. Without them, the tax in each table is NaN.
        losses: ``symbol``, ``shares``, ``loss``, ``tax``, ``barred_until``, ``whole_sale`` and
            ``kept``, for each stock with lots at a loss. None if the export has no lots.
        turning_long_term: ``symbol``, ``shares``, ``acquired``, ``long_term_from``, ``gain`` and
            ``tax_saved``, for each lot with a gain that turns long-term within 90 days.
        not_before: The stocks whose purchase would wash a loss, with the first safe day.
        orders: What ``rebalance`` would list today, or None if it would refuse. It is None
            for a household too, and for an account that is not traded.
        refusal: Why ``rebalance`` would refuse, or "".
        findings: The findings about the account, its history and the data.
        harvested: The losses on all the sales in the record, less those that were disallowed.
        realized_gains: The gains on the other sales.
        tax_deferred: The tax that those losses save if they offset gains, or None with no rates.
        has_estimates: Whether any of those sales is an estimate, as ``account_taxes`` marks them.
        accounts: For a household, each account's own status by its name. The figures above are
            then their totals, and each table has a column ``account``.
        household: For a household, what ``rebalance_household`` would return, unless it refuses.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import account_status
        >>> saved = 'market = "bundles/example"\\npositions = "examples/lots.csv"'
        >>> _ = Path("account.toml").write_text(saved)
        >>> status = account_status("account.toml", k=10, window=250)
        >>> print(status.day.date(), status.runs, status.simulated)
        2023-12-29 0 True
    """

    day: pd.Timestamp
    currency: str
    simulated: bool
    value: float
    cash: float
    stocks: int
    runs: int
    performance: Performance | None
    sheltered: bool
    has_rates: bool
    losses: pd.DataFrame | None
    turning_long_term: pd.DataFrame
    not_before: pd.Series
    orders: OrderList | None
    refusal: str
    findings: tuple[Finding, ...]
    harvested: float = 0.0
    realized_gains: float = 0.0
    tax_deferred: float | None = None
    has_estimates: bool = False
    accounts: Mapping[str, AccountStatus] | None = None
    household: HouseholdOrders | None = None


@documents_options(StatusOptions)
def account_status(config: FilePath, **options: Unpack[StatusOptions]) -> AccountStatus:
    """Report on a saved account or a household, as ``sparsetrack status`` does.

    It saves no run. It writes nothing, unless ``refresh`` updates the market folder.

    Args:
        config: An account's or a household's TOML file.
        **options: Any of the options below, each of which overrides the file.

    Returns:
        The account's performance, its lots at a loss, and the orders that are due.

    Raises:
        SettingError: An option is unknown or out of range.
        DataError: A file cannot be read or used.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import account_status
        >>> saved = 'market = "bundles/example"\\npositions = "examples/lots.csv"'
        >>> _ = Path("account.toml").write_text(saved)
        >>> account_status("account.toml", k=10, window=250).stocks  # of a simulated account
        10
    """
    return status_of(resolve_for_reading(config, options))


def status_of(scope: Scope) -> AccountStatus:
    """Return the status of the account, or of the household, that a run was asked for."""
    opened, accounts, household, refusal = open_accounts(scope), None, None, ""
    try:
        accounts = with_records(opened)
        household = household_orders(accounts)
    except SparseTrackError as error:
        refusal = str(error)
    accounts = accounts or with_records(opened, force=True)
    asked = accounts[: len(scope.asked)]
    about_data = data_findings([each for each in asked if each.view is asked[0].view])
    statuses = {}
    for each in asked:
        with errors_prefixed_with(name := each.options.name):
            orders = household.accounts.get(name) if household else None
            statuses[name] = _account_status(each, orders, refusal, about_data)
    if not scope.is_household:
        (status,) = statuses.values()
        return replace(status, findings=(*status.findings, *about_untraded(accounts[1:])))
    symbols = {symbol for each in asked for symbol in each.prepared.account.shares.index}
    return _together(statuses, household, len(symbols))


def _account_status(
    own: RecordedAccount, orders: OrderList | None, refusal: str, about_data: Sequence[Finding]
) -> AccountStatus:
    request, view, record, prepared = own.request, own.view, own.record, own.prepared
    account, is_sheltered = prepared.account, record.status == "sheltered by type"
    stated = request.settings.tax_rates and Rates(*request.settings.tax_rates)
    if is_sheltered:
        tax = TaxState(Ledger(), view.day)
        about_lots = with_taxes(prepared, request, view, record)[1]
    else:
        tax, about_lots = _tax_state(request, prepared, view, record)
    # Losses that are carried forward lower what any gain costs, and what a further loss saves.
    rates = stated and Rates(*(rate * tax.marginal_share() for rate in stated))
    decision = orders.decision if orders else None
    classes = decision.tax.classes if decision and decision.tax else {}
    result = performance(record, view)
    if own.options.get("traded"):
        changes = compare_with_history(record, request.settings.trading_costs)
        findings = [*prepared.findings, *record.findings, *changes, *about_lots]
    else:
        findings = [*view.findings, *untraded_findings(own)]
    # The refusal already gives the stops.
    findings = [f for f in findings if f.level != "stop" or not refusal]
    findings += waiting_findings(decision.waits) if decision else ()
    findings += _unpriced(result)
    symbols = orders.symbols if orders else account.shares.index
    of_data = (finding for finding in about_data if finding.level == "warning")
    findings += downgrade_unheld(of_data, symbols, view.market.prices.bars)
    past = past_sales(record, request.settings)[0] if record.status == "taxable" else []
    sales = realized_lots(record, request.settings, past)
    sales = sales[sales.key == OWN]
    losses = sales[sales.gain < 0]
    # A loss of an unknown term is taken as long-term, which never overstates what it defers.
    deferred = stated and -losses.gain @ np.where(losses.term == "short", *stated)
    return AccountStatus(
        view.day,
        view.currency.code,
        view.market.simulated,
        account.value,
        account.cash,
        len(account.shares),
        len(record.runs),
        result,
        is_sheltered,
        rates is not None,
        lots_at_a_loss(account, tax, rates, classes) if tax.lots or account.values.empty else None,
        turning_long_term(account, tax, rates),
        first_safe_days(tax.not_before, classes),
        orders,
        refusal,
        tuple(findings),
        harvested=float(abs(losses.gain.sum())),
        realized_gains=float(sales.gain.clip(lower=0).sum()),
        tax_deferred=None if deferred is None else float(deferred),
        has_estimates=bool((sales.estimate != "").any()),
    )


def _together(
    accounts: Mapping[str, AccountStatus], orders: HouseholdOrders | None, stocks: int
) -> AccountStatus:
    """Return a household's status from those of its accounts."""
    every = list(accounts.values())
    taxed = {name: each for name, each in accounts.items() if not each.sheltered} or accounts

    def total(figure: str) -> float:
        return float(sum(getattr(each, figure) or 0.0 for each in every))

    def joined(attribute: str) -> pd.DataFrame | None:
        tables = ((name, getattr(each, attribute)) for name, each in taxed.items())
        known = [table.assign(account=name) for name, table in tables if table is not None]
        filled = [table for table in known if len(table)] or known[:1]
        return pd.concat(filled, ignore_index=True) if filled else None

    has_rates = any(each.has_rates for each in every)
    days = dict(sorted(pair for each in every for pair in each.not_before.items()))
    sums = ("value", "cash", "harvested", "realized_gains")
    return replace(
        every[0],
        **{figure: total(figure) for figure in sums},  # type: ignore[arg-type]
        stocks=stocks,
        runs=max(each.runs for each in every),
        performance=combined([each.performance for each in every if each.performance]),
        sheltered=all(each.sheltered for each in every),
        has_rates=has_rates,
        losses=joined("losses"),
        turning_long_term=joined("turning_long_term"),
        not_before=pd.Series(days, dtype="datetime64[ns]"),
        orders=None,
        findings=merged_findings({name: each.findings for name, each in accounts.items()}),
        tax_deferred=total("tax_deferred") if has_rates else None,
        has_estimates=any(each.has_estimates for each in every),
        accounts=accounts,
        household=orders,
    )


def _tax_state(
    request: RebalanceRequest, prepared: PreparedAccount, view: MarketView, record: AccountRecord
) -> tuple[TaxState, list[Finding]]:
    """Return the tax state of the lots that are known. Their dates and gains need no tax rates."""
    account, has_rates = prepared.account, request.settings.tax_rates
    if not has_rates:
        short, long = TOP_RATES
        request = replace(
            request, settings=replace(request.settings, tax_short=short, tax_long=long)
        )
    lacking = lacking_lots(prepared)
    prepared = replace(prepared, account=replace(account, keep=account.keep.union(lacking)))
    prepared, findings = with_taxes(prepared, request, view, record)
    tax = prepared.account.tax
    assert tax is not None
    findings = [f for f in findings if has_rates or f.kind in ("shown-trades", "old-trades")]
    if lacking and tax.lots:
        text = (
            f"{abbreviate(lacking)}: some shares lack a date or a basis, and are not in the lots."
        )
        findings.append(Finding("warning", "lots", text, tuple(lacking)))
    return tax, findings


def _unpriced(result: Performance | None) -> list[Finding]:
    if result is None or not result.unpriced:
        return []
    text = f"The return leaves out {abbreviate(result.unpriced)}, for lack of prices."
    return [Finding("note", "performance", text, result.unpriced)]
