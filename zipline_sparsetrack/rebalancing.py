"""``rebalance()``: from a user's files to a checked order list, and its file."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.keywords import RebalanceOptions
from zipline_sparsetrack._base.options import Default
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.saving import saved_run
from zipline_sparsetrack.account.opening import open_account, prepare_account
from zipline_sparsetrack.account.options import ACCOUNT
from zipline_sparsetrack.account.outputs import (
    guarded_outputs,
    resolve_for_orders,
    set_aside_earlier,
    write_outputs,
)
from zipline_sparsetrack.account.record import AccountRecord
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.errors import SettingError
from zipline_sparsetrack.orders.market_view import recent_findings
from zipline_sparsetrack.orders.order_files import (
    basket_symbols,
    check_basket,
    ibkr_basket,
    listed_rows,
    lots_csv,
    lots_file,
    plain_csv,
)
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.today import OrderList, orders_for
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
    given = {name: value for name, value in named.items() if value is not None}
    # A caller that fills in the signature's defaults passes them back.
    given |= {name: value for name, value in options.items() if not isinstance(value, Default)}
    return make_orders(resolve_for_orders(config, given))


def make_orders(options: RunOptions) -> OrderList:
    """Return the orders that a run's options ask for, and write the files that they name."""
    with guarded_outputs(options):
        request, view = open_account(options)
        is_basket, limited = options.get("format") == "ibkr", request.limit is not None
        if is_basket and not view.currency.certain:
            raise SettingError("The basket needs a three-letter currency, such as --currency GBP.")
        # The pre-trade check already names the members that have no price.
        recent = recent_findings(view, request.settings.window)
        findings = [f for f in recent if f.kind != "unpriced-members"]
        prepared, record = prepare_account(request, view, options)
        result = replace(orders_for(prepared, request, view), findings=tuple(findings))
        held, override = request.positions.shares.index, prepared.override
        if is_basket:
            rows = listed_rows(Path(options.get("folder")).expanduser(), options.get("encoding"))
            spellings, notes = basket_symbols(
                list(result.orders.symbol), result.currency, view.downloaded, held, rows
            )
            notes += check_basket(result.orders, result.currency, limited)
            override.refuse_stops(notes)
            result = replace(result, alerts=(*result.alerts, *notes))
            content = ibkr_basket(result.orders, result.currency, spellings, limited)
        else:
            content = plain_csv(result.orders)
        result = replace(result, alerts=(*result.alerts, *override.unused(result.alerts)))
        _write(result, content, options, request, record)
    return result


def _write(
    result: OrderList,
    orders: bytes,
    options: RunOptions,
    request: RebalanceRequest,
    record: AccountRecord,
) -> None:
    """Save the run first and the order file last, so that it is there only if all went well."""
    out, report, contents = options.path("out"), options.path("report"), {}
    saved: AbstractContextManager[object] = nullcontext()
    if report is not None or options.config is not None:
        with warnings.catch_warnings():  # matplotlib takes a second to load, and adds filters
            from zipline_sparsetrack.report.account_pages import order_page

        page = order_page(result)
        if report is not None:
            contents[report] = page
        if options.config is not None:
            saved = saved_run(options.config, options.values, request, record, result, page)
    if out is not None:
        if result.taxes is None:
            set_aside_earlier([lots_file(out)])
        else:
            contents[lots_file(out)] = lots_csv(result.taxes.lots)
        contents[out] = orders
    write_outputs(contents, saved)
