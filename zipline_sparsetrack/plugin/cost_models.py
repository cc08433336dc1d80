"""From ``TradingCosts`` to Zipline's commission and slippage models, and from those back again."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from zipline.finance import commission, slippage

from zipline_sparsetrack.costs import TradingCosts, ZiplineCosts
from zipline_sparsetrack.errors import warn
from zipline_sparsetrack.market.model import AVERAGED_SESSIONS
from zipline_sparsetrack.optimize.stock_costs import StockCosts, daily_volatilities, liquidity_table
from zipline_sparsetrack.plugin._compat import ledger
from zipline_sparsetrack.plugin.commission import FlatCommission
from zipline_sparsetrack.settings import SESSIONS_A_YEAR, Settings

_BASIS_POINTS = 10_000
_COMMISSION = ("per_order", "per_share", "minimum", "per_value")
_SLIPPAGE = ("half_spread", "impact")

# Each of Zipline's models for stocks, and the fields of ``ZiplineCosts`` that charge the same.
_Translations = dict[type, Callable[[Any], dict[str, float]]]
_COMMISSIONS: _Translations = {
    commission.NoCommission: lambda _: {},
    commission.PerTrade: lambda model: {"per_order": model.cost},
    commission.PerDollar: lambda model: {"per_value": model.cost_per_dollar},
    commission.PerShare: lambda model: {
        "per_share": abs(model.cost_per_share),  # Zipline ignores the sign too.
        "minimum": model.min_trade_cost,
    },
}
_SLIPPAGES: _Translations = {
    slippage.NoSlippage: lambda _: {},
    slippage.FixedSlippage: lambda model: {"half_spread_per_share": model.spread / 2},
    slippage.FixedBasisPointsSlippage: lambda model: {
        "half_spread": model.basis_points / _BASIS_POINTS
    },
    slippage.VolumeShareSlippage: lambda model: {
        "price_impact": abs(model.price_impact),
        "volume_limit": model.volume_limit if model.price_impact else 0.0,
    },
}


class StatedCommission(commission.EquityCommissionModel):
    """Charges the commission of ``costs`` on a whole order, however many fills it takes."""

    def __init__(self, costs: TradingCosts) -> None:
        self._costs = costs
        self._filled: dict[str, Any] = defaultdict(lambda: np.zeros(2))  # shares and value, by id

    def calculate(self, order: Any, transaction: Any) -> float:
        """Return what this fill adds to the order's commission."""
        self._filled[order.id] += abs(transaction.amount) * np.array([1, transaction.price])
        return float(self._costs.commission(*self._filled[order.id]) - order.commission)


class StatedSlippage(slippage.FixedBasisPointsSlippage):
    """Charges the spread and the impact of ``costs``, with Zipline's default limit on volume.

    Each fill has the impact of its whole order, so filling over several days saves none of it.
    """

    allowed_asset_types = slippage.EquitySlippageModel.allowed_asset_types

    def __init__(
        self, costs: TradingCosts, window: int, half_spreads: Callable[[Any], float]
    ) -> None:
        super().__init__()
        self._costs, self._half_spreads = costs, half_spreads
        self._sessions = min(window, SESSIONS_A_YEAR)  # The bundle need not have more.
        self._rates: dict[str, float] = {}  # by order id

    def process_order(self, data: Any, order: Any) -> tuple[float | None, int | None]:
        """Return the price and the shares of a fill."""
        if order.id not in self._rates:
            self._rates[order.id] = self._rate(data, order)
        self.percentage = self._rates[order.id]
        price, shares = super().process_order(data, order)
        is_refused = slippage.fill_price_worse_than_limit_price(price, order)
        return (None, None) if is_refused else (price, shares)

    def _rate(self, data: Any, order: Any) -> float:
        """Return the fraction that an order loses, by the sessions before the present one."""
        asset, traded, volatility = order.asset, None, None
        price = pd.Series([data.current(asset, "close")])
        if self._costs.impact:
            closes, volumes = (
                data.history(asset, field, sessions + 1, "1d").iloc[:-1]
                for field, sessions in (("price", self._sessions), ("volume", AVERAGED_SESSIONS))
            )
            is_listed = volumes.index.tz_localize(None) >= asset.start_date
            traded = price * volumes[is_listed].mean()
            returns = np.log(closes).diff().to_frame(0)
            volatility = daily_volatilities(returns, SESSIONS_A_YEAR)
        is_by_stock = self._costs.spreads_by_stock is not None
        spread = pd.Series([self._half_spreads(asset)]) if is_by_stock else None
        liquidity = liquidity_table(self._costs, spread, traded, volatility)
        assert liquidity is not None
        # With no earlier volume, as on a stock's first day, the impact cannot be worked out.
        costs = StockCosts.of(self._costs, liquidity.fillna(0.0), price)
        return float(costs.slippage_rates(order.amount * price.to_numpy())[0])


