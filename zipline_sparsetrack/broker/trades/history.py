"""An account file's trades, as ``read_trades`` returns them, with each trade counted once."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.broker.receipt import Receipt

TRADE_COLUMNS = ("date", "symbol", "shares", "price", "fee", "gain", "account")
# An event's kind is "trade", "closed lot" (a sale in a list of gains), "transfer", "split" or
# "merger". The last is one that cannot be valued, and its gain is the cash that it brought.
# Its source is the file, its place names the row too, and its table counts the file's headers.
# The last three are what a list of gains states of a closed lot.
EVENT_COLUMNS = (
    *TRADE_COLUMNS,
    "kind",
    "source",
    "place",
    "table",
    "acquired",
    "term",
    "disallowed",
)
TRADE_KINDS = ("trade", "closed lot")

Span = tuple[pd.Timestamp, pd.Timestamp]  # a first and a last day

_SHARES_DIGITS, _PRICE_DIGITS = 4, 2  # to which two files must agree


@dataclass(frozen=True, eq=False, repr=False)
class TradeHistory:
    """The trades in stocks that one file lists, as ``read_trades`` returns them.

    Attributes:
        trades: ``date``, ``symbol``, ``shares``, ``price``, ``fee``, ``gain`` and ``account``, in
            the file's order. A sale's shares are negative. ``gain`` is the broker's own figure
            without any loss that it disallowed, or NaN.
        findings: What does not add up, and what was assumed.
        receipt: How each column and each row was read.
        currency: The currency of the prices, fees and gains, or "" if the file does not say.
        events: The trades with the transfers, splits and mergers, and where in the file each is.
        account_names: Every account that the file names, even one with no trade.
        days: The first and the last day that the file covers, or None if it has no date. They are
            those of its rows of any kind, or a later one in its title or its name.

    Examples:
        >>> from pathlib import Path
        >>> from zipline_sparsetrack import read_trades
        >>> rows = "date,symbol,shares,price\\n2024-01-02,AAA,10,50\\n2024-03-01,AAA,-4,55\\n"
        >>> _ = Path("trades.csv").write_text(rows)
        >>> list(read_trades("trades.csv").trades.columns)
        ['date', 'symbol', 'shares', 'price', 'fee', 'gain', 'account']
    """

    trades: pd.DataFrame
    findings: tuple[Finding, ...]
    receipt: Receipt
    currency: str
    events: pd.DataFrame
    account_names: tuple[str, ...] = ()
    days: Span | None = None

    def __repr__(self) -> str:
        return f"{self.receipt.summary()}\n{self.trades!r}"


def repeated(events: pd.DataFrame, by: str) -> pd.Series:
    """Mark the events that another source has already listed for the same account.

    ``by`` is the column that tells the sources apart. A source with the broker's gains comes
    first. A day's trades in a stock repeat if they add up to the same shares, since one source
    may list an order and another its lots. Otherwise they repeat one by one.
    """
    marks = pd.Series(False, events.index)
    if events[by].nunique() < 2:
        return marks
    sources = [table for _, table in events.groupby(by, sort=False)]
    sources.sort(
        key=lambda table: (not (table.kind == "closed lot").any(), table.gain.isna().all())
    )
    totals: Counter[Hashable] = Counter()
    singles: Counter[Hashable] = Counter()
    for table in sources:
        kinds = table.kind.mask(table.kind.isin((*TRADE_KINDS, "merger")), "trade")
        days = list(
            zip(table.account, table.date, table.symbol, kinds, table.shares > 0, strict=True)
        )
        sizes = table.shares.abs().fillna(0).round(_SHARES_DIGITS).tolist()
        own_totals: Counter[Hashable] = Counter()
        for day, size in zip(days, sizes, strict=True):
            own_totals[day] += size
        available, new_totals, flags = singles.copy(), Counter[Hashable](), []
        for day, size, price in zip(
            days, sizes, table.price.round(_PRICE_DIGITS).fillna(0), strict=True
        ):
            whole_day = day in totals and round(totals[day] - own_totals[day], _SHARES_DIGITS) == 0
            flags.append(whole_day or available[day, size, price] > 0)
            available[day, size, price] -= 1
            if not flags[-1]:
                new_totals[day] += size
                singles[day, size, price] += 1
        totals.update(new_totals)
        marks[table.index] = flags
    return marks
