"""What a mandate of linear constraints costs in tracking and in time, and a race with SCIP.

    python -m benchmarks.constraints [cost] [time] [scip] [alpha]

The mandate keeps size, momentum and volatility within 0.05 standard deviations of the index and
each sector within 2%, and halves a simulated carbon score.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from time import process_time
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import torch  # noqa: F401  With torch loaded, the selector runs in this process and is timed too.

from benchmarks.common import END, START, print_table, sp500_folder
from tests.optimize.markets import sectors_of, simulate
from zipline_sparsetrack import ExposureLimit, GroupLimit, Portfolio, track
from zipline_sparsetrack.market import Market, read_market
from zipline_sparsetrack.optimize.isolation import isolated

STYLE_BAND, SECTOR_BAND, CARBON_RATIO = 0.05, 0.02, 0.5
FACTORS = 20  # of the covariance that both we and SCIP are given
Row = tuple[object, ...]


@dataclass(frozen=True)
class Day:
    """The data of one decision."""

    returns: pd.DataFrame
    index: pd.Series
    weights: pd.Series
    sectors: pd.Series
    carbon: pd.Series

    @property
    def styles(self) -> pd.DataFrame:
        year = self.returns.tail(252)
        raw = {"size": np.log(self.weights), "momentum": year[:-21].sum(), "volatility": year.std()}
        table = pd.DataFrame(raw)
        return ((table - table.mean()) / table.std()).fillna(0.0)

    @property
    def mandate(self) -> list[ExposureLimit | GroupLimit]:
        near = partial(ExposureLimit, min=-STYLE_BAND, max=STYLE_BAND, relative="difference")
        return [
            *(near(scores) for _, scores in self.styles.items()),
            GroupLimit(self.sectors, min=-SECTOR_BAND, max=SECTOR_BAND, relative="difference"),
            ExposureLimit(self.carbon, max=CARBON_RATIO, relative="ratio"),
        ]

    def track(self, k: int = 40, **options: Any) -> Portfolio:
        return track(self.returns, self.index, k, index_weights=self.weights, **options)


def simulated_carbon(sectors: pd.Series) -> pd.Series:
    """Return a log-normal score that differs as much between sectors as within each."""
    random, (codes, names) = np.random.default_rng(0), pd.factorize(sectors, sort=True)
    logs = random.normal(size=len(names))[codes] + random.normal(size=len(sectors))
    return pd.Series(np.exp(logs), sectors.index, name="carbon")


@cache
def _market() -> tuple[Market, pd.DataFrame, pd.Series]:
    market = read_market(sp500_folder())
    returns = np.log1p(market.prices.returns())
    return market, returns, np.log(market.index).diff().reindex(returns.index)


def quarter_ends() -> pd.DatetimeIndex:
    days = _market()[1].loc[START:END]
    return days.groupby(days.index.to_period("Q")).tail(1).index[:-1]


def real_day(day: pd.Timestamp, stocks: int | None = None) -> Day:
    """Return the S&P 500 on a day, or the index of its largest ``stocks``."""
    market, returns, index = _market()
    sectors = market.sectors.reindex(returns.columns).fillna("Unknown")
    weights, window = market.weights.loc[:day].iloc[-1], returns.loc[:day].tail(750)
    weights = weights[(weights > 0) & window.iloc[-1].reindex(weights.index).notna()]
    weights = weights.nlargest(stocks or len(weights)).sort_index()
    members = weights.index
    values = sectors[members], simulated_carbon(sectors)[members]
    return Day(window[members], index[window.index], weights / weights.sum(), *values)


def realised(portfolio: Portfolio, day: pd.Timestamp) -> float:
    """Return the tracking error of buying the portfolio and holding it for a quarter."""
    _, returns, index = _market()
    after = returns.loc[returns.index > day, portfolio.weights.index].head(63).fillna(0.0)
    value = np.exp(after.cumsum()) @ portfolio.weights
    gaps = value / value.shift(fill_value=1.0) - np.exp(index[after.index])
    return float(gaps.std() * np.sqrt(252))


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = process_time()
    return work(), process_time() - start


def cost() -> Iterator[Row]:
    """Over the quarter ends, K=40|No constraints|The mandate|Ratio: mean (worst)"""
    errors = []
    for date in quarter_ends():
        day = real_day(date)
        both = day.track(), day.track(constraints=day.mandate)
        errors.append([[each.fitted_tracking_error, realised(each, date)] for each in both])
    for name, (plain, bound) in zip(("Fitted", "Next quarter"), np.transpose(errors), strict=True):
        ratios = bound / plain
        ratio = f"{ratios.mean():.3f} ({ratios.max():.2f})"
        yield f"{name}, {len(plain)} dates", f"{plain.mean():.2%}", f"{bound.mean():.2%}", ratio


def time() -> Iterator[Row]:
    """Decision|No constraints|The mandate|Ratio: mean (worst)"""
    wide = []
    for seed in range(3):
        returns, index, weights = simulate(3000, 750, seed)
        sectors = sectors_of(returns.columns, 11)
        wide.append(Day(returns, index, weights, sectors, simulated_carbon(sectors)))
    cases = {
        "S&P 500, K=40": ([real_day(date) for date in quarter_ends()[::4]], 40),
        "3,000 simulated stocks, K=100": (wide, 100),
    }
    for name, (days, k) in cases.items():
        days[0].track(k)  # The first call loads libraries.
        plain, bound = np.transpose(
            [
                [timed(partial(day.track, k, constraints=each))[1] for each in (None, day.mandate)]
                for day in days
            ]
        )
        ratio = f"{(bound / plain).mean():.2f} ({(bound / plain).max():.2f})"
        yield name, f"{plain.mean():.2f} s", f"{bound.mean():.2f} s", ratio


def scip() -> Iterator[Row]:
    """Day|Stocks, K|Ours|SCIP, 10x our time|SCIP, 100x"""
    for stocks, k in ((None, 40), (100, 20), (40, 15)):
        for date in quarter_ends()[[11, 23, 35]]:
            day = real_day(date, stocks)
            loadings, specific = _factor_model(day.returns)
            covariance = pd.DataFrame(
                loadings @ loadings.T + np.diag(specific), *[day.weights.index] * 2
            )
            given = {"index_weights": day.weights, "constraints": day.mandate, "k": k}
            ours = partial(track, covariance=covariance, periods_per_year=1, **given)
            portfolio, seconds = min(timed(ours), timed(ours), key=lambda pair: pair[1])
            peers = (_by_scip(day, loadings, specific, k, times * seconds) for times in (10, 100))
            own = f"{portfolio.tracking_error:.3%} in {seconds:.2f} s"
            yield f"{date:%Y-%m-%d}", f"{len(day.weights)}, {k}", own, *peers


def _factor_model(returns: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return yearly loadings on the principal components, and the variance that they leave."""
    days = (returns - returns.mean()).fillna(0.0).to_numpy() * np.sqrt(252 / len(returns))
    _, sizes, directions = np.linalg.svd(days, full_matrices=False)
    count = min(FACTORS, days.shape[1] // 4)
    loadings = directions[:count].T * sizes[:count]
    specific = (days**2).sum(axis=0) - (loadings**2).sum(axis=1)
    return loadings, np.maximum(specific, np.median(specific) / 4)


def _by_scip(day: Day, loadings: np.ndarray, specific: np.ndarray, k: int, seconds: float) -> str:
    """Solve the same problem as a mixed-integer QP in factor form, in percent."""
    index, stocks = day.weights.to_numpy(), len(day.weights)
    weights, held = cp.Variable(stocks, nonneg=True), cp.Variable(stocks, boolean=True)
    active, carbon = weights - index, day.carbon.to_numpy()
    rules = [
        cp.sum(weights) == 1,
        cp.sum(held) <= k,
        weights <= cp.multiply(index + 4 / k, held),  # A tight bound helps SCIP's relaxation.
        cp.abs(day.styles.to_numpy().T @ active) <= STYLE_BAND,
        cp.abs(pd.get_dummies(day.sectors).to_numpy(float).T @ active) <= SECTOR_BAND,
        carbon @ weights <= CARBON_RATIO * carbon @ index,
    ]
    common, own = 100 * loadings.T @ active, cp.multiply(100 * np.sqrt(specific), active)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(common) + cp.sum_squares(own)), rules)
    try:
        with isolated():
            warnings.simplefilter("ignore")  # cvxpy warns that an unfinished search is inaccurate.
            # The limit is on processor time, as ours is measured.
            limits = {"limits/time": seconds, "timing/clocktype": 1}
            problem.solve(solver=cp.SCIP, scip_params=limits)
    except (cp.SolverError, KeyError):  # cvxpy raises either when SCIP has no solution
        return "none found"
    if weights.value is None:
        return "none found"
    error = np.sqrt(problem.objective.value) / 100
    return f"{error:.3%}" + (", proved best" if problem.status == cp.OPTIMAL else "")


def alpha() -> Iterator[Row]:
    """Alpha at K=40, capped at 4%|Next quarter: mean|Median|Worst|Quarters above the cap"""
    cap, errors = 0.04, dict[str, list[float]]()
    for date in quarter_ends()[4:]:  # from the end of 2009, when markets had calmed
        day = real_day(date)
        signals = {
            "Momentum": day.styles.momentum,
            "Last month's losers": -day.returns.tail(21).sum(),
            "Low volatility": -day.styles.volatility,
            "A low simulated carbon score": -np.log(day.carbon),
        }
        for name, scores in signals.items():
            portfolio = day.track(alpha=scores, max_tracking_error=cap)
            errors.setdefault(name, []).append(realised(portfolio, date))
    for name, each in errors.items():
        figures = (f"{summary(each):.2%}" for summary in (np.mean, np.median, np.max))
        yield name, *figures, f"{(np.array(each) > cap).sum()} of {len(each)}"


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The index weights do not explain")  # on two of the days
    tables = {table.__name__: table for table in (cost, time, scip, alpha)}
    for name in sys.argv[1:] or tables:
        print_table(str(tables[name].__doc__).split("|"), tables[name]())
