"""Prices that do not fit Zipline's storage, which is whole thousandths in 32 bits.

Such a stock is stored as if each share were ``scale`` real ones. Scales are powers of two and a
change of scale is stored as a split, so returns stay as they were. A scale falls over time but
does not rise while anyone could afford a share: a rise is a reverse split, whose odd shares
Zipline would pay out at their cost and not at their value.
"""

import numpy as np

TICK = 0.001
LARGEST = np.iinfo(np.uint32).max

_HIGHEST_PRICE = LARGEST * TICK
_TRADED_FLOOR = 1.0  # real share counts matter more here, so rounding may cost up to 5 bp
_ADJUSTED_FLOOR = 10.0  # rounding costs at most 0.5 bp
_DEAR = 500.0  # above this, whole shares are too coarse for a small account


def looks_traded(close: np.ndarray) -> bool:
    """Tell whether a stock opens at a price that an exchange would list it at."""
    return bool(_TRADED_FLOOR <= close[0] <= _HIGHEST_PRICE)


def price_scales(close: np.ndarray, traded: bool) -> np.ndarray:
    """Return the scale of each bar: 1 throughout for any ordinary stock."""
    floor = _TRADED_FLOOR if traded else _ADJUSTED_FLOOR
    needed = 2 ** np.ceil(np.log2(floor / close))
    if close.max() <= _HIGHEST_PRICE:
        needed[_rounding(close) <= TICK / 2 / floor] = 1
        if len(close) > 1 and close[-1] < close[-2] / 2:
            needed[-1] = 1  # a wipe-out on the last day must not reprice the years before it
    needed = np.maximum.accumulate(needed[::-1])[::-1]

    scales = np.full(len(close), needed[0])
    while (lower := (close * scales > _DEAR) & (needed < scales)).any():
        day = lower.argmax()
        scales[day:] = needed[day]
    return np.minimum(scales, _largest_scale(close))


def index_scale(levels: np.ndarray) -> float:
    """Return one scale for an index. Nobody trades it, so it takes all the digits there are."""
    fits = levels.max() <= _HIGHEST_PRICE and _rounding(levels).max() < 1e-6
    return 1.0 if fits else float(_largest_scale(levels).min())


def to_ticks(prices: np.ndarray) -> np.ndarray:
    """Round to what Zipline stores, never to 0, which it reads as no price."""
    return np.rint(prices / TICK).clip(1, LARGEST)


def _rounding(prices: np.ndarray) -> np.ndarray:
    return np.abs(np.rint(prices / TICK) * TICK / prices - 1)


def _largest_scale(prices: np.ndarray) -> np.ndarray:
    return 2 ** np.floor(np.log2(_HIGHEST_PRICE / prices))
