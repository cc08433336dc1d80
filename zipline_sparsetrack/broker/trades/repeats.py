"""Counting a trade once when two tables of the same account both list it."""

from collections import Counter
from collections.abc import Hashable

import pandas as pd

from zipline_sparsetrack.broker.trades.history import TRADE_KINDS

_SHARES_DIGITS, _PRICE_DIGITS = 4, 2  # to which two files must agree


def repeated(events: pd.DataFrame, by: str) -> pd.Series:
    """Mark the events that another source has already listed for the same account.

    ``by`` is the column that tells the sources apart. A source with the broker's gains comes
    first. A day's trades in a stock repeat if they add up to the same shares, since one source
    may list an order and another its lots. Otherwise they repeat one by one.
    """
    marks = pd.Series(False, events.index)
    sources = [table for _, table in events.groupby(by, sort=False)]
    sources.sort(
        key=lambda table: (not (table.kind == "closed lot").any(), table.gain.isna().all())
    )
    totals: Counter[Hashable] = Counter()
    singles: Counter[Hashable] = Counter()
    for table in sources if len(sources) > 1 else ():
        kinds = table.kind.mask(table.kind.isin(TRADE_KINDS), "trade")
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
