"""``track``: the optimiser without Zipline."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from zipline_sparsetrack.errors import DataError, SettingError, warn
from zipline_sparsetrack.optimize.constraints.mandate import check_inputs
from zipline_sparsetrack.optimize.inputs import current_holdings, make_universe
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.methods import choose_weights, trading_costs
from zipline_sparsetrack.optimize.portfolio import Portfolio, make_portfolio
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import candidates
from zipline_sparsetrack.settings import DEFAULT_CAPITAL, Settings
from zipline_sparsetrack.trading.ticker_lists import resolve_tickers

_COST_SETTINGS = {"fee", "slippage", "cost_aversion"}
_MAX_TYPICAL_RETURN = 0.2  # no market's stocks move this much on an average day


def track(
    returns: Any,
    index_returns: Any,
    k: int = Settings.k,
    *,
    index_weights: Any = None,
    sectors: Any = None,
    current_weights: Any = None,
    capital: float | None = None,
    **options: Any,
) -> Portfolio:
    """Return at most ``k`` stocks, and weights, that follow an index.

    Args:
        returns: Daily log returns, days x stocks: a DataFrame or an array. NaN marks a missing
            day. Every row is used, unless ``window`` is given.
        index_returns: The index's log returns on those days.
        k: The most stocks to hold.
        index_weights: The index's weights or market caps on the last day, or a table of them by
            date. Without them, they are implied from the returns.
        sectors: Each stock's sector, for ``sector_band``.
        current_weights: What is held now, as fractions of the account.
        capital: The account's value, against which fees are weighed.
        **options: Any other setting, such as ``method``, ``risk`` or ``max_weight``.

    The default method trades from ``current_weights`` only where that is worth the cost, for an
    account of $1,000,000 unless told. With ``risk="sample"`` it minimises exactly the paper's
    ``|Xw - y|^2``, and weighs costs only if ``capital`` or a cost setting is given.

    An option that can have no effect on the call gives a ``SparseTrackWarning``.
    """
    settings = Settings.parse(options | {"k": k})
    if settings.tax_rates is not None:
        raise SettingError("track() has no lots, so it cannot plan for tax. Use rebalance().")
    if capital is not None and (isinstance(capital, str) or not 0 < capital < float("inf")):
        raise SettingError(f"capital: expected an amount above 0, got {capital!r}.")
    universe, labels = make_universe(returns, index_returns, index_weights, sectors)
    if options.get("window") is not None:
        recent = slice(-settings.window, None)
        universe = replace(
            universe,
            returns=universe.returns.iloc[recent],
            index_returns=universe.index_returns.iloc[recent],
        )
    holdings = current_holdings(current_weights, labels.index)
    check_inputs(settings, has_weights=index_weights is not None, has_sectors=sectors is not None)
    settings = _settings_for_scale(resolve_tickers(settings, labels.index), universe.returns)
    symbols, left_out = candidates(universe, settings)

    costs_given = capital is not None or not _COST_SETTINGS.isdisjoint(options)
    weigh_costs = costs_given or (holdings is not None and settings.risk_model == "factor")
    data = {"sectors": sectors, "current_weights": current_weights, "capital": capital}
    has_holdings = holdings is not None and holdings.any()
    for names, why in _ignored_options(settings, has_holdings, weigh_costs):
        settings.warn_ignored(names, why)
        for name in names:
            if data.get(name) is not None:
                warn(f"{name} is ignored: {why}.")

    with isolated():
        model = Model(universe, symbols, settings)
        costs = trading_costs(model, capital or DEFAULT_CAPITAL) if weigh_costs else None
        weights = choose_weights(model, model.problem(model.limits(holdings)), costs)
        portfolio = make_portfolio(model, weights, left_out)
    held, risks = (
        series.set_axis(labels[series.index].to_list())
        for series in (portfolio.weights, cast(pd.Series, portfolio.risk_contributions))
    )
    return replace(portfolio, weights=held, risk_contributions=risks)


def _ignored_options(
    settings: Settings, has_holdings: bool, weigh_costs: bool
) -> Iterator[tuple[list[str], str]]:
    """Yield the settings and arguments that can have no effect on this call, and the reason."""
    method, cost_inputs = settings.method, ["fee", "slippage", "schedule", "capital"]
    if method != "hybrid":
        yield [*cost_inputs, "current_weights"], f"method={method} weighs no trading costs"
    elif not settings.cost_aversion:
        yield cost_inputs, "with cost_aversion=0, track() weighs no trading costs"
    elif not weigh_costs:
        yield ["schedule"], "it only scales trading costs, and this call weighs none"
    else:
        if not has_holdings:
            yield ["slippage"], "without current_weights, every portfolio buys the same amount"
        if not settings.fee:
            yield ["capital"], "with fee=0, no cost depends on the account's value"
    if not has_holdings:
        yield ["max_turnover"], "without current_weights, there is no turnover to limit"
    if settings.sector_band is None:
        yield ["sectors"], "track() uses them only for sector_band"


def _settings_for_scale(settings: Settings, returns: pd.DataFrame) -> Settings:
    """Return the settings, with the sample risk if the returns are too large to be log returns.

    The factor model compounds returns, so it needs real ones. The sample risk takes any unit.
    """
    if settings.risk_model == "sample":
        return settings
    size = returns.abs().mean().median()
    if not size > _MAX_TYPICAL_RETURN:
        return settings
    fault = f"returns: a typical one is {size:.2g}, which is no log return (1% is 0.01)."
    if settings.risk is not None:
        raise DataError(f'{fault} Rescale them, or use risk="sample".')
    warn(f'{fault} Using risk="sample" instead.')
    return replace(settings, risk="sample")
