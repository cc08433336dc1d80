"""One security's bars in the form that Zipline stores: a row for every session, in integers.

Zipline stores whole thousandths in 32 bits. A price at which a stock really traded is only rounded,
so that share counts stay real. An adjusted price can be far too small or too large for that. It is
stored multiplied by a power of two, its ``scale``: at a scale of 64, a price of 0.9 is stored as
57.6, and one stored share stands for 64 of the file's. Returns do not change.

When the scale changes from one day to the next, the bundle gets a split that makes up for it. So
a scale may fall, as a growing stock's does. It rises only from a price that nobody could have paid,
because a rise is a reverse split, and Zipline pays out the shares left over by one at their cost
instead of their value.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.market.model import keep_rows, recorded_volumes

ASSUMED_VOLUME = 1_000_000_000  # Zipline fills nothing without volume; this much never binds
GRACE_SESSIONS = 5  # a stock that lacks only the last week of the data is late, not delisted

_PRICES = ("open", "high", "low", "close")
_ROW = np.dtype([(name, np.uint32) for name in (*_PRICES, "volume", "day")])

TICK = 0.001
LARGEST = np.iinfo(np.uint32).max

_HIGHEST_PRICE = LARGEST * TICK
_PRECISE = 10.0  # above this, rounding never matters
_RESCALED_START = 50.0  # a rescaled stock starts above this, which leaves it room to fall
_LOWEST_STORED = 0.1  # below this, rounding would swamp the daily returns of an account
_TOLERANCE = TICK / 2 / _PRECISE  # rounding that is too small to matter: 0.5 bp
_TOO_HIGH = 500.0  # above this, whole shares are too coarse for a small account
# A real close below 1 is a multiple of one of these: half of today's tick, and half of the one
# from before decimal prices. It is half, because a close may be the middle of bid and ask.
_QUOTE_STEPS = (0.00005, 1 / 128)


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
    """Make up the volumes that were not recorded, since Zipline fills no order without one."""
    recorded = recorded_volumes(volume, close)
    return np.where(np.isnan(recorded), ASSUMED_VOLUME, np.ceil(recorded)).clip(max=LARGEST)


def looks_traded(close: np.ndarray) -> bool:
    """Tell whether these could be an exchange's prices, whose share counts are worth keeping."""
    pennies = close[:-1][close[:-1] < 1]  # the last close may be a delisting's computed value
    quoted = np.any([_rounding(pennies, step) < 1e-6 for step in _QUOTE_STEPS], axis=0)
    fits = close.max() <= _HIGHEST_PRICE and (pennies >= TICK).all()
    return bool(close[0] >= 1 and fits and quoted.all())


def price_scales(close: np.ndarray) -> np.ndarray:
    """Return the scale of each bar: 1 throughout if rounding does no harm.

    To avoid looking ahead, the scale is chosen from the prices so far. The exception is a stock
    that would later be stored below ``_LOWEST_STORED``, whose scale suits its lowest later price.
    """
    harmless = (_rounding(close) <= _TOLERANCE) & (close.max() <= _HIGHEST_PRICE)
    if len(close) > 1 and close[-1] < close[-2] / 2:
        # A collapse on the last day, as in a delisting, is no reason to rescale the days before.
        harmless[-1] = close.max() <= _HIGHEST_PRICE

    def reaching(floor: float) -> np.ndarray:
        """Return the scale that lifts each day's close to at least ``floor``."""
        return np.where(harmless, 1, 2 ** np.ceil(np.log2(floor / close)))

    scales = _falling_scales(close, reaching(_RESCALED_START))
    if (close * scales < _LOWEST_STORED)[~harmless].any():
        largest_to_come = np.maximum.accumulate(reaching(_PRECISE)[::-1])[::-1]
        scales = _falling_scales(close, largest_to_come)
    return np.minimum(scales, _largest_scale(close))


def _falling_scales(close: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Start at the first scale needed, and fall to the day's whenever a share costs too much."""
    scales = np.full(len(close), needed[0])
    while (lower := (close * scales > _TOO_HIGH) & (needed < scales)).any():
        day = lower.argmax()
        scales[day:] = needed[day]
    return scales


def index_scale(levels: np.ndarray) -> float:
    """Return one scale for an index. Nobody trades it, so it takes all the digits there are."""
    fits = levels.max() <= _HIGHEST_PRICE and _rounding(levels).max() < 1e-6
    return 1.0 if fits else float(_largest_scale(levels).min())


def to_ticks(prices: np.ndarray) -> np.ndarray:
    """Round to what Zipline stores, never to 0, which it reads as no price."""
    return np.rint(prices / TICK).clip(1, LARGEST)


def rounding_ratios(close: np.ndarray) -> np.ndarray:
    """Return, for each bar, the ratio for earlier prices that takes the rounding out of its return.

    With ``e = stored / true``, that is ``e[t] / e[t - 1]``. A price below one tick is left alone.
    """
    harmed = (_rounding(close) > _TOLERANCE) & (close >= TICK)
    error = np.where(harmed, to_ticks(close) * TICK / close, 1)
    return error / np.concatenate([error[:1], error[:-1]])


def _rounding(prices: np.ndarray, step: float = TICK) -> np.ndarray:
    return np.abs(np.rint(prices / step) * step / prices - 1)


def _largest_scale(prices: np.ndarray) -> np.ndarray:
    return 2 ** np.floor(np.log2(_HIGHEST_PRICE / prices))
