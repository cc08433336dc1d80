"""Which of a universe's stocks a decision may hold, and which of those it may buy."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from statistics import mode
from typing import TypeVar

import pandas as pd

from zipline_sparsetrack._base.findings import abbreviate
from zipline_sparsetrack._base.symbols import suggest
from zipline_sparsetrack.constraints import EXCLUDE
from zipline_sparsetrack.errors import MandateError, SettingError
from zipline_sparsetrack.optimize.arrays import count_known
from zipline_sparsetrack.optimize.constraints.linear import given_values
from zipline_sparsetrack.optimize.constraints.mandate import sector_of
from zipline_sparsetrack.optimize.stale_prices import STOPPED, stopped_stocks
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.records import UNKNOWN_SECTOR
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings

# The sample risk and a user's own model take a missing day as perfect tracking, so few are allowed.
SAMPLE_COVERAGE = 0.95
# The factor model shrinks the estimates from a short history, so one quarter of a year is enough.
FACTOR_DAYS = 60
OTHER_CLASS = "another share class of its company is used"
_MAX_SECTORS_NAMED = 20

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Candidates:
    """The stocks that may be held, and why each other one may not."""

    symbols: pd.Index
    left_out: dict[str, str]
    sell_only: frozenset[str] = frozenset()  # these are held, and may not be added to


def find_candidates(
    universe: Universe,
    settings: Settings,
    barred: Mapping[str, str] | None = None,
    may_stay: Collection[str] = (),
    held: Collection[str] = (),
) -> Candidates:
    """Return the candidates.

    ``barred`` gives the reasons that only the caller knows, such as a missing price. The holdings
    in ``may_stay`` are candidates even if they may not be bought. So is a stock that is ``held``
    and whose price has stopped moving.
    """
    columns = universe.returns.columns
    buyable = universe.investable.to_numpy(bool)
    investable = columns[buyable | columns.isin(may_stay)]
    lacking = lacking_values(universe, settings, investable)
    left_out = lacking | _short_histories(universe, settings, investable)
    stopped = stopped_stocks(universe.returns, settings, universe.periods_per_year)
    stopped = stopped.intersection(investable)
    left_out |= dict.fromkeys(stopped.difference(list(held)), STOPPED)
    left_out |= _in_excluded_sectors(universe.sectors, settings, investable)
    left_out |= {symbol: "excluded" for symbol in settings.exclude if symbol in investable}
    left_out = dict(barred or {}) | left_out
    for symbol in settings.include:
        if symbol in left_out or symbol not in investable:
            reason = left_out.get(symbol, "it has no prices yet, or no longer")
            raise MandateError(
                f"include asks for {symbol}, which cannot be held ({reason}). "
                "Take it out of include."
            )
    eligible = investable[~investable.isin(list(left_out))]
    if eligible.empty:
        reason = mode(left_out.values()) if left_out else "the universe is empty"
        remedy = "Widen the universe, or give a longer history"
        if reason in lacking.values():
            remedy = "Check the tickers and the dates of those values"
        raise MandateError(f"No stock can be held ({reason}). {remedy}.")
    sell_only = eligible.difference(columns[buyable].difference(stopped))
    return Candidates(eligible, left_out, frozenset(sell_only))


def _short_histories(universe: Universe, settings: Settings, symbols: pd.Index) -> dict[str, str]:
    days = len(universe.returns)  # There are none if the user gives a covariance.
    needed = min(max(days_needed(days, settings), 1), days)
    returns = universe.returns
    counts = pd.Series(count_known(returns.to_numpy(float), axis=0), returns.columns)[symbols]
    kind = "daily returns" if universe.periods_per_year == SESSIONS_A_YEAR else "returns"
    return {
        symbol: f"short history: {count} of the {needed} {kind} needed"
        for symbol, count in counts[counts < needed].items()
    }


def lacking_values(universe: Universe, settings: Settings, symbols: pd.Index) -> dict[str, str]:
    """Return the stocks that have no value where ``missing`` says to exclude those."""
    columns = [
        (limit.name, given_values(limit))
        for limit in universe.constraints
        if getattr(limit, "missing", None) == EXCLUDE
    ]
    if settings.missing_alpha == EXCLUDE:
        columns.append((universe.alpha_name, universe.alpha))
    stocks = symbols.difference(universe.funds)  # A fund has the values of its stocks.
    return {
        symbol: f"no value for {name}"
        for name, values in columns
        if values is not None
        for symbol in stocks.difference(values.dropna().index)
    }


def _in_excluded_sectors(
    sectors: pd.Series | None, settings: Settings, symbols: pd.Index
) -> dict[str, str]:
    if sectors is None or not settings.exclude_sectors:
        return {}
    known = {*map(str, sectors.dropna()), UNKNOWN_SECTOR}
    for name in settings.exclude_sectors:
        if name.casefold() not in map(str.casefold, known):
            raise SettingError(
                f"exclude_sectors: no sector is called {name}.{suggest(name, known)} The sectors "
                f"are {abbreviate(sorted(known), _MAX_SECTORS_NAMED)}."
            )
    excluded = {name.casefold() for name in settings.exclude_sectors}
    return {
        symbol: f"its sector, {sector}, is excluded"
        for symbol, sector in sector_of(symbols, sectors).items()
        if sector.casefold() in excluded
    }


def days_needed(days: int, settings: Settings) -> int:
    """Return how many of a window's returns a stock must have to be chosen."""
    if settings.risk_model != "factor":
        return round(SAMPLE_COVERAGE * days)
    return min(FACTOR_DAYS, days // 2)


def with_one_class_each(
    solve: Callable[[Candidates], _Result],
    candidates: Candidates,
    universe: Universe,
    settings: Settings,
    held: pd.Series,
    may_stay: Collection[str] = (),
) -> _Result:
    """Solve with one share class of each company, or with all if the limits cannot be met so.

    ``held`` are the sizes, all above zero, of the holdings that count towards K. A second class
    among them is sold. If it is in ``may_stay``, or there is a turnover limit, it may be held on
    instead, but not added to.
    """
    # Other methods and risk models choose among all the share classes.
    if not settings.method_object.can_weigh_costs or settings.risk_model != "factor":
        return solve(candidates)
    further = _further_classes(candidates, universe, settings, held)
    if not further:
        return solve(candidates)
    staying = further.intersection(may_stay if settings.max_turnover is None else held.index)
    dropped = sorted(further - staying)
    narrower = Candidates(
        candidates.symbols.drop(dropped),
        candidates.left_out | dict.fromkeys(dropped, OTHER_CLASS),
        candidates.sell_only | staying,
    )
    try:
        return solve(narrower)
    except MandateError:
        return solve(candidates)


def _further_classes(
    candidates: Candidates, universe: Universe, settings: Settings, held: pd.Series
) -> set[str]:
    """Return the classes other than each company's first choice, apart from any in ``include``."""
    weights = pd.Series(dtype=float) if universe.index_weights is None else universe.index_weights

    def preference(symbol: str) -> tuple[float, ...]:
        history = universe.returns[symbol].count()
        return symbol in settings.include, held.get(symbol, 0), weights.get(symbol, 0), history

    buyable = set(candidates.symbols) - candidates.sell_only - set(universe.funds)
    further: set[str] = set()
    for company in universe.companies:
        classes = sorted((s for s in company if s in buyable), key=preference, reverse=True)
        further.update(classes[1:])
    return further - set(settings.include)
