"""Days on which the stocks as a whole and the index disagree, so that one of the files is wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from zipline_sparsetrack.diagnostics import Finding, abbreviate

_FEWEST_STOCKS = 5  # fewer are not a market
_FEWEST_DAYS = 10  # to know what gap is usual
_TRIMMED = 0.05  # of the stocks at each end, and at least one, so that one stock's news is ignored
_NEARBY = 41  # days around a gap that show what is usual then, since crises widen every gap
_MIN_GAP = 0.01  # a gap below this does little harm
_MIN_LONE_GAP = 0.03  # a lasting gap may be a real rotation from large stocks to small ones
_NOISE_SHARE = 0.25  # of a large return, which is noise, since dispersion rises in a crash
_LONE_GAP, _REVERSED_GAP = 15, 8  # times the median gap: for a lone day, and a reversed one
_LAG_CORRELATION = 0.5  # a correlation above this, with another day's index, is no accident


def check_days(
    closes: pd.DataFrame,
    index: pd.Series,
    weighted_returns: np.ndarray,
    members: pd.DataFrame | None,
) -> Iterator[Finding]:
    """Compare the index with the typical stock, day by day.

    ``closes`` are total-return levels on the index's days. ``weighted_returns`` are those of
    holding the stocks at the index's weights.
    """
    typical = _typical_return(closes, members)
    days = pd.DataFrame(
        {"stocks": typical, "level": index.pct_change(), "weighted": weighted_returns}
    )
    days = days.dropna(subset=["stocks", "level"])
    if len(days) < _FEWEST_DAYS:
        return
    if shift := _shift(days.stocks, days.level):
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
    ranked, counts = (
        np.sort(np.ascontiguousarray(returns), axis=1),
        np.isfinite(returns).sum(axis=1),
    )
    typical = np.full(len(closes), np.nan)
    for day in np.flatnonzero(counts >= _FEWEST_STOCKS):
        cut = max(1, int(_TRIMMED * counts[day]))
        typical[day] = ranked[day, cut : counts[day] - cut].mean()
    return typical


def _shift(stocks: pd.Series, index: pd.Series) -> str:
    """Return "before" or "after" if the index follows the stocks of that session, and else ""."""
    if len(stocks) < _NEARBY or not stocks.iloc[1:-1].std() or not index.iloc[1:-1].std():
        return ""
    same = index.corr(stocks)
    for name, lag in (("before", 1), ("after", -1)):
        if index.corr(stocks.shift(lag)) > max(_LAG_CORRELATION, 2 * same):
            return name
    return ""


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
