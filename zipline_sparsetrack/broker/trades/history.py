"""An account file's trades, as ``read_trades`` returns them."""

from dataclasses import dataclass

import pandas as pd

from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.diagnostics import Finding

TRADE_COLUMNS = ("date", "symbol", "shares", "price", "fee", "gain", "account")
# An event's kind is "trade", "closed lot" (a sale in a list of gains), "transfer" or "split".
# Its source is the file, its place names the row too, and its table counts the file's headers.
EVENT_COLUMNS = (*TRADE_COLUMNS, "kind", "source", "place", "table")
TRADE_KINDS = ("trade", "closed lot")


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
        events: The trades with the transfers and splits, and where in the file each one is.
        account_names: Every account that the file names, even one with no trade.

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

    def __repr__(self) -> str:
        return f"{self.receipt.summary()}\n{self.trades!r}"
