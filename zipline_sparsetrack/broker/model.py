"""What an account holds, as every reader of account files returns it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.pickles import renamed_fields

HOLDING_COLUMNS = ("account", "symbol", "shares", "currency", "price", "value", "date")
BALANCE_COLUMNS = ("account", "currency", "amount")
LOT_COLUMNS = ("symbol", "shares", "acquired", "basis", "account", "currency", "price", "date")


def account_table(columns: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> pd.DataFrame:
    """Return a table of positions or trades, whose columns have their types even if empty."""
    types = dict.fromkeys(("account", "symbol", "currency", "kind", "source", "place"), "object")
    types |= dict.fromkeys(("date", "acquired"), "datetime64[ns]")
    table = pd.DataFrame(list(rows), columns=list(columns), dtype=object)
    return table.astype({name: types.get(name, "float64") for name in columns})


@dataclass(frozen=True)
class Positions:
    """What an account holds.

    ``shares`` and ``cash`` are sums over the accounts read, in ``currency`` only. The tables keep
    the accounts and currencies apart. ``holdings`` has a row for each account and stock, with the
    broker's own price and value and the statement's date. ``balances`` has all the cash. ``lots``
    has the tax lots, if the file lists them, and ``basis`` is the cost of the whole lot.
    What the file does not say is "", NaN or NaT. ``receipt`` says how the file was read.
    """

    shares: pd.Series  # symbol -> shares, perhaps fractional
    cash: float
    findings: tuple[Finding, ...] = ()  # such as options and bonds, which are left out
    currency: str = ""
    holdings: pd.DataFrame = field(default_factory=lambda: account_table(HOLDING_COLUMNS))
    balances: pd.DataFrame = field(default_factory=lambda: account_table(BALANCE_COLUMNS))
    lots: pd.DataFrame = field(default_factory=lambda: account_table(LOT_COLUMNS))
    receipt: Receipt | None = None
    names: Mapping[str, str] = field(default_factory=dict)  # symbol -> the broker's description

    __setstate__ = renamed_fields()
