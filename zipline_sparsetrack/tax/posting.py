"""A run's recorded events, entered in a ledger."""

from collections.abc import Iterable

import pandas as pd

from zipline_sparsetrack.records import TaxEntry
from zipline_sparsetrack.tax.ledger import Ledger


def enter(ledger: Ledger, entries: Iterable[TaxEntry]) -> None:
    """Enter trades, splits and spin-offs, which must be in order."""
    for entry in entries:
        day, symbol, shares = pd.Timestamp(entry["date"]), entry["symbol"], entry["shares"]
        paid = shares * entry["price"] + entry["fee"]
        if entry["kind"] == "split":
            ledger.split(symbol, shares)
        elif entry["kind"] == "spin-off":
            ledger.spin_off(entry["parent"], symbol, shares, entry["price"])
        elif shares > 0:
            ledger.buy(day, symbol, shares, paid)
        else:
            ledger.sell(day, symbol, -shares, -paid)
