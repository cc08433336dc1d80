"""Whether the index and its stocks count dividends alike."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_SMALLEST_YIELD = 0.005  # a gap below this a year is fees and noise, not dividends
_MIN_T_STATISTIC = 3  # standard errors
_FEWEST_DAYS = 60  # a quarter, in which every stock pays once
_FIT_DAYS = 6 * SESSIONS_A_YEAR  # enough to fit 500 stocks, and most of them lived through it
_LONGEST_GAP = 5  # sessions without a price that a fitted stock may have
_ERROR_RATIO = 1.5  # times the best fit's error, within which the data do not choose between fits


def check_drift(
    closes: pd.DataFrame, index: pd.Series, weighted_returns: np.ndarray, prices: Prices
) -> Iterator[Finding]:
    """Compare the index with a portfolio of its stocks.

    ``closes`` are total-return levels on the index's days. ``weighted_returns`` are those of
    holding the stocks at the index's weights.
    """
    gaps = (weighted_returns - index.pct_change()).dropna()
    enough = len(gaps) >= _FEWEST_DAYS
    gap = (gaps.mean(), gaps.sem()) if enough else _gap_by_regression(closes, index, prices)
    if gap is None:
        text = "There is too little data to tell whether the index includes dividends. It should."
        yield Finding("info", "price-index", text)
        return
    yearly, error = (SESSIONS_A_YEAR * figure for figure in gap)
    if abs(yearly) < max(_SMALLEST_YIELD, _MIN_T_STATISTIC * error):
        text = f"The stocks less the index is {yearly:+.2%} a year, give or take {error:.2%}."
        yield Finding("info", "price-index", text)
    elif yearly > 0:
        yield Finding(
            "warning",
            "price-index",
            f"The stocks beat the index by {yearly:.1%} a year, as they would a price index "
            "without dividends, or if only survivors are listed. Use the total-return index.",
        )
    else:
        yield Finding(
            "warning",
            "price-index",
            f"The stocks trail the index by {-yearly:.1%} a year, as they would if their prices "
            "lacked dividends. Use prices with dividends or an adjusted close.",
        )


def returns_at_weights(closes: pd.DataFrame, weights: pd.DataFrame | None) -> np.ndarray:
    """Return the daily returns of holding each row of weights until the next, NaN before any."""
    if weights is None:
        return np.full(len(closes), np.nan)
    levels = closes.ffill().to_numpy()
    rows = weights.reindex(columns=closes.columns, fill_value=0.0).to_numpy()
    starts = closes.index.searchsorted(weights.index, side="right") - 1
    weighted_returns = np.full(len(levels), np.nan)
    for row, start, end in zip(rows, starts.clip(0), [*starts[1:], len(levels)], strict=False):
        priced = (row > 0) & ~np.isnan(levels[start])
        if priced.any() and end > start:
            value = levels[start : end + 1, priced] @ (row[priced] / levels[start, priced])
            weighted_returns[start + 1 : end + 1] = value[1:] / value[:-1] - 1
    return weighted_returns


def _gap_by_regression(
    closes: pd.DataFrame, index: pd.Series, prices: Prices
) -> tuple[float, float] | None:
    """Return minus the intercept, and its error, of the index's returns on the stocks'.

    Weights that are held constant, when the index lets its winners grow, seem to beat it by half
    the stocks' own variance. So each way in which weights may move is fitted. Of the ways that fit
    about as well as the best, the one with the smallest gap counts.
    """
    closes = closes.ffill(limit=_LONGEST_GAP).tail(_FIT_DAYS + 1).dropna(axis=1)
    days, count = len(closes) - 1, closes.shape[1]
    if not count or days < max(_FEWEST_DAYS, 2 * count):
        return None
    levels, target = closes.to_numpy(), index[closes.index].to_numpy()
    traded = prices.closes().reindex(closes.index)[closes.columns].ffill().bfill().to_numpy()
    sizes = (
        np.ones_like(levels),  # rebalanced, as an equal-weighted index is
        levels / levels[0] / (target / target[0])[:, None],  # bought and held, as by market cap
        traded / traded.sum(axis=1, keepdims=True) * count,  # one share of each
    )
    returns, target = levels[1:] / levels[:-1] - 1, target[1:] / target[:-1] - 1
    fits = [_intercept(size[:-1] * returns, target) for size in sizes]
    least = min(error for _, error in fits)
    return min((fit for fit in fits if fit[1] <= _ERROR_RATIO * least), key=lambda fit: abs(fit[0]))


def _intercept(stocks: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    terms = np.c_[np.ones(len(stocks)), stocks]
    inverse = np.linalg.pinv(terms.T @ terms, hermitian=True)
    fit = inverse @ (terms.T @ target)
    variance = np.sum((target - terms @ fit) ** 2) / (len(terms) - terms.shape[1])
    return -fit[0], np.sqrt(variance * max(inverse[0, 0], 0))
