"""``rebalance()`` and ``rebalance_household()``: from a user's files to checked order files."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.keywords import RebalanceOptions
from zipline_sparsetrack._base.options import Default
from zipline_sparsetrack.account.config.household import Scope, errors_prefixed_with
from zipline_sparsetrack.account.config.reader import ACCOUNTS_KEY, readable_paths
from zipline_sparsetrack.account.history.saving import private_names, saved_run
from zipline_sparsetrack.account.household import HouseholdOrders, household_orders
from zipline_sparsetrack.account.opening import open_accounts
from zipline_sparsetrack.account.options import ACCOUNT
from zipline_sparsetrack.account.outputs import (
    guarded_outputs,
    output_paths,
    resolve_for_orders,
    set_aside_earlier,
    write_outputs,
)
from zipline_sparsetrack.account.preparing import RecordedAccount, data_findings, with_records
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import downgrade_unheld
from zipline_sparsetrack.orders.order_files import (
    basket_symbols,
    check_basket,
    ibkr_basket,
    listed_rows,
    lots_csv,
    lots_file,
    plain_csv,
)
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.settings import CONSTRAINT_INPUTS


@documents_options(
    RebalanceOptions, {name: o.default for name, o in (ACCOUNT | CONSTRAINT_INPUTS).items()}
)
def rebalance(
    folder: FilePath | None = None,
    positions: FilePath
    | Sequence[FilePath]
    | Positions
    | Mapping[str, float]
    | pd.Series
    | None = None,
    cash: float | None = None,
    *,
    config: FilePath | None = None,
    **options: Unpack[RebalanceOptions],
) -> OrderList:
    """List today's orders for an account, as ``sparsetrack rebalance`` does.

    It places no order. It writes files only if it is given ``out``, ``report`` or ``config``, or is
    told to ``refresh``.

    Args:
        folder: A market folder.
        positions: A broker's export, a ``symbol,shares`` file, or shares by ticker. For taxes it
            must have lots, and may be a list or a folder of one account's files.
        cash: Cash to add; without ``positions``, the whole account. Negative is a withdrawal.
        config: The account's saved options, from ``sparsetrack init``. An argument that you pass
            overrides the file, even at its default value. The exception is None for ``folder``,
            ``positions`` or ``cash``.
        **options: Any of the options below.

    Returns:
        The order list, with its warnings, the resulting portfolio and any tax.

    Raises:
        UnsafeOrdersError: A pre-trade check found something that could cost money.
        SettingError: An option is unknown or out of range.
        DataError: A file cannot be read or used.
        MandateError: No portfolio meets the limits.

    Examples:
        The repository has a simulated market folder to try it on.

        >>> from zipline_sparsetrack import rebalance
        >>> result = rebalance("bundles/example", cash=80_000, k=10, window=250)
        >>> list(result.orders.columns)
        ['symbol', 'side', 'shares', 'price', 'value', 'reason']
        >>> len(result.orders), result.fees
        (10, 50.0)
    """
    named = {"folder": folder, "positions": positions, "cash": cash}
    if ACCOUNTS_KEY in readable_paths(config):
        raise SettingError(f"{config} is a household's file. Give it to rebalance_household.")
    scope = resolve_for_orders(config, _given(named, options))
    return make_orders(scope).accounts[scope.accounts[0].name]


@documents_options(RebalanceOptions)
def rebalance_household(
    config: FilePath,
    cash: Mapping[str, float] | None = None,
    **options: Unpack[RebalanceOptions],
) -> HouseholdOrders:
    """List today's orders for all of a household's accounts, so that they track as one portfolio.

    It places no order. It writes each account's order file and saves its run, or if any account is
    refused, none. ``report`` is one page for them all.

    Args:
        config: The household's file, which lists the accounts' files under ``accounts``.
        cash: Cash to add, by the name of its account. Negative is a withdrawal.
        **options: Any of the options below, for every account. Each overrides the files.

    Returns:
        Each account's order list, and the predicted tracking error of them all.

    Raises:
        UnsafeOrdersError: A pre-trade check found something that could cost money.
        SettingError: An option is unknown or out of range, or is about one account.
        DataError: A file cannot be read or used.
        MandateError: No portfolio meets an account's limits.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import rebalance_household
        >>> _ = Path("one.toml").write_text("k = 6"), Path("two.toml").write_text("k = 4")
        >>> shared = 'accounts = ["one.toml", "two.toml"]\\nmarket = "bundles/example"'
        >>> _ = Path("both.toml").write_text(shared)  # The market is simulated.
        >>> cash = {"one": 60_000, "two": 40_000}
        >>> household = rebalance_household("both.toml", cash, window=250, dry_run=True)
        >>> {name: len(result.orders) for name, result in household.accounts.items()}
        {'one': 6, 'two': 4}
    """
    scope = resolve_for_orders(config, _given({"cash": cash}, options))
    if not scope.is_household:
        raise SettingError(
            f"{config} lists no accounts, so it is no household's file. Give it to rebalance."
        )
    return make_orders(scope)


def make_orders(scope: Scope) -> HouseholdOrders:
    """Return the orders that a run's options ask for, and write the files that they name."""
    with guarded_outputs(scope):
        accounts = with_records(open_accounts(scope))
        household = household_orders(accounts)
        traded = {a.options.name: a for a in accounts if a.options.name in household.accounts}
        about_data = data_findings(list(traded.values()))
        results, files = {}, {}
        for name, result in household.accounts.items():
            own = downgrade_unheld(about_data, result.symbols, traded[name].view.market.prices.bars)
            with errors_prefixed_with(name):
                results[name], files[name] = _order_file(
                    replace(result, findings=(*own,)), traded[name]
                )
        stops = [alert for result in results.values() for alert in result.alerts]
        for name, result in results.items():
            unused = traded[name].prepared.override.unused(stops)
            results[name] = replace(result, alerts=(*result.alerts, *unused))
        household = replace(household, accounts=results)
        if not scope.is_dry_run:
            _write(household, files, accounts, scope)
    return household


