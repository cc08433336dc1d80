"""Cleaning one security's raw prices into bars: one row a day, with every column filled.

A close is the price as traded, that price adjusted for later splits, or adjusted for later
dividends too. Events are kept only beside closes that do not include them.
"""

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import FindingLog, Level
from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.model import (
    BAR_COLUMNS,
    Columns,
    gross_returns,
    keep_rows,
)
from zipline_sparsetrack.market.prices.raw import (
    CLOSES,
    STATED_RETURNS,
    RawPrices,
    check_stated_returns,
    compound_returns,
    infer_events,
    reconcile_crsp,
)
from zipline_sparsetrack.market.prices.traded import from_traded_close
from zipline_sparsetrack.market.splits import is_common_ratio
from zipline_sparsetrack.tables.dates import date_index

_COLUMNS = pd.Index(BAR_COLUMNS)
_SAME_PRICE = 1e-6  # two downloads of one price differ by its single precision


_PRICES = ("open", "high", "low", "close")
_WITH_EVENTS = ("traded", "split-adjusted", "crsp", "implied", "traded_close")
_PAYMENTS = frozenset({"dividend", "special_dividend", "cum_dividend", "dividend_factor", "return"})
_ORDINARY_MOVE = 0.15  # a day's return up to this size is no sign of a split
_TOLERANCE = 0.005  # vendors' ways of adjusting, and their rounding, differ by less than this
_DESCRIPTIONS = {
    "traded": "closes as traded, with the dividends and splits listed beside them.",
    "split-adjusted": "closes and dividends adjusted for splits, turned back into traded ones.",
    "unknown-splits": "closes and dividends adjusted for splits that the file does not list.",
    "adjusted": "closes that already include splits and dividends, so no event is applied.",
    "adj_close": "the adjusted close is used, since the file does not list both kinds of event.",
    "assumed": "closes with no events, taken to include splits and dividends already.",
    "no-dividends": "closes adjusted for splits only, as this vendor gives them.",
    "crsp": "CRSP prices as traded, with events made to agree with CRSP's returns.",
    "implied": "closes as traded, with the events that the file's own returns imply.",
    "traded_close": "closes as traded, with the events that the adjusted closes beside them imply.",
    "returns": "returns without prices, compounded from 100.",
}


class History:
    """One security's clean columns: those of a bar, ``date``, and perhaps ``cap``."""

    def __init__(self, columns: Columns, adjusted: bool) -> None:
        # The bars are copied now, not in ``frame``, so that the file's own arrays can be freed.
        self._bars = np.stack([columns[name] for name in BAR_COLUMNS])
        self.columns = columns | dict(zip(BAR_COLUMNS, self._bars, strict=True))
        self.adjusted = adjusted

    def keep(self, wanted: np.ndarray) -> "History":
        """Return the wanted rows. A dropped row's dividend or split moves to the next kept row."""
        return History(keep_rows(self.columns, wanted), self.adjusted)

    def frame(self) -> pd.DataFrame:
        """Return the bars as ``Prices`` holds them. They are not copied."""
        return pd.DataFrame(self._bars.T, date_index(self.columns["date"]), _COLUMNS, copy=False)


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
    before, dividend = np.append(np.inf, rows["close"][:-1]), rows["dividend"]
    impossible = np.flatnonzero((dividend >= before) | (dividend < 0))
    if not len(impossible):
        return history
    dividend = dividend.copy()
    for row in impossible:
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


