"""``account_status()``: a saved account's performance, its lots, and today's decision."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate
from zipline_sparsetrack.docstrings import documents_options
from zipline_sparsetrack.errors import SettingError, SparseTrackError
from zipline_sparsetrack.files import FilePath
from zipline_sparsetrack.keywords import StatusOptions
from zipline_sparsetrack.market.parts import refuse_overwrite
from zipline_sparsetrack.orders.history.comparison import compare_with_history
from zipline_sparsetrack.orders.history.store import is_in_history
from zipline_sparsetrack.orders.market_view import MarketView, recent_findings
from zipline_sparsetrack.orders.opening import open_account
from zipline_sparsetrack.orders.outputs import input_paths, output_paths
from zipline_sparsetrack.orders.prepare import PreparedAccount, prepare_untaxed
from zipline_sparsetrack.orders.request import RebalanceRequest
from zipline_sparsetrack.orders.run_options import RunOptions, resolve_options
from zipline_sparsetrack.orders.status import lots
from zipline_sparsetrack.orders.status.performance import Performance, performance
from zipline_sparsetrack.orders.tax_inputs import lacking_lots, tax_state
from zipline_sparsetrack.orders.today import OrderList, todays_orders
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import TOP_RATES, Rates
from zipline_sparsetrack.tax.state import TaxState
from zipline_sparsetrack.trading.waiting import waiting_findings
from zipline_sparsetrack.trading.wash_guard import first_safe_days


@dataclass(frozen=True, eq=False)
class AccountStatus:
    """The status of a saved account, as ``account_status`` returns it.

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
        orders: What ``rebalance`` would list today, or None if it would refuse.
        refusal: Why ``rebalance`` would refuse, or "".
        findings: The findings about the account, its history and the data.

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


@documents_options(StatusOptions)
def account_status(config: FilePath, **options: Unpack[StatusOptions]) -> AccountStatus:
    """Report on a saved account, as ``sparsetrack status`` does.

    It saves no run. It writes nothing, unless ``refresh`` updates the market folder.

    Args:
        config: The account's TOML file, beside which its history is kept.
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
    if unused := [name for name in ("out", "report", "format") if name in options]:
        raise SettingError(f"{unused[0]}: account_status writes no file. Leave it out.")
    return status_of(resolve_options(config, options))


def status_of(options: RunOptions) -> AccountStatus:
    """Return the status of the account that some options name."""
    if options.config is None:
        raise SettingError("config: expected the account's TOML file, from `sparsetrack init`.")
    request, view = open_account(options)
    try:
        orders, refusal = todays_orders(request, view), ""
    except SparseTrackError as error:
        orders, refusal = None, str(error)
    prepared = prepare_untaxed(replace(request, force=True), view)
    account, history = prepared.account, prepared.history
    assert history is not None
    rates = view.settings.tax_rates and Rates(*view.settings.tax_rates)
    own = [s for r in request.receipts if r.kind == "positions" for s in r.accounts.values()]
    sheltered = rates is None and bool(own) and "taxable" not in own
    tax, about_lots = TaxState(Ledger(), view.day), list[Finding]()
    if not sheltered:
        tax, about_lots = _tax_state(request, prepared, view)
    # Losses that are carried forward lower what any gain costs, and what a further loss saves.
    rates = rates and Rates(*(rate * tax.marginal_share() for rate in rates))
    classes = (
        orders.decision.tax.classes if orders and orders.decision and orders.decision.tax else {}
    )
    result = performance(history)
    # The refusal already gives the stops.
    findings = [*prepared.findings, *compare_with_history(history), *about_lots]
    findings = [f for f in findings if f.level != "stop" or not refusal]
    findings += waiting_findings(orders.decision.waits) if orders and orders.decision else ()
    findings += _unpriced(result)
    findings += [f for f in recent_findings(view) if f.level == "warning"]
    return AccountStatus(
        view.day,
        view.currency.code,
        view.market.simulated,
        account.value,
        account.cash,
        len(account.shares),
        len(history.runs),
        result,
        sheltered,
        rates is not None,
        lots.losses(account, tax, rates, classes) if tax.lots or account.values.empty else None,
        lots.turning_long_term(account, tax, rates),
        first_safe_days(tax.not_before, classes),
        orders,
        refusal,
        tuple(findings),
    )


def refuse_as_page(page: Path, options: RunOptions) -> None:
    """Refuse a place for the status page that would change the account's own files."""
    assert options.config is not None
    refuse_overwrite([page], input_paths(options))
    own = [path.resolve() for path in output_paths(options)]
    if page.resolve() in own or is_in_history(page, options.config):
        raise SettingError(
            f"--report: {page} is where rebalance keeps its own files. Name another place."
        )


def _tax_state(
    request: RebalanceRequest, prepared: PreparedAccount, view: MarketView
) -> tuple[TaxState, list[Finding]]:
    """Return the tax state of the lots that are known. Their dates and gains need no tax rates."""
    positions, account, has_rates = prepared.positions, prepared.account, view.settings.tax_rates
    if not has_rates:
        short, long = TOP_RATES
        view = replace(view, settings=replace(view.settings, tax_short=short, tax_long=long))
    lacking = lacking_lots(positions.lots, positions.shares, account)
    account = replace(account, keep=account.keep.union(lacking))
    tax, findings = tax_state(
        positions, request.household, request.receipts, account, view, prepared.history
    )
    assert tax is not None
    findings = [f for f in findings if has_rates or f.kind == "shown-trades"]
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
    return [Finding("warning", "performance", text, result.unpriced)]
