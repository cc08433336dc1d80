"""One security's quotes to bars in which every split and dividend counts exactly once.

A close means one of three things: the price as traded, that price adjusted for later splits, or
adjusted for later dividends too. Events are kept only beside closes that do not include them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market import crsp
from zipline_sparsetrack.market.events import Columns, gross_returns, keep_rows, nearest_split
from zipline_sparsetrack.market.model import BAR_COLUMNS
from zipline_sparsetrack.market.quotes import Quotes
from zipline_sparsetrack.market.reading import Reading

_PRICES = ("open", "high", "low", "close")
_COLUMNS = pd.Index(BAR_COLUMNS)
_QUIET = 0.15  # a day's return that needs no explaining
_ROUND = 0.01  # how far a listed ratio may be from a usual one, as 0.333 is from a third
_AGREE = 0.005  # vendors' ways of adjusting, and their rounding, differ by less than this
_UNDERSTOOD = {
    "traded": "closes as traded, with the dividends and splits listed beside them.",
    "split-adjusted": "closes and dividends adjusted for splits, turned back into traded ones.",
    "adjusted": "closes that already include splits and dividends, so no event is applied.",
    "adj_close": "the adjusted close is used, since the file does not list both kinds of event.",
    "assumed": "closes with no events, taken to include splits and dividends already.",
    "no-dividends": "closes adjusted for splits only, as this vendor gives them.",
    "crsp": "CRSP prices as traded, with events made to agree with CRSP's returns.",
    "returns": "returns without prices, compounded from 100.",
}


@dataclass(frozen=True)
class History:
    """One security's clean columns: those of a bar, ``date``, and perhaps ``cap``."""

    columns: Columns
    adjusted: bool

    def frame(self) -> pd.DataFrame:
        """Return the bars as ``Prices`` holds them."""
        values = np.stack([self.columns[name] for name in BAR_COLUMNS]).T
        dates = pd.DatetimeIndex(self.columns["date"].astype("datetime64[ns]"), name="date")
        return pd.DataFrame(values, dates, _COLUMNS, copy=False)


def make_history(quotes: Quotes, reading: Reading, told: str | None = None) -> History | None:
    """Return a security's bars, or None if it has no price. ``told`` is what its close means."""
    rows = _one_row_a_day(quotes, reading)
    if "adj_close" in rows and np.isnan(rows["adj_close"]).all() and "close" in rows:
        del rows["adj_close"]
    meaning = _meaning(rows, quotes.vendor, told)
    _fill_events(rows)
    if meaning == "returns":
        rows["close"] = crsp.compound(rows)
    if meaning == "adj_close":
        scale = rows["adj_close"] / rows.get("close", np.nan)
        rows |= {name: rows[name] * scale for name in _PRICES if name in rows}
        rows["close"] = rows["adj_close"]
    if np.isnan(rows["close"]).all():
        return None
    if meaning in ("traded", "split-adjusted") and not told:
        meaning = _by_evidence(rows, meaning, quotes.key, reading)
    if meaning == "split-adjusted":
        _undo_splits(rows)
    elif meaning == "crsp":
        rows = crsp.reconcile(rows)
    elif meaning != "traded":
        rows["dividend"], rows["split"] = np.zeros_like(rows["close"]), np.ones_like(rows["close"])
    rows = keep_rows(rows, ~np.isnan(rows["close"]))
    if meaning in ("traded", "split-adjusted") and "adj_close" in rows:
        _compare_with_adjusted(rows, quotes.key, reading)
    _note_meaning(meaning, quotes, reading)
    close = rows["close"]
    for name in ("open", "high", "low"):
        rows[name] = np.where(np.isnan(rows[name]), close, rows[name]) if name in rows else close
    rows.setdefault("volume", np.full_like(close, np.nan))
    unsplit = meaning == "split-adjusted" and "split" not in quotes.fields
    adjusted = unsplit or meaning not in ("traded", "split-adjusted", "crsp")
    return History(
        {name: rows[name] for name in ("date", "cap", *BAR_COLUMNS) if name in rows}, adjusted
    )


def _one_row_a_day(quotes: Quotes, reading: Reading) -> Columns:
    """Sort by date and merge the rows of one day, taking each field's last value."""
    dates = quotes.dates
    if (dates[1:] > dates[:-1]).all():
        return {"date": dates, **quotes.fields}
    order = np.argsort(dates, kind="stable")
    days, starts = np.unique(dates[order], return_index=True)
    rows, clash = {"date": days}, np.zeros(len(days), bool)
    for name, unsorted in quotes.fields.items():
        values = unsorted[order]
        last = np.maximum.reduceat(np.where(np.isnan(values), -1, np.arange(len(values))), starts)
        rows[name] = np.where(last < 0, np.nan, values[last])
        # CRSP repeats a row for each event of the day, and its return covers them all.
        if name in ("close", "adj_close") or (
            name in ("dividend", "split") and quotes.vendor != "crsp"
        ):
            clash |= np.fmax.reduceat(values, starts) > np.fmin.reduceat(values, starts) * (
                1 + 1e-6
            )
    if clash.sum() > max(1, len(days) / 2):
        raise DataError(
            f"{quotes.file}: expected one close a day for {quotes.key}, got several on most days, "
            f"first on {days[clash][0]}. Use daily bars from one download, and if the file holds "
            'several stocks, head their column "symbol".'
        )
    if clash.any():
        subject = f"{quotes.key} ({clash.sum()} from {days[clash][0]})"
        text = "days with two rows that disagree. The later row is used; remove the wrong one."
        reading.note("warning", "duplicates", text, subject)
    return rows


