"""Prices that do not fit Zipline's storage, which is whole thousandths in 32 bits.

Traded prices are only rounded. Any other stock may be stored as if each share were ``scale`` of
the file's. Scales are powers of two and a change of scale is stored as a split, so returns stay as
they were. A scale falls over time but does not rise while anyone could afford a share: a rise is a
reverse split, whose odd shares Zipline would pay out at their cost and not at their value.
"""

import numpy as np

TICK = 0.001
LARGEST = np.iinfo(np.uint32).max

_HIGHEST_PRICE = LARGEST * TICK
_FLOOR = 10.0  # above this, rounding never matters
_ROOMY = 50.0  # a rescaled stock starts above this, which leaves it room to fall
_COARSE = 0.1  # below this, rounding would swamp the daily returns of an account
_TOLERANCE = TICK / 2 / _FLOOR  # rounding that is too small to matter: 0.5 bp
_DEAR = 500.0  # above this, whole shares are too coarse for a small account
_QUOTE_STEPS = (0.00005, 1 / 128)  # below 1, half an exchange's tick: today's, and before decimals


def looks_traded(close: np.ndarray) -> bool:
    """Tell whether these could be an exchange's prices, whose share counts are worth keeping."""
    pennies = close[:-1][close[:-1] < 1]  # the last close may be a delisting's computed value
    quoted = np.any([_rounding(pennies, step) < 1e-6 for step in _QUOTE_STEPS], axis=0)
    fits = close.max() <= _HIGHEST_PRICE and (pennies >= TICK).all()
    return bool(close[0] >= 1 and fits and quoted.all())


def price_scales(close: np.ndarray) -> np.ndarray:
    """Return the scale of each bar: 1 throughout if rounding does no harm.

    A share's size should owe nothing to the future, so scales follow the prices seen so far. Only
    a stock that would then sink out of sight is scaled for the lowest price still to come.
    """
    harmless = (_rounding(close) <= _TOLERANCE) & (close.max() <= _HIGHEST_PRICE)
    if len(close) > 1 and close[-1] < close[-2] / 2:
        harmless[-1] = close.max() <= _HIGHEST_PRICE  # a last-day wipe-out reprices nothing

    def reaching(floor: float) -> np.ndarray:
        return np.where(harmless, 1, 2 ** np.ceil(np.log2(floor / close)))

    scales = _lowered_in_time(close, reaching(_ROOMY))
    if (close * scales < _COARSE)[~harmless].any():
        scales = _lowered_in_time(close, np.maximum.accumulate(reaching(_FLOOR)[::-1])[::-1])
    return np.minimum(scales, _largest_scale(close))


def _lowered_in_time(close: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """Start at the first scale needed, and come down to the day's whenever a share gets dear."""
    scales = np.full(len(close), needed[0])
    while (lower := (close * scales > _DEAR) & (needed < scales)).any():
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
