"""One security's columns as numbers, with NaN for each vendor's mark of a missing value."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zipline_sparsetrack.diagnostics import abbreviate
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.tables.columns import normalise_name
from zipline_sparsetrack.tables.numbers import LARGEST, numbers
from zipline_sparsetrack.tables.table import Table

CLOSES = frozenset({"close", "adj_close"})
_PRICES = ("open", "high", "low", "close", "adj_close")
_DIVIDENDS = ("dividend", "special_dividend")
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
    values = np.full(len(table), np.nan)
    if ratios:
        values[:] = [ratios.get(cell, np.nan) for cell in column.to_pylist()]
    rest = np.isnan(values)
    values[rest] = numbers(table.keep(rest), col, codes=True)
    table.refuse(values < 0, col, "a number above 0", "Fix or remove the row.")
    return np.where((values < 1 / LARGEST) | (values == 1), np.nan, values)
