"""``rebalance()``: from a user's files to a checked order list, and its file."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.trades.history import TradeHistory
from zipline_sparsetrack.errors import SettingError, warn
from zipline_sparsetrack.files import write_whole
from zipline_sparsetrack.market.parts import index_file, refuse_overwrite
from zipline_sparsetrack.optimize.selection.helper_process import start_helper_process
from zipline_sparsetrack.orders.account_inputs import account_paths, is_number, read_account_inputs
from zipline_sparsetrack.orders.broker_symbols import basket_symbols, listed_rows
from zipline_sparsetrack.orders.market_view import open_market, recent_findings
from zipline_sparsetrack.orders.order_files import (
    FORMATS,
    check_basket,
    ibkr_basket,
    lots_csv,
    lots_file,
    plain_csv,
    set_aside,
)
from zipline_sparsetrack.orders.pretrade.overrides import Override
from zipline_sparsetrack.orders.request import RebalanceRequest
from zipline_sparsetrack.orders.today import OrderList, todays_orders
from zipline_sparsetrack.settings import READING_OPTIONS, Settings
from zipline_sparsetrack.tables.layout_files import layout_paths
from zipline_sparsetrack.tables.layouts import MARKET_KINDS, of_kinds
from zipline_sparsetrack.tables.options import ReadOptions

_READ_OPTIONS = (*READING_OPTIONS, "calendar", "close", "index", "layout")

PathLike = str | os.PathLike[str]
Trades = PathLike | TradeHistory


def rebalance(
    folder: PathLike,
    positions: PathLike
    | Sequence[PathLike]
    | Positions
    | Mapping[str, float]
    | pd.Series
    | None = None,
    cash: float | None = None,
    *,
    account: str | None = None,
    trades: Trades | Sequence[Trades] | Mapping[str, PathLike | Sequence[PathLike]] | None = None,
    keep: PathLike | Iterable[str] = (),
    constraints: Any = None,
    alpha: Any = None,
    attributes: PathLike | pd.DataFrame | None = None,
    fractional: bool = False,
    limit: float | None = None,
    currency: str | None = None,
    force: bool | str | Iterable[str] = False,
    out: PathLike | None = None,
    format: str = "csv",
    report: PathLike | None = None,
    **options: Any,
) -> OrderList:
    """Return today's orders for an account, as ``sparsetrack rebalance`` lists them.

    It raises ``UnsafeOrdersError`` where a pre-trade check finds something that could cost
    money. It places no order.

    Args:
        folder: A market folder.
        positions: A broker's export, a ``symbol,shares`` file, or shares by ticker. For taxes it
            must have lots, and may be a list or a folder of one account's files.
        cash: Cash to add; without ``positions``, the whole account. Negative is a withdrawal.
        account: The one to use, where the export has several.
        trades: For taxes: files of the recent trades of any of the household's accounts, or what
            ``read_trades`` made of them. To name accounts, give their files by name, as in
            ``{"Joint": ["2023.csv", "2024.csv"], "Roth IRA": "roth.csv"}``.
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
        currency: That of the folder's prices, where it cannot be told. ``GBX`` is pence.
        force: Make the orders even if a pre-trade check would stop them. True overrides every
            stop. Kinds of stop or tickers, as in ``["old-export", "AAPL"]``, override only those.
        out: A file to write them to. If the run fails, an order file already there is renamed.
            With taxes, the lots to sell go beside it, in ``NAME-lots.csv``.
        format: Of that file: ``csv``, or ``ibkr`` for an Interactive Brokers basket.
        report: A file for a page that shows and explains the orders.
        **options: Any setting, such as ``k``, and the options of ``read_market``.
    """
    folder = Path(folder).expanduser()
    out, report = (None if path is None else Path(path).expanduser() for path in (out, report))
    reading = {name: options.pop(name) for name in _READ_OPTIONS if name in options}
    lists = {name: _ticker_list(options.get(name), name) for name in ("include", "exclude")}
    kept = _ticker_list(keep, "keep")
    outputs = [path for path in (out, out and lots_file(out), report) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise SettingError(f"--report would overwrite the orders in {report}. Name another file.")
    files = [*account_paths(positions, trades), index_file(reading.get("index"), folder)]
    files += layout_paths(reading.get("layout"))
    given = {"constraints": constraints, "alpha": alpha, "attributes": attributes}
    listed = constraints if isinstance(constraints, list | tuple) else [constraints]
    files += [Path(each) for each in (*listed, attributes) if isinstance(each, str | os.PathLike)]
    refuse_overwrite(outputs, [folder, *files, *kept, *lists["include"], *lists["exclude"]])
    try:
        if format not in FORMATS:
            raise SettingError(f"format: expected {' or '.join(FORMATS)}, got {format!r}.")
        Settings.check_names(options, also=(*_READ_OPTIONS, *given))
        settings = Settings.parse(options | {name: lists[name] for name in lists if lists[name]})
        if settings.method != "hybrid" or not settings.cost_aversion:
            settings.warn_ignored(["schedule"], "it only changes how trading costs are weighed")
        if fractional and settings.lot_size > 1:
            raise SettingError(
                f"lot_size={settings.lot_size} and fractional shares contradict each other. "
                "Drop one."
            )
        start_helper_process(settings.method)
        if trades is not None and settings.tax_rates is None:
            raise SettingError(
                "--trades does nothing while taxes are off. Give both tax rates too."
            )
        deposit, file_options = _deposit(cash, positions), ReadOptions(**reading)
        inputs = read_account_inputs(positions, account, trades, file_options)
        request = RebalanceRequest(
            inputs.positions,
            deposit,
            inputs.household,
            kept,
            fractional,
            limit,
            _forced(force),
            inputs.receipts,
        )
        of_market = of_kinds(file_options.user_layouts, MARKET_KINDS)
        reading["layout"] = list(dict.fromkeys(layout.file for layout in of_market))
        view = open_market(folder, settings, currency, reading, **given)
        if format == "ibkr" and not view.currency.certain:
            raise SettingError("The basket needs a three-letter currency, such as --currency GBP.")
        # The pre-trade check already names the members that have no price.
        findings = [f for f in recent_findings(view) if f.kind != "unpriced-members"]
        result = replace(todays_orders(request, view), findings=tuple(findings))
        override = Override.of(request.force, request.positions.shares.index, view)
        if format == "ibkr":
            rows, held = (
                listed_rows(folder, reading.get("encoding")),
                request.positions.shares.index,
            )
            spellings, notes = basket_symbols(
                list(result.orders.symbol), result.currency, view.downloaded, held, rows
            )
            notes += check_basket(result.orders, result.currency, limit is not None)
            override.refuse_stops(notes)
            result = replace(result, alerts=(*result.alerts, *notes))
            content = ibkr_basket(result.orders, result.currency, spellings, limit is not None)
        else:
            content = plain_csv(result.orders)
        result = replace(result, alerts=(*result.alerts, *override.unused(result.alerts)))
        _write(result, content, out, report)
    except BaseException:
        for path in outputs:
            _set_aside(path)
        raise
    return result


def _write(result: OrderList, orders: bytes, out: Path | None, report: Path | None) -> None:
    """Write the order file last, so that it is there only if all went well."""
    contents = {}
    if report is not None:
        with warnings.catch_warnings():  # matplotlib takes a second to load, and adds filters
            from zipline_sparsetrack.report.order_page import order_page

        contents[report] = order_page(result)
    if out is not None:
        if result.taxes is None:
            _set_aside(lots_file(out))
        else:
            contents[lots_file(out)] = lots_csv(result.taxes.lots)
        contents[out] = orders
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, content)


def _set_aside(path: Path) -> None:
    if renamed := set_aside(path):
        warn(f"The orders in {path} were from an earlier run, so it is now {renamed}.")


def _deposit(cash: Any, positions: Any) -> float:
    if cash is None and positions is None:
        raise SettingError("Say what there is to invest: --positions FILE, --cash AMOUNT, or both.")
    if cash is not None and not is_number(cash):
        raise SettingError(f"cash: expected an amount such as 80000, got {cash!r}.")
    return float(cash or 0.0)


def _forced(force: Any) -> bool | tuple[str, ...]:
    if isinstance(force, str | list | tuple | set | frozenset):
        return _ticker_list(force, "force")
    if not (pd.api.types.is_scalar(force) and force in (True, False)):
        raise SettingError(f"force: expected True, False, kinds of stop or tickers, got {force!r}.")
    return bool(force)


def _ticker_list(value: Any, name: str) -> tuple[str, ...]:
    """Read tickers or files of them, in any of the ways that ``exclude`` may be given."""
    try:
        return Settings(exclude=value).exclude
    except SettingError:
        raise SettingError(f"{name}: expected tickers or a file of them, got {value!r}.") from None
