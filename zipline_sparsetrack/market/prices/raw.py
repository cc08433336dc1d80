"""One security's columns as numbers, checked against any returns that its file states.

Each vendor's mark of a missing value becomes NaN.

CRSP's returns are authoritative, so its events are fitted to them. Other exchanges publish a
previous close that is reduced by that day's dividend or split, which reveals events that the file
does not list. Any other disagreement with the closes is an error.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack._base.findings import FindingLog, abbreviate
from zipline_sparsetrack._base.sessions import sessions_between
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import Columns, gross_returns, keep_rows
from zipline_sparsetrack.market.splits import is_common_ratio
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.numbers import LARGEST, numbers
from zipline_sparsetrack.tables.table import Table

CLOSES = frozenset({"close", "adj_close", "traded_close"})
_PRICES = ("open", "high", "low", "close", "adj_close", "traded_close")
_DIVIDENDS = ("dividend", "special_dividend", "cum_dividend")
_RETURNS = ("return", "delisting_return")
_COMMON = (*_PRICES, *_DIVIDENDS, "volume", "split", "cap")
_FACTORS = (
    "split_divisor",
    "dividend_factor",
)  # cumulative, so they step at each event
_CRSP = (*_COMMON, *_RETURNS, "extra_shares", "split_divisor", "shares_outstanding")
_STATED_RETURNS = {
    "previous_close": "previous_close",
    "change": "change",
    "return": "stated_return",
}
MEANINGS = (*_CRSP, "dividend_factor", "value")
CHECKS = ("previous_close", "change")  # meanings that only confirm or contradict the closes

_INVESTING_CLOSES = ("price", "zuletzt", "dernier", "ultimo")  # beside a "Change %" column
_RATIO = re.compile(r"\s*([1-9]\d*)\s*(?::|/|-?for-?)\s*([1-9]\d*)\s*")


STATED_RETURNS = ("previous_close", "change", "stated_return")  # the most exact first

_CENT = 0.01  # by which two rounded prices may differ
_BASIS_POINT = 1e-4  # to which a return is rounded
_MAX_ROUNDING = 0.02  # of a price; prices of a few cents come with more digits
_TOLERANCE = 0.005  # a difference below this is not worth a warning

_ROUNDING = 1e-4  # a return this close to the prices' own shows no event, even if re-saved
LARGEST_DIVIDEND = 0.2  # of the price; a larger gap with no listed event is a split
_WORTHLESS = 1e-4  # what is left after a return of -100%, since a bar needs a price above 0


@dataclass(frozen=True)
class RawPrices:
    """One security's rows as a file gives them: in its order, with its meaning of close.

    A field is NaN wherever the file says that there is no price or no event.
    """

    key: str  # the ticker, or CRSP's PERMNO
    files: tuple[str, ...]
    vendor: str  # "crsp", "yfinance", "price-only" or "", as far as the header tells
    dates: np.ndarray
    fields: Mapping[str, np.ndarray]
    tickers: np.ndarray | None = None  # by row, where the key is a PERMNO
    close: str = ""  # what the close means, if the file's layout says so

    @property
    def file(self) -> str:
        """The names of the files, shortened for a message."""
        return abbreviate(self.files, 2)

    def take(self, rows: np.ndarray | slice) -> "RawPrices":
        """Return the dates and the fields of some rows."""
        fields = {meaning: values[rows] for meaning, values in self.fields.items()}
        return replace(self, dates=self.dates[rows], fields=fields)


def parse_raw_prices(table: Table, key: str, dates: np.ndarray, cols: dict[str, int]) -> RawPrices:
    """Parse the columns that ``cols`` gives by meaning."""
    if "value" in cols and not CLOSES & cols.keys():
        cols = cols | {"close": cols["value"]}
    names = {meaning: normalise_name(table.header[at]) for meaning, at in cols.items()}
    vendor = _vendor(table, names)
    # Only CRSP's returns overrule its prices. Others may be logs or lack dividends.
    wanted: tuple[str, ...] = (
        _CRSP if vendor == "crsp" else _COMMON if CLOSES & cols.keys() else ("return",)
    )
    close = table.layout.close if table.layout else ""
    wanted += _FACTORS if close == "traded" else ()
    fields = {
        meaning: _field(table, meaning, col, vendor == "crsp")
        for meaning, col in cols.items()
        if meaning in wanted
    }
    if "shares_outstanding" in fields and "close" in fields:
        fields.setdefault("cap", fields.pop("shares_outstanding") * fields["close"])
    if vendor != "crsp" and CLOSES & cols.keys():
        fields |= _stated_returns(table, cols)
    return RawPrices(key, (table.path.name,), vendor, dates, fields, close=close)


def _stated_returns(table: Table, cols: dict[str, int]) -> dict[str, np.ndarray]:
    """Parse the columns that only check the closes. The file can be read without them."""
    fields = {}
    for meaning in (meaning for meaning in _STATED_RETURNS if meaning in cols):
        try:
            values = numbers(table, cols[meaning], codes=True)
        except DataError:
            name = table.header[cols[meaning]]
            table.note(
                "info", "skipped", f'the column "{name}" is not all numbers, so is not used.'
            )
            continue
        if meaning == "previous_close":
            values[values < 1 / LARGEST] = np.nan
        fields[_STATED_RETURNS[meaning]] = values
    return fields


def _vendor(table: Table, names: dict[str, str]) -> str:
    """Name the source where its header shows what its close means."""
    close = names.get("close")
    if "permno" in table.meanings or close in ("prc", "dlyprc"):
        return "crsp"
    if names.get("split") == "stocksplits":
        return "yfinance"
    investing = table.header[-1].endswith("%") and close in _INVESTING_CLOSES
    nasdaq, fred = close == "closelast", normalise_name(table.header[0]) == "observationdate"
    return "price-only" if investing or nasdaq or fred else ""


def _field(table: Table, meaning: str, col: int, crsp: bool) -> np.ndarray:
    if meaning == "split":
        return _splits(table, col)
    values = numbers(table, col, codes=crsp, counts=meaning == "volume")
    if meaning in _RETURNS:
        values[np.asarray(pc.ends_with(table.texts(col), "%"))] /= 100
        if not crsp:
            table.refuse(values <= -1, col, "a return above -1", "Write 1% as 0.01.")
        missing = values < -1  # CRSP's codes are -55 to -99
    elif meaning in _DIVIDENDS:
        missing = values == 0
    elif meaning == "extra_shares":
        missing = (values == 0) | (values <= -1)  # -1 marks a delisting
    elif meaning == "volume":
        missing = values < 0
    else:
        if crsp:
            values = np.abs(values)  # a negative price marks the middle of bid and ask
        elif meaning in CLOSES:
            table.refuse(values < 0, col, "a price above 0", "Give prices, not returns.")
        missing = values < 1 / LARGEST
    values[missing] = np.nan
    return values


def _splits(table: Table, col: int) -> np.ndarray:
    """Read splits, of which some may be written 2:1, 3/2 or 2-for-1. Both 0 and 1 mean none."""
    column = table.columns[col]
    texts = column.unique().to_pylist() if column.type == pa.string() else []
    found = filter(None, map(_RATIO.fullmatch, filter(None, texts)))
    ratios = {ratio[0]: int(ratio[1]) / int(ratio[2]) for ratio in found}
    if ratios:
        values = np.array([ratios.get(cell, np.nan) for cell in column.to_pylist()])
        rest = np.isnan(values)
        values[rest] = numbers(table.keep(rest), col, codes=True)
    else:
        values = numbers(table, col, codes=True)
    table.refuse(values < 0, col, "a number above 0", "Fix or remove the row.")
    return np.where((values < 1 / LARGEST) | (values == 1), np.nan, values)


def infer_events(rows: Columns, calendar: str) -> bool:
    """Add the events that the file's own returns imply, and tell whether there were any."""
    close = rows["close"]
    moved = close[1:] / close[:-1]
    stated = _stated_growth(rows, close)
    if stated is None:
        return False
    off = np.abs(stated / moved - 1) > _rounding(close)
    if off.sum() > (~np.isnan(stated)).sum() / 2:
        return False  # the column means something else
    ratio = np.nan_to_num(stated / moved, nan=1)
    plausible = (ratio > 1) | is_common_ratio(ratio)
    # One wrong close spoils two days running, in opposite directions.
    undone = off[1:] & off[:-1] & ((ratio[1:] > 1) != (ratio[:-1] > 1))
    events = off & plausible & ~np.r_[undone, False] & ~np.r_[False, undone]
    for day in np.flatnonzero(events):
        events[day] = not _skips_a_session(rows["date"][day : day + 2], calendar)
    if events.any():
        _fit_events(rows | {"return": np.r_[np.nan, np.where(events, stated - 1, np.nan)]})
    return bool(events.any())


