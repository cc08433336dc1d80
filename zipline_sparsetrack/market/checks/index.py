"""Comparing the index with its stocks: days on which they disagree, and a drift from dividends.

``closes`` are the stocks' total-return levels on the index's days. ``weighted_returns`` are those
of holding the stocks at the index's weights.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.lags import index_lag
from zipline_sparsetrack.market.model import Prices
from zipline_sparsetrack.settings import SESSIONS_A_YEAR

_MIN_STOCKS = 5  # fewer are not a market
_MIN_DAYS = 10  # to know what gap is usual
_TRIMMED = 0.05  # of the stocks at each end, and at least one, so that one stock's news is ignored
_NEARBY = 41  # days around a gap that show what is usual then, since crises widen every gap
_MIN_GAP = 0.01  # a gap below this does little harm
_MIN_LONE_GAP = 0.03  # a lasting gap may be a real rotation from large stocks to small ones
_NOISE_SHARE = 0.25  # of a large return, which is noise, since dispersion rises in a crash
_LONE_GAP, _REVERSED_GAP = 15, 8  # times the median gap: for a lone day, and a reversed one

_SMALLEST_YIELD = 0.005  # a gap below this a year is fees and noise, not dividends
_MIN_T_STATISTIC = 3  # standard errors
_MIN_DRIFT_DAYS = 60  # a quarter, in which every stock pays once
_FIT_DAYS = 6 * SESSIONS_A_YEAR  # enough to fit 500 stocks, and most of them lived through it
_LONGEST_GAP = 5  # sessions without a price that a fitted stock may have
_ERROR_RATIO = 1.5  # times the best fit's error, within which the data do not choose between fits


def check_days(
    closes: pd.DataFrame,
    index: pd.Series,
    weighted_returns: np.ndarray,
    members: pd.DataFrame | None,
) -> Iterator[Finding]:
    """Compare the index with the typical stock, day by day."""
    typical = _typical_return(closes, members)
    days = pd.DataFrame(
        {"stocks": typical, "level": index.pct_change(), "weighted": weighted_returns}
    )
    days = days.dropna(subset=["stocks", "level"])
    if len(days) < _MIN_DAYS:
        return
    if lag := index_lag(days.stocks, days.level):
        shift = "before" if lag > 0 else "after"
        text = (
            f"The index's returns match the stocks' of the session {shift}, so the dates in one "
            "of them are off by a day. Look for a change of time zone, and fix the dates."
        )
        yield Finding("warning", "wrong-days", text)
    elif len(wrong := _wrong_days(days)):
        listed = [
            f"{day:%Y-%m-%d} (stocks {row.stocks:+.1%}, index {row.level:+.1%})"
            for day, row in wrong.iterrows()
        ]
        dates = tuple(wrong.index.strftime("%Y-%m-%d"))
        text = (
            "days on which the stocks as a whole and the index disagree. A few such days spoil "
            "every estimate of risk. Fix or remove those rows, or the rows of the day before."
        )
        yield Finding("warning", "wrong-days", f"{abbreviate(listed, 10)}: {text}", dates)


def _typical_return(closes: pd.DataFrame, members: pd.DataFrame | None) -> np.ndarray:
    """Return each day's trimmed mean of the members' returns, or of all before they are known."""
    returns = (closes / closes.shift()).to_numpy() - 1
    if members is not None:
        inside = members.reindex(columns=closes.columns, fill_value=False).astype(float)
        returns = np.where(inside.reindex(closes.index, method="ffill") == 0, np.nan, returns)
    ranked = np.sort(np.ascontiguousarray(returns), axis=1)
    counts = np.isfinite(returns).sum(axis=1)
    typical = np.full(len(closes), np.nan)
    for day in np.flatnonzero(counts >= _MIN_STOCKS):
        cut = max(1, int(_TRIMMED * counts[day]))
        typical[day] = ranked[day, cut : counts[day] - cut].mean()
    return typical


def _wrong_days(days: pd.DataFrame) -> pd.DataFrame:
    # The fitted beta holds on ordinary days. In a crash all stocks move with the index.
    plain = days.stocks - days.level
    fitted = days.stocks - _beta(days.stocks, days.level) * days.level
    gap = plain.where(plain.abs() < fitted.abs(), fitted)
    size = gap.abs()
    nearby = fitted.abs().rolling(_NEARBY, center=True, min_periods=1).median()
    usual = nearby.clip(lower=fitted.abs().median())
    # One large member's news moves the index without the others. Its weight would show that.
    unweighted = days.weighted.isna()
    unexplained = unweighted | ((days.weighted - days.level).abs() > _MIN_GAP)
    floor = np.maximum(_MIN_GAP, _NOISE_SHARE * days.level.abs())
    suspect = unexplained & (size > floor) & (size > _REVERSED_GAP * usual)
    # With no weights to show it, the index moving alone is such news, unless it reverses exactly.
    not_news = (days.stocks.abs() > days.level.abs()) | ~unweighted
    exactly = (plain + plain.shift(-1)).abs() < _NOISE_SHARE * plain.abs()
    reverses = suspect & suspect.shift(-1, fill_value=False) & (gap * gap.shift(-1) < 0)
    reversed_next_day = reverses & (not_news | exactly)
    large = (size > _LONE_GAP * usual) & (size > _MIN_LONE_GAP)
    alone = suspect & large & not_news
    return days[alone | reversed_next_day | reversed_next_day.shift(fill_value=False)]


def _beta(stocks: pd.Series, index: pd.Series) -> float:
    """Return the typical stock's beta, estimated on the days when the index moves most."""
    large_moves = index.abs() > index.abs().median()
    return float((stocks[large_moves] / index[large_moves]).median()) if large_moves.any() else 1.0


def check_drift(
    closes: pd.DataFrame, index: pd.Series, weighted_returns: np.ndarray, prices: Prices
) -> Iterator[Finding]:
    """Compare the index with a portfolio of its stocks."""
    gaps = (weighted_returns - index.pct_change()).dropna()
    enough = len(gaps) >= _MIN_DRIFT_DAYS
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
    if not count or days < max(_MIN_DRIFT_DAYS, 2 * count):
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
