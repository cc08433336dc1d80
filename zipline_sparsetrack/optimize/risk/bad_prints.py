"""Take bad prints out of a window of returns before a risk model learns from it."""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats

# A spike is this many times a stock's mean absolute move. Real jumps this large happen, but are
# seldom undone the next day.
_SPIKE = 12
# A spike counts as undone when the two days together move less than this share of it.
_UNDONE = 0.2
# The index's own bad prints are found by comparing it with the mean of at least this many stocks.
_WITNESSES = 10


def correct_bad_prints(returns: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return log returns of stocks and index in which each spike that is undone at once is gone.

    The two days keep their sum, so later prices are as they were.
    """
    if returns.shape[1] >= _WITNESSES:
        # Clipping keeps one stock's bad print out of the crowd's move.
        bound = _SPIKE * np.abs(index).mean()
        crowd = np.nansum(returns.clip(-bound, bound), axis=1)
        crowd /= np.maximum(np.isfinite(returns).sum(1), 1)
        index = crowd + _level((index - crowd)[:, None])[:, 0]
    return index[:, None] + _level(returns - index[:, None]), index


def _level(moves: Floats) -> Floats:
    sizes = np.abs(moves)
    usual = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(0), 1)
    days, stocks = np.nonzero(sizes[:-1] > _SPIKE * usual)
    net = moves[days, stocks] + moves[days + 1, stocks]
    undone = np.abs(net) < _UNDONE * sizes[days, stocks]
    days, stocks = days[undone], stocks[undone]
    moves[days, stocks] = moves[days + 1, stocks] = net[undone] / 2
    return moves
