"""Zipline's ledger and blotter: the whole account's positions, cash, orders and fills.

Relies on the algorithm's undocumented ``metrics_tracker``, ``capital_change_deltas`` and
``blotter``, on the ledger's ``_cash_flow``, on a position's ``inner_position``, and on the
blotter's ``orders``, ``open_orders``, ``commission_models``, ``slippage_models`` and
``cancel_policy``. If one of them changes, a run fails the first time that it is used, which for all
but ``add_cash`` and ``close_position`` is the first day. ``FillListener`` and ``call_before_fills``
wrap the blotter's ``get_transactions``. If Zipline stops filling orders through it, the tracker no
longer recognises its own shares, and the sleeve's tests fail. Importing this module wraps
``set_commission`` and ``set_slippage``, only to note the models that pass through them.

``context.portfolio`` reads every position's price again whenever it is first used in a bar. The
functions here do not, so their prices are those that Zipline last read.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import wraps
from itertools import chain
from typing import Any
from weakref import WeakValueDictionary

from zipline import TradingAlgorithm
from zipline.assets import Equity
from zipline.finance.transaction import Transaction
from zipline.gens.sim_engine import SESSION_END


def positions(context: Any) -> Mapping[Any, Any]:
    """Return the positions by asset, with ``amount``, ``cost_basis`` and ``last_sale_price``."""
    return context.metrics_tracker.positions


def all_shares(context: Any) -> dict[Any, float]:
    """Return the whole account's shares by asset."""
    # Reading ``each.amount`` would go through Zipline's ``__getattr__``, which is far slower.
    return {asset: each.inner_position.amount for asset, each in positions(context).items()}


def shares_held(context: Any, asset: Any) -> float:
    """Return the whole account's shares of an asset."""
    position = positions(context).get(asset)
    return position.amount if position else 0


def cash_and_value(context: Any) -> tuple[float, float]:
    """Return the account's cash, and its value including the positions."""
    portfolio = context.metrics_tracker.portfolio
    return portfolio.cash, portfolio.portfolio_value


def net_deposits(context: Any) -> float:
    """Return the sum of the run's deposits and withdrawals so far."""
    return sum(context.capital_change_deltas.values())


def add_cash(context: Any, amount: float) -> None:
    """Add income to the account's cash, as a dividend does."""
    context.metrics_tracker._ledger._cash_flow(amount)


def close_position(context: Any, asset: Any, shares: float, price: float) -> None:
    """Sell shares with no order and no commission, as Zipline closes a delisted stock."""
    sale = Transaction(asset, -shares, context.datetime, price, order_id=None)
    context.metrics_tracker.process_transaction(sale)


class FillListener:
    """Collects fills as the blotter makes them, since Zipline does not tell the algorithm."""

    def __init__(self, context: Any) -> None:
        self._fills: list[tuple[Any, float]] = []  # each with its slippage
        self._fees: dict[str, float] = defaultdict(float)  # by order id
        self._get_transactions = context.blotter.get_transactions
        context.blotter.get_transactions = self._listen

    def take(self) -> list[tuple[Any, float, float]]:
        """Return each ``Transaction`` since the last call, with its commission and its slippage.

        If an order filled several times, its first fill has the commission of them all.
        """
        fills, self._fills = self._fills, []
        return [(fill, self._fees.pop(fill.order_id, 0.0), lost) for fill, lost in fills]

    def _listen(self, bar_data: Any) -> Any:
        fills, commissions, _ = result = self._get_transactions(bar_data)
        for fill in fills:
            close = bar_data.current(fill.asset, "close")
            self._fills.append((fill, fill.amount * (fill.price - close)))
        for commission in commissions:
            self._fees[commission["order"].id] += commission["cost"]
        return result


def call_before_fills(context: Any, function: Callable[[], None]) -> None:
    """Call a function at the start of every bar, before Zipline fills any order."""
    get_transactions = context.blotter.get_transactions

    def call_then_fill(bar_data: Any) -> Any:
        function()
        return get_transactions(bar_data)

    context.blotter.get_transactions = call_then_fill


def order(context: Any, order_id: str) -> Any:
    """Return an order itself, which stays up to date. ``get_order`` returns a copy."""
    return context.blotter.orders[order_id]


def open_orders(context: Any) -> list[Any]:
    """Return the account's open orders. Unlike ``get_open_orders``, this does not copy them."""
    orders = chain.from_iterable(context.blotter.open_orders.values())
    return [each for each in orders if each.open]


def cost_models(context: Any) -> tuple[Any, Any]:
    """Return the commission model and the slippage model for equities."""
    return context.blotter.commission_models[Equity], context.blotter.slippage_models[Equity]


def is_default(model: Any, default: Any) -> bool:
    """Tell whether a cost model is the one that Zipline starts with, and nobody has chosen it."""
    is_alike = type(model) is type(default) and vars(model) == vars(default)
    return is_alike and id(model) not in _chosen_models


def _noting_models(setter: Callable[..., None]) -> Callable[..., None]:
    @wraps(setter)
    def set_model(self: Any, us_equities: Any = None, us_futures: Any = None) -> None:
        setter(self, us_equities, us_futures)
        if us_equities is not None:
            _chosen_models[id(us_equities)] = us_equities

    return set_model


# Nothing else tells a user's ``PerShare()`` from the default one, which the tracker replaces.
_chosen_models: WeakValueDictionary[int, Any] = WeakValueDictionary()
TradingAlgorithm.set_commission = _noting_models(TradingAlgorithm.set_commission)
TradingAlgorithm.set_slippage = _noting_models(TradingAlgorithm.set_slippage)


def cancels_at_close(context: Any) -> bool:
    """Tell whether the cancel policy cancels open orders at the end of each session."""
    return bool(context.blotter.cancel_policy.should_cancel(SESSION_END))
