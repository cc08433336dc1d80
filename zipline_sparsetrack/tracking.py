"""``track``: the optimiser without Zipline."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack, cast

import pandas as pd
from numpy.typing import ArrayLike

from zipline_sparsetrack._base.docstrings import documents_options
from zipline_sparsetrack._base.files import FilePath
from zipline_sparsetrack._base.findings import Finding, abbreviate
from zipline_sparsetrack._base.keywords import TrackOptions
from zipline_sparsetrack._base.user_code import UserCode
from zipline_sparsetrack.constraints import BaseConstraint, Constraint, GroupLimit
from zipline_sparsetrack.costs import TradingCosts
from zipline_sparsetrack.errors import DataError, SettingError, warn
from zipline_sparsetrack.optimize.candidates import Candidates, find_candidates, with_one_class_each
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.optimize.constraints.results import missed_constraints
from zipline_sparsetrack.optimize.inputs import (
    MAX_TYPICAL_RETURN,
    covariance_universe,
    current_holdings,
    identified,
    make_universe,
    typical_return,
)
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.portfolio import (
    Portfolio,
    constraint_table,
    holding_findings,
    make_portfolio,
)
from zipline_sparsetrack.optimize.risk.user_model import FactoredCovariance, FactorModel
from zipline_sparsetrack.optimize.stale_prices import filled_days
from zipline_sparsetrack.optimize.stock_costs import (
    check_liquidity,
    daily_volatilities,
    liquidity_table,
)
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.trading_costs import with_trading_costs
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.settings import DEFAULT_CAPITAL, SESSIONS_A_YEAR, Settings
from zipline_sparsetrack.trading.constraint_inputs import (
    HALF_SPREAD,
    numbers_by_stock,
    values_for_track,
    warn_if_alpha_is_missing,
)
from zipline_sparsetrack.trading.ticker_lists import ended_exclusions, resolve_tickers

_COST_SETTINGS = {"fee", "slippage", "costs", "cost_aversion"}
_ENDED_ROWS = 10  # a stock with no return in this many last rows no longer trades
_WHY_MISSED = (
    "The solver cannot resolve values that differ so much in size. Check the extreme ones."
)
_TO_TRACK_WEIGHTS = (
    "Check that both are of the same index and date. To track the weights themselves, leave out "
    "index_returns: track(returns, index_weights=weights)."
)


@documents_options(TrackOptions)
def track(
    returns: pd.DataFrame | ArrayLike | None = None,
    index_returns: pd.Series | ArrayLike | None = None,
    k: int = Settings.k,
    *,
    index_weights: pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | None = None,
    sectors: pd.Series | Mapping[str, str] | ArrayLike | None = None,
    current_weights: pd.Series | Mapping[str, float] | ArrayLike | None = None,
    capital: float | None = None,
    periods_per_year: float | None = None,
    covariance: pd.DataFrame | FactorModel | ArrayLike | None = None,
    constraints: Iterable[BaseConstraint] | BaseConstraint | FilePath | None = None,
    alpha: pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | str | None = None,
    attributes: pd.DataFrame | FilePath | None = None,
    expected_returns: pd.Series
    | pd.DataFrame
    | Mapping[str, float]
    | ArrayLike
    | str
    | None = None,
    prices: pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | None = None,
    volumes: pd.Series | pd.DataFrame | Mapping[str, float] | ArrayLike | None = None,
    **options: Unpack[TrackOptions],
) -> Portfolio:
    """Choose at most ``k`` stocks, and their weights, to follow an index.

    Given ``current_weights``, the default method makes only the trades that are worth their cost.
    With ``risk="sample"`` it minimises exactly the paper's ``|Xw - y|^2``, and weighs costs only if
    ``capital``, a cost setting or ``expected_returns`` is given.

    Args:
        returns: Log returns, days x stocks: a DataFrame or an array. NaN marks a missing day.
            Every row is used, unless ``window`` gives the number of rows.
        index_returns: The index's log returns on those days. Without them, ``index_weights`` are
            the index.
        k: The most stocks to hold.
        index_weights: The index's weights or market caps on the last day, or a table of them by
            date. Without them, they are implied from the returns.
        sectors: Each stock's sector, for ``sector_band``, ``exclude_sectors`` or a group limit.
        current_weights: What is held now, as fractions of the account.
        capital: The account's value, against which costs are weighed. By default 1,000,000.
        periods_per_year: The rows in a year, such as 52 for weekly returns. By default it is
            inferred from the dates, and is 252 where there are none.
        covariance: In place of the returns, a covariance of the stocks' returns for one period, by
            default a day, or a ``FactorModel`` of it. It needs ``index_weights``.
        constraints: A list of ``ExposureLimit``, ``GroupLimit`` and ``PositionLimit``, or a TOML
            file of them.
        alpha: A score for each stock, in any unit. The portfolio has the highest average score
            whose predicted tracking error is at most ``max_tracking_error``.
        attributes: A table or file with a ``symbol`` column, whose other columns the constraints
            and the other values by stock may name.
        expected_returns: In place of ``alpha``, each stock's expected return until the next
            rebalance. The portfolio has the highest expected return less costs, within
            ``max_tracking_error``.
        prices: Each stock's latest close, for ``costs`` with ``per_share`` or ``impact``.
        volumes: Each stock's average daily volume in shares, for ``costs`` with ``impact``.
        **options: Any of the settings below.

    Returns:
        The portfolio, with its weights and its predicted tracking error.

    Raises:
        SettingError: A setting is unknown or out of range, or the method cannot honour it.
        DataError: The data cannot be used, such as prices passed as returns.
        MandateError: No portfolio meets the limits.
        UserCodeError: Your own method, risk model or loss gave an answer that cannot be used.

    Warns:
        SparseTrackWarning: An option can have no effect on the call, or a fallback was taken.

    Examples:
        >>> import numpy as np
        >>> from zipline_sparsetrack import track
        >>> from zipline_sparsetrack.market.simulate import simulate_market
        >>> market = simulate_market(50, "2022-01-03", "2023-12-29")
        >>> returns = np.log1p(market.prices.returns())
        >>> portfolio = track(returns, index_weights=market.weights, k=10, max_weight=0.2)
        >>> print(len(portfolio.weights), f"{portfolio.weights.sum():.0%}")
        10 100%
    """
    settings = Settings.parse({**options, "k": k})
    if settings.tax_rates is not None:
        raise SettingError("track() has no lots, so it cannot plan for tax. Use rebalance().")
    _check_positive("capital", capital, "an amount")
    _check_positive("periods_per_year", periods_per_year, "a number")
    if covariance is None:
        if returns is None:
            raise SettingError("track() has no risk to go by. Pass returns or covariance.")
        universe = make_universe(returns, index_returns, index_weights, sectors, periods_per_year)
        universe = _recent(universe, settings.window) if options.get("window") else universe
        settings, factors = _settings_for_scale(settings, universe), None
    else:
        _check_beside_covariance(settings, returns, index_returns)
        with isolated():
            universe, factors = covariance_universe(
                covariance, index_weights, sectors, periods_per_year
            )
        settings = replace(settings, risk=UserCode("risk", "covariance", given=lambda _: factors))
    symbols = universe.returns.columns
    numbers = numbers_by_stock(alpha, expected_returns, settings)
    values, about_values = values_for_track(
        constraints,
        numbers | {"prices": prices, "volumes": volumes},
        attributes,
        day=universe.day,
        symbols=symbols,
        sectors=universe.sectors,
    )
    limits = values.constraints
    universe = replace(
        universe, constraints=limits, alpha=values.alpha, alpha_is_return=values.alpha_is_return
    )
    holdings = current_holdings(current_weights, symbols)
    check_inputs(
        settings,
        has_weights=index_weights is not None,
        has_sectors=sectors is not None,
        has_constraints=bool(limits),
        alpha_name=None if values.alpha is None else universe.alpha_name,
    )
    settings = resolve_tickers(settings, symbols)
    warn_if_alpha_is_missing(settings, alpha, expected_returns)

    costs_given = capital is not None or not _COST_SETTINGS.isdisjoint(options)
    weigh_costs = costs_given or values.alpha_is_return
    weigh_costs |= holdings is not None and settings.forecasts_risk
    data = {"sectors": sectors, "current_weights": current_weights, "capital": capital}
    data |= {"prices": prices, "volumes": volumes}
    has_holdings = holdings is not None and holdings.any()
    for names, why in _ignored_options(settings, limits, has_holdings, weigh_costs):
        settings.warn_ignored(names, why)
        for name in names:
            if data.get(name) is not None:
                warn(f"{name} is ignored: {why}.")

    value, closes = None, values.numbers.get("prices", pd.Series(dtype=float))
    if weigh_costs and settings.weighs_costs:
        value = capital or DEFAULT_CAPITAL
        liquidity = _liquidity(settings.trading_costs, values.numbers, universe, factors)
        universe = replace(universe, liquidity=liquidity)
    portfolio = _choose(universe, settings, holdings, value, closes, about_values)
    weights, risks = (
        series.set_axis(universe.user_labels(series.index))
        for series in (portfolio.weights, cast(pd.Series, portfolio.risk_contributions))
    )
    return replace(portfolio, weights=weights, risk_contributions=risks)


def _choose(
    universe: Universe,
    settings: Settings,
    holdings: pd.Series | None,
    capital: float | None,
    prices: pd.Series,
    about_values: Sequence[Finding],
) -> Portfolio:
    """Return the portfolio, and warn of what needs attention. No ``capital`` means no costs."""
    method = settings.method_object
    held = pd.Series(dtype=float) if holdings is None else holdings[holdings > 0]
    universe, about_zeros = _without_filled_days(universe, settings, held.index)
    symbols, has_return = universe.returns.columns, universe.returns.notna()
    trading = has_return.tail(_ENDED_ROWS).any()
    ended = symbols[has_return.any() & ~trading]
    if universe.index_weights is None and trading.any():
        # A missing day counts as the index's own, so implied weights would favour ended stocks.
        universe = replace(universe, members=trading)

    def solve(candidates: Candidates) -> tuple[Model, Portfolio]:
        model = Model(universe, candidates.symbols, settings, sell_only=candidates.sell_only)
        problem, costs = model.problem(model.limits(holdings)), None
        if capital:
            stock_costs = model.stock_costs(prices.reindex(model.symbols))
            problem, costs = with_trading_costs(model, problem, stock_costs, capital)
        weights = method.choose(model, problem, costs)
        portfolio = make_portfolio(model, weights, candidates.left_out)
        table = constraint_table(model, portfolio.weights, portfolio.tracking_error)
        return model, replace(portfolio, constraints=table)

    with isolated():
        if len(universe.returns):  # A covariance already has the risk of any fund or share class.
            universe = identified(universe, settings.include, held.index)
        # Only the default method can hold on to a fund without buying more of it.
        may_stay = held.index.intersection(universe.funds if method.can_weigh_costs else [])
        funds = symbols[~universe.investable].difference(may_stay)
        barred = dict.fromkeys(funds, "a fund that is not in the index")
        barred |= dict.fromkeys(ended.difference(settings.include), "its returns have ended")
        known = held.index if _reads_holdings(settings) else []
        candidates = find_candidates(universe, settings, barred, may_stay, known)
        if capital:
            _check_prices(settings.trading_costs, prices, candidates.symbols)
        about_costs = tuple(check_liquidity(universe.liquidity, candidates.symbols))
        model, portfolio = with_one_class_each(solve, candidates, universe, settings, held)

    if not method.needs_index_weights:  # Such a method needs the weights only to rank the stocks.
        for note in model.notes:
            warn(f"{note} {_TO_TRACK_WEIGHTS}")
    findings = [
        *about_values,
        *about_zeros,
        *about_costs,
        *missed_constraints(portfolio.constraints, _WHY_MISSED),
        *ended_exclusions(settings, ended),
        *holding_findings(model, held, portfolio.weights),
        *_unknown_holdings(held.index.difference(symbols)),
    ]
    for finding in findings:
        if finding.level == "warning":
            warn(finding.message)
    return replace(portfolio, notes=(*portfolio.notes, *(f.message for f in findings)))


def _without_filled_days(
    universe: Universe, settings: Settings, held: pd.Index
) -> tuple[Universe, list[Finding]]:
    """Take long runs of zeros as days with no price, which a risk model would take as no risk."""
    if not settings.forecasts_risk:  # The sample risk rightly counts each zero as an error.
        return universe, []
    filled = filled_days(universe.returns, universe.periods_per_year)
    # A stock that is held or included must not be lost for a short history.
    filled.loc[:, filled.columns.isin([*held, *settings.include])] = False
    if not (stocks := tuple(filled.columns[filled.any()])):
        return universe, []
    text = f"Long runs of zero returns were taken as days with no price, in {abbreviate(stocks)}."
    universe = replace(universe, returns=universe.returns.mask(filled))
    return universe, [Finding("note", "decision", text, stocks)]


def _reads_holdings(settings: Settings) -> bool:
    return settings.method_object.reads_holdings or settings.max_turnover is not None


def _liquidity(
    costs: TradingCosts,
    given: Mapping[str, pd.Series],
    universe: Universe,
    factors: FactoredCovariance | None,
) -> pd.DataFrame | None:
    """Return the ``liquidity_table`` from the ``given`` values, or refuse if one is missing."""
    for name, needed in (("per_share", ["prices"]), ("impact", ["prices", "volumes"])):
        if getattr(costs, name) and (lacking := [each for each in needed if each not in given]):
            raise SettingError(
                f"costs: {name} needs each stock's {' and '.join(needed)}. Pass "
                f"{' and '.join(lacking)} to track()."
            )
    if not costs.impact:
        return liquidity_table(costs, given.get(HALF_SPREAD), None, None)
    if factors is None:
        volatilities = daily_volatilities(universe.returns, universe.periods_per_year)
    else:
        daily = factors.volatilities * math.sqrt(universe.periods_per_year / SESSIONS_A_YEAR)
        volatilities = pd.Series(daily, universe.returns.columns)
    traded = given["prices"] * given["volumes"]
    return liquidity_table(costs, given.get(HALF_SPREAD), traded, volatilities)


def _check_prices(costs: TradingCosts, prices: pd.Series, symbols: pd.Index) -> None:
    lacking = symbols.difference(prices.index[prices > 0])
    if (costs.per_share or costs.impact) and len(lacking):
        raise DataError(
            f"prices: expected one above 0 for {abbreviate(list(lacking))}. Give one, or name the "
            "stock in exclude."
        )


def _recent(universe: Universe, rows: int) -> Universe:
    returns, index_returns = universe.returns.tail(rows), universe.index_returns.tail(rows)
    return replace(universe, returns=returns, index_returns=index_returns)


def _check_beside_covariance(settings: Settings, returns: Any, index_returns: Any) -> None:
    """Refuse what needs returns, and warn of the settings of another risk model."""
    if returns is not None or index_returns is not None:
        raise SettingError(
            "covariance takes the place of returns and index_returns. Pass it with index_weights "
            "alone, or leave it out."
        )
    if settings.measure != "squared":
        raise SettingError(
            f"measure={settings.measure} needs each day's returns, which a covariance lacks. "
            "Drop the setting, or pass returns."
        )
    settings.warn_ignored(["risk", "window"], "the covariance is the risk model")


def _check_positive(name: str, value: Any, kind: str) -> None:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if value is not None and not (is_number and 0 < value < math.inf):
        raise SettingError(f"{name}: expected {kind} above 0, got {value!r}.")


def _unknown_holdings(symbols: pd.Index) -> Iterator[Finding]:
    if len(symbols):
        text = (
            f"current_weights has {abbreviate(list(symbols))}, with no column of returns, so that "
            "counts as sold. If a ticker has changed, give the new one."
        )
        yield Finding("note", "unpriced", text, tuple(symbols))


def _ignored_options(
    settings: Settings, constraints: Sequence[Constraint], has_holdings: bool, weigh_costs: bool
) -> Iterator[tuple[list[str], str]]:
    """Yield the settings and arguments that can have no effect on this call, and the reason."""
    cost_inputs = ["fee", "slippage", "costs", "schedule", "capital"]
    if not settings.method_object.can_weigh_costs:
        cause = "measure" if settings.has_torch_loss else "method"
        cost_inputs += [] if _reads_holdings(settings) else ["current_weights"]
        yield cost_inputs, f"{cause}={getattr(settings, cause)} weighs no trading costs"
    elif not settings.cost_aversion:
        yield cost_inputs, "with cost_aversion=0, track() weighs no trading costs"
    elif not weigh_costs:
        yield ["schedule"], "it only scales trading costs, and this call weighs none"
    else:
        if not has_holdings:
            yield ["slippage"], "without current_weights, every portfolio buys the same amount"
        if not (settings.trading_costs.least_commission or settings.trading_costs.impact):
            yield ["capital"], "with no fee and no impact, no cost depends on the account's value"
    if settings.costs is None:
        yield ["prices", "volumes"], "only the per_share and impact of costs depend on it"
    if not has_holdings:
        yield ["max_turnover"], "without current_weights, there is no turnover to limit"
    yield (
        ["lot_size", "max_participation", "min_order"],
        "track() gives weights, and places no orders",
    )
    has_groups = any(isinstance(limit, GroupLimit) for limit in constraints)
    if settings.sector_band is None and not settings.exclude_sectors and not has_groups:
        yield ["sectors"], "track() uses them only for sector_band, exclude_sectors and groups"


def _settings_for_scale(settings: Settings, universe: Universe) -> Settings:
    """Return the settings, with the sample risk if the returns are too large to be log returns.

    The factor model compounds returns, so it needs real ones. The sample risk takes any unit.
    """
    if not settings.forecasts_risk:
        return settings
    size = typical_return(universe.returns)
    days_a_row = max(SESSIONS_A_YEAR / universe.periods_per_year, 1)
    if not size > MAX_TYPICAL_RETURN * math.sqrt(days_a_row):
        return settings
    fault = f"returns: a typical one is {size:.2g}, which is no log return (1% is 0.01)."
    if settings.risk is not None:
        raise DataError(f'{fault} Rescale them, or use risk="sample".')
    warn(f'{fault} Using risk="sample" instead.')
    return replace(settings, risk="sample")
