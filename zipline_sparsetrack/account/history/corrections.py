"""Stored runs in today's symbols and shares, each corrected by what the later exports show."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from zipline_sparsetrack.account.history.run import Run, earliest_export
from zipline_sparsetrack.orders.restating import CorporateActions, HeldLot, Holding
from zipline_sparsetrack.tax.lots import ROUNDING

_SAME_COST = 0.01  # a lot whose cost is further off than this part is another purchase of that day


def restated(runs: Sequence[Run], actions: CorporateActions) -> list[Run]:
    """Return the runs as if each had been made with today's tickers and after every split."""
    rows = [(symbol, run.day) for run in runs for symbol in run.holdings]
    symbols = iter(actions.tickers([row[0] for row in rows], [row[1] for row in rows]))
    result = []
    for run in runs:
        holdings, factors = dict[str, Holding](), {}
        for holding in run.holdings.values():
            symbol = next(symbols)
            factors[symbol] = actions.factor(symbol, run.day, holding.close) / holding.later_split
            holding = holding.after_split(factors[symbol])
            holdings[symbol] = holdings[symbol].plus(holding) if symbol in holdings else holding
        result.append(replace(run, holdings=holdings, factors=factors))
    return result


def corrected(runs: Sequence[Run], actions: CorporateActions) -> list[Run]:
    """Return successive exports, given the splits and the lots that only later ones show."""
    return _with_omitted_lots(_with_missed_splits(runs, actions))


def _with_missed_splits(runs: Sequence[Run], actions: CorporateActions) -> list[Run]:
    """Work back from the last export, since the broker's counts are better than the folder's."""
    result, missed, later = list[Run](), dict[str, float](), dict[str, Run]()
    for run in reversed(runs):
        holdings, factors = dict(run.holdings), dict(run.factors)
        for symbol, holding in run.holdings.items():
            ratio, factor = missed.get(symbol, 1.0), factors.get(symbol, 1.0)
            # Counts with no lots say nothing across an export that lacks the stock.
            if (after := later.get(symbol)) and (holding.lots or after is result[-1]):
                old, new = holding.after_split(ratio), after.holding(symbol)
                applied = ratio * factor / after.factors.get(symbol, 1.0)
                ratio *= actions.missed_split(symbol, old, new, applied, after.day)
            holdings[symbol] = holding.after_split(ratio)
            missed[symbol], factors[symbol] = ratio, ratio * factor
        result.append(replace(run, holdings=holdings, factors=factors) if result else run)
        later |= dict.fromkeys(run.shares, result[-1])
    return result[::-1]


def _with_omitted_lots(runs: Sequence[Run]) -> list[Run]:
    """Put back each lot that an export lacks, though a later one has it and it was there before.

    A lot that has been sold cannot come back, so that export was cut off. An old lot that no
    earlier export has may have come by transfer.
    """
    result = list(runs)
    later: dict[str, dict[pd.Timestamp, HeldLot]] = {}
    first_seen = {
        (symbol, lot.acquired): number
        for number in reversed(range(len(runs)))
        for symbol, holding in runs[number].holdings.items()
        for lot in holding.lots
    }
    for number in reversed(range(len(runs))):
        run, holdings, exported = runs[number], {}, earliest_export([runs[number]])
        for symbol in later.keys() | run.shares.keys():
            holding = run.holding(symbol)
            known = {
                day: lot
                for day, lot in later.get(symbol, {}).items()
                if first_seen[symbol, day] < number or runs[0].day < day < exported
            }
            if lacking := _lacking(holding, known):
                holding = holdings[symbol] = holding.plus(lacking)
            later[symbol] = known | holding.lots_by_day
        later = {symbol: lots for symbol, lots in later.items() if lots}
        if holdings:
            result[number] = replace(run, holdings={**run.holdings, **holdings})
    return result


def _lacking(holding: Holding, later: Mapping[pd.Timestamp, HeldLot]) -> Holding | None:
    lots = []
    for day, lot in later.items() if holding.lists_lots else ():
        own = holding.lots_by_day.get(day)
        shares = lot.shares - own.shares if own else lot.shares
        if shares > ROUNDING and (not own or math.isclose(own.cost, lot.cost, rel_tol=_SAME_COST)):
            lots.append(lot.part(shares))
    return Holding(sum(lot.shares for lot in lots), tuple(lots)) if lots else None