def check_stated_returns(rows: Columns, written: np.ndarray, key: str, log: FindingLog) -> None:
    """Warn of days on which the file's own return fits neither its closes nor the total return.

    ``written`` are the closes as the file gives them.
    """
    stated = _stated_growth(rows, written)
    if stated is None:
        return
    close, split = rows["close"], rows["split"]
    candidates = [written[1:] / written[:-1], (close * split)[1:] / close[:-1], gross_returns(rows)]
    apart = np.fmin.reduce(np.abs(stated / candidates - 1)) > _TOLERANCE + _rounding(close)
    if apart.any():
        text = (
            "days when the file's own return or previous close disagrees with its closes, which "
            "are used. Look for a wrong close or a missing row."
        )
        shown = f"{key} ({apart.sum()} from {rows['date'][1:][apart][0]})"
        log.add("warning", "own-returns", text, key, shown)


def _stated_growth(rows: Columns, close: np.ndarray) -> np.ndarray | None:
    """Return 1 plus the return that the file states for each row after the first, or None."""
    name = next(
        (name for name in STATED_RETURNS if name in rows and np.isfinite(rows[name][1:]).any()), ""
    )
    if not name:
        return None
    stated = rows[name][1:]
    if name == "previous_close":
        # A column that only repeats the day's own close proves nothing.
        return None if np.array_equal(stated, close[1:]) else close[1:] / stated
    # The column's name does not say whether it is in percent, or a logarithm. The closes do.
    scaled = np.array([stated, stated / 100])
    candidates = np.vstack([1 + scaled, np.exp(scaled.clip(-50, 50))])
    misfits = np.minimum(np.abs(candidates - close[1:] / close[:-1]), _TOLERANCE)
    best = candidates[np.nansum(misfits, axis=1).argmin()]
    return np.where(best > 0, best, np.nan)