def _meaning(rows: Columns, vendor: str, told: str | None) -> str:
    """Say what the close means, by the columns that stand beside it."""
    if "close" not in rows:
        return "adj_close" if "adj_close" in rows else "returns"
    if vendor == "crsp":
        return "crsp"
    if "adj_close" in rows and not ("dividend" in rows and "split" in rows):
        return "adj_close"
    if told:
        return told
    if vendor == "yfinance":
        return "split-adjusted" if "adj_close" in rows else "adjusted"
    if "dividend" in rows or "split" in rows:
        return "traded"
    return "no-dividends" if vendor == "price-only" else "assumed"


def _fill_events(rows: Columns) -> None:
    blank = np.full(len(rows["date"]), np.nan)
    rows["dividend"] = np.nansum(
        [rows.get("dividend", blank), rows.get("special_dividend", blank)], 0
    )
    split = rows.get("split", blank)
    rows["split"] = np.where(np.isnan(split), 1.0, split)


def _by_evidence(rows: Columns, meaning: str, key: str, reading: Reading) -> str:
    """Overrule the header if the closes plainly do, or do not, fall on the days of the splits.

    Odd ratios are no evidence, since vendors use them for spin-offs and often get them wrong.
    """
    if (rows["split"] == 1).all():
        return meaning
    priced = keep_rows(rows, ~np.isnan(rows["close"]))
    split = priced["split"][1:]
    days = np.flatnonzero(split != 1)
    telling = days[np.abs(nearest_split(split[days]) / split[days] - 1) < _ROUND]
    adjusted = priced.get("adj_close", np.ones_like(priced["close"]))
    expected = np.nan_to_num(adjusted[1:] / adjusted[:-1], nan=1)
    ways = {"traded": priced, "split-adjusted": priced | {"split": np.ones(1)}}
    fits = {
        name: (np.abs(gross_returns(way) / expected - 1) < _QUIET)[telling]
        for name, way in ways.items()
    }
    (other,) = fits.keys() - {meaning}
    if len(telling) and fits[other].all() and not fits[meaning].any():
        text = f"the closes on split days show {other} prices, though the header suggests not."
        reading.note("warning", "close", f"{text} Pass --close to overrule.", key)
        return other
    return meaning


def _undo_splits(rows: Columns) -> None:
    """Multiply by all later splits, and a dividend, which is per old share, by the day's own."""
    from_today = np.cumprod(rows["split"][::-1])[::-1]
    later = from_today / rows["split"]
    rows |= {name: rows[name] * later for name in _PRICES if name in rows}
    rows["dividend"] = rows["dividend"] * from_today
    if "volume" in rows:
        rows["volume"] = rows["volume"] / later


def _compare_with_adjusted(rows: Columns, key: str, reading: Reading) -> None:
    """Check the events against the vendor's adjusted close, where a file has both."""
    vendor = rows["adj_close"][1:] / rows["adj_close"][:-1]
    # On a split day some vendors give the dividend per new share.
    per_new_share = rows | {"dividend": rows["dividend"] * rows["split"]}
    better = np.abs(gross_returns(per_new_share) - vendor) < np.abs(gross_returns(rows) - vendor)
    rows["dividend"] = np.where(np.r_[False, better], per_new_share["dividend"], rows["dividend"])
    rounding = 0.01 / rows["adj_close"][:-1]
    apart = np.abs(gross_returns(rows) - vendor) > _AGREE + rounding
    if apart.any():
        text = "days when the adjusted close disagrees with the listed events, which are used."
        reading.note(
            "warning", "close", text, f"{key} ({apart.sum()} from {rows['date'][1:][apart][0]})"
        )


def _note_meaning(meaning: str, quotes: Quotes, reading: Reading) -> None:
    text = _UNDERSTOOD[meaning]
    paid = {"dividend", "special_dividend", "return"} & quotes.fields.keys()
    if meaning == "no-dividends" or (meaning in ("traded", "split-adjusted", "crsp") and not paid):
        text += " There are no dividends, so returns fall short of total returns by the yield."
        reading.note("warning", "no-dividends", text, quotes.file)
    else:
        reading.note("info", "layout", text, quotes.file)
