"""The sentences that the screen and the page of an account's status share."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from zipline_sparsetrack.account.performance import MIN_SESSIONS, Performance
from zipline_sparsetrack.account.status import AccountStatus
from zipline_sparsetrack.orders.today import OrderList
from zipline_sparsetrack.report.metrics import is_short_sample, show

METHOD = (
    "The return is time-weighted, from the stocks held each day, with their dividends, so deposits "
    "do not change it. It leaves out cash, fees and tax, and takes each trade at its day's close."
)
SHELTERED = "This account pays no tax, so it has no losses to harvest and no holding periods."
NO_LOTS = "The export has no lots, so losses and holding periods are not known."
LOSS_VALUE = "A loss saves this tax only if there are gains to offset, and mostly defers it."
NO_RATES = "Give tax_short and tax_long to see the tax."
HOUSEHOLD_NOTE = (
    "The accounts hold different stocks, which make up for each other. So one account alone may "
    "track less closely than it could. The household's figure is the one that counts."
)
# A lot is worth little if it has less tax at stake, or with no rates a smaller gain or loss.
_SMALL_TAX, _SMALL_AMOUNT = 10.0, 50.0


def no_return(status: AccountStatus) -> str:
    """Say why there is no return to show."""
    if not status.runs:
        return "No run is in the history yet. The return counts from the first rebalance."
    return "No stock has been held for a whole session since the first run, so there is no return."


def sample_note(performance: Performance) -> str:
    """Say if there are too few days for a tracking error, or return ""."""
    sessions = len(performance.returns)
    counted = f"{sessions} session{'s' * (sessions > 1)}"
    if performance.tracking_error is None:
        return (
            f"Too few days for a realised tracking error: {counted}, and it needs {MIN_SESSIONS}."
        )
    return f"From only {counted}, the realised figure is rough." * is_short_sample(sessions)


def money_figures(status: AccountStatus) -> dict[str, tuple[str, str]]:
    """Return the amounts that follow the value, each with a remark. An unknown one is left out."""
    figures, performance = {}, status.performance
    if performance is not None and (gain := performance.gain_against_index) is not None:
        since = f"since {performance.start:%Y-%m-%d}, before fees and tax"
        figures["Gain against the index"] = f"{gain:+z,.0f}", since
    if not status.sheltered:
        about = "an estimate, " * status.has_estimates
        gains = f"{about}beside {status.realized_gains:,.0f} of gains realised"
        figures["Losses harvested"] = f"{status.harvested:,.0f}", gains
        if status.tax_deferred is not None:
            amount = f"{status.tax_deferred:z,.0f}"
            figures["Tax deferred"] = amount, f"{about}if those losses offset gains"
    return figures


def return_facts(status: AccountStatus) -> dict[str, str]:
    """Return the return beside the index's, and the tracking errors that are known."""
    if (performance := status.performance) is None:
        return {}
    own, index = performance.account_return, performance.index_return
    whose = "Household's" if status.accounts else "Account's"
    facts = {f"{whose} return": f"{own:+z.2%}", "Index's return": f"{index:+z.2%}"}
    facts["Difference"] = f"{(own - index) * 100:+z.2f} points"
    errors = _errors(
        realised=performance.tracking_error, predicted=performance.predicted_tracking_error
    )
    return facts | ({"Tracking error, a year": errors} if errors else {})


def account_table(status: AccountStatus) -> pd.DataFrame:
    """Return a household's accounts as text, the largest first."""
    rows = {}
    for name, own in sorted((status.accounts or {}).items(), key=lambda pair: -pair[1].value):
        rows[name] = {"value": f"{own.value:,.0f}", "stocks": str(own.stocks)}
        rows[name]["own error"] = show(
            own.orders.tracking_error_before if own.orders else None, ".2%"
        )
        none = show(None, "d") if status.refusal else "not traded"
        rows[name]["orders"] = str(len(own.orders.orders)) if own.orders else none
    return pd.DataFrame.from_dict(rows, orient="index")


