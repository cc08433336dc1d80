"""Adding today's run to a saved account's history."""

import platform
import secrets
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from string import ascii_lowercase
from typing import Any

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.options import Kind
from zipline_sparsetrack.account.history.masking import Mask
from zipline_sparsetrack.account.history.run import run_json
from zipline_sparsetrack.account.history.store import PAGE_FILE, RUN_FILE, stored_run
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.record import AccountRecord, with_closes
from zipline_sparsetrack.orders.prepare import RebalanceRequest
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.settings import SETTINGS

_LIBRARIES = ("numpy", "pandas", "scipy", "torch")  # another version may give other orders


def saved_run(
    config: Path,
    options: Mapping[str, Any],
    request: RebalanceRequest,
    record: AccountRecord,
    result: OrderList,
    page: bytes,
) -> AbstractContextManager[Path]:
    """Save a run on entry, and take it back if the block fails to write its orders."""
    run, holdings = record.today, dict(record.today.holdings)
    for order in result.orders.itertuples():
        shares = order.shares if order.side == "buy" else -order.shares
        holdings[order.symbol] = replace(run.holding(order.symbol), ordered=shares)
    run = replace(
        run,
        holdings=with_closes(holdings, record.actions),
        error_before=result.tracking_error_before,
        error_after=result.portfolio.tracking_error if result.portfolio else None,
        series=run.series or "".join(secrets.choice(ascii_lowercase) for _ in range(12)),
    )
    symbols = {*record.actions.symbols.prices.bars, *holdings}
    files = {
        RUN_FILE: run_json(run, result.orders, _versions()),
        PAGE_FILE: Mask.of([str(config), *_names(options, request)]).page(page, symbols),
    }
    return stored_run(config, run, files)


def _names(options: Mapping[str, Any], request: RebalanceRequest) -> Iterator[str]:
    """Yield every name and path of a run in which a broker may have put an account number."""
    positions, household = request.positions, request.household
    yield from (*positions.holdings.account, *positions.balances.account, *positions.lots.account)
    yield from (account.name for account in (household.accounts.values() if household else ()))
    for receipt in request.receipts:
        yield from (str(receipt.path), *receipt.accounts, *receipt.rows.sheet.unique())
    for name, value in options.items():
        if name not in SETTINGS and OPTIONS[name].kind is not Kind.NUMBER:
            yield from _texts(value)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, list | tuple):
        yield from (text for each in value for text in _texts(each))
    elif isinstance(value, str | Path | int):
        yield str(value)


@cache
def _versions() -> dict[str, str]:
    versions = {"zipline-sparsetrack": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in _LIBRARIES}
