"""``match_lots``: enter a table of trades in a ledger."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zipline_sparsetrack._base.symbols import label_text
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.tax.ledger import Ledger
from zipline_sparsetrack.tax.lots import TOP_RATES, Rates

_T = TypeVar("_T")


def match_lots(
    trades: pd.DataFrame | Mapping[str, ArrayLike] | Sequence[Mapping[str, object]],
    lot_method: Literal["fifo", "least-tax"] = "fifo",
    *,
    splits: pd.DataFrame | Mapping[str, ArrayLike] | Sequence[Mapping[str, object]] | None = None,
    tax_short: float = TOP_RATES.short,
    tax_long: float = TOP_RATES.long,
) -> Ledger:
    """Match each sale to the purchases that it closes, under US rules with wash sales.

    Args:
        trades: A table with ``date``, ``symbol``, ``shares`` (negative for a sale) and ``price``.
            It may have ``fee``, and ``acquired`` to name the lot that a sale closes. The rows of
            one day count in their order, but a sale may close a purchase listed below it.
        lot_method: "fifo", or "least-tax" for the lots with the least tax a share.
        splits: A table with ``date``, ``symbol`` and ``split``, in new shares per old.
        tax_short: The rate on short-term gains, which only "least-tax" needs.
        tax_long: The same for long-term gains.

    Returns:
        A ledger, whose ``realized`` and ``lots`` are tables.

    Raises:
        DataError: A cell cannot be read, or more shares are sold than are held.
        SettingError: ``lot_method`` is unknown, or a rate is not a fraction.

    Examples:
        The second purchase makes the sale a wash sale, so its loss moves to the new lot's basis.

        >>> import pandas as pd
        >>> from zipline_sparsetrack import match_lots
        >>> trades = pd.DataFrame({
        ...     "date": ["2024-01-02", "2024-06-03", "2024-06-20"],
        ...     "symbol": "AAA",
        ...     "shares": [100, -100, 100],
        ...     "price": [10, 7.5, 8],
        ... })
        >>> ledger = match_lots(trades)
        >>> ledger.realized["disallowed"].tolist(), ledger.lots["basis"].tolist()
        ([250.0], [1050.0])
    """
    settings = Settings(lot_method=lot_method, tax_short=tax_short, tax_long=tax_long)
    ledger = Ledger(settings.lot_method, Rates(*settings.tax_rates or TOP_RATES))
    if settings.lot_method == "fifo":
        rates = zip(("tax_short", "tax_long"), ledger.rates, TOP_RATES, strict=True)
        changed = [name for name, rate, default in rates if rate != default]
        settings.warn_ignored(changed, 'only lot_method="least-tax" uses the rates')
    table = _checked(trades, "trades", ("shares", "price"), optional=("fee",))
    _refuse(table, table.price < 0, "trades", "price", "0 or more")
    if "acquired" in table:
        named = table.acquired.notna() & table.acquired.ne("")
        days = _days(table.acquired.where(named))
        _refuse(table, named & days.isna(), "trades", "acquired", "a date")
        table["acquired"] = days
    if splits is not None:
        ratios = _checked(splits, "splits", ("split",))
        _refuse(ratios, ratios.split <= 0, "splits", "split", "new shares per old")
        table = pd.concat([ratios, table.drop(columns="split", errors="ignore")], ignore_index=True)
    else:
        table["split"] = np.nan
    for _, day in table.groupby("date"):
        _enter_day(ledger, day.to_dict("records"))
    return ledger


def in_order_of_entry(trades: Iterable[_T], lacks_shares: Callable[[_T], bool]) -> Iterator[_T]:
    """Yield a day's trades in their order, but last the sales that a later purchase must supply.

    Each is to be entered before the next is asked for, since ``lacks_shares`` reads the ledger.
    """
    waiting = []
    for trade in trades:
        if lacks_shares(trade):
            waiting.append(trade)
        else:
            yield trade
    yield from waiting


def _enter_day(ledger: Ledger, rows: list[dict[str, Any]]) -> None:
    def lacks_shares(row: dict[str, Any]) -> bool:
        names_todays = row["shares"] < 0 and row.get("acquired") == row["date"]
        return names_todays or -row["shares"] > ledger.shares(row["symbol"])

    for row in in_order_of_entry(rows, lacks_shares):
        day, symbol, shares, acquired = (
            row["date"],
            row["symbol"],
            row["shares"],
            row.get("acquired"),
        )
        paid = shares * row["price"] + row["fee"]
        if row["split"] > 0:
            ledger.split(symbol, row["split"])
        elif shares > 0:
            ledger.buy(day, symbol, shares, paid)
        elif shares < 0:
            ledger.sell(day, symbol, -shares, -paid, None if pd.isna(acquired) else acquired)


def _checked(
    given: Any, name: str, numbers: tuple[str, ...], optional: tuple[str, ...] = ()
) -> pd.DataFrame:
    """Return a copy with dates and numbers of their own types, or refuse the first bad cell."""
    try:
        table = pd.DataFrame(given).copy()
    except (TypeError, ValueError):
        raise DataError(f"{name}: expected a table, got {type(given).__name__}.") from None
    needed = ["date", "symbol", *numbers]
    if table.empty:
        table = pd.DataFrame(columns=needed)
    elif "date" not in table and table.index.name == "date":
        table = table.reset_index()
    if missing := [column for column in needed if column not in table]:
        raise DataError(f"{name}: expected the columns {', '.join(missing)}. Add or rename them.")
    _refuse(table, table.symbol.isna(), name, "symbol", "a ticker")
    days = _days(table.date)
    _refuse(table, days.isna(), name, "date", "a date such as 2024-03-15")
    table["date"], table["symbol"] = days, table.symbol.map(label_text)
    for column in optional:
        table[column] = table[column].where(table[column].notna(), 0.0) if column in table else 0.0
    for column in (*numbers, *optional):
        values = pd.to_numeric(table[column], errors="coerce").astype(float)
        _refuse(table, ~np.isfinite(values), name, column, "a number")
        table[column] = values
    return table


def _days(dates: pd.Series) -> pd.Series:
    """Only ISO text is read, since 01/02/2024 is two different days."""
    days = pd.to_datetime(dates, format="ISO8601", errors="coerce")
    return days.dt.tz_localize(None).dt.normalize()


def _refuse(table: pd.DataFrame, bad: pd.Series, name: str, column: str, expected: str) -> None:
    if bad.any():
        row = int(bad.to_numpy().argmax())
        raise DataError(
            f"{name}, row {table.index[row]}: expected {expected} under {column}, got "
            f"{table[column].iloc[row]!r}. Fix or remove the row."
        )
