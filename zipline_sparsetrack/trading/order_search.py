"""Solve a plan, and again where its outcome changes the problem: its tax rates, or its holdings."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from zipline_sparsetrack.errors import MandateError
from zipline_sparsetrack.optimize.tracking_model import Model
from zipline_sparsetrack.trading.account import Account, as_orders
from zipline_sparsetrack.trading.plan import Plan
from zipline_sparsetrack.trading.taxes import TaxPlan

# A decision is made again on its own outcome until it finds no further trade. Two or three rounds
# are usual, since each must lower the tracking error. This limit only rules out an endless loop.
_MAX_ROUNDS = 20
# ``max_gains`` is met by an extra tax rate on gains. The search for that surcharge runs from one
# that changes nothing to one that rules out all gains.
_SURCHARGES = (0.001, 100.0)
_BISECTIONS = 9  # enough to find it to within about 2%
# The marginal tax rate is only an estimate, so it need not be found more closely than this share.
_RATE_TOLERANCE = 0.05
_SAME_VARIANCE = 0.8  # orders that leave this share of the variance cut the error by only a tenth

_Outcome = tuple[Plan, pd.Series]  # a plan and its orders


def plan_and_orders(model: Model, account: Account, tax: TaxPlan | None) -> _Outcome:
    """Return the orders, with no wash sale and within ``max_gains`` if the limits allow it."""
    if tax is None:
        return _solve(model, account, None)
    tax = replace(tax, as_if_long_term=True)
    try:
        best = _at_marginal_rates(model, account, tax)
    except MandateError:
        best = _at_marginal_rates(model, account, replace(tax, guard=tax.guard.without_sales()))
    best = _within_max_gains(best)
    if tax.early_sales(best[1], account.prices).empty:
        return best
    return _within_max_gains(_with_waiting(best))


def needs_no_trade(plan: Plan) -> bool:
    """Tell whether a quick search from the holdings finds no trade that is worth making."""
    if plan.is_within_limits():
        # Holdings that meet the limits only to within a share may have no exact solution nearby.
        with suppress(MandateError):
            return (weights := plan.improve()) is not None and plan.orders(weights).empty
    return False


def _solve(model: Model, account: Account, tax: TaxPlan | None) -> _Outcome:
    plan = Plan(model, account, tax)
    return plan, _converged_orders(plan)


def _with_waiting(as_if_long_term: _Outcome) -> _Outcome:
    """Return the part of these orders that is worth making before their lots are long-term.

    No other trade is considered, since it would only offset a holding that is about to be sold.
    """
    plan, orders = as_if_long_term
    model, account, typical = plan.model, plan.account, plan.model.typical_variance
    assert plan.tax is not None
    tax = replace(plan.tax, as_if_long_term=False, long_term_orders=orders)
    # ``tax_aversion`` prices tax against the tracking error, but the objective is its square. So an
    # account that waits does so at its present error, and one that sells at the typical error.
    present = _variance(model, account)
    try:
        waiting = _solve(model, account, replace(tax, waiting_variance=present))
        left = _variance(model, account.after(waiting[1], model.settings.trading_costs))
        if max(left, typical) >= _SAME_VARIANCE * present:
            return waiting
        return _solve(model, account, tax)
    except MandateError:  # Whole shares may meet the limits only roughly, and then no part does.
        return _solve(model, account, replace(tax, long_term_orders=None))


def _variance(model: Model, account: Account) -> float:
    """Return the tracking variance of the candidates that are held."""
    values = account.values.reindex(model.symbols, fill_value=0.0).to_numpy()
    return model.risk.variance(values / values.sum()) if values.any() else 0.0


def _at_marginal_rates(model: Model, account: Account, tax: TaxPlan) -> _Outcome:
    """Return orders that were chosen at the marginal tax rates which they themselves lead to.

    Lower rates lead to more gains, which use up the losses carried forward and so raise the
    marginal rates. Bisection finds where the two agree. In doubt it takes the higher rates.
    """
    low, high, share, safe = 0.0, 1.0, tax.marginal_share, None
    while True:
        trial = _solve(model, account, replace(tax, marginal_share=share))
        implied = tax.marginal_share_after(trial[1], account.prices)
        if abs(implied - share) <= _RATE_TOLERANCE:
            return trial
        if implied > share:
            low, high = share, min(high, implied)
        else:
            low, high, safe = max(low, implied), share, trial
        if high - low <= _RATE_TOLERANCE:
            return safe or _solve(model, account, replace(tax, marginal_share=high))
        share = (low + high) / 2


def _within_max_gains(outcome: _Outcome) -> _Outcome:
    """Meet the cap by taxing gains more. Bisection finds the least surcharge that does it."""
    model, account, tax = outcome[0].model, outcome[0].account, outcome[0].tax
    if tax is None or tax.excess_gains(outcome[1], account.prices) <= 0:
        return outcome
    low, high = _SURCHARGES
    best = _solve(model, account, replace(tax, surcharge=high))
    least_excess = max(tax.excess_gains(best[1], account.prices), 0)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        trial = _solve(model, account, replace(tax, surcharge=middle))
        if tax.excess_gains(trial[1], account.prices) <= least_excess:
            best, high = trial, middle
        else:
            low = middle
    return best


def _converged_orders(plan: Plan) -> pd.Series:
    """Return orders after which the same decision would find nothing more to do.

    The full search runs only if a quick one from the holdings finds a trade worth making. The quick
    one is then repeated on the outcome until it finds none, which is where the next call will stop.
    """
    settings = plan.model.settings
    if plan.has_no_cash_to_move or needs_no_trade(plan):
        return pd.Series(index=plan.model.symbols[:0], dtype=int)
    weights = plan.choose()
    orders = plan.orders(weights)
    if plan.problem.limits.max_buys is not None or plan.account.max_traded is not None:
        return orders  # another round would be another allowance of turnover or volume
    if plan.account.side:
        return orders  # the cash has been moved, and no other trade is wanted
    if plan.problem.sale_costs is not None:
        return orders  # another round would plan for lots that the net orders never trade
    if settings.trading_costs.has_impact:
        return orders  # another round would take one large order for two small, cheaper ones
    for _ in range(_MAX_ROUNDS):
        after = plan.after(orders)
        if after.tradable.values.empty:
            break
        try:
            again = Plan(plan.model, after)
            more = again.orders(weights if (better := again.improve()) is None else better)
        except MandateError:  # limits that were only just met can fail once the fees are paid
            break
        if more.empty or _reverses_a_fractional_sale(plan.account, orders, more):
            break
        net = as_orders(orders.add(more, fill_value=0))
        if len(plan.account.small_orders(net)):
            break
        orders = net
    return orders


def _reverses_a_fractional_sale(account: Account, orders: pd.Series, more: pd.Series) -> bool:
    """Tell whether ``more`` partly reverses the sale of a holding with a fraction or odd lot.

    Selling 10.4 shares and buying 3 back would add up to an order that is not whole.
    """
    undone = more.index[more * orders.reindex(more.index, fill_value=0) < 0]
    fractional = as_orders(
        account.shares.sub(np.floor(account.held_steps) * account.steps).dropna()
    )
    return bool(undone.isin(fractional.index).any())
