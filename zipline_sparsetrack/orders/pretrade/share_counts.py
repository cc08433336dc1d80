"""Checking share counts that no broker's price confirms, as in a plain list, for missed splits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, Level
from zipline_sparsetrack.market.splits import COMMON_RATIOS
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.prices import (
    MIN_STOCKS,
    WEEK,
    ambiguous_count,
    unconfirmed_splits,
)
from zipline_sparsetrack.trading.decision import Decision

# A count is suspect when it is out by a split's ratio while the rest of the account tracks well.
# That is so if correcting it alone would bring this share of the gain that all the orders bring...
_MIN_SHARE_OF_GAIN = 0.75
# ...and leave a variance within this factor of theirs.
_MAX_VARIANCE_RATIO = 1.5
# A position can drift to twice its best size, so a split below 3 for 1 cannot be told from drift.
_FORWARD_RATIOS = [ratio for ratio in COMMON_RATIOS if 3 <= ratio <= 50]
_MIN_REVERSE_RATIO = 4  # a position may well be a third of its best size, but hardly less
_MAX_DRIFT = 0.3  # the log of how far from its best size a position was before the split
_MIN_TRADE = 0.01  # of the account; a smaller trade is no cause to warn


def check_past_splits(
    orders: pd.Series, account: ReconciledAccount, sessions: pd.DatetimeIndex
) -> Iterator[Finding]:
    """Report the signed ``orders`` that a count from before a recent split would cause.

    Too low a count leads to a purchase that the cash still covers. Too high a count, after a
    reverse split, leads to selling shares that are not there.
    """
    for symbol, date, ratio in unconfirmed_splits(account):
        this_week = date >= sessions[-WEEK]
        suspect = orders.get(symbol, 0) * np.log(ratio) > 0
        if date <= sessions[-1] and (this_week or suspect):
            level: Level = "stop" if suspect and (this_week or ratio < 1) else "warning"
            yield ambiguous_count(level, symbol, account.shares[symbol], date, ratio)


def check_unrecorded_splits(
    decision: Decision, account: ReconciledAccount, returns: pd.DataFrame
) -> Iterator[Finding]:
    """Warn where one holding alone is far from its best size, as after a split since the close.

    That is no evidence of a split, since an old holding may be as large. So it never stops.
    """
    model = decision.model
    values = (account.shares * account.prices).reindex(model.symbols).fillna(0.0)
    if np.count_nonzero(values) < MIN_STOCKS:
        return
    before = (values / values.sum()).to_numpy()
    after = decision.portfolio.fitted_tracking_error**2
    gain = model.risk.variance(before) - after
    max_variance = min(after + (1 - _MIN_SHARE_OF_GAIN) * gain, _MAX_VARIANCE_RATIO * after)
    trades = decision.orders * account.prices[decision.orders.index] / values.sum()
    held = values.index[values > 0]
    large_trades = trades.index[trades.abs() > _MIN_TRADE]
    for symbol in held.difference(account.quotes.index).intersection(large_trades):
        excess, variance = _best_size(model.risk, before, model.symbols.get_loc(symbol))
        # The size is explained if the stock has gained or lost that much against the others.
        growth = returns.tail(model.settings.window)[held][::-1].cumsum()
        relative = np.exp(growth[symbol] - growth.median(axis=1))
        explained = relative.min() <= excess <= relative.max()
        ratio = _split_ratio(excess, account.shares[symbol])
        if (
            ratio
            and variance <= max_variance
            and not explained
            and trades[symbol] * (ratio - 1) < 0
        ):
            text = (
                f"{account.shares[symbol]:g} shares of {symbol} are {excess:.2g} times what suits "
                "the rest of the account, so the orders change that. If the stock has split since "
                f"{returns.index[-1]:%Y-%m-%d}, they are wrong: update the folder first. The "
                "broker's price in a price column would show it."
            )
            yield Finding("warning", "share-count", text, (symbol,))


def _best_size(risk: Risk, weights: np.ndarray, stock: int) -> tuple[float, float]:
    """Return a holding's size over its best one given the others, and the variance at the best."""
    alone = np.zeros(len(weights))
    alone[stock] = 1
    rest = (weights - alone * weights) / (1 - weights[stock])
    # The variance is a parabola in the stock's weight, so three points fix it.
    points = [0, 0.5, 1]
    parabola = np.polyfit(points, [risk.variance((1 - t) * rest + t * alone) for t in points], 2)
    best = float(np.clip(-parabola[1] / (2 * parabola[0]), 1e-9, 1 - 1e-9))
    excess = weights[stock] / (1 - weights[stock]) * (1 - best) / best
    return float(excess), float(np.polyval(parabola, best))


def _split_ratio(excess: float, shares: float) -> float:
    """Return a split that would make a count so many times too large, or 0 if none would."""
    if excess < 1 / _MIN_REVERSE_RATIO:
        return 1 / round(1 / excess)
    # Whole shares that split three for one become a multiple of three, and so on.
    fitting = [r for r in _FORWARD_RATIOS if shares % r == 0 or shares % 1]
    ratio = min(fitting, key=lambda r: abs(np.log(excess / r)), default=0)
    return ratio if ratio and abs(np.log(excess / ratio)) < _MAX_DRIFT else 0
