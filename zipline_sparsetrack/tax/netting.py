"""Net each year's gains and losses, and carry an unused loss forward."""

import pandas as pd

from zipline_sparsetrack.tax.lots import Rates

_MAX_DEDUCTION = 3000.0  # of a net loss, from a year's ordinary income


def gains_by_year(realized: pd.DataFrame, years: range) -> pd.DataFrame:
    """Return each year's net ``short`` and ``long`` gain, before any netting across them."""
    net = realized.groupby([realized.sold.dt.year, "term"]).gain.sum().unstack()
    return net.reindex(index=years, columns=["short", "long"]).fillna(0.0).rename_axis(columns=None)


def net_years(gains: pd.DataFrame, rates: Rates) -> pd.DataFrame:
    """Return each year's ``tax``, ``deducted`` loss, ``carried_short`` and ``carried_long``.

    This is for an investor with no other gains. The deduction saves tax at the short-term rate,
    which is that of ordinary income, so ``tax`` can be below zero.
    """
    rows, carried_short, carried_long = [], 0.0, 0.0
    for year in gains.itertuples():
        short, long = year.short - carried_short, year.long - carried_long
        if short * long < 0:  # a loss of one term offsets a gain of the other
            short, long = (short + long, 0.0) if abs(short) > abs(long) else (0.0, short + long)
        short_loss, long_loss = max(-short, 0.0), max(-long, 0.0)
        deducted = min(short_loss + long_loss, _MAX_DEDUCTION)
        carried_short = max(short_loss - deducted, 0.0)  # short-term losses are used first
        carried_long = short_loss + long_loss - deducted - carried_short
        tax = rates.short * (max(short, 0.0) - deducted) + rates.long * max(long, 0.0)
        rows.append((tax, deducted, carried_short, carried_long))
    return pd.DataFrame(rows, gains.index, ["tax", "deducted", "carried_short", "carried_long"])


def tax_beside_other_gains(gains: pd.DataFrame, rates: Rates) -> pd.Series:
    """Return each year's tax for an investor whose other gains, of each term, use every loss."""
    return rates.short * gains.short + rates.long * gains.long
