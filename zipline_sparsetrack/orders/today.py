"""Today's orders for a real account."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import DataError
from zipline_sparsetrack.market.reading import some
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.symbols import match_symbols
from zipline_sparsetrack.trading.account import Account
from zipline_sparsetrack.trading.decision import Decision, decide

_DUST = 1e-9  # lots that add up to a whole number may miss it by a rounding error


@dataclass(frozen=True)
class OrderList:
    """What to trade, and what a user should know first."""

    orders: pd.DataFrame  # symbol, side, shares, price, value; sales first
    decision: Decision
    tracking_error_before: float | None  # of the stocks held, leaving cash aside
    warnings: tuple[str, ...]


def todays_orders(
    view: MarketView, shares: pd.Series, cash: float, adjusted: Collection[str] = ()
) -> OrderList:
    """Return the orders for an account. ``adjusted`` are stocks whose closes are not as traded."""
    prices = view.closes.iloc[-1].dropna()
    whole, warnings = _whole_holdings(shares, view.closes.columns)
    account = Account(whole, cash, prices)
    if account.value <= 0:
        raise DataError(
            f"Nothing is left to invest: the stocks with prices are worth "
            f"{account.values.sum():,.2f} and the cash is {cash:,.2f}. Change --cash."
        )
    decision = decide(view.snapshot(view.day), account, view.settings)
    orders = decision.orders
    table = pd.DataFrame(
        {
            "symbol": orders.index,
            "side": np.where(orders > 0, "buy", "sell"),
            "shares": orders.abs().to_numpy(),
            "price": prices[orders.index].to_numpy(),
        }
    )
    table["value"] = (table.shares * table.price).round(2)
    if doubtful := [s for s in whole.index.union(orders.index) if s in adjusted]:
        warnings.append(
            f"The prices of {some(doubtful)} are adjusted, not as traded. The last one is right "
            "only if no split or dividend came after it, so check them against your broker's."
        )
    before = _error_of(view, account, decision)
    return OrderList(
        table, decision, before, (*view.warnings, *warnings, *decision.portfolio.notes)
    )


def _whole_holdings(shares: pd.Series, known: pd.Index) -> tuple[pd.Series, list[str]]:
    """Return the whole shares of known stocks, and warnings about the rest."""
    shares = shares[shares > 0]
    matches = match_symbols(shares.index, known)
    warnings = []
    if unknown := [symbol for symbol in shares.index if symbol not in matches]:
        warnings.append(f"No prices for {', '.join(unknown)}: left alone, and not counted.")
    shares = shares.drop(unknown).rename(matches).groupby(level=0).sum()
    whole = np.floor(shares.astype(float) + _DUST)
    if fractional := list(shares.index[shares - whole > _DUST]):
        warnings.append(f"Fractions of a share are left alone in {some(fractional)}.")
    return whole[whole > 0], warnings


def _error_of(view: MarketView, account: Account, decision: Decision) -> float | None:
    """Return the predicted tracking error of the present holdings, candidates or not."""
    values, model = account.values, decision.model
    with isolated():
        if not values.index.isin(model.symbols).all():
            universe = view.snapshot(view.day, model.symbols.union(values.index)).universe
            model = Model(universe, universe.offered.index[universe.offered], model.settings)
        weights = values.reindex(model.symbols, fill_value=0.0).to_numpy()
        return model.predict(weights / weights.sum()) if weights.any() else None
