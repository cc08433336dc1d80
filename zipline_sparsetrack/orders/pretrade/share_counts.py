"""Counts of shares that no broker's price vouches for, as in a plain list."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, Level
from zipline_sparsetrack.market.splits import CROWD, FAR, split_name
from zipline_sparsetrack.optimize.risk.quadratic import Risk
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.reconcile.account import ReconciledAccount
from zipline_sparsetrack.orders.reconcile.last_close import WEEK
from zipline_sparsetrack.trading.decision import Decision

_REMEDY = "Check the count, and give the broker's price for it in a price column."
# One count is suspect when it is out by a split's ratio, and the account is otherwise in order:
# putting it right would do this share of the good that all the orders do...
_MOST_OF_THE_GAIN = 0.75
# ...and leave a variance within this factor of theirs.
_IN_ORDER = 1.5
# A position can drift to twice its best size, so smaller splits than these cannot be told.
_FORWARD_SPLITS = (3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50)
_OFF_TARGET = 0.3  # log; how far from its best size a position may have been before the split
_LEAST_REVERSE = 4  # a position may well be a third of its best size, but hardly less
_MATERIAL = 0.01  # of the account


def check_pending_splits(standing: ReconciledAccount, view: MarketView) -> ReconciledAccount:
    """Stop on a holding that has split since the last close, as its count may be of either day."""
    for symbol, date, ratio in _unvouched_splits(standing):
        if date > view.day:
            standing = standing.freezing({symbol: "its shares may be from before a split"})
            level: Level = "warning" if symbol in standing.keep else "stop"
            standing = standing.saying(_either_side(level, standing, symbol, date, ratio))
    return standing


def check_past_splits(
    standing: ReconciledAccount, view: MarketView, orders: pd.Series
) -> Iterator[Finding]:
    """Speak up where the orders are those that a count from before a recent split would cause.

    Too low a count leads to a purchase that the cash still covers. Too high a count, after a
    reverse split, leads to selling shares that are not there.
    """
    for symbol, date, ratio in _unvouched_splits(standing):
        fresh = date >= view.closes.index[-WEEK]
        suspect = orders.get(symbol, 0) * np.log(ratio) > 0
        if date <= view.day and (fresh or suspect):
            stop = suspect and (fresh or ratio < 1)
            yield _either_side("stop" if stop else "warning", standing, symbol, date, ratio)


def check_odd_counts(
    standing: ReconciledAccount, view: MarketView, decision: Decision
) -> Iterator[Finding]:
    """Stop on the one holding that upsets an orderly account, as a split since the close would."""
    model = decision.model
    values = (standing.shares * standing.prices).reindex(model.symbols).fillna(0.0)
    if np.count_nonzero(values) < CROWD:
        return
    before = (values / values.sum()).to_numpy()
    after = decision.portfolio.fitted_tracking_error**2
    enough = min(
        after + (1 - _MOST_OF_THE_GAIN) * (model.risk.variance(before) - after), _IN_ORDER * after
    )
    traded = decision.orders * standing.prices[decision.orders.index] / values.sum()
    held = values.index[values > 0].difference(standing.quotes.index)
    for symbol in held.intersection(traded.index[traded.abs() > _MATERIAL]):
        excess, variance = _best_size(model.risk, before, model.symbols.get_loc(symbol))
        # A stock that has run away from the others is out of size for a reason that is known.
        run = view.returns.tail(model.settings.window)[values.index[values > 0]][::-1].cumsum()
        run = np.exp(run[symbol] - run.median(axis=1))
        ratio = _split_ratio(excess, standing.shares[symbol])
        explained = run.min() <= excess <= run.max()
        if ratio and variance <= enough and not explained and traded[symbol] * (ratio - 1) < 0:
            yield Finding(
                "stop",
                "split",
                f"{standing.shares[symbol]:g} shares of {symbol} are {excess:.2g} times what suits "
                f"the rest of the account, as after a {split_name(ratio)} that the folder does not "
                f"have yet. Update the folder. If there was none, give the broker's price for it "
                "in a price column.",
            )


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
    if excess < 1 / _LEAST_REVERSE:
        return 1 / round(1 / excess)
    # Whole shares that split three for one become a multiple of three, and so on.
    fitting = [r for r in _FORWARD_SPLITS if shares % r == 0 or shares % 1]
    ratio = min(fitting, key=lambda r: abs(np.log(excess / r)), default=0)
    return ratio if ratio and abs(np.log(excess / ratio)) < _OFF_TARGET else 0


def _unvouched_splits(standing: ReconciledAccount) -> Iterator[tuple[str, pd.Timestamp, float]]:
    unvouched = standing.shares.index.difference(standing.quotes.index)
    for symbol, date, ratio in standing.splits.itertuples(index=False):
        dated_later = standing.date is not None and standing.date > date
        if symbol in unvouched and abs(np.log(ratio)) > FAR and not dated_later:
            yield symbol, date, ratio


def _either_side(
    level: Level, standing: ReconciledAccount, symbol: str, date: pd.Timestamp, ratio: float
) -> Finding:
    return Finding(
        level,
        "split",
        f"{symbol} had a {split_name(ratio)} on {date:%Y-%m-%d}, and nothing shows whether your "
        f"{standing.shares[symbol]:g} shares were counted before or after it. {_REMEDY}",
    )
