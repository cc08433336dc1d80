"""What happened in the sleeve between two closes."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd


class ShareChange(NamedTuple):
    """One change in the sleeve's shares."""

    day: pd.Timestamp
    kind: Literal["trade", "split", "spin-off"]
    asset: Any
    shares: float  # negative for a sale; for a split, new shares per old
    price: float = 0.0
    fee: float = 0.0
    parent: Any = None  # the stock that paid these shares as a dividend


@dataclass
class Activity:
    """The trades and corporate actions since the last close."""

    changes: list[ShareChange] = field(default_factory=list)
    dividends: float = 0.0  # in cash
    filled_order_ids: list[str] = field(default_factory=list)  # of the tracker's orders
    user_fills: list[Any] = field(default_factory=list)  # in the user's own shares
    sold_by_user: list[Any] = field(default_factory=list)  # the sleeve's stocks that the user sold
    received: list[Any] = field(default_factory=list)  # new stocks, paid as dividends
    closed_out: list[Any] = field(default_factory=list)  # delisted with no ``auto_close_date``

    @property
    def cash_flow(self) -> float:
        """The sleeve's net cash from trades, fees, dividends and delistings."""
        trades = (change for change in self.changes if change.kind == "trade")
        return self.dividends - sum(trade.shares * trade.price + trade.fee for trade in trades)