def set_default_models(
    context: Any, settings: Settings, half_spreads: Callable[[Any], float]
) -> None:
    """Make Zipline charge the settings' costs, wherever the algorithm has set no model."""
    costs, (own_commission, own_slippage) = settings.trading_costs, ledger.cost_models(context)
    if ledger.is_default(own_commission, commission.PerShare()):
        flat = FlatCommission(costs.least_commission)
        context.set_commission(us_equities=flat if _is_flat(costs) else StatedCommission(costs))
    if ledger.is_default(own_slippage, slippage.FixedBasisPointsSlippage()):
        if costs.impact or costs.spreads_by_stock is not None:
            model = StatedSlippage(costs, settings.window, half_spreads)
        else:
            model = slippage.FixedBasisPointsSlippage(costs.common_spread * _BASIS_POINTS)
        context.set_slippage(us_equities=model)


def with_charged_costs(
    context: Any, settings: Settings, named: Collection[str]
) -> tuple[Settings, list[str]]:
    """Return the settings with the costs that the run's models charge, and any warning.

    ``named`` are the settings that the user gave. This warns of one that a model overrules.
    """
    stated, fields, unknown = settings.trading_costs, dict[str, Any](), list[str]()
    parts = (
        ("fee", "commission", _COMMISSION, _COMMISSIONS, StatedCommission),
        ("slippage", "slippage", _SLIPPAGE, _SLIPPAGES, StatedSlippage),
    )
    for model, part in zip(ledger.cost_models(context), parts, strict=True):
        shorthand, kind, names, translations, ours = part
        own = {name: getattr(stated, name) for name in names}
        is_named = shorthand in named or settings.costs is not None
        if (charged := _translated(model, translations)) is None:
            fields |= own
            if not (is_named or isinstance(model, ours)):
                assumed = f"{shorthand}={getattr(settings, shorthand):g}"
                unknown.append(f"{assumed} for the {kind} model {type(model).__name__}")
            continue
        fields |= charged
        asked, actual = _normalised(own), _normalised(charged)
        if is_named and (asked or shorthand in named) and not _are_same(asked, actual):
            what = f"The {kind} of costs" if settings.costs else f"{shorthand}={own[names[0]]:g}"
            warn(
                f"{what} is ignored, because the algorithm sets a model of its own with "
                f"{_described(actual, kind)}. Drop one of the two."
            )
    text = (
        "The tracker cannot tell what a class of your own charges, so it plans with "
        f"{' and '.join(unknown)}. To state the costs, pass costs=TradingCosts(...). Your model "
        "still charges them."
    )
    return _with_costs(settings, fields), [text] if unknown else []


def volume_limit(context: Any) -> float:
    """Return the largest share of a bar's volume that the slippage model fills."""
    model = ledger.cost_models(context)[1]
    is_limited = isinstance(model, slippage.FixedBasisPointsSlippage | slippage.VolumeShareSlippage)
    return getattr(model, "volume_limit", math.inf) if is_limited else math.inf


def _translated(model: Any, translations: _Translations) -> dict[str, float] | None:
    """Return the model's costs, or None if its class is not Zipline's or changes the charge."""
    for kind, translate in translations.items():
        methods = (
            name for name in ("calculate", "process_order", "simulate") if hasattr(kind, name)
        )
        if isinstance(model, kind) and all(
            getattr(type(model), name) is getattr(kind, name) and name not in vars(model)
            for name in methods
        ):
            # A rebate is planned as no cost, since the optimiser would trade just to earn it.
            return {name: max(float(value), 0.0) for name, value in translate(model).items()}
    return None


def _is_flat(costs: TradingCosts) -> bool:
    """Tell whether every order pays the same commission."""
    return not (costs.per_share or costs.per_value)


def _normalised(fields: dict[str, Any]) -> dict[str, Any]:
    """Return the fields that are not 0. A minimum that every order pays is a fee per order."""
    costs = ZiplineCosts(**fields)
    if _is_flat(costs):
        costs = replace(costs, per_order=costs.least_commission, minimum=0.0)
    return costs.as_dict()


def _are_same(one: dict[str, Any], other: dict[str, Any]) -> bool:
    return one.keys() == other.keys() and all(
        isinstance(value, float) and math.isclose(value, other[name]) for name, value in one.items()
    )


def _described(fields: dict[str, Any], kind: str) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in fields.items()) or f"no {kind}"


def _with_costs(settings: Settings, fields: dict[str, Any]) -> Settings:
    """Return the settings with these costs, as the two shorthands if those can state them."""
    costs = ZiplineCosts(**fields)
    if costs.spreads_by_stock is None and _normalised(fields).keys() <= {
        "per_order",
        "half_spread",
    }:
        return replace(
            settings, costs=None, fee=costs.least_commission, slippage=costs.common_spread
        )
    return replace(settings, costs=costs, fee=Settings.fee, slippage=Settings.slippage)
