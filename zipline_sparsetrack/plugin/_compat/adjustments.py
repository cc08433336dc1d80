"""A bundle's splits and dividends, by the day on which they take effect.

Relies on the adjustment reader's ``conn``, and on the tables and columns of the SQLite database
behind it. If they change, every run fails at once.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

ByDay = dict[int, list[tuple[Any, ...]]]  # rows by ``day_key``


def day_key(day: pd.Timestamp) -> int:
    """Return a day as Zipline's adjustments store it, in seconds since 1970."""
    return day.value // 10**9


class CorporateActions:
    """The adjustments of a running algorithm's bundle. Each table is read when first needed."""

    def __init__(self, context: Any) -> None:
        self._reader = context.data_portal.adjustment_reader

    def splits_on(self, day: pd.Timestamp) -> dict[int, float]:
        """Return a day's splits: sid -> old shares per new."""
        return dict(self._splits.get(day_key(day), ()))

    @cached_property
    def _splits(self) -> ByDay:
        return self._by_day("SELECT effective_date, sid, ratio FROM splits")

    @cached_property
    def dividends(self) -> ByDay:
        """By ex-date: the sid, the cash per share and the pay date."""
        return self._by_day("SELECT ex_date, sid, amount, pay_date FROM dividend_payouts")

    @cached_property
    def stock_dividends(self) -> ByDay:
        """By ex-date: the sid, the sid that is paid, its shares per share and the pay date."""
        return self._by_day(
            "SELECT ex_date, sid, payment_sid, ratio, pay_date FROM stock_dividend_payouts"
        )

    @cached_property
    def _price_ratios(self) -> pd.DataFrame:
        """The ``day``, the ``sid``, and the ``ratio`` that adjusts earlier prices for an event."""
        tables = ("splits", "mergers", "dividends")
        query = " UNION ALL ".join(f"SELECT effective_date, sid, ratio FROM {t}" for t in tables)
        rows = self._reader.conn.execute(query).fetchall() if self._reader else []
        table = pd.DataFrame(rows, columns=["day", "sid", "ratio"]).astype({"ratio": float})
        table = table.assign(day=pd.to_datetime(table.day.astype("int64"), unit="s"))
        return table.sort_values("day", kind="stable")

    def ratio_table(self, days: pd.DatetimeIndex, sids: pd.Index) -> np.ndarray:
        """Return days x sids of the ratios that adjust earlier prices, with 1 where none does."""
        events = self._price_ratios
        first, end = events.day.searchsorted(days[0]), events.day.searchsorted(days[-1], "right")
        events = events.iloc[first:end]
        rows, columns = days.searchsorted(events.day), sids.get_indexer(events.sid)
        table, wanted = np.ones((len(days), len(sids))), columns >= 0
        np.multiply.at(table, (rows[wanted], columns[wanted]), events.ratio.to_numpy()[wanted])
        return table

    @cached_property
    def unpaid_dividends(self) -> ByDay:
        """By ex-date: the sid and the cash per share of those with no pay date, as in csvdir.

        Zipline adjusts prices for them but never pays them. One that it did not even adjust for,
        because it is larger than the price, is left out.
        """
        return self._by_day(
            "SELECT ex_date, sid, amount FROM dividend_payouts "
            "WHERE (pay_date IS NULL OR pay_date < ex_date) "
            "AND (sid, ex_date) IN (SELECT sid, effective_date FROM dividends)"
        )

    def _by_day(self, query: str) -> ByDay:
        rows: ByDay = defaultdict(list)
        for day, *rest in self._reader.conn.execute(query) if self._reader else ():
            rows[day].append(tuple(rest))
        return dict(rows)