def _rounding(close: np.ndarray) -> np.ndarray:
    return _BASIS_POINT + np.minimum(_CENT / np.minimum(close[1:], close[:-1]), _MAX_ROUNDING)


def _skips_a_session(days: np.ndarray, calendar: str) -> bool:
    """After a missing row, the previous close is that of a day which the file does not have."""
    if np.busday_count(days[0], days[1]) <= 1:
        return False
    return len(sessions_between(calendar, days[0] + 1, days[1] - 1)) > 0


def compound_returns(rows: Columns) -> np.ndarray:
    """Return levels from 100 for a file that has returns and no prices."""
    growth = _growth(rows, "return") * _growth(rows, "delisting_return")
    known = ~np.isnan(rows["return"]) | (growth != 1)
    known[np.argmax(known) - 1 if known[1:].any() and not known[0] else 0] |= known.any()
    return np.where(known, 100 * np.cumprod(growth), np.nan)


def reconcile_crsp(rows: Columns) -> Columns:
    """Return bars whose total return is CRSP's, with the delisting return in the last close."""
    if "extra_shares" in rows:
        rows["split"] = 1 + np.nan_to_num(rows["extra_shares"])
    elif "split_divisor" in rows and (rows["split"] == 1).all():
        steps = rows["split_divisor"][:-1] / rows["split_divisor"][1:]
        rows["split"] = np.r_[1, np.nan_to_num(steps, nan=1)]
    _price_delisting(rows)
    rows = keep_rows(rows, ~np.isnan(rows["close"]))
    if "return" in rows:
        _fit_events(rows)
    rows["close"][-1] *= _growth(rows, "delisting_return")[-1]
    return rows


def _growth(rows: Columns, name: str) -> np.ndarray:
    returns = rows.get(name, np.zeros(len(rows["date"])))
    return np.maximum(1 + np.nan_to_num(returns), _WORTHLESS)


def _price_delisting(rows: Columns) -> None:
    """Give a price to rows after the last trade that have a return, as a delisting's row does."""
    close = rows["close"] = rows["close"].copy()
    last = np.flatnonzero(~np.isnan(close))[-1]
    growth, final = _growth(rows, "return"), _growth(rows, "delisting_return")
    price = close[last]
    for row in range(last + 1, len(close)):
        if growth[row] != 1 or final[row] != 1:
            price = close[row] = price * growth[row]
        rows["dividend"][row], rows["split"][row] = 0, 1  # the return includes the last payment
    if "delisting_return" in rows:
        rows["delisting_return"] = np.full(len(close), final.prod() - 1)


def _fit_events(rows: Columns) -> None:
    """Where the listed events miss the stated return, solve for the dividend or else the split."""
    target, listed = _growth(rows, "return")[1:], gross_returns(rows)
    close, before = rows["close"][1:], rows["close"][:-1]
    dividend, split = rows["dividend"][1:], rows["split"][1:]
    off = ~np.isnan(rows["return"][1:]) & (np.abs(listed - target) > _ROUNDING)
    cash = target * before - close * split
    cash[np.abs(cash) <= _ROUNDING * before] = 0
    likely = (cash < LARGEST_DIVIDEND * before) | (dividend > 0)
    as_cash = off & (cash >= 0) & (cash < before) & likely
    as_split = off & ~as_cash
    dividend[as_cash] = cash[as_cash]
    dividend[as_split] = 0
    split[as_split] = (target * before / close)[as_split].round(5)
