"""``account_status()``: a saved account's performance, its lots, and today's decision."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.keywords import StatusOptions
from zipline_sparsetrack._base.options import Tag, tagged
from zipline_sparsetrack.account.config.run_options import RunOptions, resolve_options
from zipline_sparsetrack.account.history.comparison import compare_with_history
from zipline_sparsetrack.account.history.store import is_in_history
from zipline_sparsetrack.account.opening import open_account, todays_orders
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.outputs import input_paths, output_paths
from zipline_sparsetrack.account.performance import Performance, performance
from zipline_sparsetrack.account.record import AccountRecord, account_record
from zipline_sparsetrack.account.tax_inputs import lacking_lots, with_taxes
from zipline_sparsetrack.errors import SettingError, SparseTrackError
from zipline_sparsetrack.market.parts import refuse_overwrite
from zipline_sparsetrack.orders.market_view import MarketView, recent_findings
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest, prepare_untaxed
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import TOP_RATES, Rates
from zipline_sparsetrack.tax.state import MAX_WAIT, TaxState
from zipline_sparsetrack.tax.wash import first_free_day
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.waiting import waiting_findings
from zipline_sparsetrack.trading.wash_guard import Classes, first_safe_days

_SMALLEST = 1.0  # a smaller gain or loss is not worth a line

LOSS_COLUMNS = ["symbol", "shares", "loss", "tax", "barred_until", "whole_sale", "kept"]
TURNING_COLUMNS = ["symbol", "shares", "acquired", "long_term_from", "gain", "tax_saved"]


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
    if unused := [name for name in tagged(OPTIONS, Tag.OUTPUT) if name in options]:
        raise SettingError(f"{unused[0]}: account_status writes no file. Leave it out.")
    return status_of(resolve_options(config, options))


def status_of(options: RunOptions) -> AccountStatus:
    """Return the status of the account that some options name."""
    if options.config is None:
        raise SettingError("config: expected the account's TOML file, from `sparsetrack init`.")
    request, view = open_account(options)
    try:
        orders, refusal = todays_orders(request, view, options), ""
    except SparseTrackError as error:
        orders, refusal = None, str(error)
    prepared = prepare_untaxed(replace(request, force=True), view)
    account = prepared.account
    record = account_record(request, prepared, view, options)
    rates = request.settings.tax_rates and Rates(*request.settings.tax_rates)
    if request.is_sheltered:
        tax, about_lots = (
            TaxState(Ledger(), view.day),
            with_taxes(prepared, request, view, record)[1],
        )
    else:
        tax, about_lots = _tax_state(request, prepared, view, record)
    # Losses that are carried forward lower what any gain costs, and what a further loss saves.
    rates = rates and Rates(*(rate * tax.marginal_share() for rate in rates))
    classes = (
        orders.decision.tax.classes if orders and orders.decision and orders.decision.tax else {}
    )
    result = performance(record, view)
    # The refusal already gives the stops.
    changes = compare_with_history(record, request.settings.trading_costs)
    findings = [*prepared.findings, *record.findings, *changes, *about_lots]
    findings = [f for f in findings if f.level != "stop" or not refusal]
    findings += waiting_findings(orders.decision.waits) if orders and orders.decision else ()
    findings += _unpriced(result)
    findings += [f for f in recent_findings(view, request.settings.window) if f.level == "warning"]
    return AccountStatus(
        view.day,
        view.currency.code,
        view.market.simulated,
        account.value,
        account.cash,
        len(account.shares),
        len(record.runs),
        result,
        request.is_sheltered,
        rates is not None,
        _lots_at_a_loss(account, tax, rates, classes) if tax.lots or account.values.empty else None,
        _turning_long_term(account, tax, rates),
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
    return [Finding("warning", "performance", text, result.unpriced)]


def _lots_at_a_loss(
    account: Account, tax: TaxState, rates: Rates | None, classes: Classes
) -> pd.DataFrame:
    """Return each stock's lots at a loss, the largest loss first.

    ``tax`` is what the loss would save if there are gains to offset. ``barred_until`` is the first
    day on which no recent purchase would wash it. ``whole_sale`` says that selling every share of
    the stock avoids that wash sale.
    """
    rows = []
    for symbol in account.values.index.intersection(list(tax.lots)):
        price = account.prices[symbol]
        losing = [lot for lot in tax.lots[symbol] if lot.cost > price]
        amounts = [lot.basis - lot.shares * price for lot in losing]
        if sum(amounts) < _SMALLEST:
            continue
        others = classes.get(symbol, [])
        outside = [
            tax.bought_elsewhere[s] for s in (symbol, *others) if tax.was_bought_elsewhere(s)
        ]
        outside += [lot.acquired for other in others for lot in tax.recent_lots(other)]
        # Shares that are sold with the loss replace nothing.
        own = [lot.acquired for lot in tax.recent_lots(symbol) if lot.cost <= price]
        saved = rates and sum(
            amount * lot.rate(tax.day, rates) for amount, lot in zip(amounts, losing, strict=True)
        )
        until = first_free_day(max(outside + own)) if outside or own else None
        shares, whole_sale = sum(lot.shares for lot in losing), bool(own) and not outside
        rows.append(
            (symbol, shares, sum(amounts), saved, until, whole_sale, symbol in account.keep)
        )
    table = pd.DataFrame(rows, columns=LOSS_COLUMNS)
    table = table.astype({"loss": float, "tax": float, "barred_until": "datetime64[ns]"})
    return table.sort_values("loss", ascending=False, ignore_index=True)


def _turning_long_term(account: Account, tax: TaxState, rates: Rates | None) -> pd.DataFrame:
    """Return the short-term lots with a gain that soon turn long-term, and the tax that saves."""
    rows = []
    for symbol in account.values.index.intersection(list(tax.lots)):
        for lot in tax.lots[symbol]:
            gain, day = lot.shares * account.prices[symbol] - lot.basis, lot.long_term_from
            if gain >= _SMALLEST and tax.day < day <= tax.day + MAX_WAIT:
                saved = rates and gain * (rates.short - rates.long)
                rows.append((symbol, lot.shares, lot.acquired, day, gain, saved))
    table = pd.DataFrame(rows, columns=TURNING_COLUMNS).astype({"gain": float, "tax_saved": float})
    return table.sort_values(["long_term_from", "symbol"], ignore_index=True)