def _given(named: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in named.items() if value is not None}
    # A caller that fills in the signature's defaults passes them back.
    return given | {name: v for name, v in options.items() if not isinstance(v, Default)}


def _order_file(result: OrderList, account: RecordedAccount) -> tuple[OrderList, bytes]:
    """Return an order list with what was found about its file, and that file."""
    options, view, limited = account.options, account.view, account.request.limit is not None
    if options.get("format") != "ibkr":
        return result, plain_csv(result.orders)
    if not view.currency.certain:
        raise SettingError("The basket needs a three-letter currency, such as --currency GBP.")
    rows = listed_rows(Path(options.get("folder")).expanduser(), options.get("encoding"))
    symbols, held = list(result.orders.symbol), account.request.positions.shares.index
    spellings, notes = basket_symbols(symbols, result.currency, view.downloaded, held, rows)
    notes += check_basket(result.orders, result.currency, limited)
    account.prepared.override.refuse_stops(notes)
    content = ibkr_basket(result.orders, result.currency, spellings, limited)
    return replace(result, alerts=(*result.alerts, *notes)), content


def _write(
    household: HouseholdOrders,
    files: Mapping[str, bytes],
    accounts: Sequence[RecordedAccount],
    scope: Scope,
) -> None:
    """Save the runs first and the order files last, so that those exist only if all went well."""
    contents, orders, saved = dict[Path, bytes](), dict[Path, bytes](), []
    if scope.accounts[0].config or scope.accounts[0].path("report"):
        with warnings.catch_warnings():  # matplotlib takes a second to load, and adds filters
            from zipline_sparsetrack.report.account_pages import household_page, order_page
    if scope.page is not None:
        contents[scope.page] = household_page(household)
    names = [name for account in accounts for name in private_names(account)]
    for account in accounts[: len(scope.asked)]:
        options, result = account.options, household.accounts.get(account.options.name)
        out, report = options.path("out"), options.path("report")
        page = order_page(result, options.name) if result and (report or options.config) else None
        if options.config is not None:
            saved.append(saved_run(account, result, page, names))
        if result is None:
            set_aside_earlier(output_paths(options))
            continue
        if report and page:
            contents[report] = page
        if out is not None:
            if result.taxes is None:
                set_aside_earlier([lots_file(out)])
            else:
                contents[lots_file(out)] = lots_csv(result.taxes.lots)
            orders[out] = files[options.name]
    write_outputs(contents | orders, saved)
