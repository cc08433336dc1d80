"""Comparing Yahoo's answer with known prices, and joining it to a stored file.

A correction is taken, and a worse answer or another company's is not.
"""

import datetime

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError

FEW_DAYS = 5  # Yahoo drops or corrects the odd day; more than this is a broken answer
_MONTH = 21  # sessions; a shorter answer may be a broken one, and not a new company's history
_SAME_PRICE = 0.02  # prices as traded never change, apart from the rounding of a split's ratio
_OTHER_UNIT = 20  # no stock moves by this factor in a day, but a price in pounds for pence does


SAME_LEVEL = 0.01  # Both are the official close, apart from the rounding of a split's ratio.
_SAME_RETURN = 0.001  # Two companies' returns seldom lie this close, and hardly ever twice running.
_HALF_CENT, _SINGLE_PRECISION = 0.005, 1e-5
_NEARLY_ALL = 0.8  # of the dates; two stocks of like price may lie close on a good part of them
MIN_DATES = 3  # that agree or disagree in a row, which neither chance nor one bad price explains


class OtherCompanyError(DataError):
    """Yahoo's prices under a ticker are not those of the company that is meant."""


class WorseAnswerError(DataError):
    """Yahoo's answer is the company's, but worse than the stored file."""

    def __init__(self, message: str, last_day: datetime.date) -> None:
        super().__init__(message)
        self.last_day = last_day  # of the answer


def merge_with_stored(old: pd.DataFrame, new: pd.DataFrame, fund_prices: pd.Series) -> pd.DataFrame:
    """Return the bars to store, or raise ``DataError`` if the new ones are worse than the old.

    ``fund_prices`` are those in the fund's holdings. They decide between two versions of a history.
    """
    shared = old.index.intersection(new.index)
    if defect := _lost_days(old, new, shared) or _other_values(old, new, shared, fund_prices):
        agrees = agreement(old.close, new.close)
        text = f"{defect}, so the file is kept; to take Yahoo's, delete it"
        if len(new) > _MONTH and 2 * agrees.sum() <= len(agrees):
            raise OtherCompanyError(text)
        raise WorseAnswerError(text, new.index[-1].date())
    # The file's rows stay if the answer has dropped some days, or lacks a split that explains a
    # jump, which the user may have added. A correction of the closes or the splits replaces them.
    has_jump = _moves(new, shared) > _moves(old, shared) + _SAME_PRICE
    lacks_split = (_new_splits(new, old, shared) & has_jump).any()
    is_corrected = (
        _changed(old, new, shared).sum() > FEW_DAYS or _new_splits(old, new, shared).any()
    )
    if is_corrected or (len(shared) == len(old) and not lacks_split):
        return new
    return pd.concat([old, new[new.index > old.index[-1]]])


def _lost_days(old: pd.DataFrame, new: pd.DataFrame, shared: pd.Index) -> str:
    if len(old) - len(shared) > FEW_DAYS or shared.empty:
        return f"Yahoo sent only {len(shared):,} of the file's {len(old):,} days"
    if new.index[-1] < old.index[-1]:
        return f"Yahoo's prices end on {new.index[-1]:%Y-%m-%d}, before the file's"
    return ""


def _other_values(
    old: pd.DataFrame, new: pd.DataFrame, shared: pd.Index, fund_prices: pd.Series
) -> str:
    changed = _changed(old, new, shared).sum()
    old_misses, new_misses = (
        ((bars.close[shared] / fund_prices - 1).abs() > _SAME_PRICE).sum() for bars in (old, new)
    )
    # One price in the holdings may be wrong, so it takes two to decide.
    is_confirmed, is_refuted = new_misses < old_misses - 1, new_misses > old_misses + 1
    is_explained = is_confirmed or (not is_refuted and _splits_explain(old, new, shared))
    if changed > min(FEW_DAYS, len(shared) / 2) and not is_explained:
        return f"Yahoo's closes differ from the file's on {changed:,} days"
    had, has = ((bars.dividend[shared[1:]] != 0).sum() for bars in (old, new))
    if has < had / 2:
        return f"Yahoo sent only {has} of the file's {had} dividends"
    added = new[new.index >= shared[-1]]
    moves = (added.close * added.split / added.close.shift()).dropna()
    if (jumps := moves.index[np.abs(np.log(moves)) > np.log(_OTHER_UNIT)]).size:
        return f"Yahoo's close of {jumps[0]:%Y-%m-%d} is {moves[jumps[0]]:.3g} times the one before"
    return ""


