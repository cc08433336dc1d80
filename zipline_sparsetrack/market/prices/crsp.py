"""Restating CRSP's data as prices and events. Where they disagree, CRSP's returns are right."""

import numpy as np

from zipline_sparsetrack.market.model import gross_returns
from zipline_sparsetrack.market.prices.events import Columns, keep_rows

_ROUNDING = 1e-4  # a return this close to the prices' own shows no event, even if re-saved
_LARGEST_DIVIDEND = 0.2  # of the price; a larger gap with no listed event is a split
_WORTHLESS = 1e-4  # what is left after a return of -100%, since a bar needs a price above 0


def compound(rows: Columns) -> np.ndarray:
    """Return levels from 100 for a file that has returns and no prices."""
    growth = _growth(rows, "return") * _growth(rows, "delisting_return")
    known = ~np.isnan(rows["return"]) | (growth != 1)
    known[np.argmax(known) - 1 if known[1:].any() and not known[0] else 0] |= known.any()
    return np.where(known, 100 * np.cumprod(growth), np.nan)


def reconcile(rows: Columns) -> Columns:
    """Return bars whose total return is CRSP's, with the delisting return in the last close."""
    if "extra_shares" in rows:
        rows["split"] = 1 + np.nan_to_num(rows["extra_shares"])
    elif "split_divisor" in rows and (rows["split"] == 1).all():
        steps = rows["split_divisor"][:-1] / rows["split_divisor"][1:]
        rows["split"] = np.r_[1, np.nan_to_num(steps, nan=1)]
    _price_delisting(rows)
    rows = keep_rows(rows, ~np.isnan(rows["close"]))
    if "return" in rows:
        fit_events(rows)
    rows["close"][-1] *= _growth(rows, "delisting_return")[-1]
    return rows


def _growth(rows: Columns, name: str) -> np.ndarray:
    returns = rows.get(name, np.zeros(len(rows["date"])))
    return np.maximum(1 + np.nan_to_num(returns), _WORTHLESS)


def _price_delisting(rows: Columns) -> None:
    """Give a price to rows after the last trade that have a return, as a delisting's row does."""
    close = rows["close"] = rows["close"].copy()
    last = np.flatnonzero(~np.isnan(close))[-1]
    growth, final = _growth(rows, "return"), _growth(rows, "delisting_return")
    price = close[last]
    for row in range(last + 1, len(close)):
        if growth[row] != 1 or final[row] != 1:
            price = close[row] = price * growth[row]
        rows["dividend"][row], rows["split"][row] = 0, 1  # the return includes the last payment
    if "delisting_return" in rows:
        rows["delisting_return"] = np.full(len(close), final.prod() - 1)


def fit_events(rows: Columns) -> None:
    """Where the listed events miss the stated return, solve for the dividend or else the split."""
    target, listed = _growth(rows, "return")[1:], gross_returns(rows)
    close, before = rows["close"][1:], rows["close"][:-1]
    dividend, split = rows["dividend"][1:], rows["split"][1:]
    off = ~np.isnan(rows["return"][1:]) & (np.abs(listed - target) > _ROUNDING)
    cash = target * before - close * split
    cash[np.abs(cash) <= _ROUNDING * before] = 0
    likely = (cash < _LARGEST_DIVIDEND * before) | (dividend > 0)
    as_cash = off & (cash >= 0) & (cash < before) & likely
    as_split = off & ~as_cash
    dividend[as_cash] = cash[as_cash]
    dividend[as_split] = 0
    split[as_split] = (target * before / close)[as_split].round(5)
