"""``rebalance()``: from a user's files to a checked order list, and its file."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack

import pandas as pd

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath, write_whole
from zipline_sparsetrack._base.keywords import RebalanceOptions
from zipline_sparsetrack._base.options import OPTIONS, Default
from zipline_sparsetrack.account.config.run_options import RunOptions
from zipline_sparsetrack.account.history.account_history import AccountHistory
from zipline_sparsetrack.account.history.saving import saved_run
from zipline_sparsetrack.account.opening import open_account, prepare_account
from zipline_sparsetrack.account.outputs import (
    guarded_outputs,
    resolve_for_orders,
    set_aside_earlier,
)
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.constraints import BaseConstraint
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

_DEFAULT: dict[str, Any] = {name: Default(option.default) for name, option in OPTIONS.items()}


@documents_options(RebalanceOptions)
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
    account: str | None = _DEFAULT["account"],
    trades: FilePath
    | TradeHistory
    | Sequence[FilePath | TradeHistory]
    | Mapping[str, FilePath | Sequence[FilePath]]
    | None = _DEFAULT["trades"],
    sheltered: FilePath
    | Iterable[FilePath]
    | Mapping[str, bool]
    | Mapping[Path, bool]
    | None = _DEFAULT["sheltered"],
    cash_buffer: float = _DEFAULT["cash_buffer"],
    keep: FilePath | Iterable[str] = _DEFAULT["keep"],
    constraints: Iterable[BaseConstraint] | BaseConstraint | FilePath | None = _DEFAULT[
        "constraints"
    ],
    alpha: pd.Series | pd.DataFrame | Mapping[str, float] | str | None = _DEFAULT["alpha"],
    attributes: FilePath | pd.DataFrame | None = _DEFAULT["attributes"],
    fractional: bool = _DEFAULT["fractional"],
    limit: float | None = _DEFAULT["limit"],
    currency: str | None = _DEFAULT["currency"],
    force: bool | str | Iterable[str] = _DEFAULT["force"],
    out: FilePath | None = _DEFAULT["out"],
    format: Literal["csv", "ibkr"] = _DEFAULT["format"],
    report: FilePath | None = _DEFAULT["report"],
    refresh: bool = _DEFAULT["refresh"],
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
        account: The account to trade, where the export has several.
        trades: For taxes: files of the recent trades of any of the household's accounts, or what
            ``read_trades`` made of them. To name accounts, give their files by name, as in
            ``{"Joint": ["2023.csv", "2024.csv"], "Roth IRA": "roth.csv"}``.
        sheltered: For taxes: the accounts that are not taxed, by their names or their files. It
            overrides any guess. A mapping may also say that an account is taxed, with False.
        cash_buffer: Cash left uninvested. Below 1 it is a fraction of the account's value, and
            from 1 an amount of money.
        keep: Tickers, or a file of them, that are never traded. They count in the risk, but not in
            ``k`` or the limits.
        constraints: A list of ``ExposureLimit``, ``GroupLimit`` and ``PositionLimit``, or a TOML
            file.
        alpha: A score to maximise within ``max_tracking_error``: a Series by symbol, a table of
            dates x symbols, or the name of a column of ``attributes``.
        attributes: A table or file with ``symbol``, perhaps ``date``, and the columns that
            ``constraints`` and ``alpha`` name. By default the folder's.
        fractional: Trade shares to four decimals.
        limit: Make limit orders this far from the close: 0.005 is half a percent.
        currency: The currency of the prices, where it cannot be told. ``GBX`` is pence.
        force: Make the orders even if a pre-trade check would stop them. True overrides every
            stop. Kinds of stop or tickers, as in ``["old-export", "AAPL"]``, override only those.
        out: A file for the orders. If the run fails, an order file already there is renamed.
            With taxes, the lots to sell go beside it, in ``NAME-lots.csv``.
        format: The order file's layout: ``csv``, or ``ibkr`` for an Interactive Brokers basket.
        report: A file for a page that shows and explains the orders.
        refresh: First bring the folder up to date. It must be from ``sparsetrack download``.
        **options: Any of the settings and reading options below.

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
    arguments = dict(locals())
    given = {n: v for n, v in arguments.items() if n in OPTIONS and not isinstance(v, Default)}
    for name in ("folder", "positions", "cash"):
        if given[name] is None:
            del given[name]
    return make_orders(resolve_for_orders(config, {**given, **options}))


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
        prepared, history = prepare_account(request, view, options)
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
        _write(result, content, options, request, history)
    return result


def _write(
    result: OrderList,
    orders: bytes,
    options: RunOptions,
    request: RebalanceRequest,
    history: AccountHistory | None,
) -> None:
    """Save the run first and the order file last, so that it is there only if all went well."""
    out, report, contents = options.path("out"), options.path("report"), {}
    saved: AbstractContextManager[object] = nullcontext()
    if report is not None or history is not None:
        with warnings.catch_warnings():  # matplotlib takes a second to load, and adds filters
            from zipline_sparsetrack.report.account_pages import order_page

        page = order_page(result)
        if report is not None:
            contents[report] = page
        if history is not None:
            saved = saved_run(options, request, history, result, page)
    if out is not None:
        if result.taxes is None:
            set_aside_earlier([lots_file(out)])
        else:
            contents[lots_file(out)] = lots_csv(result.taxes.lots)
        contents[out] = orders
    with saved:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_whole(path, content)