def resolve_close(
    rows: Columns, raw: RawPrices, close_option: str | None, calendar: str, log: FindingLog
) -> tuple[Columns, bool] | None:
    """Return the rows that have a close, and whether that close is adjusted. None if none has."""
    _normalise_columns(rows)
    _events_from_factors(rows, raw.vendor)
    meaning = _meaning(rows, raw.vendor, close_option or raw.close)
    if meaning == "traded_close":
        rows = from_traded_close(rows)
    if close_option and meaning != close_option:
        text = f"close={close_option} is ignored, since the file has returns or an adjusted close."
        log.add("warning", "close", text, raw.key)
    has_stated_returns = any(name in rows for name in STATED_RETURNS)
    if has_stated_returns:
        rows["written"] = rows["close" if "close" in rows else "adj_close"]
    if meaning == "returns":
        rows["close"] = compound_returns(rows)
    elif meaning == "adj_close":
        scale = rows["adj_close"] / rows.get("close", np.nan)
        rows |= {name: rows[name] * scale for name in _PRICES if name in rows}
        rows["close"] = rows["adj_close"]
    if np.isnan(rows["close"]).all():
        return None
    _fill_events(rows, apply=meaning in _WITH_EVENTS)
    if meaning == "crsp":
        rows = reconcile_crsp(rows)
    elif meaning in ("traded", "split-adjusted") and not close_option:
        meaning = _meaning_from_splits(rows, meaning, raw.key, log)
    if meaning == "split-adjusted":
        _undo_splits(rows)
    rows = keep_rows(rows, ~np.isnan(rows["close"]))
    if meaning in _WITH_EVENTS and "adj_close" in rows:
        _compare_with_adjusted(rows, raw.key, log)
    if has_stated_returns:
        meaning = _apply_stated_returns(rows, meaning, raw, calendar, log)
    unknown_splits = meaning == "split-adjusted" and "split" not in raw.fields
    _note_meaning(meaning, unknown_splits, raw, log)
    return rows, unknown_splits or meaning not in _WITH_EVENTS


def _normalise_columns(rows: Columns) -> None:
    """Drop a second close that is empty, and list each dividend on its ex-date."""
    for name in ("adj_close", "traded_close"):
        if name in rows and np.isnan(rows[name]).all() and len(CLOSES & rows.keys()) > 1:
            del rows[name]
    if "traded_close" in rows and "close" not in rows:
        rows["close"] = rows["adj_close"] if "adj_close" in rows else rows.pop("traded_close")
    if "cum_dividend" in rows:
        rows["dividend"] = np.r_[np.nan, rows.pop("cum_dividend")[:-1]]


def _meaning(rows: Columns, vendor: str, close_option: str | None) -> str:
    """Return what the close means, judged by the file's other columns."""
    if "close" not in rows:
        return "adj_close" if "adj_close" in rows else "returns"
    if vendor == "crsp":
        return "crsp"
    if "traded_close" in rows and np.isfinite(rows["traded_close"] / rows["close"]).any():
        return "traded_close"
    if "adj_close" in rows and not ("dividend" in rows and "split" in rows):
        return "adj_close"
    if close_option:
        return close_option
    if vendor == "yfinance":
        return "split-adjusted" if "adj_close" in rows else "adjusted"
    if "dividend" in rows or "split" in rows:
        return "traded"
    return "no-dividends" if vendor == "price-only" else "assumed"


def _events_from_factors(rows: Columns, vendor: str) -> None:
    """Turn the steps of a vendor's cumulative adjustment factors into splits and dividends.

    CRSP's events are fitted to its returns instead.
    """
    if vendor == "crsp":
        return
    if "split_divisor" in rows:
        rows["split"] = 1 / _steps(rows["split_divisor"])
    if np.isfinite(rows.get("dividend_factor", np.nan)).any():
        # The factor grows as a holding would if each dividend bought more shares at that close.
        growth = _steps(rows["dividend_factor"]) - 1
        value = rows["close"] * np.nan_to_num(rows.get("split", 1.0), nan=1)
        rows["dividend"] = np.where(growth > 0, growth * value, np.nan)


def _steps(factors: np.ndarray) -> np.ndarray:
    """Return each factor divided by the last one before it, or 1 where there is none."""
    known = np.flatnonzero(~np.isnan(factors))
    steps = np.ones(len(factors))
    steps[known[1:]] = factors[known[1:]] / factors[known[:-1]]
    return steps


