"""What an account holds, as every reader of account files returns it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.broker.receipt import Receipt

HOLDING_COLUMNS = ("account", "symbol", "shares", "currency", "price", "value", "date")
BALANCE_COLUMNS = ("account", "currency", "amount")
LOT_COLUMNS = ("symbol", "shares", "acquired", "basis", "account", "currency", "price", "date")


def account_table(columns: Sequence[str], rows: Iterable[Sequence[object]] = ()) -> pd.DataFrame:
    """Return a table of positions or trades, whose columns have their types even if empty."""
    return with_types(pd.DataFrame(list(rows), columns=list(columns), dtype=object))


def with_types(table: pd.DataFrame) -> pd.DataFrame:
    """Give each column of positions or trades the type that its name calls for."""
    texts = ("account", "symbol", "currency", "kind", "source", "place", "term")
    types = dict.fromkeys(texts, "object")
    types |= dict.fromkeys(("date", "acquired"), "datetime64[ns]")
    return table.astype({name: types.get(name, "float64") for name in table})


@dataclass(frozen=True)
class Positions:
    """What an account holds, as ``read_positions`` returns it.

    In the tables, what the file does not say is "", NaN or NaT.

    Attributes:
        shares: The shares by symbol, summed over the accounts read, in ``currency`` only.
        cash: The cash, summed likewise.
        findings: What was left out, such as options and bonds, and what does not add up.
        currency: The currency of most stocks, or else of the cash, or "" if the file does not say.
            If Interactive Brokers gives only a cash total, it is the account's base currency.
        holdings: ``account``, ``symbol``, ``shares``, ``currency``, and the broker's ``price``,
            ``value`` and ``date``, for each account and stock in every currency.
        balances: ``account``, ``currency`` and ``amount``, for all the cash.
        lots: ``symbol``, ``shares``, ``acquired``, ``basis``, ``account``, ``currency``, ``price``
            and ``date``, if the file lists tax lots. ``basis`` is the cost of the whole lot.
        receipt: How each column and each row was read.
        names: The broker's description of each symbol.
        reinvests: Whether each symbol's dividends are reinvested, where the file says.

    Examples:
        >>> from zipline_sparsetrack import read_positions
        >>> positions = read_positions("examples/lots.csv")  # the repository's simulated account
        >>> len(positions.shares), len(positions.lots)
        (10, 10)
    """

    shares: pd.Series
    cash: float
    findings: tuple[Finding, ...] = ()
    currency: str = ""
    holdings: pd.DataFrame = field(default_factory=lambda: account_table(HOLDING_COLUMNS))
    balances: pd.DataFrame = field(default_factory=lambda: account_table(BALANCE_COLUMNS))
    lots: pd.DataFrame = field(default_factory=lambda: account_table(LOT_COLUMNS))
    receipt: Receipt | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    reinvests: Mapping[str, bool] = field(default_factory=dict)
