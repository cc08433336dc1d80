"""What a file's close means, and converting it so that its splits and dividends apply once.

A close is the price as traded, that price adjusted for later splits, or adjusted for later
dividends too. Events are kept only beside closes that do not include them.
"""

import numpy as np

from zipline_sparsetrack.diagnostics import FindingLog, Level
from zipline_sparsetrack.market.model import (
    Columns,
    gross_returns,
    keep_rows,
)
from zipline_sparsetrack.market.prices.raw import RawPrices
from zipline_sparsetrack.market.prices.stated_returns import (
    STATED_RETURNS,
    check_stated_returns,
    compound_returns,
    infer_events,
    reconcile_crsp,
)
from zipline_sparsetrack.market.splits import is_common_ratio

_PRICES = ("open", "high", "low", "close")
_WITH_EVENTS = ("traded", "split-adjusted", "crsp", "implied")
_PAYMENTS = frozenset({"dividend", "special_dividend", "dividend_factor", "return"})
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
    "returns": "returns without prices, compounded from 100.",
}


def resolve_close(
    rows: Columns, raw: RawPrices, close_option: str | None, calendar: str, log: FindingLog
) -> tuple[Columns, bool] | None:
    """Return the rows that have a close, and whether that close is adjusted. None if none has."""
    if "adj_close" in rows and np.isnan(rows["adj_close"]).all() and "close" in rows:
        del rows["adj_close"]
    _events_from_factors(rows, raw.vendor)
    meaning = _meaning(rows, raw.vendor, close_option or raw.close)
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
    elif meaning in _WITH_EVENTS and not close_option:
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


def _meaning(rows: Columns, vendor: str, close_option: str | None) -> str:
    """Return what the close means, judged by the file's other columns."""
    if "close" not in rows:
        return "adj_close" if "adj_close" in rows else "returns"
    if vendor == "crsp":
        return "crsp"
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
    listed = rows if apply else {}
    blank = np.full(len(rows["date"]), np.nan)
    cash = [listed.get(name, blank) for name in ("dividend", "special_dividend")]
    rows["dividend"] = np.nansum(cash, axis=0)
    rows["split"] = np.nan_to_num(listed.get("split", blank), nan=1)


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
    paid = meaning == "implied" or _PAYMENTS & raw.fields.keys()
    level: Level = "info"
    kind = "layout"
    if meaning == "no-dividends" or (meaning in _WITH_EVENTS and not paid):
        text += " There are no dividends, so returns fall short of total returns by the yield."
        level, kind = "warning", "no-dividends"
    for file in raw.files:
        log.add(level, kind, text, file, raw.file)