def _fill_events(rows: Columns, apply: bool) -> None:
    """Give every row one dividend and one split: those listed, or else 0 and 1."""

    def listed(name: str, otherwise: float) -> np.ndarray:
        if apply and name in rows:
            return np.where(np.isnan(rows[name]), otherwise, rows[name])
        return np.full(len(rows["date"]), otherwise)

    rows["dividend"] = listed("dividend", 0.0) + listed("special_dividend", 0.0)
    rows["split"] = listed("split", 1.0)


def _meaning_from_splits(rows: Columns, meaning: str, key: str, log: FindingLog) -> str:
    """Overrule the header if the closes plainly do, or do not, fall on the days of the splits.

    Odd ratios are no evidence, since vendors use them for spin-offs and often get them wrong.
    """
    if (rows["split"] == 1).all():
        return meaning
    priced = keep_rows(rows, ~np.isnan(rows["close"]))
    split = priced["split"][1:]
    days = np.flatnonzero(split != 1)
    informative = days[is_common_ratio(split[days])]
    adjusted = priced.get("adj_close", np.ones_like(priced["close"]))
    expected = np.nan_to_num(adjusted[1:] / adjusted[:-1], nan=1)
    candidates = {"traded": priced, "split-adjusted": priced | {"split": np.ones(1)}}
    fits = {
        name: (np.abs(gross_returns(candidate) / expected - 1) < _ORDINARY_MOVE)[informative]
        for name, candidate in candidates.items()
    }
    (other,) = fits.keys() - {meaning}
    if len(informative) and fits[other].all() and not fits[meaning].any():
        text = f"the closes on split days show {other} prices, though the header suggests not."
        log.add("warning", "close", f"{text} Pass --close to overrule.", key)
        return other
    return meaning


def _apply_stated_returns(
    rows: Columns, meaning: str, raw: RawPrices, calendar: str, log: FindingLog
) -> str:
    """Use the file's own returns: to find events where it lists none, and then as a check."""
    unlisted = meaning in ("assumed", "traded") and not {"dividend", "split"} & raw.fields.keys()
    if unlisted and infer_events(rows, calendar):
        meaning = "implied"
    check_stated_returns(rows, rows["written"], raw.key, log)
    return meaning


def _undo_splits(rows: Columns) -> None:
    """Multiply by all later splits, and a dividend, which is per old share, by the day's own."""
    from_today = np.cumprod(rows["split"][::-1])[::-1]
    later = from_today / rows["split"]
    rows |= {name: rows[name] * later for name in _PRICES if name in rows}
    rows["dividend"] = rows["dividend"] * from_today
    if "volume" in rows:
        rows["volume"] = rows["volume"] / later


def _compare_with_adjusted(rows: Columns, key: str, log: FindingLog) -> None:
    """Check the events against the vendor's adjusted close, where a file has both."""
    vendor = rows["adj_close"][1:] / rows["adj_close"][:-1]
    # On a split day some vendors give the dividend per new share.
    per_new_share = rows | {"dividend": rows["dividend"] * rows["split"]}
    better = np.abs(gross_returns(per_new_share) - vendor) < np.abs(gross_returns(rows) - vendor)
    rows["dividend"] = np.where(np.r_[False, better], per_new_share["dividend"], rows["dividend"])
    rounding = 0.01 / rows["adj_close"][:-1]
    apart = np.abs(gross_returns(rows) - vendor) > _TOLERANCE + rounding
    if apart.any():
        text = "days when the adjusted close disagrees with the listed events, which are used."
        first = rows["date"][1:][apart][0]
        log.add("warning", "close", text, key, f"{key} ({apart.sum()} from {first})")


def _note_meaning(meaning: str, unknown_splits: bool, raw: RawPrices, log: FindingLog) -> None:
    text = _DESCRIPTIONS["unknown-splits" if unknown_splits else meaning]
    paid = meaning in ("implied", "traded_close") or _PAYMENTS & raw.fields.keys()
    level: Level = "info"
    kind = "layout"
    if meaning == "no-dividends" or (meaning in _WITH_EVENTS and not paid):
        text += " There are no dividends, so returns fall short of total returns by the yield."
        level, kind = "warning", "no-dividends"
    for file in raw.files:
        log.add(level, kind, text, file, raw.file)
