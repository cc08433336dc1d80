"""Today's orders for a prepared account: decide, check the orders, and give each its reason."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from zipline_sparsetrack._base.findings import Finding
from zipline_sparsetrack.broker.model import Positions
from zipline_sparsetrack.broker.receipt import Receipt
from zipline_sparsetrack.optimize.isolation import isolated
from zipline_sparsetrack.optimize.portfolio import Portfolio
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.optimize.universe import Universe
from zipline_sparsetrack.orders.cash_flow import (
    CashFlow,
    buffer_amount,
    cash_flow,
)
from zipline_sparsetrack.orders.deciding import decide_for
from zipline_sparsetrack.orders.market_view import MarketView
from zipline_sparsetrack.orders.prepare import PreparedAccount, RebalanceRequest
from zipline_sparsetrack.orders.pretrade.checks import cash_after, check_orders
from zipline_sparsetrack.orders.pretrade.wash_sales import check_reinvestment, check_wash_sales
from zipline_sparsetrack.orders.reconcile.account import limit_prices
from zipline_sparsetrack.orders.tax_outcome import TaxOutcome, tax_outcome
from zipline_sparsetrack.settings import Settings
from zipline_sparsetrack.trading.account import Account, as_orders
from zipline_sparsetrack.trading.decision import Decision, fixed_weights
from zipline_sparsetrack.trading.snapshot import Exclusion
from zipline_sparsetrack.trading.waiting import waiting_findings

_TO_TRACK_WEIGHTS = "To track the weights instead, move the index's file out of the folder."
# These say whether the run was given the right inputs, so they are shown before the orders.
_LEADING_KINDS = ("deposit", "export-file", "settings", "fills")
_OF_ACCOUNT = ("shares", "cash", "prices", "keep", "frozen", "fractional")  # what a pickle keeps


@dataclass(frozen=True, eq=False, repr=False)
class OrderList:
    """The orders that ``rebalance`` lists, with the findings to read before placing them.

    A pickle of it holds the attributes below, and not the solver's state.

    Attributes:
        orders: ``symbol``, ``side``, ``shares``, ``price``, ``value`` and ``reason``, sales first.
            The price is the close, or with ``limit`` the limit price.
        alerts: The findings about the account and the orders. Any stop among them was overridden
            by ``force``.
        day: The day of the closes.
        currency: The currency of the prices and the cash, or "" if it is not known.
        simulated: Whether the prices are simulated.
        fees: The fees of all the orders.
        cash_left: The cash once every order has filled at its price.
        account: The account before the orders, with any corrections: its ``shares``, ``cash``,
            ``prices``, ``value`` and ``keep``.
        decision: The signed ``orders``, and the ``account`` and ``portfolio`` that they lead to.
            None if a withdrawal leaves nothing to invest.
        tracking_error_before: The prediction for the stocks now held, leaving cash aside.
        findings: What looks wrong in the folder's recent data.
        taxes: With tax rates: the lots to sell, the gains and the tax, and what not to buy yet.
        receipts: How each file of positions or trades was read.
        cash_flow: From the cash in the export to ``cash_left``, in amounts that add up.
        names: The companies' names by symbol, where the data has them.
        weights_date: The date of the index weights that were used, if the folder has any.
        planned_cost: ``fees`` and the expected slippage, which ``cash_left`` does not count.
            None in a pickle from before 0.4.0, or if a withdrawal sells everything.
        household_error_before: ``tracking_error_before`` of all the household's accounts together.
        household_error: Their predicted tracking error after the orders. Both are None for an
            account that is in no household.

    Examples:
        >>> from zipline_sparsetrack import rebalance
        >>> result = rebalance("bundles/example", cash=80_000, k=10, window=250)  # simulated
        >>> print(round(result.orders.value.sum() + result.fees + result.cash_left))
        80000
    """

    orders: pd.DataFrame
    alerts: tuple[Finding, ...]
    day: pd.Timestamp
    currency: str
    simulated: bool
    fees: float
    cash_left: float
    account: Account
    decision: Decision | None
    tracking_error_before: float | None
    findings: tuple[Finding, ...] = ()
    taxes: TaxOutcome | None = None
    receipts: tuple[Receipt, ...] = ()
    cash_flow: CashFlow | None = None
    names: Mapping[str, str] = field(default_factory=dict)
    weights_date: pd.Timestamp | None = None
    planned_cost: float | None = None
    household_error_before: float | None = None
    household_error: float | None = None

    @property
    def portfolio(self) -> Portfolio | None:
        """The portfolio after the orders.

        Kept holdings count in its tracking error, but are not among its weights.
        """
        return self.decision.portfolio if self.decision else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """What needs the user's attention: overridden stops first."""
        stops, warnings = (self.said(level) for level in ("stop", "warning"))
        return (*stops, *warnings, *(f.message for f in self.findings if f.level == "warning"))

    @property
    def notes(self) -> tuple[str, ...]:
        """What was corrected or left out, and needs nothing done."""
        return self.said("note")

    @property
    def tracking_error_after(self) -> float | None:
        return self.portfolio.tracking_error if self.portfolio else None

    @property
    def symbols(self) -> set[str]:
        """The stocks that are held or ordered."""
        return {*self.account.shares.index, *self.orders.symbol}

    @property
    def leading(self) -> tuple[Finding, ...]:
        """The alerts about the run's inputs, which are to be read before the orders."""
        shown = (alert for alert in self.alerts if alert.level in ("warning", "note"))
        return tuple(alert for alert in shown if alert.kind in _LEADING_KINDS)

    def said(self, level: str) -> tuple[str, ...]:
        """Return the messages of the alerts of one level: "stop", "warning" or "note"."""
        return tuple(alert.message for alert in self.alerts if alert.level == level)

    def __repr__(self) -> str:
        table = self.orders.to_string(index=False) if len(self.orders) else "No orders."
        return "\n".join([table, *(f"warning: {warning}" for warning in self.warnings)])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solver's state, which would tie every pickle to private classes."""
        decision = self.decision and _only(
            self.decision,
            ("orders", "portfolio", "findings"),
            account=_only(self.decision.account, _OF_ACCOUNT),
            left_out=self.decision.portfolio.left_out,
        )
        return vars(self) | {"account": _only(self.account, _OF_ACCOUNT), "decision": decision}

    # Python would make copies by way of the pickled state, and so lose the solver's.
    def __copy__(self) -> "OrderList":
        return replace(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> "OrderList":
        return replace(self, **deepcopy(vars(self), memo))


def _only(whole: Any, names: Collection[str], **others: Any) -> Any:
    """Return an object of the same class that has only some of the attributes."""
    part = object.__new__(type(whole))
    vars(part).update({name: getattr(whole, name) for name in names}, **others)
    return part


def orders_for(prepared: PreparedAccount, request: RebalanceRequest, view: MarketView) -> OrderList:
    """Return the checked orders for an account that is already prepared."""
    return checked_orders(prepared, request, view, decide_for(prepared, request, view))


def checked_orders(
    prepared: PreparedAccount,
    request: RebalanceRequest,
    view: MarketView,
    decision: Decision | None,
) -> OrderList:
    """Return the order list of a decision, or raise ``UnsafeOrdersError``."""
    settings, fractional, limit = request.settings, request.fractional, request.limit
    account, findings = prepared.account, list(prepared.findings)
    buffer = buffer_amount(request.cash_buffer, account.value)
    orders, taxes = orders_and_taxes(decision, account, settings, limit, view.ever_members)
    costs = settings.trading_costs
    cash_left = cash_after(orders, orders.price, account.cash, costs)
    fees = float(costs.commission(orders.shares, orders.shares * orders.price).sum())
    flow = cash_flow(
        orders,
        exported=prepared.positions.cash,
        deposit=request.deposit,
        before=account.cash,
        fees=fees,
        left=cash_left,
        buffer=buffer,
    )
    findings += check_orders(
        orders,
        decision,
        prepared.reconciled,
        view,
        settings,
        prepared.positions.holdings,
        flow,
        fractional=fractional,
        limit_orders=limit is not None,
        side=account.side,
    )
    if decision is not None:
        notes = decision.model.notes
        findings += [
            Finding("warning", "decision", f"{note} {_TO_TRACK_WEIGHTS}") for note in notes
        ]
        findings += [*decision.findings, *waiting_findings(decision.waits)]
    findings += check_wash_sales(orders, decision, account, settings)
    findings += check_reinvestment(taxes, account, *prepared.reinvested)
    prepared.override.refuse_stops(findings)
    # The history and the export may both cast doubt on a deposit. It is asked once, and first.
    deposits = [finding for finding in findings if finding.kind == "deposit"]
    return OrderList(
        orders,
        (*deposits[:1], *(finding for finding in findings if finding not in deposits)),
        view.day,
        view.currency.code,
        view.market.simulated,
        fees,
        cash_left,
        account,
        decision,
        error_of_holdings(view, settings, account, decision),
        taxes=taxes,
        receipts=request.receipts,
        cash_flow=flow,
        names=_names(view.market.names, prepared.positions),
        weights_date=view.weights_date,
        planned_cost=fees + decision.planned_slippage if decision else None,
    )


def _names(in_folder: pd.Series | None, positions: Positions) -> dict[str, str]:
    """Return the companies' names: the folder's, or else the broker's."""
    listed = {} if in_folder is None else in_folder.to_dict()
    pairs = (*positions.names.items(), *listed.items())
    return {symbol: " ".join(name.split()) for symbol, name in pairs if name.strip()}


def orders_and_taxes(
    decision: Decision | None,
    account: Account,
    settings: Settings,
    limit: float | None,
    ever_members: Collection[str] = (),
) -> tuple[pd.DataFrame, TaxOutcome | None]:
    """Return the table of orders and their tax. With no decision, everything is sold."""
    costs = settings.trading_costs
    if decision is None:
        shares = as_orders(-account.shares[account.tradable.worth_selling(costs)])
    else:
        shares = decision.orders
    orders = _order_table(shares, account.prices, limit)
    taxes, gains = None, pd.Series(dtype=float)
    if account.tax is not None:
        classes = decision.tax.classes if decision and decision.tax else {}
        prices, waits = orders.price.set_axis(orders.symbol), decision.waits if decision else ()
        taxes = tax_outcome(account.tax, shares, prices, costs, classes, waits)
        gains = taxes.lots.groupby("symbol").gain.sum()
    reasons = order_reasons(shares, decision, account, gains, settings, ever_members)
    return orders.assign(reason=reasons), taxes


def _order_table(shares: pd.Series, closes: pd.Series, limit: float | None) -> pd.DataFrame:
    prices, buying = closes[shares.index].to_numpy(float), (shares > 0).to_numpy()
    if limit is not None:
        prices = limit_prices(prices, np.where(buying, 1, -1), limit)
    table = pd.DataFrame(
        {
            "symbol": shares.index,
            "side": np.where(buying, "buy", "sell"),
            "shares": shares.abs().to_numpy(),
            "price": prices,
        }
    )
    return table.assign(value=(table.shares * table.price).round(2))


def error_of_holdings(
    view: MarketView, settings: Settings, account: Account, decision: Decision | None
) -> float | None:
    """Return the predicted tracking error of the present holdings, candidates or not."""
    if account.values.empty:
        return None
    stocks = replace(account, cash=0.0)
    free = stocks.tradable.values
    with isolated():
        if decision and len(free) and free.index.isin(decision.model.symbols).all():
            model = decision.model
            if model.fixed is not None:
                model = model.with_fixed(fixed_weights(stocks, model.universe))
        else:
            universe = view.snapshot(view.day, settings, stocks.values.index).universe
            model = Model(universe, universe.returns.columns, settings)
        weights = stocks.values.reindex(model.symbols, fill_value=0.0).to_numpy()
        return model.predict(weights / weights.sum()) if weights.any() else None


def household_errors(
    view: MarketView, settings: Settings, households: Sequence[Sequence[pd.Series]]
) -> list[float | None]:
    """Return the predicted tracking error of each set of accounts, given the shares of each."""
    held = {symbol for accounts in households for shares in accounts for symbol in shares.index}
    with isolated():
        universe = view.snapshot(view.day, settings, held).universe
        model, errors = Model(universe, universe.returns.columns, settings), list[float | None]()
        for accounts in households:
            shares = sum(each.reindex(model.symbols, fill_value=0.0) for each in accounts)
            values = (view.last_closes.reindex(model.symbols) * shares).fillna(0.0).to_numpy(float)
            errors.append(model.predict(values / values.sum()) if values.any() else None)
    return errors


def order_reasons(
    shares: pd.Series,
    decision: Decision | None,
    before: Account,
    gains: pd.Series,
    settings: Settings,
    ever_members: Collection[str],
) -> list[str]:
    """Return a reason for each order of signed ``shares``, with the gain that a sale realises."""
    if decision is None:
        reasons = dict.fromkeys(shares.index, "sold to pay for the withdrawal")
    else:
        reasons = dict(_decision_reasons(decision, before, gains, settings, ever_members))
    for symbol, gain in gains.items():
        result = "harvests a loss" if gain < 0 else "realises a gain"
        reasons[symbol] += f"; {result} of {abs(gain):,.0f}"
    return [reasons[symbol] for symbol in shares.index]


def _decision_reasons(
    decision: Decision,
    before: Account,
    gains: pd.Series,
    settings: Settings,
    ever_members: Collection[str],
) -> Iterator[tuple[str, str]]:
    old, new = before.tradable.values, decision.account.tradable.values
    # Weights are of the account's value before a withdrawal, but after a deposit.
    old = old / (old.sum() + max(before.cash, 0))
    new = new / decision.account.tradable.value
    new_name, dropped_name = _reasons_of_choice(decision.model.universe)
    # Beside purchases, a sale is a part of a rebalance, whatever cash is needed too.
    raises_cash = before.cash < 0 and (decision.orders < 0).all()
    for symbol, shares in decision.orders.items():
        was, now = old.get(symbol, 0.0), new.get(symbol, 0.0)
        if symbol in decision.left_out:
            why = _why_left_out(symbol, decision.left_out[symbol], settings.exclude, ever_members)
            is_partial = now > 0 and settings.max_participation is not None
            yield (
                symbol,
                why + "; max_participation leaves the rest for another day" * bool(is_partial),
            )
            continue
        if shares > 0 and was:
            why = "topped up"
        elif shares > 0:
            why = "named in include" if symbol in settings.include else new_name
        elif not now and raises_cash:
            why = "dropped, to raise cash"
        elif not now:
            why = "replaced" if gains.get(symbol, 0) < 0 else dropped_name
        elif was > (settings.max_weight or 1):
            why = "above max_weight"
        else:
            why = "trimmed, to raise cash" if raises_cash else "trimmed"
        yield symbol, f"{why}: {was:.1%} to {now:.1%}"


def _reasons_of_choice(universe: Universe) -> tuple[str, str]:
    """Return why a stock is chosen, and why one is dropped.

    The stocks are chosen together, so no one constraint can be named as the cause.
    """
    within = " within the constraints" if universe.constraints else ""
    if universe.alpha_is_return:
        return f"new, for return or tracking{within}", f"others are expected to earn more{within}"
    if universe.alpha is not None:
        return f"new, for alpha or tracking{within}", f"others give more alpha for the risk{within}"
    return f"new, to track the index{within}", f"others track better{within}"


def _why_left_out(
    symbol: str, reason: str, exclude: Collection[str], ever_members: Collection[str]
) -> str:
    if reason is not Exclusion.NOT_IN_UNIVERSE:
        return str(reason)
    if symbol in exclude:
        return "excluded"
    return "no longer in the index" if symbol in ever_members else "not in the index"
