"""Remove bad prints (wrong prices that last one day) from returns before estimating risk."""

import numpy as np

from zipline_sparsetrack.optimize.arrays import Floats

# A spike is this many times a stock's mean absolute move. Real jumps this large happen, but are
# seldom reversed the next day.
_SPIKE = 12
# A spike counts as reversed when the two days together move less than this share of it.
_REVERSAL = 0.2
# The index's own bad prints are found by comparing it with the mean of at least this many stocks.
_MIN_STOCKS = 10


def correct_bad_prints(returns: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Return log returns of stocks and index without the spikes that reverse the next day.

    The two days keep their sum, so later prices are as they were.
    """
    if returns.shape[1] >= _MIN_STOCKS:
        # Clipping keeps one stock's bad print out of the stocks' mean return.
        bound = _SPIKE * np.abs(index).mean()
        mean_return = np.nansum(returns.clip(-bound, bound), axis=1)
        mean_return /= np.maximum(np.isfinite(returns).sum(1), 1)
        index = mean_return + _without_spikes((index - mean_return)[:, None])[:, 0]
    return index[:, None] + _without_spikes(returns - index[:, None]), index


def _without_spikes(moves: Floats) -> Floats:
    sizes = np.abs(moves)
    typical = np.nansum(sizes, axis=0) / np.maximum(np.isfinite(sizes).sum(0), 1)
    days, stocks = np.nonzero(sizes[:-1] > _SPIKE * typical)
    net = moves[days, stocks] + moves[days + 1, stocks]
    reverses = np.abs(net) < _REVERSAL * sizes[days, stocks]
    days, stocks = days[reverses], stocks[reverses]
    moves[days, stocks] = moves[days + 1, stocks] = net[reverses] / 2
    return moves