def by_stake(table: pd.DataFrame, amount: str, tax: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sort a table of lots by the tax at stake, and set apart the rows that are worth little."""
    table = table.sort_values([tax, amount], ascending=False, kind="stable")
    is_small = (table[tax] < _SMALL_TAX) | (table[tax].isna() & (table[amount] < _SMALL_AMOUNT))
    return table[~is_small], table[is_small]


def verdict(status: AccountStatus) -> str:
    """Say whether rebalancing today is worth it. A yes needs a gain that its figures show."""
    if not (lists := _order_lists(status)):
        return "Not known: a rebalance would make no orders until this is corrected."
    if not (count := sum(len(result.orders) for result in lists)):
        return "No: no trade is worth its cost today."
    before, after = _tracking_errors(status)
    taxes = [result.taxes.tax for result in lists if result.taxes is not None]
    gains = {
        "lower the tracking error": before and after and round(after, 4) < round(before, 4),
        "save more in tax than the fees": -round(sum(taxes)) > sum(r.fees for r in lists),
        "raise the alpha": any(new > old for old, new in _alphas(lists)),
    }
    needs = (
        result.decision.required_action if result.decision else "raise cash" for result in lists
    )
    gains = dict.fromkeys(filter(None, needs), True) | gains
    orders = f"a rebalance would list {count} order{'s' * (count > 1)}"
    if reasons := [words for words, applies in gains.items() if applies]:
        return f"Yes: {orders}, to {' and '.join(reasons)}."
    return f"No: {orders}, for a gain too small to show."


def decision_facts(status: AccountStatus) -> dict[str, str]:
    """Return what today's orders would do."""
    if not (lists := _order_lists(status)):
        return {}
    orders, facts = [row for result in lists for row in result.orders.itertuples()], {}
    before, after = _tracking_errors(status)
    if errors := _errors(now=before, after=after if orders else None):
        facts["Tracking error"] = errors
    if not status.accounts and lists[0].household_error is not None:
        own = lists[0].tracking_error_after if orders else None
        facts = {"Household's error": errors}
        facts["This account's error"] = _errors(now=lists[0].tracking_error_before, after=own)
    if not orders:
        return facts
    for old, new in _alphas(lists):
        facts["Alpha"] = f"{old:g} now, {new:g} after"
    for name, side in (("Sales", "sell"), ("Purchases", "buy")):
        facts[name] = f"{sum(order.value for order in orders if order.side == side):,.0f}"
    cash = sum(result.account.cash for result in lists), sum(r.cash_left for r in lists)
    facts["Cash"] = "{:z,.0f} now, {:z,.0f} after".format(*cash)
    facts["Fees"] = f"{sum(result.fees for result in lists):,.2f}"
    facts["Tax"] = "none" if status.sheltered else "not counted, for lack of tax rates"
    if taxes := [result.taxes for result in lists if result.taxes is not None]:
        tax, gain = sum(each.tax for each in taxes), sum(each.short + each.long for each in taxes)
        facts["Tax"] = f"{tax:z,.0f}, on a net {'loss' if gain < 0 else 'gain'} of {abs(gain):,.0f}"
    return facts


def _order_lists(status: AccountStatus) -> list[OrderList]:
    if status.household is not None:
        return list(status.household.accounts.values())
    return [] if status.orders is None else [status.orders]


def _tracking_errors(status: AccountStatus) -> tuple[float | None, float | None]:
    """Return the predictions before and after the orders: the household's, if there is one."""
    result = _order_lists(status)[0]
    if result.household_error is not None:
        return result.household_error_before, result.household_error
    return result.tracking_error_before, result.tracking_error_after


def _errors(**errors: float | None) -> str:
    return ", ".join(f"{error:.2%} {name}" for name, error in errors.items() if error is not None)


def _alphas(lists: Sequence[OrderList]) -> Iterator[tuple[float, float]]:
    """Yield the alpha before and after the orders, as it is shown, of each account with one."""
    for decision in filter(None, (result.decision for result in lists)):
        tables = decision.constraints_before, decision.portfolio.constraints
        if (alpha := decision.model.alpha) is not None and tables[0] is not None:
            old, new = (
                t.portfolio[t.constraint == alpha.name].iloc[0] for t in tables if t is not None
            )
            yield float(f"{old:.3g}"), float(f"{new:.3g}")


def loss_remark(loss: Any) -> str:
    """Say what stands in the way of harvesting a row of ``AccountStatus.losses``, or return ""."""
    remarks = ["kept"] * loss.kept
    if pd.notna(loss.barred_until):
        unless = ", unless all its shares are sold" * loss.whole_sale
        remarks.append(f"a wash sale before {loss.barred_until:%Y-%m-%d}{unless}")
    return "; ".join(remarks)
