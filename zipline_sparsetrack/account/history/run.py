"""One run of a saved account, and the JSON that it is stored as."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import pandas as pd

from zipline_sparsetrack.orders.restating import HeldLot, Holding

HISTORY_FORMAT = 1
ORDER_FIELDS = ["symbol", "side", "shares", "price", "reason"]
_CACHED = 10_000  # lots and dates, nearly all of which each run repeats from the one before
# An export with no date may be about as old as the pre-trade check lets a dated one be.
_MAX_UNDATED_AGE = pd.Timedelta(days=30)


@dataclass(frozen=True, eq=False)
class Run:
    """What a run saw and what it advised, in the folder's symbols of that day."""

    day: pd.Timestamp  # of the closes
    ran: pd.Timestamp  # the day on the user's clock
    export_date: pd.Timestamp | None  # as the export states it
    exported_by: pd.Timestamp  # the last day on which the export can have been made
    accounts: tuple[str, ...]  # their names, with the numbers masked
    cash: float  # in the export
    deposit: float
    holdings: Mapping[str, Holding]
    settings: Mapping[str, Any]
    has_export: bool = True  # False if only cash was given
    error_before: float | None = None  # the predicted tracking errors
    error_after: float | None = None
    config: str = ""  # the TOML file's name without its suffix, or "" if the folder was renamed
    series: str = ""  # the same for all the runs of one account
    factors: Mapping[str, float] = field(default_factory=dict)  # by which shares were restated

    @cached_property
    def shares(self) -> dict[str, float]:
        return {symbol: each.shares for symbol, each in self.holdings.items() if each.shares}

    @cached_property
    def orders(self) -> dict[str, float]:
        return {symbol: each.ordered for symbol, each in self.holdings.items() if each.ordered}

    @property
    def trade_year(self) -> int:
        """The year in which its orders could fill."""
        return max(self.day + pd.offsets.BDay(), self.exported_by).year

    @property
    def has_tax_rates(self) -> bool:
        return self.settings.get("tax_short") is not None

    def holding(self, symbol: str) -> Holding:
        return self.holdings.get(symbol, _NOTHING)


_NOTHING = Holding()


def earliest_export(runs: Sequence[Run]) -> pd.Timestamp:
    """Return the last day on which the holdings that these runs all saw were surely still held."""
    if dates := [run.export_date for run in runs if run.export_date is not None]:
        return max(dates)
    bought = (lot.acquired for holding in runs[0].holdings.values() for lot in holding.lots)
    return min(max([runs[0].day - _MAX_UNDATED_AGE, *bought]), runs[0].exported_by)


def run_json(run: Run, orders: pd.DataFrame, versions: Mapping[str, str]) -> bytes:
    """Return a run as JSON, with a line for each position, lot and order."""
    parts = {
        "format": HISTORY_FORMAT,
        "versions": versions,
        "series": run.series,
        "ran": _text(run.ran),
        "prices_of": _text(run.day),
        "export": {
            "given": run.has_export,
            "date": run.export_date and _text(run.export_date),
            "made_by": _text(run.exported_by),
            "accounts": run.accounts,
            "cash": run.cash,
        },
        "deposit": run.deposit,
        "tracking_error": {"before": run.error_before, "after": run.error_after},
        "settings": run.settings,
        "positions": [
            {"symbol": symbol, "shares": h.shares, "close": h.close, "later_split": h.later_split}
            for symbol, h in run.holdings.items()
        ],
        "lots": [
            {
                "symbol": symbol,
                "acquired": _text(lot.acquired),
                "shares": lot.shares,
                "basis": lot.basis if math.isfinite(lot.basis) else None,
            }
            for symbol, holding in run.holdings.items()
            for lot in holding.lots
        ],
        "orders": orders[ORDER_FIELDS].to_dict("records"),
    }
    lines = (f'"{name}": {_json_lines(value)}' for name, value in parts.items())
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def run_from(data: Any, config: str) -> Run:
    """Return the run in parsed JSON. Any damage raises a built-in exception."""
    lots: dict[str, list[HeldLot]] = {}
    for row in data["lots"]:
        lot = _lot(row["acquired"], row["shares"], row["basis"])
        lots.setdefault(row["symbol"], []).append(lot)
    ordered = {
        row["symbol"]: {"buy": 1, "sell": -1}[row["side"]] * _positive(row["shares"])
        for row in data["orders"]
    }
    holdings = {
        _typed(row["symbol"], str): Holding(
            row["shares"] if row["shares"] == 0 else _positive(row["shares"]),
            tuple(lots.get(row["symbol"], ())),
            ordered.get(row["symbol"], 0.0),
            None if row["close"] is None else _positive(row["close"]),
            _positive(row["later_split"]),
        )
        for row in data["positions"]
    }
    if missing := (lots.keys() | ordered.keys()) - holdings.keys():
        raise KeyError(min(missing))
    export, errors = data["export"], data["tracking_error"]
    return Run(
        _day(data["prices_of"]),
        _day(data["ran"]),
        None if export["date"] is None else _day(export["date"]),
        _day(export["made_by"]),
        tuple(_typed(name, str) for name in export["accounts"]),
        _number(export["cash"]),
        _number(data["deposit"]),
        holdings,
        _typed(data["settings"], dict),
        _typed(export["given"], bool),
        None if errors["before"] is None else _number(errors["before"]),
        None if errors["after"] is None else _number(errors["after"]),
        config,
        _typed(data["series"], str),
    )


def _json_lines(value: Any) -> str:
    if isinstance(value, list) and value:
        return "[\n  " + ",\n  ".join(map(_json_lines, value)) + "\n]"
    return json.dumps(value, allow_nan=False)


def _text(day: pd.Timestamp) -> str:
    return f"{day:%Y-%m-%d}"


@lru_cache(maxsize=_CACHED)
def _lot(acquired: str, shares: float, basis: float | None) -> HeldLot:
    return HeldLot(_day(acquired), _positive(shares), math.nan if basis is None else _number(basis))


@lru_cache(maxsize=_CACHED)
def _day(text: str) -> pd.Timestamp:
    day = pd.Timestamp(_typed(text, str))
    if day is pd.NaT or _text(day) != text:
        raise ValueError(text)
    return day.as_unit("ns")


def _typed(value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        raise TypeError(value)
    return value


def _number(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError(value)
    return float(value)


def _positive(value: Any) -> float:
    if not 0 < value < math.inf:
        raise ValueError(value)
    return float(value)
