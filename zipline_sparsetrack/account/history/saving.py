"""Adding today's run to a saved account's history."""

import platform
import secrets
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache
from importlib import metadata
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import pandas as pd

from zipline_sparsetrack import __version__
from zipline_sparsetrack._base.options import Kind
from zipline_sparsetrack.account.history.masking import Mask
from zipline_sparsetrack.account.history.run import ORDER_FIELDS, run_json
from zipline_sparsetrack.account.history.store import PAGE_FILE, RUN_FILE, stored_run
from zipline_sparsetrack.account.options import OPTIONS
from zipline_sparsetrack.account.preparing import RecordedAccount
from zipline_sparsetrack.account.record import with_closes
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.settings import SETTINGS

_LIBRARIES = ("numpy", "pandas", "scipy", "torch")  # another version may give other orders


def saved_run(
    account: RecordedAccount, result: OrderList | None, page: bytes | None, names: Iterable[str]
) -> AbstractContextManager[Path]:
    """Save a run on entry, and take it back if the block fails to write its orders.

    An account that is not traded has no ``result`` and no ``page``, but its export is still kept.
    ``names`` are the ``private_names`` of every account that the page may mention.
    """
    config, record = account.options.config, account.record
    assert config is not None
    run, holdings = record.today, dict(record.today.holdings)
    orders = pd.DataFrame(columns=ORDER_FIELDS) if result is None else result.orders
    for order in orders.itertuples():
        shares = order.shares if order.side == "buy" else -order.shares
        holdings[order.symbol] = replace(run.holding(order.symbol), ordered=shares)
    run = replace(
        run,
        holdings=with_closes(holdings, record.actions),
        error_before=result.tracking_error_before if result else None,
        error_after=result.tracking_error_after if result else None,
        series=run.series or "".join(secrets.choice(ascii_lowercase) for _ in range(12)),
    )
    symbols = {*record.actions.symbols.prices.bars, *holdings}
    files = {RUN_FILE: run_json(run, orders, _versions())}
    if page is not None:
        files[PAGE_FILE] = Mask.of(names).page(page, symbols)
    return stored_run(config, run, files)


def private_names(account: RecordedAccount) -> Iterator[str]:
    """Yield every name and path of a run in which a broker may have put an account number."""
    options, request = account.options.values, account.request
    yield str(account.options.config)
    positions, household = request.positions, request.household
    yield from (*positions.holdings.account, *positions.balances.account, *positions.lots.account)
    yield from (each.name for each in (household.accounts.values() if household else ()))
    for receipt in request.receipts:
        yield from (str(receipt.path), *receipt.accounts, *receipt.rows.sheet.unique())
    for name, value in options.items():
        if name not in SETTINGS and OPTIONS[name].kind not in (Kind.NUMBER, Kind.AMOUNT):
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