def _splits_explain(old: pd.DataFrame, new: pd.DataFrame, shared: pd.Index) -> bool:
    """Tell whether the closes differ only by splits that the file lacked or had wrong.

    Yahoo both adjusts its earlier closes for a split and lists the split. While it has done only
    one of the two, every close before the split comes out wrong by the split's ratio.
    """
    factors = np.log(new.close[shared] / old.close[shared])
    if abs(factors.iloc[-1]) > _SAME_PRICE:
        # Then the splits came after the file's last day, and must leave the answer no jump.
        later = new[new.index >= shared[-1]]
        ratios = np.log(later.split.iloc[1:]).abs()
        jumps = (_moves(later, later.index).iloc[1:] > ratios / 2) & (ratios > 0)
        if jumps.any() or abs(abs(factors.iloc[-1]) - ratios.sum()) > _SAME_PRICE:
            return False
    steps, before, after = factors.diff().abs(), _moves(old, shared), _moves(new, shared)
    adds_split = _new_splits(old, new, shared) & (after < before + _SAME_PRICE)
    removes_jump = after < before - steps / 2
    return bool((adds_split | removes_jump)[steps > _SAME_PRICE].all())


def _changed(old: pd.DataFrame, new: pd.DataFrame, shared: pd.Index) -> pd.Series:
    return (new.close[shared] / old.close[shared] - 1).abs() > _SAME_PRICE


def _new_splits(old: pd.DataFrame, new: pd.DataFrame, days: pd.Index) -> pd.Series:
    """Tell on which days ``new`` has a split that ``old`` lacks, or has at another ratio."""
    had, has = (np.log(bars.split).cumsum()[days].diff() for bars in (old, new))
    return (has.abs() > _SAME_PRICE) & ((has - had).abs() > _SAME_PRICE)


def _moves(bars: pd.DataFrame, days: pd.Index) -> pd.Series:
    """Return the size of the log return into each of the days, allowing for splits."""
    return np.log(bars.close * bars.split.cumprod())[days].diff().abs()


def agreement(prices: pd.Series, closes: pd.Series) -> pd.Series:
    """Tell for each date that both have whether they agree, in level or else in their returns.

    The returns count because Yahoo adjusts for some spin-offs and splits without listing them.
    """
    gaps, rounding = _gaps(prices, closes)
    steady = gaps.diff().abs() < _SAME_RETURN + rounding
    between = steady & steady.shift(-1, fill_value=False)
    in_step = between | between.shift(fill_value=False) | between.shift(-1, fill_value=False)
    return (gaps.abs() < SAME_LEVEL + rounding) | in_step


def never_agree(prices: pd.Series, closes: pd.Series) -> bool:
    """Tell whether the two have dates in common, and agree on none of them."""
    agrees = agreement(prices, closes)
    return len(agrees) > 0 and not agrees.any()


def disagreeing_start(agrees: pd.Series) -> int:
    """Return how many of the first dates are another company's.

    That is the number that leaves the fewest dates on the wrong side.
    """
    return int(np.argmax(np.r_[0, np.cumsum(np.where(agrees, -1, 1))]))


def is_same_company(prices: pd.Series, closes: pd.Series) -> bool | None:
    """Tell whether the closes are those of the prices' company, or None if nothing shows it."""
    agrees = agreement(prices, closes)
    if agrees.empty:
        return None
    if len(agrees) < MIN_DATES and agrees.all():
        # One or two prices may lie close by chance, so those must be equal to the cent.
        gaps, rounding = _gaps(prices, closes)
        return bool((gaps.abs() < _SINGLE_PRECISION + rounding).all()) or None
    start = disagreeing_start(agrees)
    own = agrees.iloc[start:]
    if start and len(own) < MIN_DATES:
        return False
    return bool(own.mean() > _NEARLY_ALL) or are_identical(prices[own.index], closes)


def are_identical(prices: pd.Series, closes: pd.Series) -> bool:
    """Tell whether several prices, and most of them, equal the closes to within their rounding."""
    gaps, rounding = _gaps(prices, closes)
    equal = int((gaps.abs() < _SAME_RETURN + rounding).sum())
    return equal >= MIN_DATES and 2 * equal > len(gaps)


def _gaps(prices: pd.Series, closes: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the log ratios on the common dates, and how much of each may be rounding."""
    dates = prices.index.intersection(closes.index).sort_values()
    return np.log(closes[dates] / prices[dates]), _HALF_CENT / prices[dates]
