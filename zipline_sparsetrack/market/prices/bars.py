"""Cleaning one security's raw prices into bars: one row a day, with every column filled."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import FindingLog
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import BAR_COLUMNS, Columns
from zipline_sparsetrack.market.prices.closes import resolve_close
from zipline_sparsetrack.market.prices.raw import CLOSES, RawPrices
from zipline_sparsetrack.tables.dates import date_index

_COLUMNS = pd.Index(BAR_COLUMNS)
_SAME_PRICE = 1e-6  # two downloads of one price differ by its single precision


@dataclass(frozen=True)
class History:
    """One security's clean columns: those of a bar, ``date``, and perhaps ``cap``."""

    columns: Columns
    adjusted: bool

    def frame(self) -> pd.DataFrame:
        """Return the bars as ``Prices`` holds them."""
        values = np.stack([self.columns[name] for name in BAR_COLUMNS]).T
        return pd.DataFrame(values, date_index(self.columns["date"]), _COLUMNS, copy=False)


def make_history(
    raw: RawPrices, calendar: str, log: FindingLog, close_option: str | None = None
) -> History | None:
    """Return a security's bars, or None if it has no price.

    ``close_option`` says what the close means, as the reading option ``close`` does.
    """
    inferred = resolve_close(_one_row_a_day(raw, log), raw, close_option, calendar, log)
    if inferred is None:
        return None
    rows, adjusted = inferred
    close = rows["close"]
    for name in ("open", "high", "low"):
        rows[name] = np.where(np.isnan(rows[name]), close, rows[name]) if name in rows else close
    rows.setdefault("volume", np.full_like(close, np.nan))
    columns = {name: rows[name] for name in ("date", "cap", *BAR_COLUMNS) if name in rows}
    return History(columns, adjusted)


def correct_dividends(history: History, symbol: str, log: FindingLog) -> History:
    """Replace each dividend that is negative, or not below the previous close.

    No stock can pay out more than it is worth, and Zipline would pay such a dividend without
    adjusting the price history for it. It is nearly always a spin-off or a wrong unit, so the
    day's fall in price is the best measure of what was paid.
    """
    rows = history.columns
    before, dividend = np.r_[np.inf, rows["close"][:-1]], rows["dividend"].copy()
    for row in np.flatnonzero((dividend >= before) | (dividend < 0)):
        fall = before[row] - rows["close"][row] * rows["split"][row]
        stated, dividend[row] = dividend[row], max(fall, 0) if dividend[row] > 0 else 0
        text = (
            f"a dividend of {stated:g} is impossible after a close of {before[row]:g}. "
            f"It is read as {dividend[row]:g}{', the fall in price' if dividend[row] else ''}."
        )
        log.add("warning", "impossible-dividend", text, symbol, f"{symbol} {rows['date'][row]}")
    return History(rows | {"dividend": dividend}, history.adjusted)


def _one_row_a_day(raw: RawPrices, log: FindingLog) -> Columns:
    """Sort by date and merge the rows of one day, taking each field's last value."""
    dates = raw.dates
    if (dates[1:] > dates[:-1]).all():
        return {"date": dates, **raw.fields}
    order = np.argsort(dates, kind="stable")
    days, starts = np.unique(dates[order], return_index=True)
    rows, conflict = {"date": days}, np.zeros(len(days), bool)
    # CRSP repeats a row for each event of the day, and its return covers them all.
    unique = CLOSES if raw.vendor == "crsp" else CLOSES | {"dividend", "split"}
    for name, unsorted in raw.fields.items():
        values = unsorted[order]
        last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), starts)
        rows[name] = np.where(last < 0, np.nan, values[last])
        if name in unique:
            spread = np.fmax.reduceat(values, starts) - np.fmin.reduceat(values, starts)
            conflict |= spread > _SAME_PRICE * np.abs(rows[name])
    if conflict.sum() > max(1, len(days) / 2):
        raise DataError(
            f"{raw.file}: expected one close a day for {raw.key}, got several on most days, "
            f"first on {days[conflict][0]}. Use daily bars from one download, and if the file "
            'holds several stocks, head their column "symbol".'
        )
    if conflict.any():
        shown = f"{raw.key} ({conflict.sum()} from {days[conflict][0]})"
        text = "days with two rows that disagree. The later row is used; remove the wrong one."
        log.add("warning", "duplicates", text, raw.key, shown)
    return rows
