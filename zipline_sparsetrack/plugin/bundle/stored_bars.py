"""One security's bars in the form that Zipline stores: a row for every session, in integers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import keep_rows
from zipline_sparsetrack.plugin.bundle.scaling import (
    LARGEST,
    index_scale,
    looks_traded,
    price_scales,
    rounding_ratios,
    to_ticks,
)

ASSUMED_VOLUME = 1_000_000_000  # Zipline fills nothing without volume; this much never binds
GRACE_SESSIONS = 5  # a stock that lacks only the last week of the data is late, not delisted

_PRICES = ("open", "high", "low", "close")
_ROW = np.dtype([(name, np.uint32) for name in (*_PRICES, "volume", "day")])


@dataclass(frozen=True)
class StoredBars:
    """What the bundle holds of one security. Events are keyed by the position of their session."""

    first: int
    rows: np.ndarray  # from session ``first`` on; zeros where there was no trade
    scales: dict[int, float]  # stored price / real price, from that session on
    splits: dict[int, float]  # old shares per new, as Zipline counts
    roundings: dict[int, float]  # ratio for the earlier prices
    dividends: dict[int, tuple[float, float]]  # cash per share; ratio for the earlier prices

    @property
    def last(self) -> int:
        """The position of the last session of its life."""
        return self.first + len(self.rows) - 1


def stock_bars(bars: pd.DataFrame, sessions: pd.DatetimeIndex, adjusted: bool) -> StoredBars | None:
    """Return a stock as it is stored, or None if it has no bar on any session.

    Earlier prices are adjusted for a dividend by ``value / (value + dividend)``, where ``value``
    is what one of yesterday's shares is worth today. Unlike Zipline's own ratio, this gives exactly
    the holder's total return, and needs no bar on the day before.
    """
    at = sessions.get_indexer(bars.index)
    kept = at >= 0
    if not kept.any():
        return None
    events = keep_rows({name: bars[name].to_numpy(float) for name in ("split", "dividend")}, kept)
    split, dividend = events["split"], events["dividend"]
    at, close = at[kept], bars["close"].to_numpy(float)[kept]
    scale = price_scales(close) if adjusted or not looks_traded(close) else np.ones(len(close))
    scale_before = np.concatenate([scale[:1], scale[:-1]])

    late = len(sessions) - 1 - at[-1] <= GRACE_SESSIONS
    rows = _empty_rows(sessions[at[0] : None if late else at[-1] + 1])
    for name in _PRICES:
        price = bars[name].to_numpy(float)[kept]
        rows[name][at - at[0]] = to_ticks(np.where(price > 0, price, close) * scale)
    # Smaller shares mean more of them traded. Larger ones do not lower the volume, because the
    # volume beside an adjusted price may already count the larger, real shares.
    volume = bars["volume"].to_numpy(float)[kept] / scale.clip(max=1)
    rows["volume"][at - at[0]] = _fillable(volume, close)

    ratio = scale / scale_before / split  # a change of scale is stored as one more split
    value = close * split
    rounding = rounding_ratios(close * scale)
    return StoredBars(
        first=int(at[0]),
        rows=rows,
        scales={at[i]: scale[i] for i in np.flatnonzero(np.diff(scale, prepend=1))},
        splits={at[i]: ratio[i] for i in np.flatnonzero(ratio != 1)},
        roundings={at[i]: rounding[i] for i in np.flatnonzero(rounding != 1)},
        dividends={
            at[i]: (dividend[i] * scale_before[i], value[i] / (value[i] + dividend[i]))
            for i in np.flatnonzero(dividend)
        },
    )


def index_bars(levels: pd.Series, sessions: pd.DatetimeIndex) -> StoredBars | None:
    """Return the index as an asset without volume that lives to the last session.

    Zipline refuses a benchmark that ends early, so a missing level repeats the one before.
    """
    levels = levels.dropna()
    if levels.empty or levels.index[-1] < sessions[0] or levels.index[0] > sessions[-1]:
        return None
    levels = levels.reindex(sessions, method="ffill").dropna()
    scale = index_scale(levels.to_numpy(float))
    rows = _empty_rows(levels.index)
    for name in _PRICES:
        rows[name] = to_ticks(levels.to_numpy(float) * scale)
    first = len(sessions) - len(rows)
    return StoredBars(first, rows, {} if scale == 1 else {first: scale}, {}, {}, {})


def _empty_rows(days: pd.DatetimeIndex) -> np.ndarray:
    rows = np.zeros(len(days), _ROW)
    rows["day"] = days.to_numpy("datetime64[s]").astype(np.int64)
    return rows


def _fillable(volume: np.ndarray, close: np.ndarray) -> np.ndarray:
    """Make up the volumes that were not recorded, since Zipline fills no order without one.

    A zero is kept only where it looks like a halt: the price stood still, in a file that has
    recorded volumes before.
    """
    unchanged = np.diff(close, prepend=0) == 0
    halted = (volume == 0) & unchanged & np.maximum.accumulate(volume > 0)
    return np.where((volume > 0) | halted, np.ceil(volume), ASSUMED_VOLUME).clip(max=LARGEST)
